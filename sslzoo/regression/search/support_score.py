"""The posterior mass of a support under a learned slab, and a local search that raises it.

The spike is taken for a point and the slab for the normal of its variance 2/λ1². The coefficients
then integrate out, leaving a ridge regression on the members with the ridge σ²λ1²/2. θ is
integrated out too, and σ and λ1 take their best values.
"""

import math
from typing import NamedTuple

import numpy as np

from sslzoo.core.prior.formulas import Prior, group_sizes
from sslzoo.numerics.compiled import Floats, Ints, kernel
from sslzoo.numerics.least_squares import SIGMA_FLOOR, LeastSquares
from sslzoo.numerics.linalg import dot
from sslzoo.numerics.ridge_updates import DEPENDENT, Subset, add, loadings_on, remove, reset

# A smaller gain is a tie, which the earlier choice wins whatever the rounding.
TIE = 1e-6
_MAX_ROUNDS = 40
# Under a ridge this far below the largest, rounding error builds up in a subset's updates.
_FRAGILE = 1e-4


class SupportProblem(NamedTuple):
    """What the mass depends on, besides the support and the ridge."""

    problem: LeastSquares
    prior: Prior
    theta: Floats  # read only if it is fixed
    sigma: float  # NaN when it is learned
    largest_ridge: float  # that of the narrowest slab
    response_score: Floats  # Xᵀy
    max_support: int


class Sums(NamedTuple):
    """The sums that go with the members of a subset."""

    ridge: float
    misfit: float  # RSS + ridge · ‖coef‖²
    log_volume: float  # log det(M / ridge)


@kernel
def noise_variance(setup: SupportProblem, misfit: float) -> float:
    """σ², known or at its best value."""
    if not math.isnan(setup.sigma):
        return setup.sigma**2
    return max(misfit / setup.problem.dof, (SIGMA_FLOOR * setup.problem.sigma_scale) ** 2)


@kernel
def _log_fit(setup: SupportProblem, ridge: float, misfit: float) -> float:
    """The terms of the log mass that involve σ, with the prior of λ1."""
    variance = noise_variance(setup, misfit)
    lambda1 = math.sqrt(2.0 * ridge / variance)
    value = math.log(lambda1) - lambda1 / setup.prior.slab.scale
    if math.isnan(setup.sigma):
        return value - 0.5 * setup.problem.dof * math.log(variance)
    return value - 0.5 * misfit / variance


@kernel
def _counts(setup: SupportProblem, subset: Subset) -> Floats:
    counts = np.zeros(setup.theta.size)
    for i in range(subset.size[0]):
        counts[setup.prior.groups[subset.members[i]]] += 1.0
    return counts


@kernel
def log_mass(setup: SupportProblem, subset: Subset, at: Sums, sizes: Floats) -> float:
    """The log mass of the members, up to a constant. `sizes` counts each θ's columns."""
    prior = setup.prior
    value = _log_fit(setup, at.ridge, at.misfit) - 0.5 * at.log_volume
    value -= 0.5 * math.log(subset.size[0] + 1.0)  # the width of log λ1
    for g, count in enumerate(_counts(setup, subset)):
        if prior.learn_theta:
            value += math.lgamma(prior.a + count) + math.lgamma(prior.b[g] + sizes[g] - count)
        else:
            value += count * math.log(setup.theta[g] / (1.0 - setup.theta[g]))
    return value


@kernel
def _entry_odds(setup: SupportProblem, subset: Subset, sizes: Floats, leaving: int) -> Floats:
    """The log prior odds of one more member of each group, once the column `leaving` has gone."""
    prior = setup.prior
    odds = _counts(setup, subset)
    if leaving >= 0:
        odds[prior.groups[leaving]] -= 1.0
    for g in range(odds.size):
        if prior.learn_theta:
            outside = prior.b[g] + max(sizes[g] - odds[g] - 1.0, 0.0)
            odds[g] = math.log((prior.a + odds[g]) / outside)
        else:
            odds[g] = math.log(setup.theta[g] / (1.0 - setup.theta[g]))
    return odds


