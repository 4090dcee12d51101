"""A Gaussian response."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from sslzoo import options
from sslzoo.core.chains import Chain, Draws
from sslzoo.core.prior import Prior
from sslzoo.estimators.base import disperse
from sslzoo.estimators.outcomes.base import Outcome
from sslzoo.inputs.design import Design
from sslzoo.inputs.gaussian import distinct_rows, least_squares, scale_response
from sslzoo.numerics.compiled import Floats
from sslzoo.numerics.least_squares import SIGMA_FLOOR
from sslzoo.regression.linear.gibbs import LinearGibbs
from sslzoo.regression.linear.mode import LinearClimber, LinearRung


class Gaussian(Outcome):
    """y ~ Normal(η, σ). `sigma` is in the units of y, or None to learn it."""

    loss_name = "held-out mean squared error"

    def __init__(
        self,
        design: Design,
        response: Draws,
        scale_y: bool,
        sigma: float | None,
        solver: type[LinearClimber] = LinearClimber,
    ) -> None:
        super().__init__(design, response)
        self.y, self.shift, self.unit, self.spread = scale_response(
            response["y"] - response["offset"], design, options.flag(scale_y, "scale_y")
        )
        self.solver = solver
        self.sigma = None if sigma is None else options.positive(sigma, "sigma") / self.unit
        if self.sigma is not None and not 1e-9 < self.sigma / self.spread < 1e9:
            raise ValueError(
                f"sigma is {sigma:g}, out of all proportion to y. Give the noise in y's units."
            )

    def climber(self, prior: Prior, theta: Floats, tol: float, max_iter: int) -> LinearClimber:
        problem, self.flat = least_squares(self.design, self.y, self.spread)
        rank = distinct_rows(self.design, self.y) - len(self.design.flat)
        return self.solver(problem, prior, theta, self.sigma, rank, tol, max_iter)

    def flat_at(self, rung: LinearRung) -> Floats:
        return self.flat.mean(rung.beta)

    def extras_at(self, rung: LinearRung) -> dict[str, float]:
        return {"sigma": self.unit * rung.sigma}

    def defect(self, rung: LinearRung) -> str | None:
        if not rung.sigma_held:
            return None
        return (
            f"σ could not be estimated: at lambda0={rung.lambda0:.3g} the fit uses nearly as many "
            "columns as there are rows, which drives σ to zero. The σ reported is a working "
            "value. Raise lambda0, or give the noise level."
        )

    def deviance(self, rung: LinearRung) -> float:
        if self.sigma is not None:
            return rung.rss / rung.sigma**2
        n = self.design.weights.sum()
        return n * np.log(max(rung.rss / n, (SIGMA_FLOOR * self.spread) ** 2))

    def held_out_loss(
        self, fits: Sequence[Any], eta: Floats, response: Draws, train: Floats, test: Floats
    ) -> Floats:
        return (response["y"] - self.mean(eta, response))[:, test > 0] ** 2 @ test[test > 0]

    def start(self, top: LinearRung, rng: Generator | None) -> Draws:
        if self.sigma is None and top.sigma < 2 * SIGMA_FLOOR * self.spread:
            raise ValueError(
                "The selected columns fit y exactly, so σ has no posterior. Give the noise "
                "level, as the option sigma or dispersion."
            )
        if rng is None or self.sigma is not None:
            return {"sigma": np.asarray(top.sigma)}
        return {"sigma": disperse(top.sigma, rng, 0.5)}

    def gibbs(self, prior: Prior, top: Any, warmup: int) -> Callable[[Draws, Generator], Chain]:
        problem, flat = least_squares(self.design, self.y, self.spread)
        return partial(LinearGibbs, problem, flat, prior, self.sigma is None)

    def arguments(self) -> dict[str, Any]:
        return {
            "y": self.y,
            "dispersion": None if self.sigma is None else np.float64(self.sigma**2),
            "sigma_scale": np.float64(self.spread),
            "fit_intercept": self.design.has_intercept,
        }

    def extras(self, draws: Draws) -> Draws:
        learned = self.sigma is None and "sigma" in draws
        return {"sigma": self.unit * draws["sigma"]} if learned else {}

    def log_density(self, eta: Floats, extras: Draws, response: Draws) -> Floats:
        z = (response["y"] - self.mean(eta, response)) / extras["sigma"]
        return -0.5 * z**2 - np.log(np.sqrt(2 * np.pi) * extras["sigma"])

    def mean(self, eta: Floats, given: Draws) -> Floats:
        return eta + given["offset"]

    def draw(self, eta: Floats, extras: Draws, given: Draws, rng: Generator) -> Floats:
        return rng.normal(self.mean(eta, given), extras["sigma"])
