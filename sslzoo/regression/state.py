"""What a fitted regression keeps, and the way from it to the user's units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator

from sslzoo.incomplete.columns.table import INCOMPLETE_TABLE, IncompleteTable
from sslzoo.inputs.design import Design
from sslzoo.inputs.schema import Schema
from sslzoo.inputs.sparse import product
from sslzoo.numerics.batches import by_blocks
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.numerics.lazy_zeros import copy_nonzeros, lazy_zeros
from sslzoo.regression.dependence.autoregression import filters, whitened
from sslzoo.regression.dependence.condensed import drawn_effects
from sslzoo.regression.dependence.effects import Effects
from sslzoo.regression.dependence.search import VECTOR
from sslzoo.regression.dependence.structure import DEPENDENCE, EFFECT, SERIAL, Dependence
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.parts.responses import Response
from sslzoo.regression.parts.selection import Selection
from sslzoo.regression.search.results import FREEDOM, MODE, RegressionMode, mode_record
from sslzoo.storage.fields import FLAG, Added, Array, ByRow, Field, Indices, ListOf, Maybe, RecordOf

B = TypeVar("B", bound=Basis, covariant=True)
R = TypeVar("R", bound=Response, covariant=True)
S = TypeVar("S", bound=Selection, covariant=True)


class Coefficients(NamedTuple):
    """The basis functions' coefficients in the user's units. Leading axes are modes or draws.

    With many classes, the last of those axes is the class.
    """

    beta: Floats
    intercept: Floats
    effects: Effects | None = None  # the random ones

    def averaged(self) -> "Coefficients":
        """The means over the axes (chain, draw)."""
        effects = self.effects and self.effects.averaged()
        return Coefficients(
            self.beta.mean(axis=(0, 1)), np.asarray(self.intercept.mean(axis=(0, 1))), effects
        )


@dataclass(frozen=True, eq=False)
class RegressionState(Generic[B, R, S]):
    """The three parts, fixed on the training rows, and the modes up the ladder."""

    basis: B
    response: R
    selection: S
    rungs: list[RegressionMode]
    kept: Ints  # where the rows of positive weight stood in X
    has_offset: bool
    selected: Bools  # by term, in the fit that is the answer
    # For a spline basis, each term's size in that fit. It cannot be found again without the rows.
    term_sizes: Floats = field(default_factory=lambda: np.zeros(0))
    dependence: Dependence | None = None  # of the rows on each other, if any was declared
    gaps: IncompleteTable | None = None  # if missing cells are modelled

    @property
    def schema(self) -> Schema:
        """The user's columns."""
        return self.basis.schema

    @property
    def design(self) -> Design:
        """The standardised basis functions."""
        return self.response.design

    @property
    def top(self) -> RegressionMode:
        """The mode at the top of the ladder, from which sampling starts."""
        return self.rungs[-1]

    @property
    def clusters(self) -> Ints:
        """The training rows', as a `Table` holds them."""
        return self.dependence.codes.T if self.dependence else np.zeros((0, 0), np.int64)

    def to_user(self, beta: Floats, flat: Floats) -> Coefficients:
        """Undo the standardising. Leading axes are kept."""
        shift, unit = self.response.scaling()
        coef, intercept = self.design.to_user(*map(self.response.by_predictor, (beta, flat)))
        coef *= unit
        return Coefficients(coef, shift + unit * intercept)

    def coefficients_of(self, modes: Sequence[RegressionMode]) -> Coefficients:
        """The modes' coefficients, converted one at a time since a wide problem's path is large."""
        intercepts = np.empty((len(modes), *self.response.predictors))
        coefs = lazy_zeros(*intercepts.shape, self.design.scale.size)
        for i, mode in enumerate(modes):
            coef, intercepts[i], _ = self.to_user(mode.beta, mode.flat)
            copy_nonzeros(coef, coefs[i])
        return Coefficients(coefs, intercepts)

    def effects_at(self, mode: RegressionMode) -> Effects | None:
        """A mode's random effects, if there are any."""
        return drawn_effects(self.dependence, dict(mode.extra), self.response.scaling()[1])

    def response_at(self, mode: RegressionMode) -> R:
        """The response, with all that a mode's dependence explains moved to its offset."""
        if (dependence := self.dependence) is None:
            return self.response
        response = self.response.shifted(dependence.part(mode.extra[EFFECT]))
        if not dependence.order:
            return response
        errors = response.regression().likelihood.y - self.design.predictor(mode.beta, mode.flat)
        table = filters(dependence.sites(mode.extra[VECTOR])[SERIAL])
        return response.shifted(errors - whitened(errors, dependence.lags, table))

    @property
    def has_gaps(self) -> bool:
        """Whether the training rows do."""
        return self.gaps is not None and bool(self.gaps.shares.any())

    def features(self, values: Floats) -> Floats:
        """The basis functions at some rows of X; or their means, where a row has gaps."""
        if self.gaps is None:
            return self.basis.features(values)
        return self.gaps.expected(values, self.basis.features)

    def gap_shifts(self, values: Floats, beta: Floats, rng: Generator | None) -> Floats | float:
        """What the gaps of some rows add to `predictor`, as in `IncompleteTable.drawn_shifts`."""
        if self.gaps is None:
            return 0.0
        return self.gaps.drawn_shifts(values, self.basis.features, beta, rng)

    def gap_variance(self, mode: RegressionMode) -> Floats:
        """What its gaps add to the variance of each training row's η, on the engines' scale."""
        if self.gaps is None or not self.has_gaps:
            return np.zeros(self.kept.size)
        beta = np.atleast_2d(self.to_user(mode.beta, mode.flat).beta / self.response.scaling()[1])
        return self.gaps.variance(self.basis.features, beta)

    def predictor(self, values: Floats, coefficients: Coefficients) -> Floats:
        """The linear predictor of some rows of X, but for random effects. Leading axes are kept."""
        beta, intercept, _ = coefficients

        def of(rows: slice) -> Floats:
            return product(beta, self.features(values[rows]))

        added = beta.shape[-1] - values.shape[1]  # the columns that the basis makes for each row
        return by_blocks(of, len(values), added, -1) + np.asarray(intercept)[..., None]


