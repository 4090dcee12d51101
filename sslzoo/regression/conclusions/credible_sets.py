"""Credible sets: small sets of like terms, of which at least one is very likely in the slab.

`chances` has a row for each draw and a column for each term. Given a draw the terms are in the slab
independently, so a set holds none with the probability mean_d Π_j (1 − chances_dj).
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from sslzoo.numerics.compiled import Floats, Ints

# Below this inclusion probability a term leads no set, which would need hundreds of members.
_LEAST_LEAD = 0.005


class CredibleSet(NamedTuple):
    """One set of terms, whose members run from the likeliest down."""

    members: Ints
    probability: float
    min_correlation: float


def _probability(chances: Floats, members: Ints) -> float:
    return float(1.0 - np.prod(1.0 - chances[:, members], axis=1).mean())


def _grown(
    chances: Floats, lead: int, alike: Callable[[int], Ints], candidates: Ints, coverage: float
) -> Ints | None:
    """Add the term that best stands in for the members, until they reach the coverage.

    That term has the most probability in the draws that hold no member, beyond what it has anyway.
    One that carries another signal is as likely with the members as without, so it is passed over.
    """
    members = [lead]
    empty = 1.0 - chances[:, lead]
    while empty.mean() > 1.0 - coverage:
        candidates = np.setdiff1d(np.intersect1d(candidates, alike(members[-1])), members)
        covariances = (empty - empty.mean()) @ chances[:, candidates]
        if not (covariances > 0).any():
            return None
        members.append(int(candidates[covariances.argmax()]))
        empty *= 1.0 - chances[:, members[-1]]
    return np.array(members)


def _pruned(chances: Floats, members: Ints, coverage: float) -> Ints:
    """Without those that later members have made needless."""
    for member in members[::-1]:
        if _probability(chances, others := members[members != member]) >= coverage:
            members = others
    return members


def find_sets(
    chances: Floats,
    correlations: Callable[[int], Floats],
    coverage: float,
    min_correlation: float,
) -> list[CredibleSet]:
    """Sets that do not overlap. `correlations` gives a term's absolute correlation with each."""
    chances = np.asfortranarray(chances)
    means = chances.mean(axis=0)
    free = np.ones(means.size, dtype=bool)

    @cache
    def alike(term: int) -> Ints:
        return np.flatnonzero(correlations(term) >= min_correlation - 1e-12)

    sets = []
    for lead in np.argsort(-means, kind="stable")[: np.sum(means >= _LEAST_LEAD)].tolist():
        if not free[lead]:
            continue
        candidates = np.union1d(alike(lead), lead)
        candidates = candidates[free[candidates]]
        if means[candidates].sum() < coverage or _probability(chances, candidates) < coverage:
            continue
        if (members := _grown(chances, lead, alike, candidates, coverage)) is None:
            continue
        members = _pruned(chances, members, coverage)
        members = members[np.argsort(-means[members], kind="stable")]
        free[members] = False
        pairs = (correlations(j)[members[:i]].min(initial=1.0) for i, j in enumerate(members))
        sets.append(CredibleSet(members, _probability(chances, members), float(min(pairs))))
    return sorted(sets, key=lambda found: -found.probability)
