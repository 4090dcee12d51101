"""The linear model's Gibbs sampler.

A sweep draws each (γ_j, β_j) jointly, then θ, λ1 and σ, and then moves the signals between columns
with their sizes integrated out. Every step leaves the exact posterior invariant.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import Draws
from sslzoo.core.prior.formulas import Prior, slab_log_odds, spike_odds
from sslzoo.core.sampling.scan_weights import REFRESH, ScanWeights, end_sweep, new_scan_weights
from sslzoo.core.sampling.variates import coordinate_draw, draw_indicator, draw_mixing, draw_sigma
from sslzoo.numerics.columns import add_column, basis_of, column_dot, dense, residual_of
from sslzoo.numerics.compiled import Floats, Ints, kernel
from sslzoo.numerics.least_squares import SIGMA_FLOOR, FlatTerms, LeastSquares
from sslzoo.numerics.linalg import add_scaled, assign, dot
from sslzoo.numerics.ridge_updates import Subset, empty_subset, subset_in_view
from sslzoo.numerics.views import NO_GRAM, View
from sslzoo.regression.likelihoods.approximation import quick_problem
from sslzoo.regression.likelihoods.problem import Regression
from sslzoo.regression.sampler.chain import Trace
from sslzoo.regression.sampler.collapsed_moves import (
    draw_members,
    jump,
    jump_pair,
    load_signal,
    subset_capacity,
    swap,
    swap_order,
)
from sslzoo.regression.sampler.scanned_columns import Products, draw_view
from sslzoo.regression.sampler.signal_split import draw_signal

# A wide X is cut into parts. A sweep draws one of them, and the likely signals in the others.
_PART = 4096  # columns
_MOST_PARTS = 8
_LIKELY = 0.5  # the chance of a look
# A sweep tries a birth or death for every few columns in view, within these limits.
_FEWEST_JUMPS = 4
_MOST_JUMPS = 10
_GRAM_COLUMNS = 40  # for each sweep on the same rows, up to which XᵀX repays its cost


class LinearState(NamedTuple):
    """A chain's present values, which its steps update in place."""

    beta: Floats
    theta: Floats
    residual: Floats
    scan: ScanWeights
    subset: Subset  # room for the signals


@kernel
def draw_coordinates(
    rng: Generator, problem: LeastSquares, prior: Prior, state: LinearState, sigma: float
) -> tuple[Floats, float]:
    """Update β and the residual; return the slab's count for each θ, and its Σ|β|."""
    beta, theta, residual, scan, _ = state
    in_slab = np.zeros(theta.size)
    size = 0.0
    precision = 1.0 / sigma**2
    columns = problem.columns
    basis = basis_of(problem.columns)
    drift = np.zeros(len(basis))
    odds = spike_odds(theta, prior)
    parts = 1 if scan.least >= _LIKELY else min(2 + beta.size // _PART, _MOST_PARTS)
    part = scan.sweeps[0] % parts
    first, end = part * beta.size // parts, (part + 1) * beta.size // parts
    for j in range(beta.size):
        g = prior.groups[j]
        if first <= j < end or scan.chances[j] >= _LIKELY:
            norm = problem.norms[j]
            z = (column_dot(columns, j, residual, drift) + norm * beta[j]) * precision
            new, slab = coordinate_draw(
                rng, z, norm * precision, theta[g], prior.lambda0, prior.lambda1
            )
            add_column(columns, j, beta[j] - new, residual, drift)
            beta[j] = new
        else:
            slab = draw_indicator(
                rng, slab_log_odds(beta[j], odds[g], prior.lambda0, prior.lambda1)
            )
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
    state: LinearState,
    sigma: float,
) -> Ints:
    """Split β into background and signal, move the signal, and return the columns that have it."""
    beta, theta, residual, scan, whole = state
    signal = draw_signal(rng, beta, theta, prior)
    count = 0
    for j in range(signal.size):
        count += signal[j] != 0.0
    if prior.lambda0 == prior.lambda1 or count > whole.members.size:
        return np.empty(0, np.int64)
    positions, odds, pairs = draw_view(rng, scan.chances, products.pairs, signal, theta, prior)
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


class LinearTarget(NamedTuple):
    """The problem that a chain samples, besides the prior."""

    problem: LeastSquares
    flat: FlatTerms
    products: Products
    learn_sigma: bool


