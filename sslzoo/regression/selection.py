"""The third part of a regression: the prior, and what it selects."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.random import Generator

from sslzoo import options
from sslzoo.core.chains import ChainMaker
from sslzoo.core.hyperpriors import Hyperpriors, share_prior, slab_hyperpriors, spike_and_slab
from sslzoo.core.ladder import ConvexClimber
from sslzoo.core.prior import Prior, slab_probabilities
from sslzoo.core.slab import FIXED_SLAB, SLAB, SLAB_SCALE, SlabPrior, theta_shape
from sslzoo.core.starts import dispersed_coefficients
from sslzoo.core.tuning import Search
from sslzoo.hints import GroupsLike, LabelArray
from sslzoo.inputs.design import Design
from sslzoo.inputs.labels import factorize
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.regression.bases import Basis
from sslzoo.regression.column_mode import GLMClimber
from sslzoo.regression.engine import Mode
from sslzoo.regression.gibbs import GLMGibbs
from sslzoo.regression.likelihood import Regression, predictor
from sslzoo.regression.penalty import ColumnPenalty
from sslzoo.regression.rung import GLMRung
from sslzoo.regression.surrogate import surrogate_at
from sslzoo.storage.fields import FLAG, NUMBER, Array, Indices, LabelsOf, Maybe, RecordOf


class PriorOptions(NamedTuple):
    """The options of the prior, as given.

    Beside a learned slab θ has the prior of `theta_shape` by default. Beside a fixed one it has
    Beta(1, p), or if `mild` Beta(2, 1 + p/10), which suits signals with less evidence to spare.
    """

    lambda1: float | None
    theta: float | None
    a: float | None
    b: float | None
    mild: bool

    def read(self, groups: Ints, n_groups: int = 1) -> tuple[Prior, Floats]:
        """The prior with no spike yet, and the first θ of each group."""
        # Each group expects an equal share of the signals that the whole prior expects.
        sizes = np.maximum(np.bincount(groups, minlength=n_groups), 1.0)
        a, b = (2.0, 1 + 0.1 * n_groups * sizes) if self.mild else (1.0, n_groups * sizes)
        if self.lambda1 is None:
            a, b = 1.0, theta_shape(n_groups * sizes)
        if self.a is not None:
            a = options.positive(self.a, "a")
        if self.b is not None:
            b[:] = options.positive(self.b, "b")
        theta = 0.5 if self.theta is None else options.positive(self.theta, "theta", below=1)
        # The ladder holds a learned slab at rate 1 until its last rung.
        rate = 1.0 if self.lambda1 is None else float(self.lambda1)
        slab = SlabPrior(SLAB_SCALE) if self.lambda1 is None else FIXED_SLAB
        return Prior(rate, rate, groups, a, b, self.theta is None, slab), np.full(n_groups, theta)


@dataclass(frozen=True, eq=False)
class Selection(ABC):
    """A prior on *units*: the penalised terms, each of which enters or leaves as one."""

    prior: Prior  # on the units
    theta: Floats  # where θ starts, or its value if it is fixed
    units: Ints  # the term that each unit is
    always: Bools  # by term: whether it is unpenalised
    theta_labels: LabelArray | None  # where the user has given groups their own θ

    size_label: ClassVar[str]

    @abstractmethod
    def sizes(self, beta: Floats) -> Floats:
        """The value or norm of each unit, along the last axis."""

    @abstractmethod
    def slab_probabilities(self, beta: Floats, theta: Floats, lambda1: Floats) -> Floats:
        """p* for each unit. Leading axes are kept, and λ1 has a last axis of length 1."""

    @abstractmethod
    def dispersed(self, top: Mode, rng: Generator) -> Floats:
        """Coefficients away from the mode."""

    @abstractmethod
    def prior_draws(self, theta: Floats, lambda1: Floats, rng: Generator) -> Floats:
        """Coefficients from the prior, given arguments like those of `slab_probabilities`."""

    @abstractmethod
    def climber(
        self, regression: Regression, flat: Floats, dispersion: float | None, search: Search
    ) -> ConvexClimber[GLMRung]:
        """The mode finder under a smooth likelihood. A dispersion of None is learned."""

    @abstractmethod
    def gibbs(self, regression: Regression, top: Mode, error: float, warmup: int) -> ChainMaker:
        """The sampler under a smooth likelihood. `error` is the standard error of log φ, or 0."""

    def in_units(self, rate: float, least: float) -> Self:
        """With any learned slab made for data in which `rate` is what 1 is for standardised data.

        `least` is the least λ1 for standardised data.
        """
        if not self.prior.slab.learned:
            return self
        slab = SlabPrior(self.prior.slab.scale * rate, least=least * rate)
        return replace(self, prior=self.prior._replace(lambda0=rate, lambda1=rate, slab=slab))

    def at(self, top: Mode, lambda0: float) -> Self:
        """With the rates that a posterior has: this spike's, and the slab of the mode."""
        slab = top.slab.below(lambda0)
        prior = self.prior._replace(lambda0=lambda0, lambda1=slab.within(top.lambda1), slab=slab)
        return replace(self, prior=prior)

    def tested(self) -> Bools:
        """Which terms the data put in or leave out."""
        return np.isin(np.arange(self.always.size), self.units)

    def owners(self) -> Ints:
        """The term of each coefficient."""
        return self.units

    def by_term(self, values: Floats) -> Floats:
        """A value for every term from those of the units; 1 for an unpenalised term."""
        if np.array_equal(self.units, np.arange(self.always.size)):
            return np.ascontiguousarray(values, dtype=float)
        out = np.zeros((*values.shape[:-1], self.always.size))
        out[..., self.always] = 1.0
        out[..., self.units] = values
        return out

    def selected(self, beta: Floats) -> Bools:
        """Which terms are in the model."""
        return self.by_term(self.sizes(beta)) != 0

    def hyperpriors(self) -> Hyperpriors:
        """Those of θ and λ1, where they are learned."""
        prior = self.prior
        found = slab_hyperpriors(prior.slab)
        if prior.learn_theta and self.theta_labels is None:
            found["theta"] = share_prior(prior.a, prior.b[0])
        elif prior.learn_theta:
            found["theta"] = share_prior(prior.a, prior.b, prior.b.shape)
        return found

    def arguments(self) -> dict[str, object]:
        """The arguments of the NumPyro model that describe the prior."""
        prior = self.prior
        return {
            "lambda0": np.float64(prior.lambda0),
            "lambda1": None if prior.slab.learned else np.float64(prior.lambda1),
            "lambda1_prior": np.array(prior.slab) if prior.slab.learned else None,
            "theta": None if prior.learn_theta else self.theta[0],
            "a": np.float64(prior.a),
            "b": prior.b[0],
        } | ({} if self.theta_labels is None else {"theta_groups": prior.groups, "b": prior.b})


