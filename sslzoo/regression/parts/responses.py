"""The second part of a regression: its likelihood.

An `eta` is a linear predictor in the user's units, without the offset, with rows on its last axis.
*Parameters* are the likelihood's own, such as σ, in the user's units.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from scipy import stats

from sslzoo.core.draws import Draws, Variable, Variables
from sslzoo.core.prior.hyperpriors import Hyperprior, Hyperpriors
from sslzoo.core.prior.slab import WIDEST_LINKED
from sslzoo.core.sampling.starts import dispersed_scale
from sslzoo.core.search.tuning import Search
from sslzoo.hints import Names
from sslzoo.inputs.design import Design
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.regression.blocks.block import Block, handed_over
from sslzoo.regression.blocks.chain import EngineMaker
from sslzoo.regression.blocks.newton_engine import NewtonEngine
from sslzoo.regression.blocks.search import Engine
from sslzoo.regression.likelihoods.approximation import local_gram
from sslzoo.regression.likelihoods.dispatch import expand
from sslzoo.regression.likelihoods.family import Family
from sslzoo.regression.likelihoods.parameters import LEAST_DISPERSION, parameter_slopes
from sslzoo.regression.likelihoods.problem import Likelihood, Regression, predictor
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.parts.rows import Observed
from sslzoo.regression.parts.selection import Selection
from sslzoo.regression.sampler.chain import Target
from sslzoo.regression.search.newton_climber import Begin
from sslzoo.regression.search.results import RegressionMode

Parameters = Mapping[str, Floats | float]


class Forecast(NamedTuple):
    """What each draw says of some rows. The leading axes are (chain, draw)."""

    eta: Floats
    parameters: Draws  # shaped to broadcast against η
    training: Floats = np.zeros(0)  # η of the training rows, where new rows depend on them


class HeldOut(NamedTuple):
    """All the rows, with their weights in a fold's training set and in its test set."""

    observed: Observed
    train: Floats
    test: Floats


