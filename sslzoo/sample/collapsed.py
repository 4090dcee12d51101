"""Swaps, births and deaths of signals in a Gaussian regression, with their sizes integrated out.

Each move scores every column at once, given the other signals. So a signal passes directly to
any column that can stand in for it, with whatever sign, and the other signals adjust.
"""

import math

import numpy as np
from numpy.random import Generator

from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.numerics.linalg import cholesky, solve_lower, solve_upper
from sslzoo.numerics.subset import Subset, add, remove
from sslzoo.prior import Prior
from sslzoo.sample.split import prior_variance
from sslzoo.sample.variates import pick_index, standard_normals

_MAX_SWAPS = 20
_JUMPS = 4


def subset_capacity(p: int, rows: int) -> int:
    """The most signals that the moves handle. With more, a sweep does without them."""
    return min(p, max(rows, 32), 512)


@kernel
def entry_weights(
    subset: Subset, ridge: float, variance: float, odds: Floats, prior: Prior, out: Floats
) -> tuple[float, float]:
    """Each non-member's prior odds times its Bayes factor, up to a constant, in `out`.

    Returns their sum and the log of their true sum.
    """
    top, score, leftover = 0.0, subset.score, subset.leftover
    for j in range(out.size):
        fit = score[j] ** 2 / (2.0 * variance * (max(leftover[j], 0.0) + ridge))
        out[j] = -np.inf if subset.is_member[j] else fit
        top = max(top, out[j])
    total = 0.0
    for j in range(out.size):
        if out[j] < top - 700.0:
            out[j] = 0.0
        else:
            shrink = math.sqrt(ridge / (max(leftover[j], 0.0) + ridge))
            out[j] = odds[prior.groups[j]] * shrink * math.exp(out[j] - top)
            total += out[j]
    return total, math.log(total) + top


@kernel
def _position(subset: Subset, j: int) -> int:
    position = 0
    while subset.members[position] != j:
        position += 1
    return position


@kernel
def swap_members(
    rng: Generator, subset: Subset, columns: Floats, variance: float, odds: Floats, prior: Prior
) -> None:
    """Gibbs steps, in random order, on which column carries each signal."""
    k, weights = subset.size[0], np.empty(len(columns))
    waiting = subset.members[:k].copy()
    for i in range(min(k, _MAX_SWAPS)):
        pick = i + int(rng.random() * (k - i))
        j, waiting[pick] = waiting[pick], waiting[i]
        position = _position(subset, j)
        ridge = subset.ridge[position]
        remove(subset, position)
        total, _ = entry_weights(subset, ridge, variance, odds, prior, weights)
        add(subset, columns, pick_index(rng, weights, total) if total > 0.0 else j, ridge)


@kernel
def jump(
    rng: Generator, subset: Subset, columns: Floats, variance: float, odds: Floats, prior: Prior
) -> None:
    """Metropolis births and deaths.

    A birth draws τ from its prior and a column in proportion to its weight; a death picks a
    member uniformly. From k members the ratio of a birth is then (sum of weights) / (k + 1).
    """
    weights = np.empty(len(columns))
    for _ in range(_JUMPS):
        k, log_uniform = subset.size[0], -rng.standard_exponential()
        if rng.random() < 0.5:
            if k < subset.members.size:
                ridge = variance / prior_variance(rng, prior)
                total, log_sum = entry_weights(subset, ridge, variance, odds, prior, weights)
                if log_uniform < log_sum - math.log(k + 1):
                    add(subset, columns, pick_index(rng, weights, total), ridge)
        elif k > 0:
            position = int(rng.random() * k)
            j, ridge = subset.members[position], subset.ridge[position]
            remove(subset, position)
            _, log_sum = entry_weights(subset, ridge, variance, odds, prior, weights)
            if not log_uniform < math.log(k) - log_sum:
                add(subset, columns, j, ridge)


@kernel
def draw_members(
    rng: Generator, subset: Subset, score: Floats, sigma: float
) -> tuple[Floats, bool]:
    """Draw the members' coefficients jointly, given Xᵀy; False if M is numerically singular.

    M is factored afresh, so the rounding error of the updates does not reach the draw.
    """
    k = subset.size[0]
    members, factor = subset.members[:k], np.empty((k, k))
    for i in range(k):
        row = subset.cache[subset.cached_row[members[i]]]
        for m in range(i + 1):
            factor[i, m] = row[members[m]]
        factor[i, i] += subset.ridge[i]
    if not cholesky(factor):
        return np.zeros(k), False
    whitened = solve_lower(factor, score[members]) + sigma * standard_normals(rng, k)
    return solve_upper(factor, whitened), True