@kernel
def enter(setup: SupportProblem, subset: Subset, at: Sums, j: int) -> Sums:
    """Add column j."""
    pivot = max(subset.leftover[j], 0.0) + at.ridge
    misfit = at.misfit - subset.score[j] ** 2 / pivot
    add(subset, setup.problem.columns, j, at.ridge)
    return Sums(at.ridge, misfit, at.log_volume + math.log(pivot / at.ridge))


@kernel
def _without(subset: Subset, at: Sums, position: int) -> Sums:
    variance = subset.inverse[position, position]
    misfit = at.misfit + subset.coef[position] ** 2 / variance
    return Sums(at.ridge, misfit, at.log_volume + math.log(variance * at.ridge))


@kernel
def leave(subset: Subset, at: Sums, position: int) -> Sums:
    """Remove the member at a position."""
    at = _without(subset, at, position)
    remove(subset, position)
    return at


@kernel
def load(setup: SupportProblem, subset: Subset, support: Ints, ridge: float) -> Sums:
    """Make the subset the support, less any dependent columns."""
    reset(subset, setup.response_score, setup.problem.norms)
    at = Sums(ridge, dot(setup.problem.y, setup.problem.y), 0.0)
    for j in support:
        if subset.leftover[j] > DEPENDENT * setup.problem.norms[j]:
            at = enter(setup, subset, at, j)
    return at


@kernel
def best_entrant(
    setup: SupportProblem, subset: Subset, at: Sums, sizes: Floats, position: int
) -> tuple[int, float]:
    """The best column to add, in place of the member at `position` unless that is −1.

    Returns the column, or −1, and the gain in log mass.
    """
    loading = subset.score
    step = pivot = 0.0
    base = at
    member = -1
    if position >= 0:
        loading = loadings_on(subset, position)
        pivot = 1.0 / subset.inverse[position, position]
        step = subset.coef[position] * pivot
        base = _without(subset, at, position)
        member = subset.members[position]
    elif subset.size[0] >= min(setup.max_support, subset.members.size):
        return -1, -np.inf
    odds = _entry_odds(setup, subset, sizes, member)
    groups = setup.prior.groups
    norms = setup.problem.norms
    weight = 0.5 / noise_variance(setup, at.misfit)
    best = -1
    best_gain = -np.inf
    best_fall = best_volume = 0.0
    for j in range(norms.size):
        leftover = subset.leftover[j] + loading[j] ** 2 * pivot
        fall = (subset.score[j] + loading[j] * step) ** 2 / (leftover + at.ridge)
        gain = weight * fall + odds[groups[j]]
        if gain > best_gain and not subset.is_member[j] and leftover > DEPENDENT * norms[j]:
            volume = math.log1p(leftover / at.ridge)
            if gain - 0.5 * volume > best_gain + TIE:
                best = j
                best_gain = gain - 0.5 * volume
                best_fall = fall
                best_volume = volume
    if best < 0:
        return -1, -np.inf
    gain = _log_fit(setup, at.ridge, base.misfit - best_fall) - _log_fit(setup, at.ridge, at.misfit)
    gain += odds[groups[best]] - 0.5 * (base.log_volume + best_volume - at.log_volume)
    if position >= 0:
        return best, gain - odds[groups[member]]
    return best, gain - 0.5 * math.log1p(1.0 / (subset.size[0] + 1.0))


@kernel
def best_leaver(
    setup: SupportProblem, subset: Subset, at: Sums, sizes: Floats
) -> tuple[int, float]:
    """The position of the member that is best dropped, or −1, and the gain in log mass."""
    k = subset.size[0]
    odds = _entry_odds(setup, subset, sizes, -1)
    groups = setup.prior.groups
    weight = 0.5 / noise_variance(setup, at.misfit)
    best = -1
    least = np.inf
    for i in range(k):
        less = _without(subset, at, i)
        loss = weight * (less.misfit - at.misfit) + 0.5 * less.log_volume
        loss += odds[groups[subset.members[i]]]
        if loss < least + TIE:  # of copies, the later goes
            best = i
            least = min(loss, least)
    if best < 0:
        return -1, -np.inf
    less = _without(subset, at, best)
    member = subset.members[best]
    gain = _log_fit(setup, at.ridge, less.misfit) - _log_fit(setup, at.ridge, at.misfit)
    gain -= _entry_odds(setup, subset, sizes, member)[groups[member]]
    return best, gain + 0.5 * (at.log_volume - less.log_volume + math.log1p(1.0 / k))


