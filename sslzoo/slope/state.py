"""What a SLOPE fit keeps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sslzoo.incomplete.columns.table import INCOMPLETE_TABLE, IncompleteTable
from sslzoo.inputs.schema import SCHEMA, Schema
from sslzoo.numerics.compiled import Floats
from sslzoo.slope.gaps import CovariateModel, Gaps, find_gaps, shrunk_covariates, sparse_covariates
from sslzoo.slope.mode import SlopeFit
from sslzoo.slope.prior import SlopePrior, SlopeProblem
from sslzoo.slope.scaling import IncompleteScale
from sslzoo.storage.fields import FLAG, NUMBER, Added, Array, ByRow, Indices, Maybe, RecordOf

_SAVED_UP_TO = 500  # complete columns, whose model a file holds though it was not asked for


@dataclass(frozen=True, eq=False)
class SlopeState:
    """What a fit keeps, on the standardised scale, where y is shift + unit · `problem.y`."""

    schema: Schema
    scale: IncompleteScale
    shift: float
    unit: float
    problem: SlopeProblem
    covariates: CovariateModel | None  # None until it is needed, if the training rows are complete
    fdr: float
    prior: SlopePrior
    mode: SlopeFit
    shrunk: bool = True  # whether the model of X is Ledoit and Wolf's
    table: IncompleteTable | None = None  # with which `impute` gives the user's own types

    @cached_property
    def normal(self) -> CovariateModel:
        """The model of X."""
        if self.covariates is not None:
            return self.covariates
        X, y, _ = self.problem
        return shrunk_covariates(X) if self.shrunk else sparse_covariates(X, y)

    @cached_property
    def gaps(self) -> Gaps:
        """The distribution of the missing cells in the training rows."""
        return find_gaps(self.problem.X, self.covariates)

    def rates(self) -> tuple[float, float]:
        """The mean rate of the spike and of the slab."""
        spike = float(self.prior.rates.mean() / self.mode.sigma) if self.mode.beta.size else 1.0
        return spike, float(self.mode.ratio) * spike

    def to_user(self, beta: Floats, intercept: Floats | float) -> tuple[Floats, Floats]:
        """The coefficients and intercept for the original X and y. Leading axes are kept."""
        coef = self.scale.scatter(beta) * (self.unit / self.scale.scale)
        return coef, self.shift + self.unit * intercept - coef @ self.scale.center

    def new_gaps(self, values: Floats) -> Gaps:
        """The distribution of the missing cells in new rows of X."""
        rows = self.scale.standardize(values)
        return find_gaps(rows, self.normal if np.isnan(rows).any() else None)

    def filled(self, values: Floats) -> Floats:
        """Some rows of X, with each NaN replaced by its mean given the rest of its row."""
        means = self.scale.center + self.scale.scale * self.scale.scatter(
            self.new_gaps(values).filled
        )
        return np.where(np.isnan(values), means, values)


def _with_covariates(state: SlopeState) -> dict[str, object]:
    """Its fields, with the model of X wherever a file without the rows may need that."""
    needed = state.table is not None or state.scale.kept.size <= _SAVED_UP_TO
    return vars(state) | ({"covariates": state.normal} if needed else {})


_SCALE = RecordOf(
    "scale",
    IncompleteScale,
    kept=Indices("beta", "feature"),
    center=Array("feature"),
    scale=Array("feature"),
)
_PROBLEM = RecordOf(
    "incomplete table",
    SlopeProblem,
    X=ByRow(Array("row", "beta")),
    y=ByRow(Array("row")),
    fit_intercept=FLAG,
)
_COVARIATES = RecordOf(
    "normal", CovariateModel, mean=Array("beta"), precision=Array("beta", "beta")
)
_PRIOR = RecordOf(
    "sorted prior",
    SlopePrior,
    rates=Array("beta"),
    a=NUMBER,
    b=NUMBER,
    theta=Maybe(NUMBER),
    ratio=Maybe(NUMBER),
    sigma=Maybe(NUMBER),
)
_MODE = RecordOf(
    "estimate",
    SlopeFit,
    beta=Array("beta"),
    intercept=NUMBER,
    sigma=NUMBER,
    theta=NUMBER,
    ratio=NUMBER,
    gamma=Array("beta"),
)
SLOPE_STATE = RecordOf(
    "slope",
    SlopeState,
    schema=SCHEMA,
    scale=_SCALE,
    shift=NUMBER,
    unit=NUMBER,
    problem=_PROBLEM,
    covariates=Maybe(_COVARIATES),
    fdr=NUMBER,
    prior=_PRIOR,
    mode=_MODE,
    shrunk=Added(FLAG, True),
    table=Added(Maybe(INCOMPLETE_TABLE), None),
).written_from(_with_covariates)
