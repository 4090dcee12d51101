"""The Cox partial likelihood and its derivatives, in O(n) after one sort."""

import math
from typing import NamedTuple

import numpy as np

from sslzoo.numerics.columns import RowMap
from sslzoo.numerics.compiled import Floats, Ints, kernel


class RiskSets(NamedTuple):
    """Rows by stratum and then by falling time, so that each risk set extends the one before."""

    order: Ints
    ties: Ints  # block b of equal times is order[ties[b] : ties[b + 1]]
    strata: Ints  # stratum s is the blocks strata[s] to strata[s + 1]
    efron: bool


def risk_sets(time: Floats, stratum: Ints, efron: bool) -> RiskSets:
    """Sort the rows and find the ties."""
    order = np.lexsort((-time, stratum))
    new_stratum = np.diff(stratum[order], prepend=-1) != 0
    starts = np.flatnonzero(new_stratum | (np.diff(time[order], prepend=np.inf) != 0))
    strata = np.append(np.flatnonzero(new_stratum[starts]), starts.size)
    return RiskSets(order, np.append(starts, time.size), strata, efron)


def no_risk_sets() -> RiskSets:
    """A placeholder for the likelihoods that have none."""
    return risk_sets(np.zeros(0), np.zeros(0, dtype=np.int64), False)


@kernel
def partial_likelihood(
    sets: RiskSets, event: Floats, weights: Floats, eta: Floats
) -> tuple[float, Floats, Floats, Floats]:
    """The log partial likelihood, and what its derivatives are made of.

    Those are each row's expected number of events and its weighted risk, and each block's
    hazard. Risks are relative to the largest in their stratum, so they cannot overflow. Weights
    enter Efron's rule through their mean over the tied events, as in R's coxph.
    """
    order, ties = sets.order, sets.ties
    value = 0.0
    expected = np.empty(eta.size)
    risk = np.empty(eta.size)
    hazard = np.zeros(ties.size - 1)
    own_hazard = np.zeros(ties.size - 1)
    for s in range(sets.strata.size - 1):
        first, end = sets.strata[s], sets.strata[s + 1]
        top = -np.inf
        at_risk = 0.0
        for i in order[ties[first] : ties[end]]:
            top = max(top, eta[i])
        for b in range(first, end):
            count = 0
            deaths = 0.0
            dying = 0.0
            for i in order[ties[b] : ties[b + 1]]:
                relative = eta[i] - top
                risk[i] = weights[i] * math.exp(max(relative, -600.0))
                at_risk += risk[i]
                if event[i] > 0.0:
                    count += 1
                    deaths += weights[i]
                    dying += risk[i]
                    value += weights[i] * relative
            steps = count if sets.efron else min(count, 1)
            for step in range(steps):
                remaining = at_risk - dying * step / steps
                value -= deaths / steps * math.log(remaining)
                hazard[b] += deaths / steps / remaining
                own_hazard[b] += deaths / steps * (1.0 - step / steps) / remaining
        earlier = 0.0
        for b in range(end - 1, first - 1, -1):
            for i in order[ties[b] : ties[b + 1]]:
                expected[i] = risk[i] * (earlier + (own_hazard[b] if event[i] > 0.0 else hazard[b]))
            earlier += hazard[b]
    return value, expected, risk, hazard


@kernel
def _shares(sets: RiskSets, risk: Floats) -> tuple[Floats, Floats]:
    """In sorted order, the share of each row, and of the rows before it, in their joint risk."""
    own = np.empty(risk.size)
    rest = np.empty(risk.size)
    for s in range(sets.strata.size - 1):
        total = 0.0
        for k in range(sets.ties[sets.strata[s]], sets.ties[sets.strata[s + 1]]):
            before = total
            total += risk[sets.order[k]]
            own[k] = risk[sets.order[k]] / total
            rest[k] = before / total
    return own, rest


@kernel
def risk_map(sets: RiskSets, expected: Floats, risk: Floats) -> RowMap:
    """R, where RᵀR is the Hessian in η: exactly, unless Efron's rule meets ties.

    The Hessian sums covariances over nested risk sets. Welford's recursion writes each of them
    as a sum of squared differences between a subject and the mean of the subjects before it.
    """
    own, rest = _shares(sets, risk)
    return RowMap(np.sqrt(expected[sets.order] * rest), sets.order, own, rest)


@kernel
def risk_residual(sets: RiskSets, expected: Floats, risk: Floats, score: Floats) -> Floats:
    """The z with Rᵀz = score, for the R of `risk_map`."""
    own, rest = _shares(sets, risk)
    out = np.zeros(own.size)
    carried = 0.0
    for k in range(own.size - 1, -1, -1):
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

    An event is compared with everyone in its stratum who is known to outlast it. A Fenwick tree
    over the ranks of the risks, 1 and up, makes this O(n log n).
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
            for i in block:
                lower = _tree_sum(tree, rank[i] - 1) + _tree_sum(tree, rank[i])
                concordant += weights[i] * event[i] * 0.5 * lower
                usable += weights[i] * event[i] * _tree_sum(tree, tree.size - 1)
            for i in block:
                _tree_add(tree, rank[i], weights[i] * event[i])
        for i in sets.order[sets.ties[first] : sets.ties[end]]:
            _tree_add(tree, rank[i], -weights[i])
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