@dataclass(frozen=True, eq=False)
class ColumnSelection(Selection):
    """Each coefficient is a unit."""

    size_label = "standardised coefficient"

    def sizes(self, beta: Floats) -> Floats:
        return beta

    def slab_probabilities(self, beta: Floats, theta: Floats, lambda1: Floats) -> Floats:
        return slab_probabilities(beta, theta, self.prior, lambda1)

    def dispersed(self, top: Mode, rng: Generator) -> Floats:
        return dispersed_coefficients(top.beta, top.lambda0, rng)

    def prior_draws(self, theta: Floats, lambda1: Floats, rng: Generator) -> Floats:
        weights = theta[..., self.prior.groups]
        return spike_and_slab(weights, self.prior.lambda0, lambda1, weights.shape, rng)

    def climber(
        self, regression: Regression, flat: Floats, dispersion: float | None, search: Search
    ) -> ConvexClimber[GLMRung]:
        penalty = ColumnPenalty()
        return GLMClimber(
            regression,
            penalty,
            flat,
            self.prior,
            self.theta,
            dispersion,
            search.tol,
            search.max_iter,
        )

    def gibbs(self, regression: Regression, top: Mode, error: float, warmup: int) -> ChainMaker:
        surrogate = surrogate_at(regression, predictor(regression, top.beta, top.flat), top.noise)
        return partial(GLMGibbs, regression, surrogate, self.prior, error, warmup)


def select_columns(
    given: PriorOptions, theta_groups: GroupsLike | None, design: Design, basis: Basis
) -> tuple[Design, ColumnSelection]:
    """The selection of single columns, whose design needs no change."""
    groups: Ints = np.zeros(design.penalized.size, dtype=np.int64)
    labels = None
    if theta_groups is not None:
        if given.theta is not None:
            raise ValueError("theta_groups learns a θ for each group, so theta must be None.")
        codes, labels = factorize(basis.schema.spread(theta_groups, "theta_groups"), "theta_groups")
        groups = codes[design.penalized]
    prior, theta = given.read(groups, 1 if labels is None else labels.size)
    always = np.zeros(design.scale.size, dtype=bool)
    always[design.unpenalized] = True
    return design, ColumnSelection(prior, theta, design.penalized, always, labels)


PRIOR = RecordOf(
    "prior",
    Prior,
    lambda1=NUMBER,
    groups=Indices("unit", "theta"),
    a=NUMBER,
    b=Array("theta"),
    learn_theta=FLAG,
    slab=SLAB,
).built_by(lambda **saved: Prior(lambda0=saved["lambda1"], **saved))

SELECTION_FIELDS = {
    "prior": PRIOR,
    "theta": Array("theta"),
    "units": Indices("unit", "term"),
    "always": Array("term", dtype=np.bool_),
    "theta_labels": Maybe(LabelsOf("theta")),
}
COLUMN_SELECTION = RecordOf("single columns", ColumnSelection, **SELECTION_FIELDS).implying(
    lambda selection: {"beta": selection.units.size}
)