AnyRegression = RegressionState[Basis, Response, Selection]


def freedom(state: AnyRegression, mode: RegressionMode) -> float:
    """The residual degrees of freedom of a mode. Copies of a row add none."""
    weights = state.design.weights
    return float(min(weights.sum(), weights.size) - mode.used())


def _parts_agree(state: AnyRegression) -> bool:
    dependence = state.dependence
    levels = [len(own) for _, own in sorted(state.schema.clusters.items())]
    if dependence is None:
        return bool(state.rungs) and not levels
    sizes = {(np.size(x.extra[VECTOR]), np.size(x.extra[EFFECT])) for x in state.rungs}
    wanted = dependence.n_terms + dependence.shapes.size, dependence.n_effects
    return sizes == {wanted} and levels == [factor.levels for factor in dependence.factors]


def state_record(
    basis: Field, response: Field, selection: Field, mode: Field = MODE, **further: Field
) -> RecordOf[Any]:
    """How a regression with these parts is saved."""
    return RecordOf(
        "regression",
        RegressionState,
        basis=basis,
        response=response,
        selection=selection,
        rungs=ListOf(mode, "rung"),
        kept=ByRow(Indices("row")),
        has_offset=FLAG,
        selected=Array("term", dtype=np.bool_),
        term_sizes=Array("spline term"),
        gaps=Added(Maybe(INCOMPLETE_TABLE), None),
        **further,
    ).such_that(_parts_agree)


def dependent_state_record(
    basis: Field,
    response: Field,
    selection: Field,
    further: Mapping[str, Field] = {},
    axes: tuple[str, str] = ("beta", "flat"),
) -> RecordOf[Any]:
    """The same, for a regression that may have random effects or autoregressive errors.

    Its modes have these `axes`, and may have the `further` parameters of some families.
    """
    optional = {VECTOR: Array(None), EFFECT: Array(None), FREEDOM: Array(), **further}
    mode = mode_record(axes, **{name: Added(Maybe(x), None) for name, x in optional.items()})
    return state_record(basis, response, selection, mode, dependence=Added(Maybe(DEPENDENCE), None))
