"""The linear model's Gibbs sampler.

A sweep draws each (γ_j, β_j) jointly, then θ, λ1 and σ, and then moves the signals between columns
with their sizes integrated out. Every step leaves the exact posterior invariant.
"""

import numpy as np
from numpy.random import Generator

from sslzoo.core.chains import Draws
from sslzoo.core.focus import REFRESH, Focus, end_sweep, new_focus
from sslzoo.core.prior import Prior, spike_odds, with_slab_rate
from sslzoo.core.slab import draw_slab_rate
from sslzoo.core.variates import coordinate_draw, draw_indicator, draw_sigma, draw_theta
from sslzoo.numerics.columns import add_column, basis_of, column_dot, residual_of
from sslzoo.numerics.compiled import Floats, Ints, kernel
from sslzoo.numerics.least_squares import SIGMA_FLOOR, FlatTerms, LeastSquares
from sslzoo.numerics.linalg import add_scaled, assign, dot
from sslzoo.numerics.views import View
from sslzoo.regression.collapsed import (
    draw_members,
    jump,
    jump_pair,
    load_signal,
    subset_capacity,
    swap,
    swap_order,
)
from sslzoo.regression.in_view import Products, draw_view
from sslzoo.regression.split import draw_signal
from sslzoo.regression.subset import Subset, empty_subset, subset_in_view

# A wide X is cut into parts. A sweep draws one of them, and the likely signals in the others.
_PART = 4096  # columns
_MOST_PARTS = 8
_LIKELY = 0.5  # the chance of a look
# A sweep tries a birth or death for every few columns in view, within these limits.
_FEWEST_JUMPS = 4
_MOST_JUMPS = 10


