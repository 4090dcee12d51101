"""A Gaussian response, on the least-squares engines."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from scipy import stats

from sslzoo import options
from sslzoo.core.chains import ChainMaker, Draws
from sslzoo.core.hyperpriors import Hyperprior, Hyperpriors
from sslzoo.core.misfit import at_most_once, is_exact, uneven_noise, wild_residuals
from sslzoo.core.starts import dispersed_scale
from sslzoo.core.tuning import Search
from sslzoo.inputs.design import DESIGN, Design
from sslzoo.inputs.gaussian import distinct_rows, least_squares, scale_response
from sslzoo.numerics.compiled import Floats
from sslzoo.numerics.least_squares import SIGMA_FLOOR, FlatTerms, LeastSquares, with_fewer_rows
from sslzoo.regression.bases import Basis
from sslzoo.regression.engine import Engine, Mode
from sslzoo.regression.in_view import products_of
from sslzoo.regression.linear.gibbs import LinearGibbs
from sslzoo.regression.linear.mode import LinearClimber, LinearEM, LinearRung
from sslzoo.regression.linear.slab import SlabClimber
from sslzoo.regression.responses import Forecast, HeldOut, Response
from sslzoo.regression.rows import Observed, observed_record
from sslzoo.regression.selection import Selection
from sslzoo.storage.fields import NUMBER, Array, ByRow, Field, Maybe, RecordOf

SOLVERS = {"coordinate": LinearClimber, "em": LinearEM}


@dataclass(frozen=True, eq=False)
class Gaussian(Response):
    """y ~ Normal(η, σ), where y less its offset is shift + unit · `scaled_y`."""

    scaled_y: Floats
    shift: float
    unit: float
    spread: float  # the root mean square of `scaled_y`, and the scale of σ's prior
    sigma: float | None  # in that unit; None to learn it
    solver: str = "coordinate"  # only `fit` reads it, so it is not saved

    family: ClassVar[str] = "gaussian"
    loss_name = "held-out mean squared error"
    least_slab_rate = 0.0
    # Below this share of the spread, σ² is at its floor.
    exact_fit: ClassVar[float] = (2 * SIGMA_FLOOR) ** 2

    @classmethod
    def of(
        cls,
        design: Design,
        observed: Observed,
        scale_y: bool,
        sigma: float | None,
        solver: str = "coordinate",
    ) -> Self:
        """From the options, with `sigma` in the units of y."""
        rest = observed.y - observed.offset
        y, shift, unit, spread = scale_response(rest, design, options.flag(scale_y, "scale_y"))
        known = None if sigma is None else options.positive(sigma, "sigma") / unit
        if known is not None and not 1e-9 < known / spread < 1e9:
            raise ValueError(
                f"sigma is {sigma:g}, out of all proportion to y. Give the noise in y's units."
            )
        options.choice(solver, "solver", SOLVERS)
        return cls(design, observed, y, shift, unit, spread, known, solver)

    def scaling(self) -> tuple[float, float]:
        return self.shift, self.unit

    def typical_size(self) -> float:
        return self.spread

    def problem(self) -> tuple[LeastSquares, FlatTerms]:
        """The problem as the engines take it."""
        return least_squares(self.design, self.scaled_y, self.spread)

    def engine(self, selection: Selection, search: Search) -> Engine[Any]:
        problem, flat = self.problem()
        rank = distinct_rows(self.design, self.scaled_y) - len(self.design.flat)
        climber = SOLVERS[self.solver](
            problem, selection.prior, selection.theta, self.sigma, rank, search.tol, search.max_iter
        )
        as_mode = partial(self._as_mode, flat, problem.n)
        return Engine(SlabClimber(climber) if selection.prior.slab.learned else climber, as_mode)

    def _as_mode(self, flat: FlatTerms, n: float, rung: LinearRung) -> Mode:
        deviance = rung.rss / rung.sigma**2
        if self.sigma is None:
            deviance = n * np.log(max(rung.rss / n, (SIGMA_FLOOR * self.spread) ** 2))
        return Mode(
            rung.lambda0,
            rung.lambda1,
            rung.beta,
            flat.mean(rung.beta),
            rung.theta,
            rung.sigma,
            rung.sigma_held,
            slab=rung.slab,
            deviance=deviance,
            trace=rung.trace,
            n_iter=rung.n_iter,
            converged=rung.converged,
        )

    def parameters_at(self, mode: Mode) -> dict[str, float]:
        return {"sigma": self.unit * mode.noise}

    def defect(self, mode: Mode) -> str | None:
        if not mode.noise_held:
            return None
        return (
            f"σ could not be estimated: at lambda0={mode.lambda0:.3g} the fit uses nearly as many "
            "columns as there are rows, which drives σ to zero. The σ reported is a working "
            "value. Raise lambda0, or give the noise level."
        )

    def residual(self, mode: Mode) -> Floats:
        """On the engines' scale."""
        return self.scaled_y - self.design.predictor(mode.beta, mode.flat)

    def misfit(self, mode: Mode, basis: Basis) -> str | None:
        fitted = self.design.predictor(mode.beta, mode.flat)
        residual = self.scaled_y - fitted
        if is_exact(residual, self.spread):
            return None
        parameters = {name: np.asarray(x) for name, x in self.parameters_at(mode).items()}
        residual *= self.unit / self.noise(Forecast(fitted, parameters), self.observed)
        weights = at_most_once(self.design.weights)
        return uneven_noise(residual, fitted, weights) or wild_residuals(residual, weights)

    def noise(self, forecast: Forecast, given: Observed) -> Floats:
        """The standard deviation of these rows' errors."""
        return forecast.parameters["sigma"]

    def held_out_loss(self, modes: Sequence[Mode], eta: Floats, fold: HeldOut) -> Floats:
        errors = fold.observed.y - self.mean(eta, fold.observed)
        return errors[:, fold.test > 0] ** 2 @ fold.test[fold.test > 0]

    def start(self, top: Mode, rng: Generator | None) -> Draws:
        if self.sigma is None and (top.noise / self.spread) ** 2 < self.exact_fit:
            raise ValueError(
                "The selected columns fit y exactly, so σ has no posterior. Give the noise "
                "level, as the option sigma or dispersion."
            )
        if rng is None or self.sigma is not None:
            return {"sigma": np.asarray(top.noise)}
        return {"sigma": dispersed_scale(top.noise, rng, 0.5)}

    def gibbs(self, selection: Selection, top: Mode, warmup: int) -> ChainMaker:
        problem, flat = self.problem()
        products = products_of(problem)
        learn_sigma = self.sigma is None
        return partial(
            LinearGibbs, with_fewer_rows(problem), flat, products, selection.prior, learn_sigma,
            warmup,
        )  # fmt: skip

    def arguments(self) -> dict[str, object]:
        return {
            "y": self.scaled_y,
            "dispersion": None if self.sigma is None else np.float64(self.sigma**2),
            "sigma_scale": np.float64(self.spread),
            "fit_intercept": self.design.has_intercept,
        }

    def with_sigma(self, arguments: dict[str, object]) -> dict[str, object]:
        """The arguments for a model function that takes σ in place of the variance."""
        others = {name: value for name, value in arguments.items() if name != "dispersion"}
        return others | {"sigma": None if self.sigma is None else np.float64(self.sigma)}

    def hyperpriors(self) -> Hyperpriors:
        return {"sigma": Hyperprior(stats.halfcauchy(0, self.spread))} if self.sigma is None else {}

    def parameters(self, draws: Draws) -> Draws:
        learned = self.sigma is None and "sigma" in draws
        return {"sigma": self.unit * draws["sigma"]} if learned else {}

    def log_density(self, fitted: Forecast) -> Floats:
        sigma = self.noise(fitted, self.observed)
        z = (self.observed.y - self.mean(fitted.eta, self.observed)) / sigma
        return -0.5 * z**2 - np.log(np.sqrt(2 * np.pi) * sigma)

    def draw(self, forecast: Forecast, given: Observed, rng: Generator) -> Floats:
        return rng.normal(self.mean(forecast.eta, given), self.noise(forecast, given))


GAUSSIAN_FIELDS: dict[str, Field | ByRow] = {
    "design": DESIGN,
    "observed": observed_record(),
    "scaled_y": ByRow(Array("row")),
    "shift": NUMBER,
    "unit": NUMBER,
    "spread": NUMBER,
    "sigma": Maybe(NUMBER),
}
GAUSSIAN = RecordOf("gaussian", Gaussian, **GAUSSIAN_FIELDS)
