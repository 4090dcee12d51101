"""Add, drop and swap moves on the support of a linear fit.

Moves are ranked by a surrogate: the least-squares fit of a support, less a fixed cost for each
member and the slab's λ1‖β‖₁. The surrogate only proposes; the caller accepts a move when the true
log posterior rises.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sslzoo.core.prior.formulas import Prior, group_sizes
from sslzoo.numerics.columns import correlate
from sslzoo.numerics.compiled import Floats, Ints, kernel
from sslzoo.numerics.least_squares import SIGMA_FLOOR, LeastSquares
from sslzoo.numerics.linalg import dot
from sslzoo.numerics.ridge_updates import (
    DEPENDENT,
    Subset,
    add,
    empty_subset,
    loadings_on,
    remove,
    reset,
)

# Scores closer than this are ties, which the first column wins whatever the rounding.
_TIE = 1e-9
_LOOKAHEAD = 10
_SWAP_CHAINS = 6
# The surrogate is approximate, so by default a move that it scores just below zero is kept.
LEAST_GAIN = -0.5


class MoveProblem(NamedTuple):
    """What the surrogate needs beyond the subset."""

    problem: LeastSquares
    prior: Prior
    theta: Floats
    sigma: float  # NaN when it is learned
    response_score: Floats  # Xᵀy
    max_support: int


@kernel
def _floored(rss: float, problem: LeastSquares) -> float:
    return max(rss, problem.n * (SIGMA_FLOOR * problem.sigma_scale) ** 2)


@kernel
def _value(setup: MoveProblem, subset: Subset, rss: float, sizes: Floats) -> float:
    """The surrogate log posterior of the subset."""
    problem = setup.problem
    prior = setup.prior
    if math.isnan(setup.sigma):
        value = -0.5 * (problem.n - 1.0) * math.log(_floored(rss, problem))
    else:
        value = -0.5 * rss / setup.sigma**2
    counts = np.zeros(sizes.size)
    for i in range(subset.size[0]):
        counts[prior.groups[subset.members[i]]] += 1.0
        value -= prior.lambda1 * abs(subset.coef[i]) + math.log(prior.lambda0 / prior.lambda1)
    for g in range(sizes.size):
        inside = counts[g]
        outside = sizes[g] - counts[g]
        theta = setup.theta[g]
        if prior.learn_theta:
            inside += prior.a
            outside += prior.b[g]
            theta = inside / (inside + outside)
        value += inside * math.log(theta) + outside * math.log1p(-theta)
    return value


@kernel
def _log_width(setup: MoveProblem, k: int, rss: float) -> float:
    """log(mass / height) of a mode with k members, but for a constant and −½ log det X_AᵀX_A."""
    problem = setup.problem
    width = k * math.log(0.5 * setup.prior.lambda0)  # each zero's spike has width 2/λ0
    if not math.isnan(setup.sigma):
        return width + k * math.log(math.sqrt(2.0 * math.pi) * setup.sigma)
    spare = max(problem.dof - k, 1.0)
    log_rss = math.log(math.pi * _floored(rss, problem))
    return width + math.lgamma(0.5 * spare) + 0.5 * (problem.n - 1.0 - spare) * log_rss


@kernel
def _costs(setup: MoveProblem, rss: float) -> tuple[Floats, float]:
    """The fall in RSS that pays for a member of each group, and for one unit of |β|."""
    variance = max(rss, 0.0) / setup.problem.n if math.isnan(setup.sigma) else setup.sigma**2
    costs = np.empty(setup.theta.size)
    for g in range(costs.size):
        costs[g] = 2.0 * variance * math.log(setup.theta.max() / setup.theta[g])
    return costs, 2.0 * variance * setup.prior.lambda1


@kernel
def _best_entrant(
    setup: MoveProblem, subset: Subset, rss: float, position: int
) -> tuple[int, float]:
    """The best column to add, in place of the member at `position` unless that is −1.

    Returns the column, or −1, and the gain on the scale of RSS.
    """
    costs, slab_cost = _costs(setup, rss)
    groups = setup.prior.groups
    norms = setup.problem.norms
    loading = subset.score
    step = 0.0
    pivot = 0.0
    loss = 0.0
    if position >= 0:
        loading = loadings_on(subset, position)
        pivot = 1.0 / subset.inverse[position, position]
        step = subset.coef[position] * pivot
        loss = _member_worth(setup, subset, position, costs, slab_cost)
    best = -1
    best_gain = -np.inf
    for j in range(norms.size):
        leftover = subset.leftover[j] + loading[j] ** 2 * pivot
        if subset.is_member[j] or leftover <= DEPENDENT * norms[j]:
            continue
        score = abs(subset.score[j] + loading[j] * step)
        gain = score * (score - slab_cost) / leftover - costs[groups[j]]
        if best < 0 or gain > best_gain + _TIE * abs(best_gain):
            best = j
            best_gain = gain
    return best, best_gain - loss


@kernel
def _member_worth(
    setup: MoveProblem, subset: Subset, position: int, costs: Floats, slab_cost: float
) -> float:
    """What dropping a member would lose, on the scale of RSS."""
    size = abs(subset.coef[position])
    cost = costs[setup.prior.groups[subset.members[position]]]
    return size * (size / subset.inverse[position, position] - slab_cost) - cost


@kernel
def _add(setup: MoveProblem, subset: Subset, j: int, rss: float) -> float:
    """Add column j and return the new RSS."""
    rss -= subset.score[j] ** 2 / subset.leftover[j]
    add(subset, setup.problem.columns, j, 0.0)
    return rss


@kernel
def _remove(subset: Subset, position: int, rss: float) -> float:
    """Remove a member and return the new RSS."""
    rss += subset.coef[position] ** 2 / subset.inverse[position, position]
    remove(subset, position)
    return rss


@kernel
def _load(setup: MoveProblem, subset: Subset, support: Ints) -> float:
    """Make the subset the support, less any dependent columns, and return its RSS."""
    reset(subset, setup.response_score, setup.problem.norms)
    rss = dot(setup.problem.y, setup.problem.y)
    for j in support:
        if subset.leftover[j] > DEPENDENT * setup.problem.norms[j]:
            rss = _add(setup, subset, j, rss)
    return rss


@kernel
def _coefficients(subset: Subset) -> Floats:
    """The subset's least-squares fit as a full vector."""
    beta = np.zeros(subset.score.size)
    for i in range(subset.size[0]):
        beta[subset.members[i]] = subset.coef[i]
    return beta