@dataclass(frozen=True, eq=False)
class Response(ABC):
    """The training response, on the design that it is fitted to."""

    design: Design
    observed: Observed
    # While a mode is found for rows with gaps, the share of each one's variance that is its own.
    own_shares: Floats | None = field(default=None, kw_only=True)

    loss_name: ClassVar[str] = "held-out deviance"
    has_own_dependence: ClassVar[bool] = False  # so that its rows need not be independent
    linear_mean: ClassVar[bool] = True  # whether `mean` is linear in η
    least_slab_rate: ClassVar[float] = WIDEST_LINKED

    @property
    @abstractmethod
    def family(self) -> Family:
        """The kind of likelihood."""

    def scaling(self) -> tuple[float, float]:
        """The user's linear predictor is the first + the second · (the standardised one)."""
        return 0.0, 1.0

    @property
    def predictors(self) -> tuple[int, ...]:
        """The shape of a row's linear predictor, which as a rule is one number."""
        return ()

    def by_predictor(self, coefficients: Floats) -> Floats:
        """The engines' coefficients, with any axis of `predictors` before the last."""
        return coefficients

    def typical_size(self) -> float:
        """The size of a linear predictor, on the engines' scale, that explains much."""
        return 1.0

    @abstractmethod
    def regression(self) -> Regression:
        """The problem as the engines take it, before any block has changed it."""

    @abstractmethod
    def known_dispersion(self) -> float | None:
        """φ on the engines' scale, or None if it is learned."""

    def first_intercept(self) -> float:
        """Where the search for the intercept starts."""
        return 0.0

    def first_flat(self) -> Floats:
        """Where the search for the flat terms starts."""
        flat = np.zeros(len(self.design.flat))
        flat[: int(self.design.has_intercept)] = self.first_intercept()
        return flat

    def shifted(self, part: Floats) -> Self:
        """With this part of the linear predictor, on the engines' scale, added to the offset."""
        offset = self.observed.offset + self.scaling()[1] * part
        return replace(self, observed=self.observed._replace(offset=offset))

    def on_rows(self, rows: Ints, weights: Floats) -> Self:
        """These of its rows, with new weights."""
        design = self.design.on_rows(rows, weights)
        return replace(self, design=design, observed=self.observed.take(rows))

    def shares_beside(self, mode: RegressionMode, added: Floats) -> Floats | None:
        """`own_shares`, if η has errors of these variances; None if they call for no weights."""
        return None

    def weighted(self, likelihood: Likelihood) -> Likelihood:
        """The likelihood, with any `own_shares` in its weights."""
        if self.own_shares is None:
            return likelihood
        return likelihood._replace(weights=likelihood.weights * self.own_shares)

    @abstractmethod
    def holding(self, dispersion: float) -> Self:
        """With φ known, on the engines' scale."""

    def blocks(self, sites: Draws | None) -> list[Block]:
        """New blocks for the response's extra parameters: at these sites, or to begin a search."""
        return []

    def engine(self, selection: Selection, blocks: Sequence[Block], search: Search) -> Engine[Any]:
        """The mode finder, which reaches the likelihood through its first two derivatives in η."""
        begin = Begin(self.first_flat(), selection.theta, self.known_dispersion())
        climber = partial(selection.climber, begin=begin, search=search)
        return NewtonEngine(self.regression(), blocks, search, climber)

    def gibbs(
        self, selection: Selection, blocks: Sequence[Block], top: RegressionMode, warmup: int
    ) -> EngineMaker:
        """The sampler for any smooth likelihood, made for the rows that the blocks hand over."""
        self.design.dense("Sampling outside the linear model")
        regression = handed_over(self.regression(), blocks)
        parameters = self.parameter_vector(top)
        eta = predictor(regression, top.beta, top.flat)
        errors = np.zeros(parameters.size)
        for k in range(0 if self.known_dispersion() is None else 1, parameters.size):
            curvature = parameter_slopes(regression.likelihood, eta, parameters, k)[2]
            errors[k] = 1.0 / math.sqrt(curvature)
        return selection.gibbs(Target(regression, errors, warmup), top, parameters)

    def likelihood_sites(self, mode: RegressionMode) -> Draws:
        """A mode's values of the family's parameters, on the engines' scale."""
        first, *further = self.family.parameters
        return {first: np.asarray(mode.noise)} | {name: mode.extra[name] for name in further}

    def parameter_vector(self, mode: RegressionMode) -> Floats:
        """A mode's parameters as the vector that the kernels take."""
        return self.family.vector(self.likelihood_sites(mode))

    def learned(self) -> tuple[str, ...]:
        """The names of the family's parameters that are learned."""
        return self.family.parameters[0 if self.known_dispersion() is None else 1 :]

    def start(self, top: RegressionMode, rng: Generator | None) -> Draws:
        """The response's own sites at the mode or, given a generator, near it."""
        sites = self.likelihood_sites(top)
        if rng is None:
            return sites
        return sites | {name: dispersed_scale(sites[name], rng, 0.5) for name in self.learned()}

    def obstacle(self, selection: Selection, top: RegressionMode) -> str | None:
        """Why no posterior can be sampled from this mode, if none can."""
        return self.defect(top)

    @abstractmethod
    def parameters_at(self, mode: RegressionMode) -> Parameters:
        """A mode's parameters, fixed or learned."""

    def reported(self, intercept: Floats, parameters: Draws) -> Variables:
        """The intercept and the parameters, as results have them. Leading axes are kept."""
        shown = {"intercept": intercept} if self.design.has_intercept else {}
        return {name: Variable((), x) for name, x in (shown | parameters).items()}

    def coords(self) -> dict[str, Names]:
        """The labels of any dimensions that those have."""
        return {}

    def layout(self) -> Sequence[float]:
        """Any numbers that give the draws their meaning, as in `Labels.layout`."""
        return []

    def results(self, mode: RegressionMode) -> dict[str, object]:
        """Further attributes of a fit."""
        return {}

    def row_results(self, mode: RegressionMode) -> dict[str, Floats]:
        """Those that have a value for each training row."""
        return {}

    @abstractmethod
    def defect(self, mode: RegressionMode) -> str | None:
        """Why it is not a true mode, if it is not."""

    @abstractmethod
    def held_out_loss(self, modes: Sequence[RegressionMode], eta: Floats, fold: HeldOut) -> Floats:
        """Each mode's summed loss on the test rows, given its predictor for all rows."""

    @abstractmethod
    def arguments(self) -> dict[str, object]:
        """The arguments of the NumPyro model that describe the response."""

    @abstractmethod
    def hyperpriors(self) -> Hyperpriors:
        """The priors of the likelihood's own sites."""

    @abstractmethod
    def parameters(self, draws: Draws) -> Draws:
        """The draws of the parameters that are learned."""

    @abstractmethod
    def log_density(self, fitted: Forecast) -> Floats:
        """The log likelihood of each training row."""

    @abstractmethod
    def draw(self, forecast: Forecast, given: Observed, rng: Generator) -> Floats:
        """A new response for each of the `given` rows, under each draw."""

    @abstractmethod
    def misfit(self, mode: RegressionMode, basis: Basis) -> str | None:
        """How the data plainly contradict the likelihood, if they do."""

    def mean(self, eta: Floats, given: Observed) -> Floats:
        """The expected response of the `given` rows."""
        return eta + given.offset

    def errors(self, mode: RegressionMode) -> Floats:
        """y less its mean; or for a robust fit, the part of that which pulls on it."""
        shift, unit = self.scaling()
        eta = shift + unit * self.design.predictor(mode.beta, mode.flat)
        return self.observed.y - self.mean(eta, self.observed)

    def chances(self, forecast: Forecast, given: Observed) -> Floats:
        """The probability of each class, with the axes (..., class, row)."""
        raise ValueError(f'family="{self.family.name}" has no classes.')

    def replicate(self, fitted: Forecast, rng: Generator) -> Floats:
        """New responses for the training rows."""
        return self.draw(fitted, self.observed, rng)

    def as_observed(self, y: Floats, rng: Generator) -> Draws:
        """What would be recorded of such responses."""
        return {"y": y}


