"""The Cox partial likelihood and its derivatives, in O(n) after one sort."""

import math
from typing import NamedTuple

import numpy as np

from sslzoo.numerics.columns import RowMap
from sslzoo.numerics.compiled import Floats, Ints, kernel


class RiskSets(NamedTuple):
    """Rows by stratum and then by falling time, so that each risk set extends the one before.

    With delayed entry it also loses the rows that had not yet entered.
    """

    order: Ints
    ties: Ints  # block b of equal times is order[ties[b] : ties[b + 1]]
    strata: Ints  # stratum s is the blocks strata[s] to strata[s + 1]
    efron: bool
    late: Ints  # the rows that miss some blocks, by the first that they miss
    leaving: Ints  # those that block b is the first to miss are late[leaving[b] : leaving[b + 1]]


def risk_sets(time: Floats, stratum: Ints, efron: bool, entry: Floats | None = None) -> RiskSets:
    """Sort the rows and find the ties. A row is at risk after its entry, up to its time."""
    order = np.lexsort((-time, stratum))
    new_stratum = np.diff(stratum[order], prepend=-1) != 0
    starts = np.flatnonzero(new_stratum | (np.diff(time[order], prepend=np.inf) != 0))
    strata = np.append(np.flatnonzero(new_stratum[starts]), starts.size)
    late = missed = np.zeros(0, dtype=np.int64)
    if entry is not None and entry.size:
        grid, rank = np.unique(np.append(time, entry), return_inverse=True)
        exits, entries = grid.size * stratum - rank.reshape(2, -1)
        first_missed = exits[order[starts]].searchsorted(entries)
        own = stratum[order[starts]][first_missed.clip(max=starts.size - 1)] == stratum
        late = np.flatnonzero(own & (first_missed < starts.size))
        late = late[np.argsort(first_missed[late], kind="stable")]
        missed = first_missed[late]
    leaving = missed.searchsorted(np.arange(starts.size + 1))
    return RiskSets(order, np.append(starts, time.size), strata, efron, late, leaving)


# For the likelihoods that have none.
NO_RISK_SETS = risk_sets(np.zeros(0), np.zeros(0, dtype=np.int64), False)


@kernel
def _add(total: float, lost: float, value: float) -> tuple[float, float]:
    """A running sum, and what rounding has taken from it (Knuth's two-sum)."""
    new = total + value
    part = new - total
    return new, lost + ((total - (new - part)) + (value - part))


@kernel
def partial_likelihood(
    sets: RiskSets, event: Floats, weights: Floats, eta: Floats
) -> tuple[float, Floats, Floats, Floats]:
    """The log partial likelihood, and what its derivatives are made of.

    Those are each row's expected number of events and its weighted risk, and each block's
    hazard. Risks are relative to the largest in their stratum, so they cannot overflow. Weights
    enter Efron's rule through their mean over the tied events, as in R's coxph.
    """
    return shocked_likelihood(sets, event, weights, eta, None)


@kernel
def shocked_likelihood(
    sets: RiskSets, event: Floats, weights: Floats, eta: Floats, shocks: Floats | None
) -> tuple[float, Floats, Floats, Floats]:
    """The same, where any `shocks` multiply the hazard of each block's first, second, ... step."""
    order, ties = sets.order, sets.ties
    value = 0.0
    expected = np.empty(eta.size)
    risk = np.empty(eta.size)
    unseen = np.zeros((2, eta.size))  # the hazard before a row's entry, and its rounding error
    hazard = np.zeros(ties.size - 1)
    own_hazard = np.zeros(ties.size - 1)
    for s in range(sets.strata.size - 1):
        first, end = sets.strata[s], sets.strata[s + 1]
        top = -np.inf
        at_risk = 0.0
        lost = 0.0  # by rounding, which would matter once large risks have left
        for i in order[ties[first] : ties[end]]:
            top = max(top, eta[i])
        for b in range(first, end):
            count = 0
            deaths = 0.0
            dying = 0.0
            for i in order[ties[b] : ties[b + 1]]:
                relative = eta[i] - top
                risk[i] = weights[i] * math.exp(max(relative, -600.0))
                at_risk, lost = _add(at_risk, lost, risk[i])
                if event[i] > 0.0:
                    count += 1
                    deaths += weights[i]
                    dying += risk[i]
                    value += weights[i] * relative
            for i in sets.late[sets.leaving[b] : sets.leaving[b + 1]]:
                at_risk, lost = _add(at_risk, lost, -risk[i])
            steps = count if sets.efron else min(count, 1)
            for step in range(steps):
                remaining = max(at_risk + lost, dying) - dying * step / steps
                value -= deaths / steps * math.log(remaining)
                if shocks is not None:
                    remaining /= shocks[ties[b] + step]
                hazard[b] += deaths / steps / remaining
                own_hazard[b] += deaths / steps * (1.0 - step / steps) / remaining
        earlier = lost = 0.0
        for b in range(end - 1, first - 1, -1):
            before, lost_before = earlier, lost
            earlier, lost = _add(earlier, lost, hazard[b])
            for i in sets.late[sets.leaving[b] : sets.leaving[b + 1]]:
                unseen[0, i], unseen[1, i] = earlier, lost
            for i in order[ties[b] : ties[b + 1]]:
                own = own_hazard[b] if event[i] > 0.0 else hazard[b]
                seen = (before - unseen[0, i]) + (lost_before - unseen[1, i]) + own
                expected[i] = risk[i] * max(seen, 0.0)
    return value, expected, risk, hazard