@kernel
def _differs(subset: Subset, support: Ints) -> bool:
    """Whether the subset is something other than the support."""
    return subset.size[0] != support.size or not subset.is_member[support].all()


@kernel
def _best_exchange(
    setup: MoveProblem, subset: Subset, rss: float, kept: int
) -> tuple[float, int, int]:
    """The gain, position and entering column of the best swap that keeps the column `kept`."""
    best = (-np.inf, -1, -1)
    for position in range(subset.size[0]):
        if subset.members[position] != kept:
            j, gain = _best_entrant(setup, subset, rss, position)
            if j >= 0 and gain > best[0]:
                best = (gain, position, j)
    return best


@kernel
def best_swaps(
    setup: MoveProblem, subset: Subset, support: Ints, n_chains: int
) -> tuple[float, Floats]:
    """The best support that a chain of swaps reaches: its surrogate gain and coefficients.

    Each chain forces one member out, and goes on while other swaps gain. That escapes a support
    in which two wrong stand-ins offset each other's errors. The `n_chains` members that are
    cheapest to replace start a chain.
    """
    sizes = group_sizes(setup.prior)
    rss = _load(setup, subset, support)
    start = _value(setup, subset, rss, sizes)
    k = subset.size[0]
    gains = np.empty(k)
    entrants = np.empty(k, dtype=np.int64)
    for position in range(k):
        entrants[position], gains[position] = _best_entrant(setup, subset, rss, position)
    best_gain = -np.inf
    best = _coefficients(subset)
    for chain in range(min(k, n_chains)):
        position = int(np.argmax(gains))
        j = entrants[position]
        gains[position] = -np.inf
        if j < 0:
            break
        if chain > 0:
            rss = _load(setup, subset, support)
        kept = j
        for _ in range(k):
            rss = _add(setup, subset, j, _remove(subset, position, rss))
            gain = _value(setup, subset, rss, sizes) - start
            if gain > best_gain + _TIE and _differs(subset, support):
                best_gain = gain
                best = _coefficients(subset)
            further, position, j = _best_exchange(setup, subset, rss, kept)
            if further <= _TIE * rss:
                break
    return best_gain, best


