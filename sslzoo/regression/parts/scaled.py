"""A response that is η plus an error, and so is fitted on a standard scale."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy import stats

from sslzoo import options
from sslzoo.core.draws import Draws
from sslzoo.core.prior.hyperpriors import Hyperprior, Hyperpriors
from sslzoo.inputs.design import DESIGN
from sslzoo.inputs.gaussian import Scaled
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.regression.likelihoods.gaussian import LocationFamily
from sslzoo.regression.likelihoods.parameters import LEAST_DISPERSION
from sslzoo.regression.likelihoods.problem import Regression
from sslzoo.regression.parts.responses import Forecast, Parameters, Response
from sslzoo.regression.parts.rows import Observed, observed_record
from sslzoo.regression.search.results import RegressionMode
from sslzoo.storage.fields import NUMBER, Array, ByRow, Field, Maybe


def known_sigma(sigma: float | None, y: Scaled) -> float | None:
    """The option, which is in the units of y, on the engines' scale."""
    known = None if sigma is None else options.positive(sigma, "sigma") / y.scale
    if known is not None and not 1e-9 < known / y.spread < 1e9:
        raise ValueError(
            f"sigma is {sigma:g}, out of all proportion to y. Give the noise in y's units."
        )
    return known


@dataclass(frozen=True, eq=False)
class ScaledResponse(Response):
    """y less its offset is shift + unit · `scaled_y`."""

    scaled_y: Floats
    shift: float
    unit: float
    spread: float  # that of `scaled_y`, and the scale of σ's prior
    sigma: float | None  # in that unit; None to learn it

    least_slab_rate = 0.0

    @property
    @abstractmethod
    def family(self) -> LocationFamily:
        """The errors' distribution."""

    def scaling(self) -> tuple[float, float]:
        return self.shift, self.unit

    def typical_size(self) -> float:
        return self.spread

    def known_dispersion(self) -> float | None:
        return self.sigma and self.sigma**2

    def holding(self, dispersion: float) -> Self:
        return replace(self, sigma=dispersion**0.5)

    def shifted(self, part: Floats) -> Self:
        return replace(super().shifted(part), scaled_y=self.scaled_y - part)

    def on_rows(self, rows: Ints, weights: Floats) -> Self:
        return replace(super().on_rows(rows, weights), scaled_y=self.scaled_y[rows])

    def regression(self) -> Regression:
        y, design = self.scaled_y, self.design
        weights = design.weights
        likelihood = self.family.likelihood(y, weights, np.zeros(y.size), weights, self.spread)
        return Regression(self.weighted(likelihood), design.columns, design.flat)

    def residual(self, mode: RegressionMode) -> Floats:
        """On the engines' scale."""
        return self.scaled_y - self.design.predictor(mode.beta, mode.flat)

    def has_collapsed(self, mode: RegressionMode) -> bool:
        """Whether a learned σ has fallen to the floor of the Newton engines."""
        return self.sigma is None and (mode.noise / self.spread) ** 2 < 2 * LEAST_DISPERSION

    def parameters_at(self, mode: RegressionMode) -> Parameters:
        return {"sigma": self.unit * mode.noise}

    def arguments(self) -> dict[str, object]:
        return {
            "y": self.scaled_y,
            "dispersion": None if self.sigma is None else np.float64(self.sigma**2),
            "sigma_scale": np.float64(self.spread),
            "fit_intercept": self.design.has_intercept,
        }

    def hyperpriors(self) -> Hyperpriors:
        return {"sigma": Hyperprior(stats.halfcauchy(0, self.spread))} if self.sigma is None else {}

    def parameters(self, draws: Draws) -> Draws:
        learned = self.sigma is None and "sigma" in draws
        return {"sigma": self.unit * draws["sigma"]} if learned else {}

    def noise(self, forecast: Forecast, given: Observed) -> Floats:
        """The scale of these rows' errors."""
        return forecast.parameters["sigma"]

    def log_density(self, fitted: Forecast) -> Floats:
        rows = self.observed
        parameters = fitted.parameters | {"sigma": self.noise(fitted, rows)}
        return self.family.log_density(rows.y, self.mean(fitted.eta, rows), rows.trials, parameters)

    def draw(self, forecast: Forecast, given: Observed, rng: Generator) -> Floats:
        parameters = forecast.parameters | {"sigma": self.noise(forecast, given)}
        return self.family.draw(self.mean(forecast.eta, given), given.trials, parameters, rng)


SCALED_FIELDS: dict[str, Field | ByRow] = {
    "design": DESIGN,
    "observed": observed_record(),
    "scaled_y": ByRow(Array("row")),
    "shift": NUMBER,
    "unit": NUMBER,
    "spread": NUMBER,
    "sigma": Maybe(NUMBER),
}