@kernel
def ridge_for(setup: SupportProblem, square: float, used: float, variance: float) -> float:
    """The ridge for an effective number of coefficients, `used`, with this sum of squares."""
    # λ1 solves square · λ1²/2 + λ1/scale = used + 1.
    slope = 1.0 / setup.prior.slab.scale
    lambda1 = 2.0 * (used + 1.0) / (slope + math.sqrt(slope**2 + 2.0 * square * (used + 1.0)))
    return min(0.5 * variance * max(lambda1, setup.prior.slab.least) ** 2, setup.largest_ridge)


@kernel
def best_ridge(setup: SupportProblem, subset: Subset, at: Sums) -> float:
    """One fixed-point step of MacKay (1992) towards the σ and λ1 of most mass."""
    k = subset.size[0]
    square = dot(subset.coef[:k], subset.coef)
    used = float(k)  # the effective number of coefficients
    for i in range(k):
        used -= at.ridge * subset.inverse[i, i]
    used = max(used, 0.0)
    dof = setup.problem.dof
    variance = noise_variance(setup, (at.misfit - at.ridge * square) * dof / max(dof - used, 1.0))
    return ridge_for(setup, square, used, variance)


@kernel
def _flip(setup: SupportProblem, subset: Subset, at: Sums, sizes: Floats) -> tuple[Sums, bool]:
    """Make the best additions and removals, until none gains or the ridge is out of date."""
    for move in range(3 + subset.size[0] // 3):
        j, entry_gain = best_entrant(setup, subset, at, sizes, -1)
        position, exit_gain = best_leaver(setup, subset, at, sizes)
        if not max(entry_gain, exit_gain) > TIE:
            return at, move > 0
        at = enter(setup, subset, at, j) if entry_gain > exit_gain else leave(subset, at, position)
    return at, True


@kernel
def _swap(setup: SupportProblem, subset: Subset, at: Sums, sizes: Floats) -> tuple[Sums, bool]:
    """Give each member in turn the chance to be replaced."""
    moved = False
    for position in range(subset.size[0] - 1, -1, -1):
        j, gain = best_entrant(setup, subset, at, sizes, position)
        if gain > TIE:
            at = enter(setup, subset, leave(subset, at, position), j)
            moved = True
    return at, moved


@kernel
def settle(setup: SupportProblem, subset: Subset, at: Sums) -> Sums:
    """Add, drop, swap and change the ridge, until none of them raises the mass."""
    sizes = group_sizes(setup.prior)
    for _ in range(_MAX_ROUNDS):
        ridge = best_ridge(setup, subset, at)
        if abs(math.log(ridge / at.ridge)) > 0.4:
            at = load(setup, subset, subset.members[: subset.size[0]].copy(), ridge)
            continue
        at, moved = _flip(setup, subset, at, sizes)
        if not moved:
            at, moved = _swap(setup, subset, at, sizes)
        if not moved:
            break
        if at.ridge < _FRAGILE * setup.largest_ridge:
            at = load(setup, subset, subset.members[: subset.size[0]].copy(), at.ridge)
    return at


@kernel
def prune(setup: SupportProblem, subset: Subset, at: Sums, size: int) -> Sums:
    """Drop the worst members in turn, whether or not that gains, until `size` are left."""
    sizes = group_sizes(setup.prior)
    while subset.size[0] > size:
        at = leave(subset, at, max(best_leaver(setup, subset, at, sizes)[0], 0))
    return at


@kernel
def grow(setup: SupportProblem, subset: Subset, at: Sums, count: int) -> Sums:
    """Add the best columns in turn, whether or not they gain."""
    sizes = group_sizes(setup.prior)
    for _ in range(count):
        j, _ = best_entrant(setup, subset, at, sizes, -1)
        if j < 0:
            break
        at = enter(setup, subset, at, j)
    return at