@kernel
def best_walk(
    setup: MoveProblem, subset: Subset, support: Ints, n_add: int
) -> tuple[float, Floats]:
    """Greedily add `n_add` columns and then drop to none; return the best other support passed.

    Walking on past moves that lose finds signals that only pay together, and clears away false
    ones that prop each other up. Far from the start, though, height is a poor guide: the density
    is unbounded as the fit saturates, and a tall thin spike at zero can top fifty real signals.
    So a support more than one move away must also hold more posterior mass.
    """
    sizes = group_sizes(setup.prior)
    rss = _load(setup, subset, support)
    start = _value(setup, subset, rss, sizes)
    start_width = _log_width(setup, subset.size[0], rss)
    log_det = 0.0
    moves = 0
    best_gain = -np.inf
    best = _coefficients(subset)
    while n_add > 0 or subset.size[0] > 0:
        k = subset.size[0]
        if n_add > 0:
            full = k >= min(setup.max_support, subset.members.size)
            j = -1 if full else _best_entrant(setup, subset, rss, -1)[0]
            if j < 0:
                n_add = 0
                continue
            log_det += math.log(subset.leftover[j])
            rss = _add(setup, subset, j, rss)
            n_add -= 1
        else:
            costs, slab_cost = _costs(setup, rss)
            worth = np.empty(k)
            for position in range(k):
                worth[position] = _member_worth(setup, subset, position, costs, slab_cost)
            position = int(np.argmin(worth))
            log_det += math.log(subset.inverse[position, position])
            rss = _remove(subset, position, rss)
        moves += 1
        gain = _value(setup, subset, rss, sizes) - start
        widening = _log_width(setup, subset.size[0], rss) - 0.5 * log_det - start_width
        credible = moves == 1 or gain + widening > 0.0
        if credible and gain > best_gain and _differs(subset, support):
            best_gain = gain
            best = _coefficients(subset)
    return best_gain, best


class Moves:
    """The search on one problem at one rung. `sigma` is NaN when it is learned."""

    def __init__(self, problem: LeastSquares, prior: Prior, sigma: float, max_support: int) -> None:
        score = np.empty(problem.norms.size)
        correlate(problem.columns, problem.y, score)
        self.setup = MoveProblem(problem, prior, np.empty(0), sigma, score, max_support)
        self.subset = empty_subset(score.size, 0)

    def propose(
        self, beta: Floats, theta: Floats, least_gain: float = LEAST_GAIN
    ) -> Iterator[Floats]:
        """Promising starting points with another support, cheapest search first."""
        support = np.flatnonzero(beta)
        setup = self.setup._replace(theta=theta)
        if self.subset.members.size < min(support.size + _LOOKAHEAD, beta.size):
            self.subset = empty_subset(beta.size, min(support.size + 3 * _LOOKAHEAD, beta.size))
        for move, effort in ((best_walk, 0), (best_swaps, _SWAP_CHAINS), (best_walk, _LOOKAHEAD)):
            gain, proposal = move(setup, self.subset, support, effort)
            if gain > least_gain:
                yield proposal