@kernel
def draw_coordinates(
    rng: Generator,
    problem: LeastSquares,
    prior: Prior,
    beta: Floats,
    theta: Floats,
    sigma: float,
    residual: Floats,
    focus: Focus,
) -> tuple[Floats, float]:
    """Update β and the residual in place; return the slab's count by group, and its Σ|β|."""
    in_slab = np.zeros(theta.size)
    size = 0.0
    precision = 1.0 / sigma**2
    columns = problem.columns
    basis = basis_of(problem.columns)
    drift = np.zeros(len(basis))
    odds = spike_odds(theta, prior)
    parts = 1 if focus.least >= _LIKELY else min(2 + beta.size // _PART, _MOST_PARTS)
    part = focus.sweeps[0] % parts
    first, end = part * beta.size // parts, (part + 1) * beta.size // parts
    for j in range(beta.size):
        g = prior.groups[j]
        if first <= j < end or focus.chances[j] >= _LIKELY:
            norm = problem.norms[j]
            z = (column_dot(columns, j, residual, drift) + norm * beta[j]) * precision
            new, slab = coordinate_draw(
                rng, z, norm * precision, theta[g], prior.lambda0, prior.lambda1
            )
            add_column(columns, j, beta[j] - new, residual, drift)
            beta[j] = new
        else:
            slab = draw_indicator(rng, (prior.lambda0 - prior.lambda1) * abs(beta[j]) - odds[g])
        in_slab[g] += slab
        size += slab * abs(beta[j])
    for k in range(drift.size):
        add_scaled(residual, -drift[k], basis[k])
    return in_slab, size


@kernel
def move_signals(
    rng: Generator,
    problem: LeastSquares,
    products: Products,
    prior: Prior,
    beta: Floats,
    theta: Floats,
    sigma: float,
    residual: Floats,
    chances: Floats,
    whole: Subset,
) -> Ints:
    """Split β into background and signal, move the signal, and return the columns that have it.

    β and the residual are updated in place.
    """
    signal = draw_signal(rng, beta, theta, prior)
    count = 0
    for j in range(signal.size):
        count += signal[j] != 0.0
    if prior.lambda0 == prior.lambda1 or count > whole.members.size:
        return np.empty(0, np.int64)
    positions, odds, pairs = draw_view(rng, chances, products.pairs, signal, theta, prior)
    view = View(problem.columns, products.gram, positions)
    change = np.zeros(beta.size)
    add_scaled(change, -1.0, signal)
    y = residual_of(problem.columns, residual, change)
    subset, score = subset_in_view(whole, view, y, problem.norms)
    load_signal(rng, subset, view, signal, sigma**2, prior.lambda1)
    for _ in range(min(max(positions.size // 12, _FEWEST_JUMPS), _MOST_JUMPS)):
        jump(rng, subset, view, sigma**2, odds, prior.lambda1)
    if pairs.first.size:
        jump_pair(rng, subset, view, pairs, sigma**2, odds, prior.lambda1)
    for j in swap_order(rng, subset):
        swap(rng, subset, view, j, sigma**2, odds)
    sizes, valid = draw_members(rng, subset, score, sigma)
    members = np.empty(sizes.size, np.int64)
    for i in range(sizes.size):
        members[i] = positions[subset.members[i]]
        change[members[i]] += sizes[i]
    if valid:
        add_scaled(beta, 1.0, change)
        assign(residual, residual_of(problem.columns, residual, change))
    return members


@kernel
def _sweeps(
    rng: Generator,
    problem: LeastSquares,
    flat: FlatTerms,
    products: Products,
    prior: Prior,
    beta: Floats,
    theta: Floats,
    sigma: float,
    learn_sigma: bool,
    residual: Floats,
    focus: Focus,
    subset: Subset,
    out: tuple[Floats, Floats, Floats, Floats, Floats],
) -> None:
    """Fill `out` with draws of β, θ, λ1, σ and the flat terms."""
    betas, thetas, rates, sigmas, flats = out
    for t in range(sigmas.size):
        if focus.sweeps[0] % REFRESH == 0:
            assign(residual, residual_of(problem.columns, problem.y, beta))
        in_slab, size = draw_coordinates(rng, problem, prior, beta, theta, sigma, residual, focus)
        draw_theta(rng, theta, in_slab, prior)
        if prior.slab.scale > 0.0:
            prior = with_slab_rate(prior, draw_slab_rate(rng, prior.slab, in_slab.sum(), size))
        if learn_sigma:
            rss = dot(residual, residual)
            sigma = draw_sigma(rng, sigma, rss, problem.dof, problem.sigma_scale)
            sigma = max(sigma, SIGMA_FLOOR * problem.sigma_scale)
        signals = move_signals(
            rng, problem, products, prior, beta, theta, sigma, residual, focus.chances, subset
        )
        end_sweep(focus, signals)
        assign(betas[t], beta)
        assign(thetas[t], theta)
        rates[t] = prior.lambda1
        sigmas[t] = sigma
        for k in range(flat.at_zero.size):
            mean = flat.at_zero[k]
            for j in range(beta.size):
                mean -= beta[j] * flat.slopes[j, k]
            flats[t, k] += mean
            noise = sigma * rng.standard_normal()
            for i in range(flat.at_zero.size):
                flats[t, i] += flat.root[i, k] * noise


class LinearGibbs:
    """One chain. `start` holds ``beta``, ``theta``, ``sigma`` and any ``lambda1``."""

    def __init__(
        self,
        problem: LeastSquares,
        flat: FlatTerms,
        products: Products,
        prior: Prior,
        learn_sigma: bool,
        warmup: int,
        start: Draws,
        rng: Generator,
    ) -> None:
        self.prior = prior._replace(lambda1=float(start.get("lambda1", prior.lambda1)))
        self.learn_sigma = learn_sigma
        self.beta = np.array(start["beta"])
        self.theta = np.array(start["theta"], ndmin=1)
        self.sigma = float(start["sigma"])
        self.rng = rng
        self.focus = new_focus(self.beta.size, warmup)
        self.subset = empty_subset(self.beta.size, subset_capacity(*problem.columns.shape))
        self.use(problem, flat, products)

    def use(self, problem: LeastSquares, flat: FlatTerms, products: Products) -> None:
        """Sample this problem from now on."""
        self.problem = problem
        self.flat = FlatTerms(*map(np.ascontiguousarray, flat))
        self.products = products
        self.residual = problem.y - self.beta @ problem.columns

    def advance(self, n: int) -> Draws:
        """The next n draws."""
        shapes = self.beta.shape, self.theta.shape, (), (), self.flat.at_zero.shape
        beta, theta, lambda1, sigma, flat = (np.zeros((n, *shape)) for shape in shapes)
        _sweeps(
            self.rng, self.problem, self.flat, self.products, self.prior, self.beta, self.theta,
            self.sigma, self.learn_sigma, self.residual, self.focus, self.subset,
            (beta, theta, lambda1, sigma, flat),
        )  # fmt: skip
        self.sigma = float(sigma[-1])
        self.prior = self.prior._replace(lambda1=float(lambda1[-1]))
        slab = {"lambda1": lambda1} if self.prior.slab.learned else {}
        return {"beta": beta, "theta": theta, "sigma": sigma, "flat": flat} | slab
