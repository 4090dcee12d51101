"""A Gaussian outcome with a noise level for each arm.

Row i has the noise σ · ratio^(t_i − mean t), and log ratio ~ Normal(0, RATIO_SD). The exponents sum
to zero, so given the ratio this is a weighted regression with the usual number of rows.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize_scalar

from sslzoo.core.draws import Draws
from sslzoo.core.prior.hyperpriors import Hyperpriors, log_normal_prior
from sslzoo.core.sampling.starts import dispersed_scale
from sslzoo.core.sampling.variates import slice_step
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.regression.blocks.block import Block, Given, Step
from sslzoo.regression.likelihoods.problem import Regression
from sslzoo.regression.linear.response import Gaussian
from sslzoo.regression.parts.responses import Forecast
from sslzoo.regression.parts.rows import Observed, observed_record
from sslzoo.regression.parts.scaled import SCALED_FIELDS
from sslzoo.regression.search.results import RegressionMode
from sslzoo.storage.fields import NUMBER, RecordOf

RATIO_SD = 1.5
_V = TypeVar("_V", float, Floats)  # at the mode, or in each draw


@dataclass(eq=False)
class NoiseRatio(Block):
    """The ratio of the treated rows' noise to the controls'."""

    arm: Ints  # of each row
    share: float  # of the rows that are treated
    ratio: float

    restarts_ladder = own_generator = True
    most_turns = 19

    def hand_over(self, regression: Regression) -> Regression:
        rows = regression.likelihood
        weights = rows.weights * self.ratio ** (-2 * (self.arm - self.share))
        return regression._replace(likelihood=rows._replace(weights=weights))

    def _log_density(self, given: Given) -> Callable[[float], float]:
        """That of log ratio given the rest, up to a constant."""
        rows = given.regression.likelihood
        squares = rows.weights * (rows.y - rows.offset - given.fitted()) ** 2
        sums = np.bincount(self.arm, squares, 2) / given.fit.parameters[0]
        exponents = 2 * (self.share - np.arange(2))
        return lambda x: -0.5 * float(sums @ np.exp(exponents * x) + (x / RATIO_SD) ** 2)

    def log_terms(self, given: Given) -> float:
        scaled = math.log(self.ratio) / RATIO_SD
        return -0.5 * scaled**2 - math.log(RATIO_SD * math.sqrt(2 * math.pi))

    def maximise(self, given: Given, tol: float) -> Step | None:
        density = self._log_density(given)
        found = minimize_scalar(lambda x: -density(x), bounds=(-12, 12), options={"xatol": 1e-9})
        if abs(math.exp(found.x) / self.ratio - 1) < max(tol, 1e-4):
            return None
        self.ratio = math.exp(found.x)
        return Step()

    def draw(self, given: Given, rng: Generator) -> Draws:
        self.ratio = math.exp(slice_step(rng, self._log_density(given), math.log(self.ratio), 2.0))
        return {"noise_ratio": np.asarray(self.ratio)}


@dataclass(frozen=True, eq=False)
class ArmGaussian(Gaussian):
    """A row's arm is its `stratum`. The parameter ``sigma`` is the control arm's noise."""

    share: float = 0.5  # of the rows that are treated
    ratio: float = 1.0  # of their noise to the controls', at the mode

    def exponents(self) -> Floats:
        """The power of the ratio in each training row's noise."""
        return self.observed.stratum - self.share

    def blocks(self, sites: Draws | None) -> list[Block]:
        ratio = self.ratio if sites is None else float(sites["noise_ratio"])
        return [NoiseRatio(self.observed.stratum, self.share, ratio)]

    def _by_arm(self, sigma: _V, ratio: _V) -> dict[str, _V]:
        control = self.unit * sigma * ratio**-self.share
        return {"sigma": control, "sigma_treated": control * ratio}

    def parameters_at(self, mode: RegressionMode) -> dict[str, float]:
        return self._by_arm(mode.noise, self.ratio)

    def hyperpriors(self) -> Hyperpriors:
        return super().hyperpriors() | {"noise_ratio": log_normal_prior(0.0, RATIO_SD)}

    def parameters(self, draws: Draws) -> Draws:
        return self._by_arm(draws["sigma"], draws["noise_ratio"])

    def noise(self, forecast: Forecast, given: Observed) -> Floats:
        sigmas = forecast.parameters
        return np.where(given.stratum == 1, sigmas["sigma_treated"], sigmas["sigma"])

    def start(self, top: RegressionMode, rng: Generator | None) -> Draws:
        ratio = np.asarray(self.ratio) if rng is None else dispersed_scale(self.ratio, rng, 0.5)
        return super().start(top, rng) | {"noise_ratio": ratio}

    def arguments(self) -> dict[str, object]:
        return super().arguments() | {"noise_exponent": self.exponents()}


ARM_GAUSSIAN = RecordOf(
    "gaussian by arm",
    ArmGaussian,
    **SCALED_FIELDS | {"observed": observed_record("stratum")},
    share=NUMBER,
    ratio=NUMBER,
)