@kernel
def _shares(sets: RiskSets, expected: Floats, risk: Floats) -> tuple[Floats, Floats]:
    """In sorted order, the share of each row, and of the rows before it, in their joint risk.

    A row that was never at risk of an event has none, and nor have any rows of a prior.
    """
    own = np.zeros(expected.size)
    rest = np.zeros(expected.size)
    for s in range(sets.strata.size - 1):
        total = 0.0
        for k in range(sets.ties[sets.strata[s]], sets.ties[sets.strata[s + 1]]):
            before = total
            added = risk[sets.order[k]] if expected[sets.order[k]] > 0.0 else 0.0
            total += added
            own[k] = added / total if total > 0.0 else 1.0
            rest[k] = before / total if total > 0.0 else 0.0
    return own, rest


@kernel
def risk_map(sets: RiskSets, expected: Floats, risk: Floats) -> RowMap:
    """R, where RᵀR is the Hessian in η: exactly, but for Efron's ties and delayed entry.

    The Hessian sums covariances over nested risk sets. Welford's recursion writes each of them
    as a sum of squared differences between a subject and the mean of the subjects before it.
    An inexact R only slows the engines, since they take the gradient and the density as they are.
    """
    own, rest = _shares(sets, expected, risk)
    order = np.empty(expected.size, np.int64)
    scale = np.empty(expected.size)
    for k in range(order.size):
        order[k] = sets.order[k] if k < risk.size else k
        scale[k] = math.sqrt(expected[order[k]] * (rest[k] if k < risk.size else 1.0))
    own[risk.size - 1] = rest[risk.size - 1] = 0.0  # a prior's rows are measured from 0
    return RowMap(scale, order, own, rest)


@kernel
def risk_residual(sets: RiskSets, expected: Floats, risk: Floats, score: Floats) -> Floats:
    """The z with Rᵀz = score, for the R of `risk_map`."""
    own, rest = _shares(sets, expected, risk)
    out = np.zeros(own.size)
    carried = 0.0
    for k in range(risk.size, own.size):
        out[k] = score[k] / math.sqrt(expected[k])
    for k in range(risk.size - 1, -1, -1):
        i = sets.order[k]
        pull = score[i] + own[k] * carried
        scale = math.sqrt(expected[i] * rest[k])
        if scale > 1e-8:
            out[k] = pull / scale
        carried = rest[k] * carried + pull if rest[k] > 0.0 else 0.0
    return out


@kernel
def concordant_pairs(
    sets: RiskSets, event: Floats, weights: Floats, rank: Ints
) -> tuple[float, float]:
    """The weight of the concordant pairs, a tie in risk counting half, and of all usable pairs.

    An event is compared with everyone in its stratum who has entered and is known to outlast it. A
    Fenwick tree over the ranks of the risks, 1 and up, makes this O(n log n).
    """
    tree = np.zeros(rank.max() + 1)
    concordant = 0.0
    usable = 0.0
    for s in range(sets.strata.size - 1):
        first, end = sets.strata[s], sets.strata[s + 1]
        for b in range(first, end):
            block = sets.order[sets.ties[b] : sets.ties[b + 1]]
            for i in block:
                _tree_add(tree, rank[i], weights[i] * (1.0 - event[i]))
            for i in sets.late[sets.leaving[b] : sets.leaving[b + 1]]:
                _tree_add(tree, rank[i], -weights[i])
            for i in block:
                lower = _tree_sum(tree, rank[i] - 1) + _tree_sum(tree, rank[i])
                concordant += weights[i] * event[i] * 0.5 * lower
                usable += weights[i] * event[i] * _tree_sum(tree, tree.size - 1)
            for i in block:
                _tree_add(tree, rank[i], weights[i] * event[i])
        for i in sets.order[sets.ties[first] : sets.ties[end]]:
            _tree_add(tree, rank[i], -weights[i])
        for i in sets.late[sets.leaving[first] : sets.leaving[end]]:
            _tree_add(tree, rank[i], weights[i])
    return concordant, usable


@kernel
def _tree_add(tree: Floats, position: int, value: float) -> None:
    while position < tree.size:
        tree[position] += value
        position += position & -position


@kernel
def _tree_sum(tree: Floats, position: int) -> float:
    total = 0.0
    while position > 0:
        total += tree[position]
        position -= position & -position
    return total
