"""Swaps, births and deaths of signals in a Gaussian regression, with their sizes integrated out.

Each move scores every column in view at once, given the other signals. So a signal passes directly
to any column that can stand in for it, with whatever sign, and the other signals adjust. Columns
are numbered within the view, and `odds` holds the prior odds that each is a signal.
"""

import math

import numpy as np
from numpy.random import Generator

from sslzoo.core.sampling.variates import laplace_variance, pick_index, shuffled
from sslzoo.numerics.collinear_pairs import Pairs, pair_evidence
from sslzoo.numerics.compiled import Bools, Floats, Ints, kernel
from sslzoo.numerics.exponential import exponentiate
from sslzoo.numerics.linalg import cholesky, largest, solve_lower, solve_upper
from sslzoo.numerics.ridge_updates import Subset, add, remove
from sslzoo.numerics.views import View
from sslzoo.regression.sampler.signal_split import prior_variance

_MAX_SWAPS = 20

# The column that left, the one that entered, and their ridge; −1 stands for no column.
Change = tuple[int, int, float]
NO_CHANGE = (-1, -1, 0.0)


def subset_capacity(p: int, rows: int) -> int:
    """The most signals that the moves handle. With more, a sweep does without them.

    Each holds a row of up to p numbers, so a very wide problem gets fewer.
    """
    return min(p, max(min(rows, 8_000_000 // max(p, 1)), 32), 512)


@kernel
def entry_weights(
    subset: Subset, ridge: float, variance: float, odds: Floats, out: Floats
) -> tuple[float, float]:
    """Each non-member's prior odds times its Bayes factor, up to a constant, in `out`.

    Returns their sum and the log of their true sum.
    """
    top = 0.0
    score = subset.score
    leftover = subset.leftover
    for j in range(out.size):
        fit = score[j] ** 2 / (2.0 * variance * (max(leftover[j], 0.0) + ridge))
        out[j] = -np.inf if subset.is_member[j] else fit
    for j in range(out.size):
        top = max(top, out[j])
    for j in range(out.size):
        out[j] -= top
    exponentiate(out)
    for j in range(out.size):
        out[j] *= odds[j] * math.sqrt(ridge / (max(leftover[j], 0.0) + ridge))
    total = out.sum()
    return total, math.log(total) + top


@kernel
def _position(subset: Subset, j: int) -> int:
    position = 0
    while subset.members[position] != j:
        position += 1
    return position


@kernel
def load_signal(
    rng: Generator, subset: Subset, view: View, signal: Floats, variance: float, lambda1: float
) -> None:
    """Put the signals in an empty subset, each with the ridge variance/τ for a draw of its τ."""
    for j in range(view.positions.size):
        size = abs(signal[view.positions[j]])
        if size != 0.0:
            add(subset, view, j, variance / laplace_variance(rng, size, lambda1))


@kernel
def swap_order(rng: Generator, subset: Subset) -> Ints:
    """Some members in random order. Swapping one leaves the others in place."""
    return shuffled(rng, subset.members[: subset.size[0]])[:_MAX_SWAPS]


@kernel
def swap(
    rng: Generator,
    subset: Subset,
    view: View,
    j: int,
    variance: float,
    odds: Floats,
) -> Change:
    """A Gibbs step on which column carries the signal that column j has now."""
    position = _position(subset, j)
    weights = np.empty(subset.score.size)
    ridge = subset.ridge[position]
    remove(subset, position)
    total, _ = entry_weights(subset, ridge, variance, odds, weights)
    new = pick_index(rng, weights, total) if total > 0.0 else j
    add(subset, view, new, ridge)
    return j, new, ridge


@kernel
def jump(
    rng: Generator, subset: Subset, view: View, variance: float, odds: Floats, lambda1: float
) -> Change:
    """A Metropolis birth or death.

    A birth draws τ from its prior and a column in proportion to its weight; a death picks a
    member uniformly. From k members the ratio of a birth is then (sum of weights) / (k + 1).
    """
    k = subset.size[0]
    log_uniform = -rng.standard_exponential()
    weights = np.empty(subset.score.size)
    if rng.random() < 0.5:
        if k < subset.members.size:
            ridge = variance / prior_variance(rng, lambda1)
            total, log_sum = entry_weights(subset, ridge, variance, odds, weights)
            if log_uniform < log_sum - math.log(k + 1):
                j = pick_index(rng, weights, total)
                add(subset, view, j, ridge)
                return -1, j, ridge
    elif k > 0:
        position = int(rng.random() * k)
        j = subset.members[position]
        ridge = subset.ridge[position]
        remove(subset, position)
        _, log_sum = entry_weights(subset, ridge, variance, odds, weights)
        if log_uniform < math.log(k) - log_sum:
            return j, -1, ridge
        add(subset, view, j, ridge)
    return NO_CHANGE


@kernel
def _pair_weights(
    subset: Subset, pairs: Pairs, ridges: Floats, variance: float, odds: Floats
) -> tuple[Floats, float]:
    """`entry_weights` for the pairs that have no member, and the log of their true sum."""
    fall, volume = pair_evidence(subset, pairs, ridges[0], ridges[1])
    top = 0.5 * largest(fall) / variance
    weights = np.zeros(fall.size)
    for m in range(fall.size):
        if volume[m] > 0.0:
            both = odds[pairs.first[m]] * odds[pairs.second[m]]
            weights[m] = both * math.exp(0.5 * fall[m] / variance - top) / math.sqrt(volume[m])
    return weights, math.log(weights.sum()) + top


@kernel
def _whole_pairs(is_member: Bools, pairs: Pairs) -> Floats:
    """1 for each pair that has two members, and 0 for the others."""
    whole = np.empty(pairs.first.size)
    for m in range(whole.size):
        whole[m] = is_member[pairs.first[m]] and is_member[pairs.second[m]]
    return whole


@kernel
def jump_pair(
    rng: Generator,
    subset: Subset,
    view: View,
    pairs: Pairs,
    variance: float,
    odds: Floats,
    lambda1: float,
) -> tuple[Change, Change]:
    """A Metropolis birth or death of two close columns at once. There must be some `pairs`.

    It is `jump` with pairs for columns, so the ratio of a birth is (sum of weights) / (the number
    of pairs that are then whole).
    """
    log_uniform = -rng.standard_exponential()
    ridges = np.empty(2)
    if rng.random() < 0.5:
        if subset.size[0] + 2 > subset.members.size:
            return NO_CHANGE, NO_CHANGE
        for i in range(2):
            ridges[i] = variance / prior_variance(rng, lambda1)
        weights, log_sum = _pair_weights(subset, pairs, ridges, variance, odds)
        m = pick_index(rng, weights, weights.sum())
        first, second = pairs.first[m], pairs.second[m]
        after = subset.is_member.copy()
        after[first] = after[second] = True
        if log_uniform < log_sum - math.log(_whole_pairs(after, pairs).sum()):
            add(subset, view, first, ridges[0])
            add(subset, view, second, ridges[1])
            return (-1, first, ridges[0]), (-1, second, ridges[1])
        return NO_CHANGE, NO_CHANGE
    whole = _whole_pairs(subset.is_member, pairs)
    if whole.sum() == 0.0:
        return NO_CHANGE, NO_CHANGE
    m = pick_index(rng, whole, whole.sum())
    first, second = pairs.first[m], pairs.second[m]
    for i, j in enumerate((first, second)):
        ridges[i] = subset.ridge[_position(subset, j)]
        remove(subset, _position(subset, j))
    _, log_sum = _pair_weights(subset, pairs, ridges, variance, odds)
    if log_uniform < math.log(whole.sum()) - log_sum:
        return (first, -1, ridges[0]), (second, -1, ridges[1])
    add(subset, view, first, ridges[0])
    add(subset, view, second, ridges[1])
    return NO_CHANGE, NO_CHANGE


@kernel
def undo(subset: Subset, view: View, change: Change) -> None:
    """Take a change back."""
    left, entered, ridge = change
    if entered >= 0:
        remove(subset, _position(subset, entered))
    if left >= 0:
        add(subset, view, left, ridge)


@kernel
def _factor(subset: Subset, score: Floats) -> tuple[Floats, Floats, bool]:
    """The Cholesky factor L of M, L⁻¹X_Aᵀy, and whether M is numerically positive definite.

    It is made afresh, so that it is free of the updates' rounding error.
    """
    k = subset.size[0]
    factor = np.empty((k, k))
    own = np.empty(k)
    for i in range(k):
        own[i] = score[subset.members[i]]
        row = subset.cache[subset.cached_row[subset.members[i]]]
        for m in range(i + 1):
            factor[i, m] = row[subset.members[m]]
        factor[i, i] += subset.ridge[i]
    valid = cholesky(factor)
    return factor, solve_lower(factor, own), valid


@kernel
def draw_members(
    rng: Generator, subset: Subset, score: Floats, sigma: float
) -> tuple[Floats, bool]:
    """Draw the members' coefficients jointly, given Xᵀy; False if M is numerically singular."""
    factor, whitened, valid = _factor(subset, score)
    for i in range(whitened.size):
        whitened[i] += sigma * rng.standard_normal()
    return solve_upper(factor, whitened), valid


@kernel
def subset_evidence(subset: Subset, score: Floats, variance: float) -> tuple[float, Floats]:
    """The members' log Bayes factor, or NaN if M is numerically singular, and their mean."""
    factor, whitened, valid = _factor(subset, score)
    value = 0.0 if valid else math.nan
    for i in range(whitened.size):
        value += 0.5 * (whitened[i] ** 2 / variance + math.log(subset.ridge[i] / factor[i, i] ** 2))
    return value, solve_upper(factor, whitened)
