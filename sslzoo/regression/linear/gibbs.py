"""The linear model's Gibbs sampler.

A sweep draws each (γ_j, β_j) jointly, then θ, λ1 and σ, and then moves the signals between columns
with their sizes integrated out. Every step leaves the exact posterior invariant.
"""

import numpy as np
from numpy.random import Generator

from sslzoo.core.chains import Draws
from sslzoo.core.prior import Prior, with_slab_rate
from sslzoo.core.slab import draw_slab_rate
from sslzoo.core.variates import coordinate_draw, draw_sigma, draw_theta
from sslzoo.numerics.columns import add_column, basis_of, column_dot, correlate, residual_of
from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.numerics.least_squares import SIGMA_FLOOR, FlatTerms, LeastSquares
from sslzoo.numerics.linalg import add_scaled, dot
from sslzoo.regression.collapsed import (
    JUMPS,
    draw_members,
    jump,
    jump_pair,
    load_signal,
    subset_capacity,
    swap,
    swap_order,
)
from sslzoo.regression.pairs import Pairs
from sslzoo.regression.split import draw_signal, signal_odds
from sslzoo.regression.subset import Subset, empty_subset, reset


@kernel
def _draw_coordinates(
    rng: Generator,
    problem: LeastSquares,
    prior: Prior,
    beta: Floats,
    theta: Floats,
    sigma: float,
    residual: Floats,
) -> tuple[Floats, float]:
    """Redraw β in place; return how many of each group fell in the slab, and their Σ|β|."""
    in_slab = np.zeros(theta.size)
    size = 0.0
    precision = 1.0 / sigma**2
    columns = problem.columns
    basis = basis_of(problem.columns)
    drift = np.zeros(len(basis))
    for j in range(beta.size):
        norm = problem.norms[j]
        g = prior.groups[j]
        z = (column_dot(columns, j, residual, drift) + norm * beta[j]) * precision
        new, slab = coordinate_draw(
            rng, z, norm * precision, theta[g], prior.lambda0, prior.lambda1
        )
        add_column(columns, j, beta[j] - new, residual, drift)
        beta[j] = new
        in_slab[g] += slab
        size += slab * abs(new)
    for k in range(drift.size):
        add_scaled(residual, -drift[k], basis[k])
    return in_slab, size


@kernel
def _move_signals(
    rng: Generator,
    problem: LeastSquares,
    pairs: Pairs,
    prior: Prior,
    beta: Floats,
    theta: Floats,
    sigma: float,
    residual: Floats,
    subset: Subset,
) -> None:
    """Split β into background and signal, move the signal, and add them up again."""
    signal = draw_signal(rng, beta, theta, prior)
    members = np.flatnonzero(signal)
    if prior.lambda0 == prior.lambda1 or members.size > subset.members.size:
        return
    score = np.empty(beta.size)
    odds = signal_odds(theta, prior)
    correlate(problem.columns, residual_of(problem.columns, residual, -signal), score)
    reset(subset, score, problem.norms)
    load_signal(rng, subset, problem.columns, signal, sigma**2, prior)
    for _ in range(JUMPS):
        jump(rng, subset, problem.columns, sigma**2, odds, prior)
    if pairs.first.size:
        jump_pair(rng, subset, problem.columns, pairs, sigma**2, odds, prior)
    for j in swap_order(rng, subset):
        swap(rng, subset, problem.columns, j, sigma**2, odds, prior)
    sizes, valid = draw_members(rng, subset, score, sigma)
    if valid:
        for j in members:
            beta[j] -= signal[j]
        for i in range(sizes.size):
            beta[subset.members[i]] += sizes[i]


@kernel
def sweeps(
    rng: Generator,
    problem: LeastSquares,
    pairs: Pairs,
    prior: Prior,
    beta: Floats,
    theta: Floats,
    sigma: float,
    learn_sigma: bool,
    subset: Subset,
    n: int,
) -> tuple[Floats, Floats, Floats, Floats]:
    """n draws of β, θ, λ1 and σ. `beta` and `theta` are left at the last."""
    betas = np.empty((n, beta.size))
    thetas = np.empty((n, theta.size))
    rates = np.empty(n)
    sigmas = np.empty(n)
    for t in range(n):
        residual = residual_of(problem.columns, problem.y, beta)
        in_slab, size = _draw_coordinates(rng, problem, prior, beta, theta, sigma, residual)
        draw_theta(rng, theta, in_slab, prior)
        if prior.slab.scale > 0.0:
            prior = with_slab_rate(prior, draw_slab_rate(rng, prior.slab, in_slab.sum(), size))
        if learn_sigma:
            sigma = draw_sigma(
                rng, sigma, dot(residual, residual), problem.dof, problem.sigma_scale
            )
            sigma = max(sigma, SIGMA_FLOOR * problem.sigma_scale)
        _move_signals(rng, problem, pairs, prior, beta, theta, sigma, residual, subset)
        for j in range(beta.size):
            betas[t, j] = beta[j]
        for g in range(theta.size):
            thetas[t, g] = theta[g]
        rates[t] = prior.lambda1
        sigmas[t] = sigma
    return betas, thetas, rates, sigmas


class LinearGibbs:
    """One chain. `start` holds ``beta``, ``theta``, ``sigma`` and any ``lambda1``."""

    def __init__(
        self,
        problem: LeastSquares,
        flat: FlatTerms,
        pairs: Pairs,
        prior: Prior,
        learn_sigma: bool,
        start: Draws,
        rng: Generator,
    ) -> None:
        self.problem = problem
        self.flat = flat
        self.pairs = pairs
        self.prior = prior._replace(lambda1=float(start.get("lambda1", prior.lambda1)))
        self.learn_sigma = learn_sigma
        self.beta = np.array(start["beta"])
        self.theta = np.array(start["theta"], ndmin=1)
        self.sigma = float(start["sigma"])
        # Two streams keep the draws the same however the run is cut into calls.
        self.rng, self.flat_rng = rng.spawn(2)
        self.subset = empty_subset(self.beta.size, subset_capacity(*problem.columns.shape))

    def advance(self, n: int) -> Draws:
        """The next n draws."""
        beta, theta, lambda1, sigma = sweeps(
            self.rng, self.problem, self.pairs, self.prior, self.beta, self.theta, self.sigma,
            self.learn_sigma, self.subset, n,
        )  # fmt: skip
        self.sigma = float(sigma[-1])
        self.prior = self.prior._replace(lambda1=float(lambda1[-1]))
        flat = self.flat.draw(self.flat_rng, beta, sigma)
        slab = {"lambda1": lambda1} if self.prior.slab.learned else {}
        return {"beta": beta, "theta": theta, "sigma": sigma, "flat": flat} | slab
