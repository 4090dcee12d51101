"""The `Engine` of a Gaussian response whose columns are selected singly."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from sslzoo.core.search.tuning import Search
from sslzoo.numerics.least_squares import SIGMA_FLOOR, FlatTerms, LeastSquares
from sslzoo.regression.blocks.block import Block, Fit, handed_over
from sslzoo.regression.blocks.search import Engine
from sslzoo.regression.likelihoods.problem import Regression
from sslzoo.regression.linear.mode import LinearClimber, LinearRung
from sslzoo.regression.linear.slab import SlabClimber
from sslzoo.regression.search.results import RegressionMode

# A Gaussian regression as least squares, with its flat terms projected out.
Projection = Callable[[Regression], tuple[LeastSquares, FlatTerms]]


class LeastSquaresEngine(Engine[LinearRung]):
    """`make` gives the climber for a problem. `known_sigma` says whether σ was given."""

    climber: LinearClimber | SlabClimber

    def __init__(
        self,
        regression: Regression,
        blocks: Sequence[Block],
        search: Search,
        project: Projection,
        make: Callable[[LeastSquares], LinearClimber | SlabClimber],
        known_sigma: bool,
    ) -> None:
        super().__init__(regression, blocks, search)
        self.project = project
        self.make = make
        self.known_sigma = known_sigma
        self._use(handed_over(regression, blocks))

    def _use(self, regression: Regression) -> None:
        self.problem, self.flat = self.project(regression)
        self.climber = self.make(self.problem)

    def _as_mode(self, rung: LinearRung) -> RegressionMode:
        n = self.problem.n
        deviance = rung.rss / rung.sigma**2
        if not self.known_sigma:
            deviance = n * np.log(max(rung.rss / n, (SIGMA_FLOOR * self.problem.sigma_scale) ** 2))
        return RegressionMode(
            rung.lambda0,
            rung.lambda1,
            rung.beta,
            self.flat.mean(rung.beta),
            rung.theta,
            rung.sigma,
            rung.sigma_held,
            slab=rung.slab,
            deviance=deviance,
            trace=rung.trace,
            n_iter=rung.n_iter,
            converged=rung.converged,
        )

    def _resume(self, rung: LinearRung, fit: Fit, search: bool) -> LinearRung:
        start = rung._replace(theta=fit.theta, sigma=math.sqrt(fit.parameters[0]))
        if search:
            return self.climber.solve(fit.lambda0, start, True)
        return self.climber.polish(start)
