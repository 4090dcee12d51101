"""The Gibbs sampler for adaptive Bayesian SLOPE.

A pass draws the missing cells, and proposes each (γ_j, β_j) as if all ranks had the mean rate,
with an exact Metropolis correction. Then come θ, c, σ and the intercept.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.core.chains import Draws, SweepChain
from sslzoo.core.variates import coordinate_draw, standard_normals
from sslzoo.numerics.columns import residual_of
from sslzoo.numerics.compiled import Bools, Floats, kernel
from sslzoo.numerics.linalg import add_scaled, dot
from sslzoo.slope.gaps import Gaps, fill_gaps
from sslzoo.slope.prior import SlopePrior, SlopeProblem
from sslzoo.slope.scales import draw_ratio, draw_sigma, rescale, sorted_sizes
from sslzoo.slope.sorted_l1 import replace_size

_PASSES = 3  # in a sweep, since σ and the spike pin each other


class _Scalars(NamedTuple):
    theta: float
    ratio: float
    sigma: float
    intercept: float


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
    sizes = sorted_sizes(beta, in_slab, ratio)
    rate = rates.sum() / max(rates.size, 1)
    precision = 1.0 / sigma**2
    for j in range(beta.size):
        norm = dot(columns[j], columns[j])
        z = (dot(columns[j], residual) + norm * beta[j]) * precision
        new, slab = coordinate_draw(rng, z, norm * precision, theta, rate, ratio * rate)
        own = abs(beta[j]) * (ratio if in_slab[j] else 1.0)
        size = abs(new) * (ratio if slab else 1.0)
        excess = replace_size(sizes, rates, own, size, False) - rate * (size - own)
        if excess < rng.standard_exponential():
            replace_size(sizes, rates, own, size, True)
            add_scaled(residual, beta[j] - new, columns[j])
            beta[j] = new
            in_slab[j] = slab


@kernel
def _sweep(
    rng: Generator,
    gaps: Gaps,
    columns: Floats,
    response: Floats,
    beta: Floats,
    in_slab: Bools,
    scalars: _Scalars,
    learned: tuple[bool, bool, bool, bool],
    rates: Floats,
    shape: tuple[float, float],
) -> _Scalars:
    """Update the columns' gaps, β and γ in place. `shape` is that of θ's prior."""
    theta, ratio, sigma, intercept = scalars
    learn_theta, learn_ratio, learn_sigma, learn_intercept = learned
    n = response.size
    for _ in range(_PASSES):
        y = response - intercept
        if learn_sigma:
            factor = rescale(rng, gaps, y, beta, in_slab, sigma, ratio, learn_ratio)
            sigma *= factor
            ratio *= factor if learn_ratio else 1.0
        white = standard_normals(rng, gaps.columns.size).reshape(gaps.columns.shape)
        fill_gaps(gaps, y, beta, sigma, white, standard_normals(rng, gaps.rows.size), columns.T)
        residual = residual_of(columns, y, beta)
        _draw_coordinates(rng, columns, residual, beta, in_slab, theta, ratio, sigma, rates / sigma)
        if learn_theta:
            k = in_slab.sum()
            theta = min(max(rng.beta(shape[0] + k, shape[1] + beta.size - k), 1e-300), 1 - 1e-16)
        if learn_ratio:
            ratio = draw_ratio(rng, beta, in_slab, ratio, rates / sigma)
        if learn_sigma:
            cost = dot(sorted_sizes(beta, in_slab, ratio), rates)
            sigma = draw_sigma(rng, sigma, dot(residual, residual), cost, n + beta.size)
        if learn_intercept:
            intercept += residual.sum() / n + sigma * rng.standard_normal() / math.sqrt(n)
    return _Scalars(theta, ratio, sigma, intercept)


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
        self.scalars = _Scalars(*(float(start[name]) for name in _Scalars._fields))
        self.columns = np.array(gaps.filled.T, order="C")

    def sweep(self) -> Draws:
        """Update everything."""
        prior = self.prior
        learned = prior.theta is None, prior.ratio is None, prior.sigma is None
        self.scalars = _sweep(
            self.rng, self.gaps, self.columns, self.problem.y, self.beta, self.in_slab,
            self.scalars, (*learned, self.problem.fit_intercept), prior.rates,
            (float(prior.a), float(prior.b)),
        )  # fmt: skip
        return self.scalars._asdict() | {"beta": self.beta.copy(), "gamma": self.in_slab.copy()}
