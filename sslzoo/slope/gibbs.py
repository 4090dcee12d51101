"""The Gibbs sampler for adaptive Bayesian SLOPE.

A sweep draws the missing cells, and proposes each (γ_j, β_j) as if all ranks had the mean rate,
with an exact Metropolis correction. Then come θ, c, σ and the intercept.
"""

import math

import numpy as np
from numpy.random import Generator

from sslzoo.core.chains import Draws, SweepChain
from sslzoo.core.variates import coordinate_draw, slice_step
from sslzoo.numerics.compiled import Bools, Floats, kernel
from sslzoo.numerics.linalg import add_scaled, dot
from sslzoo.slope.gaps import Gaps
from sslzoo.slope.prior import SlopePrior, SlopeProblem
from sslzoo.slope.sorted_l1 import replace_size, sorted_norm


@kernel
def _draw_coordinates(
    rng: Generator,
    columns: Floats,
    residual: Floats,
    beta: Floats,
    in_slab: Bools,
    theta: float,
    ratio: float,
    sigma: float,
    rates: Floats,
) -> None:
    own = np.abs(beta) * np.where(in_slab, ratio, 1.0)
    sizes = -np.sort(-own)
    rate = rates.sum() / max(rates.size, 1)
    precision = 1.0 / sigma**2
    for j in range(beta.size):
        norm = dot(columns[j], columns[j])
        z = (dot(columns[j], residual) + norm * beta[j]) * precision
        new, slab = coordinate_draw(rng, z, norm * precision, theta, rate, ratio * rate)
        size = abs(new) * (ratio if slab else 1.0)
        excess = replace_size(sizes, rates, own[j], size, False) - rate * (size - own[j])
        if excess < rng.standard_exponential():
            replace_size(sizes, rates, own[j], size, True)
            add_scaled(residual, beta[j] - new, columns[j])
            beta[j] = new
            in_slab[j] = slab


class SlopeGibbs(SweepChain):
    """One chain. `start` holds the sites of the NumPyro model."""

    def __init__(
        self, problem: SlopeProblem, gaps: Gaps, prior: SlopePrior, start: Draws, rng: Generator
    ) -> None:
        self.problem = problem
        self.gaps = gaps
        self.prior = prior
        self.rng = rng
        self.beta = np.array(start["beta"])
        self.in_slab = start["gamma"] > 0.5
        self.theta, self.ratio, self.sigma, self.intercept = (
            float(start[name]) for name in ("theta", "ratio", "sigma", "intercept")
        )
        self.columns = np.ascontiguousarray(gaps.filled.T)

    def _norm(self, ratio: float) -> float:
        return sorted_norm(self.beta * np.where(self.in_slab, ratio, 1.0), self.prior.rates)

    def _draw_ratio(self) -> None:
        shape = 1.0 + self.in_slab.sum()

        def height(u: float) -> float:
            return shape * u - self._norm(math.exp(u)) / self.sigma if u < 0 else -math.inf

        self.ratio = math.exp(slice_step(self.rng, height, math.log(self.ratio), 4 / shape**0.5))

    def _draw_sigma(self, residual: Floats) -> None:
        """Given β; then with the spike and any learned c following, which frees it if p > n."""
        n = residual.size
        rss = float(residual @ residual)
        cost = self._norm(self.ratio)
        width = 4.0 / math.sqrt(n)
        count = n + self.beta.size - 1

        def alone(u: float) -> float:
            s = math.exp(u)
            return -count * u - 0.5 * rss / s**2 - cost / s - math.log1p(s * s)

        sigma = math.exp(slice_step(self.rng, alone, math.log(self.sigma), width))
        learned = self.prior.ratio is None
        follows = ~(self.in_slab & learned)
        part = (self.beta * follows) @ self.columns
        along = residual @ part
        length = part @ part

        def together(u: float) -> float:
            if learned and u + math.log(self.ratio) > 0:
                return -math.inf
            s = sigma * math.exp(u)
            step = math.expm1(u)
            misfit = rss - 2.0 * step * along + step**2 * length
            return (1 + learned - n) * u - 0.5 * misfit / s**2 - math.log1p(s * s)

        factor = math.exp(slice_step(self.rng, together, 0.0, width))
        self.beta[follows] *= factor
        self.sigma = sigma * factor
        self.ratio = self.ratio * factor**learned
        residual -= (factor - 1.0) * part

    def sweep(self) -> Draws:
        """Update everything once."""
        rng = self.rng
        prior = self.prior
        beta = self.beta
        y = self.problem.y - self.intercept
        if self.gaps.rows.size:
            filled = self.gaps.given_response(y, beta, self.sigma, rng)
            self.columns = np.ascontiguousarray(filled.T)
        residual = y - beta @ self.columns
        _draw_coordinates(
            rng, self.columns, residual, beta, self.in_slab, self.theta, self.ratio, self.sigma,
            prior.rates / self.sigma,
        )  # fmt: skip
        if prior.theta is None:
            k = self.in_slab.sum()
            self.theta = min(max(rng.beta(prior.a + k, prior.b + beta.size - k), 1e-300), 1 - 1e-16)
        if prior.ratio is None:
            self._draw_ratio()
        if prior.sigma is None:
            self._draw_sigma(residual)
        if self.problem.fit_intercept:
            self.intercept += rng.normal(residual.mean(), self.sigma / math.sqrt(y.size))
        state = {name: getattr(self, name) for name in ("theta", "ratio", "sigma", "intercept")}
        return state | {"beta": beta.copy(), "gamma": self.in_slab.copy()}