@kernel
def _sweeps(
    rng: Generator,
    target: LinearTarget,
    prior: Prior,
    state: LinearState,
    sigma: float,
    trace: Trace,
) -> None:
    """Fill a trace whose flat terms are zeros, and whose one parameter is σ."""
    problem, flat, products, learn_sigma = target
    beta, theta, residual, scan, _ = state
    for t in range(trace.lambda1.size):
        if scan.sweeps[0] % REFRESH == 0:
            assign(residual, residual_of(problem.columns, problem.y, beta))
        counts, size = draw_coordinates(rng, problem, prior, state, sigma)
        prior = draw_mixing(rng, prior, theta, counts, size)
        if learn_sigma:
            rss = dot(residual, residual)
            sigma = draw_sigma(rng, sigma, rss, problem.dof, problem.sigma_scale)
            sigma = max(sigma, SIGMA_FLOOR * problem.sigma_scale)
        end_sweep(scan, move_signals(rng, problem, products, prior, state, sigma))
        assign(trace.beta[t], beta)
        assign(trace.theta[t], theta)
        trace.lambda1[t] = prior.lambda1
        trace.parameters[t, 0] = sigma
        for k in range(flat.at_zero.size):
            mean = flat.at_zero[k]
            for j in range(beta.size):
                mean -= beta[j] * flat.slopes[j, k]
            trace.flat[t, k] += mean
            noise = sigma * rng.standard_normal()
            for i in range(flat.at_zero.size):
                trace.flat[t, i] += flat.root[i, k] * noise


class LinearGibbs:
    """One chain. `start` holds ``beta``, ``theta``, ``sigma`` and any ``lambda1``."""

    def __init__(
        self, target: LinearTarget, prior: Prior, warmup: int, start: Draws, rng: Generator
    ) -> None:
        self.target = target._replace(flat=_contiguous(target.flat))
        self.prior = prior._replace(lambda1=float(start.get("lambda1", prior.lambda1)))
        self.rng = rng
        self.theta = np.array(start["theta"], ndmin=1)
        self.parameters = np.array([start["sigma"] ** 2], dtype=float)
        beta = np.array(start["beta"])
        columns, y = target.problem[:2]
        subset = empty_subset(beta.size, subset_capacity(*columns.shape))
        scan = new_scan_weights(beta.size, warmup)
        self.state = LinearState(beta, self.theta, y - beta @ columns, scan, subset)

    def use(self, regression: Regression, sweeps: int = 1) -> None:
        """Sample this regression from now on, for about so many sweeps."""
        problem, flat = quick_problem(regression)
        beta = self.state.beta
        gram, pairs = self.target.products
        if sweeps > 1 and gram.size and beta.size <= _GRAM_COLUMNS * sweeps:
            gram = dense(problem.columns) @ dense(problem.columns).T
            products = Products(gram, pairs._replace(product=gram[pairs.first, pairs.second]))
        else:
            products = Products(NO_GRAM, pairs.of(problem.columns))
        self.target = LinearTarget(problem, _contiguous(flat), products, self.target.learn_sigma)
        self.state = self.state._replace(residual=problem.y - beta @ problem.columns)

    def advance(self, n: int) -> Draws:
        """The next n draws."""
        p, q = self.target.flat.slopes.shape
        sigmas = np.empty((n, 1))
        trace = Trace(
            np.empty((n, p)), np.zeros((n, q)), np.empty((n, self.theta.size)), sigmas, np.empty(n)
        )
        sigma = math.sqrt(self.parameters[0])
        _sweeps(self.rng, self.target, self.prior, self.state, sigma, trace)
        self.parameters[0] = np.square(sigmas[-1, 0])  # its root is σ again, to the last bit
        draws = {
            "beta": trace.beta,
            "theta": trace.theta,
            "sigma": sigmas[:, 0],
            "flat": trace.flat,
        }
        if self.prior.slab.learned:
            self.prior = Prior(self.prior.lambda0, float(trace.lambda1[-1]), *self.prior[2:])
            draws["lambda1"] = trace.lambda1
        return draws


def _contiguous(flat: FlatTerms) -> FlatTerms:
    """Other layouts would compile the sampler again."""
    return FlatTerms(*map(np.ascontiguousarray, flat))
