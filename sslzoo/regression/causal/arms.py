"""A Gaussian outcome with a noise level for each arm.

Row i has the noise σ · ratio^(t_i − mean t), and log ratio ~ Normal(0, RATIO_SD). The exponents sum
to zero, so given the ratio this is a weighted regression with the usual number of rows.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize_scalar

from sslzoo.core.chains import Chain, ChainMaker, Draws, SweepChain
from sslzoo.core.hyperpriors import Hyperpriors, log_normal_prior
from sslzoo.core.starts import dispersed_scale
from sslzoo.core.tuning import Search
from sslzoo.core.variates import slice_step
from sslzoo.inputs.gaussian import least_squares
from sslzoo.numerics.compiled import Floats
from sslzoo.numerics.least_squares import FlatTerms, LeastSquares
from sslzoo.numerics.views import NO_GRAM
from sslzoo.regression.engine import Engine, Mode
from sslzoo.regression.in_view import Products
from sslzoo.regression.linear.gibbs import LinearGibbs
from sslzoo.regression.linear.response import GAUSSIAN_FIELDS, Gaussian
from sslzoo.regression.responses import Forecast
from sslzoo.regression.rows import Observed, observed_record
from sslzoo.regression.selection import Selection
from sslzoo.storage.fields import NUMBER, RecordOf

RATIO_SD = 1.5
_V = TypeVar("_V", float, Floats)  # at the mode, or in each draw


@dataclass(frozen=True, eq=False)
class ArmGaussian(Gaussian):
    """A row's arm is its `stratum`. The parameter ``sigma`` is the control arm's noise."""

    share: float = 0.5  # of the rows that are treated
    ratio: float = 1.0  # of their noise to the controls', at the mode

    def exponents(self) -> Floats:
        """The power of the ratio in each training row's noise."""
        return self.observed.stratum - self.share

    def problem(self) -> tuple[LeastSquares, FlatTerms]:
        counts = self.design.weights
        weights = counts * self.ratio ** (-2 * self.exponents())
        problem, flat = least_squares(self.design, self.scaled_y, self.spread, weights)
        n = float(counts.sum())
        return problem._replace(n=n, dof=n - len(self.design.flat)), flat

    def engine(self, selection: Selection, search: Search) -> Engine[Any]:
        plain = super().engine(selection, search)
        prior = -0.5 * (math.log(self.ratio) / RATIO_SD) ** 2
        prior -= math.log(RATIO_SD * math.sqrt(2 * math.pi))

        def as_mode(rung: object) -> Mode:
            mode = plain.as_mode(rung)
            return mode._replace(trace=tuple(value + prior for value in mode.trace))

        return Engine(plain.climber, as_mode)

    def log_ratio_density(
        self, beta: Floats, flat: Floats, sigma: float
    ) -> Callable[[float], float]:
        """That of log ratio given the rest, up to a constant."""
        squares = self.design.weights * (self.scaled_y - self.design.predictor(beta, flat)) ** 2
        sums = np.bincount(self.observed.stratum, squares, 2) / sigma**2
        exponents = 2 * (self.share - np.arange(2))
        return lambda x: -0.5 * float(sums @ np.exp(exponents * x) + (x / RATIO_SD) ** 2)

    def best_ratio(self, mode: Mode) -> float:
        """The ratio that suits a mode's residuals."""
        density = self.log_ratio_density(mode.beta, mode.flat, mode.noise)
        found = minimize_scalar(lambda x: -density(x), bounds=(-12, 12), options={"xatol": 1e-9})
        return math.exp(found.x)

    def _by_arm(self, sigma: _V, ratio: _V) -> dict[str, _V]:
        control = self.unit * sigma * ratio**-self.share
        return {"sigma": control, "sigma_treated": control * ratio}

    def parameters_at(self, mode: Mode) -> dict[str, float]:
        return self._by_arm(mode.noise, self.ratio)

    def hyperpriors(self) -> Hyperpriors:
        return super().hyperpriors() | {"noise_ratio": log_normal_prior(0.0, RATIO_SD)}

    def parameters(self, draws: Draws) -> Draws:
        return self._by_arm(draws["sigma"], draws["noise_ratio"])

    def noise(self, forecast: Forecast, given: Observed) -> Floats:
        sigmas = forecast.parameters
        return np.where(given.stratum == 1, sigmas["sigma_treated"], sigmas["sigma"])

    def start(self, top: Mode, rng: Generator | None) -> Draws:
        ratio = np.asarray(self.ratio) if rng is None else dispersed_scale(self.ratio, rng, 0.5)
        return super().start(top, rng) | {"noise_ratio": ratio}

    def gibbs(self, selection: Selection, top: Mode, warmup: int) -> ChainMaker:
        given_ratio = super().gibbs(selection, top, warmup)

        def make(start: Draws, rng: Generator) -> Chain:
            own, other = rng.spawn(2)
            linear = cast(LinearGibbs, given_ratio(start, other))
            return ArmGibbs(self, linear, float(start["noise_ratio"]), own)

        return make

    def arguments(self) -> dict[str, object]:
        return super().arguments() | {"noise_exponent": self.exponents()}


class ArmGibbs(SweepChain):
    """Alternates a sweep of the linear sampler, on rows weighted by their noise, with the ratio."""

    def __init__(
        self, response: ArmGaussian, chain: LinearGibbs, ratio: float, rng: Generator
    ) -> None:
        self.response = response
        self.chain = chain
        self.theta = self.chain.theta  # the same array, which the caller may write to
        self.ratio = ratio
        self.rng = rng

    def sweep(self) -> Draws:
        """Update everything once."""
        chain = self.chain
        problem, flat = replace(self.response, ratio=self.ratio).problem()
        pairs = chain.products.pairs.among(np.arange(chain.beta.size), problem.columns)
        chain.use(problem, flat, Products(NO_GRAM, pairs))
        draw = {name: x[0] for name, x in chain.advance(1).items()}
        density = self.response.log_ratio_density(draw["beta"], draw["flat"], draw["sigma"])
        self.ratio = math.exp(slice_step(self.rng, density, math.log(self.ratio), 2.0))
        return draw | {"noise_ratio": np.asarray(self.ratio)}


ARM_GAUSSIAN = RecordOf(
    "gaussian by arm",
    ArmGaussian,
    **GAUSSIAN_FIELDS | {"observed": observed_record("stratum")},
    share=NUMBER,
    ratio=NUMBER,
)
