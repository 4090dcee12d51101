"""The Bayesian bootstrap spike-and-slab LASSO of Nie and Ročková: approximate, independent draws.

Each draw is the mode of a perturbed problem, in which the rows have Dirichlet(1) weights and each
coefficient's prior is centred on a draw from the spike. σ and λ1 stay at their fitted values.
"""

from dataclasses import dataclass

from numpy.random import Generator

from sslzoo.core.draws import Draws
from sslzoo.core.prior.formulas import Prior
from sslzoo.core.sampling.chains import SweepChain
from sslzoo.core.search.ladder import PATH_TOL
from sslzoo.inputs.gaussian import least_squares
from sslzoo.numerics.columns import residual_of
from sslzoo.regression.linear.mode import LinearClimber
from sslzoo.regression.linear.response import Gaussian
from sslzoo.regression.search.results import RegressionMode


@dataclass
class Bootstrap(SweepChain):
    """A stream of draws. Every ascent begins at the mode `top`, whatever the chain's `start`."""

    response: Gaussian
    prior: Prior
    top: RegressionMode
    max_iter: int
    start: Draws
    rng: Generator

    def sweep(self) -> Draws:
        """An independent draw."""
        response = self.response
        design = self.response.design
        top = self.top
        # A row that counts w times has the sum of w exponential weights.
        weights = self.rng.standard_gamma(design.weights) + 1e-12 * design.weights
        weights *= design.weights.sum() / weights.sum()
        centres = self.rng.laplace(size=top.beta.size) / self.prior.lambda0
        y = residual_of(design.columns, response.scaled_y, centres)
        problem, flat = least_squares(design, y, response.spread, weights)
        climber = LinearClimber(
            problem, self.prior, top.theta, top.noise, y.size, PATH_TOL, self.max_iter
        )
        rung = climber.solve(self.prior.lambda0, climber.empty._replace(beta=top.beta), True)
        return {"beta": rung.beta + centres, "theta": rung.theta, "flat": flat.mean(rung.beta)}
