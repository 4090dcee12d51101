"""A Gaussian response. Single columns are selected by the least-squares engines."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from sslzoo import options
from sslzoo.core.misfit import at_most_once, is_exact, uneven_noise, wild_residuals
from sslzoo.core.search.tuning import Search
from sslzoo.inputs.design import Design
from sslzoo.inputs.gaussian import distinct_rows, least_squares, scale_response
from sslzoo.numerics.compiled import Floats
from sslzoo.numerics.least_squares import SIGMA_FLOOR, FlatTerms, LeastSquares, with_fewer_rows
from sslzoo.regression.blocks.block import Block, handed_over
from sslzoo.regression.blocks.chain import EngineMaker
from sslzoo.regression.blocks.search import Engine
from sslzoo.regression.gaps.noise import gaussian_shares
from sslzoo.regression.likelihoods.approximation import exact_problem
from sslzoo.regression.likelihoods.gaussian import GaussianFamily
from sslzoo.regression.likelihoods.parameters import LEAST_DISPERSION
from sslzoo.regression.likelihoods.problem import Regression
from sslzoo.regression.linear.engine import LeastSquaresEngine
from sslzoo.regression.linear.gibbs import LinearGibbs, LinearTarget
from sslzoo.regression.linear.mode import LinearClimber, LinearEM
from sslzoo.regression.linear.slab import SlabClimber
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.parts.responses import Forecast, HeldOut
from sslzoo.regression.parts.rows import Observed
from sslzoo.regression.parts.scaled import SCALED_FIELDS, ScaledResponse, known_sigma
from sslzoo.regression.parts.selection import Selection
from sslzoo.regression.sampler.scanned_columns import products_of
from sslzoo.regression.search.results import RegressionMode
from sslzoo.storage.fields import RecordOf

SOLVERS = {"coordinate": LinearClimber, "em": LinearEM}


@dataclass(frozen=True, eq=False)
class Gaussian(ScaledResponse):
    """y ~ Normal(η, σ)."""

    solver: str = "coordinate"  # only `fit` reads it, so it is not saved

    family = GaussianFamily()
    loss_name = "held-out mean squared error"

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
        y = scale_response(rest, design, options.flag(scale_y, "scale_y"))
        known = known_sigma(sigma, y)
        return cls(design, observed, *y, known, options.choice(solver, "solver", SOLVERS))

    def _least_squares(
        self, blocks: Sequence[Block], regression: Regression
    ) -> tuple[LeastSquares, FlatTerms]:
        """The rows that the blocks handed over. The design's own are centred, and need no copy."""
        if self.own_shares is not None or any(block.changes_rows for block in blocks):
            return exact_problem(regression)
        return least_squares(self.design, self.scaled_y, self.spread)

    def engine(self, selection: Selection, blocks: Sequence[Block], search: Search) -> Engine[Any]:
        if not selection.single_columns:
            return super().engine(selection, blocks, search)
        rank = distinct_rows(self.design, self.scaled_y) - len(self.design.flat)
        prior, theta = selection.prior, selection.theta

        def make(problem: LeastSquares) -> LinearClimber | SlabClimber:
            solver = SOLVERS[self.solver]
            climber = solver(problem, prior, theta, self.sigma, rank, search.tol, search.max_iter)
            return SlabClimber(climber) if prior.slab.learned else climber

        project = partial(self._least_squares, blocks)
        known = self.sigma is not None
        return LeastSquaresEngine(self.regression(), blocks, search, project, make, known)

    def gibbs(
        self, selection: Selection, blocks: Sequence[Block], top: RegressionMode, warmup: int
    ) -> EngineMaker:
        if not selection.single_columns:
            return super().gibbs(selection, blocks, top, warmup)
        problem, flat = self._least_squares(blocks, handed_over(self.regression(), blocks))
        products = products_of(problem)
        target = LinearTarget(with_fewer_rows(problem), flat, products, self.sigma is None)
        return partial(LinearGibbs, target, selection.prior, warmup)

    def shares_beside(self, mode: RegressionMode, added: Floats) -> Floats | None:
        if self.has_own_dependence:
            return None
        if self.sigma is not None:
            return self.sigma**2 / (self.sigma**2 + added)
        return gaussian_shares(self.residual(mode), added, self.design.weights, mode.used())

    def defect(self, mode: RegressionMode) -> str | None:
        if not mode.noise_held:
            return None
        return (
            f"σ could not be estimated: at lambda0={mode.lambda0:.3g} the fit uses nearly as many "
            "columns as there are rows, which drives σ to zero. The σ reported is a working "
            "value. Raise lambda0, or give the noise level."
        )

    def misfit(self, mode: RegressionMode, basis: Basis) -> str | None:
        fitted = self.design.predictor(mode.beta, mode.flat)
        residual = self.scaled_y - fitted
        if is_exact(residual, self.spread):
            return None
        parameters = {name: np.asarray(x) for name, x in self.parameters_at(mode).items()}
        residual *= self.unit / self.noise(Forecast(fitted, parameters), self.observed)
        weights = at_most_once(self.design.weights)
        return uneven_noise(residual, fitted, weights) or wild_residuals(residual, weights)

    def held_out_loss(self, modes: Sequence[RegressionMode], eta: Floats, fold: HeldOut) -> Floats:
        errors = fold.observed.y - self.mean(eta, fold.observed)
        return errors[:, fold.test > 0] ** 2 @ fold.test[fold.test > 0]

    def obstacle(self, selection: Selection, top: RegressionMode) -> str | None:
        # Below this share of the spread, σ² is at the engine's floor.
        floor = (2 * SIGMA_FLOOR) ** 2 if selection.single_columns else 2 * LEAST_DISPERSION
        if self.sigma is not None or (top.noise / self.spread) ** 2 >= floor:
            return None
        return (
            "The selected columns fit y exactly, so σ has no posterior. Give the noise "
            "level, as the option sigma or dispersion."
        )

    def with_sigma(self, arguments: dict[str, object]) -> dict[str, object]:
        """The arguments for a model function that takes σ in place of the variance."""
        others = {name: value for name, value in arguments.items() if name != "dispersion"}
        return others | {"sigma": None if self.sigma is None else np.float64(self.sigma)}


GAUSSIAN = RecordOf("gaussian", Gaussian, **SCALED_FIELDS)