@dataclass(frozen=True, eq=False)
class UnscaledResponse(Response):
    """A response that is fitted in its own units, so that its parameters need no rescaling."""

    dispersion: float | None  # None to learn it

    def known_dispersion(self) -> float | None:
        return self.dispersion

    def holding(self, dispersion: float) -> Self:
        return replace(self, dispersion=dispersion)

    def defect(self, mode: RegressionMode) -> str | None:
        if mode.noise <= LEAST_DISPERSION:
            return (
                "The selected columns fit y exactly, so the dispersion has no estimate. Check that "
                "no column was made from y, or give the noise level if you know it."
            )
        if not self.design.unpenalized.size:
            return None
        regression = self.regression()
        eta = predictor(regression, mode.beta, mode.flat)
        at = expand(regression.likelihood, eta, self.parameter_vector(mode))
        if np.linalg.eigvalsh(local_gram(regression, at, np.zeros(0, np.int64))[1])[0] > 1e-7:
            return None
        return (
            "The data do not bound the unpenalized coefficients: those columns separate the "
            "outcomes, or do not vary within strata. Their estimates are arbitrary and there is "
            "no posterior. Remove them from unpenalized."
        )

    def hyperpriors(self) -> Hyperpriors:
        return {name: Hyperprior(stats.f(1, 1)) for name in self.learned()}

    def parameters(self, draws: Draws) -> Draws:
        return {name: draws[name] for name in self.learned()}
