"""The third part of a regression: the prior, and what it selects."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.random import Generator

from sslzoo import options
from sslzoo.core.prior.formulas import Prior, slab_probabilities
from sslzoo.core.prior.hyperpriors import Hyperpriors, share_prior, slab_hyperpriors, spike_and_slab
from sslzoo.core.prior.slab import FIXED_SLAB, SLAB, SLAB_SCALE, SlabPrior, theta_shape
from sslzoo.core.sampling.starts import dispersed_coefficients
from sslzoo.core.search.tuning import Search
from sslzoo.hints import GroupsLike, LabelArray
from sslzoo.inputs.design import Design
from sslzoo.inputs.labels import factorize
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.regression.blocks.block import Block
from sslzoo.regression.blocks.chain import EngineMaker
from sslzoo.regression.likelihoods.problem import Regression, predictor
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.sampler.chain import Target
from sslzoo.regression.sampler.corrected_moves import surrogate_at
from sslzoo.regression.sampler.gibbs import ColumnGibbs
from sslzoo.regression.search.column_climber import ColumnClimber
from sslzoo.regression.search.newton_climber import Begin, NewtonClimber
from sslzoo.regression.search.penalty import ColumnPenalty
from sslzoo.regression.search.results import RegressionMode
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
    single_columns: ClassVar[bool] = False  # as the least-squares engines need

    @abstractmethod
    def sizes(self, beta: Floats) -> Floats:
        """The value or norm of each unit, along the last axis."""

    @abstractmethod
    def slab_probabilities(self, beta: Floats, theta: Floats, lambda1: Floats) -> Floats:
        """p* for each unit. Leading axes are kept, and λ1 has a last axis of length 1."""

    @abstractmethod
    def dispersed(self, top: RegressionMode, rng: Generator) -> Floats:
        """Coefficients away from the mode."""

    @abstractmethod
    def prior_draws(self, theta: Floats, lambda1: Floats, rng: Generator) -> Floats:
        """Coefficients from the prior, given arguments like those of `slab_probabilities`."""

    @abstractmethod
    def climber(self, regression: Regression, begin: Begin, search: Search) -> NewtonClimber[Any]:
        """The mode finder under a smooth likelihood."""

    @abstractmethod
    def gibbs(self, target: Target, top: RegressionMode, parameters: Floats) -> EngineMaker:
        """The sampler under a smooth likelihood, given the mode and its likelihood's parameters."""

    def blocks(self) -> list[Block]:
        """New blocks, for any parameters of the prior that the engines do not know."""
        return []

    def for_engine(self, theta: Floats) -> "Selection":
        """What the engines are given. If those blocks learn θ, it is held at this value."""
        return self

    def in_units(self, rate: float, least: float) -> Self:
        """This selection with any learned slab rescaled for data that are not standardised.

        `rate` is what a rate of 1 becomes, and `least` is the least λ1 before rescaling.
        """
        if not self.prior.slab.learned:
            return self
        slab = SlabPrior(self.prior.slab.scale * rate, least=least * rate)
        return replace(self, prior=self.prior._replace(lambda0=rate, lambda1=rate, slab=slab))

    def at(self, top: RegressionMode, lambda0: float) -> Self:
        """This selection at a posterior's rates: the spike `lambda0`, and the mode's slab."""
        slab = top.slab.below(lambda0)
        prior = self.prior._replace(lambda0=lambda0, lambda1=slab.within(top.lambda1), slab=slab)
        return replace(self, prior=prior)

    def tested(self) -> Bools:
        """Which terms the data put in or leave out."""
        return np.isin(np.arange(self.always.size), self.units)

    def owners(self) -> Ints:
        """The term of each coefficient."""
        return self.units

    def by_term(self, chances: Floats) -> Floats:
        """The chance that any of a term's units is in, from their own; 1 if it is unpenalised."""
        if np.array_equal(self.units, np.arange(self.always.size)):
            return np.ascontiguousarray(chances, dtype=float)
        out = np.zeros((*chances.shape[:-1], self.always.size))
        out[..., self.always] = 1.0
        out[..., self.units] = chances
        order = np.argsort(self.units, kind="stable")
        firsts = np.flatnonzero(np.diff(self.units[order], prepend=-1))
        if firsts.size < self.units.size:
            none = np.multiply.reduceat(1.0 - chances[..., order], firsts, axis=-1)
            out[..., self.units[order[firsts]]] = 1.0 - none
        return out

    def selected(self, beta: Floats) -> Bools:
        """Which terms are in the model."""
        return self.by_term(1.0 * (self.sizes(beta) != 0)) > 0

    def hyperpriors(self) -> Hyperpriors:
        """The priors of θ and λ1, where they are learned."""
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
    single_columns = True

    def sizes(self, beta: Floats) -> Floats:
        return beta

    def slab_probabilities(self, beta: Floats, theta: Floats, lambda1: Floats) -> Floats:
        return slab_probabilities(beta, theta, self.prior, lambda1)

    def dispersed(self, top: RegressionMode, rng: Generator) -> Floats:
        return dispersed_coefficients(top.beta, top.lambda0, rng)

    def prior_draws(self, theta: Floats, lambda1: Floats, rng: Generator) -> Floats:
        weights = theta[..., self.prior.groups]
        return spike_and_slab(weights, self.prior.lambda0, lambda1, weights.shape, rng)

    def climber(self, regression: Regression, begin: Begin, search: Search) -> ColumnClimber:
        return ColumnClimber(regression, ColumnPenalty(), self.prior, begin, search)

    def gibbs(self, target: Target, top: RegressionMode, parameters: Floats) -> EngineMaker:
        eta = predictor(target.regression, top.beta, top.flat)
        surrogate = surrogate_at(target.regression, eta, parameters)
        return partial(ColumnGibbs, target, self.prior, surrogate)


def unpenalised_terms(design: Design, basis: Basis) -> Bools:
    """Which of the basis's terms are always in the model."""
    terms = basis.terms()
    count = terms.size if basis.one_function_each else len(basis.term_names())
    return np.isin(np.arange(count), terms[design.unpenalized])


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
    units = design.penalized if basis.one_function_each else basis.terms()[design.penalized]
    return design, ColumnSelection(prior, theta, units, unpenalised_terms(design, basis), labels)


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
