"""The draw of one pair's hidden state and values, in all classes, under a Gaussian likelihood."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.core.sampling.variates import coordinate_draw, pick_index, weighed_draw
from sslzoo.graphs.prior import (
    ABSENT,
    SHARED,
    SLAB_SHARES,
    EdgePrior,
    class_evidence,
    disagreement,
    tied_evidence,
)
from sslzoo.numerics.compiled import Bools, Floats, kernel
from sslzoo.numerics.linalg import largest


class PairEntries(NamedTuple):
    """One pair's entry in each class, with its likelihood exp(z w − curvature w²/2)."""

    z: Floats
    curvature: Floats
    w: Floats
    in_slab: Bools


@kernel
def _tied_candidate(
    rng: Generator, z: Floats, curvature: Floats, prior: EdgePrior, w: Floats
) -> None:
    """Draw w as `tied_evidence` describes. Under exp(−κD) the sorted gaps are exponential."""
    size = w.size
    level = 0.0
    pull = 0.0
    w[0] = 0.0
    for g in range(1, size):
        level += rng.standard_exponential() / (prior.ties[SHARED] * g * (size - g))
        slot = int(rng.random() * (g + 1))
        w[g] = w[slot]
        w[slot] = level
    mean = w.mean()
    rate = size * prior.lambda1
    for g in range(size):
        w[g] -= mean
        pull += z[g] - curvature[g] * w[g]
    mean = coordinate_draw(rng, pull, curvature.sum(), 1.0, rate, rate)[0]
    for g in range(size):
        w[g] += mean


@kernel
def _candidate(
    rng: Generator,
    state: int,
    z: Floats,
    curvature: Floats,
    prior: EdgePrior,
    w: Floats,
    in_slab: Bools,
) -> float:
    """Draw w for a state as if it had no weak tie, and return its log importance weight."""
    if state == SHARED and prior.fused:
        in_slab[:] = True
        _tied_candidate(rng, z, curvature, prior, w)
        return tied_evidence(w, z, curvature, prior)
    slab = prior.lambda0 if state == ABSENT else prior.lambda1
    value = 0.0
    for g in range(w.size):
        w[g], in_slab[g], evidence = weighed_draw(
            rng, z[g], curvature[g], SLAB_SHARES[state], prior.lambda0, slab
        )
        value += evidence
    return value - prior.ties[state] * disagreement(w, prior.fused)


@kernel
def draw_pair(
    rng: Generator, pair: PairEntries, weights: Floats, prior: EdgePrior, state: int
) -> int:
    """A reversible step on a pair's state and entries. Return the state; the rest is in place.

    One class is drawn exactly. With several, each other state gets a candidate and one is picked
    by weight (Carlin and Chib, 1995), before or after a Metropolis step within the state.
    """
    z, curvature, w, in_slab = pair
    if w.size == 1:
        w[0], in_slab[0] = coordinate_draw(
            rng, z[0], curvature[0], math.exp(weights[SHARED]), prior.lambda0, prior.lambda1
        )
        return SHARED if in_slab[0] else ABSENT
    values = np.empty((3, w.size))
    slabs = np.empty((3, w.size), np.bool_)
    square = 0.0
    for g in range(w.size):
        square += z[g] ** 2 / curvature[g]
    # Where the data show nothing, a change of state is seldom tried, to save time.
    switch = square > w.size + 2.0 or rng.random() < 0.2
    scores = np.empty(3)
    pick_first = rng.random() < 0.5
    if state == SHARED and prior.fused:
        now = tied_evidence(w, z, curvature, prior)
    else:
        now = -prior.ties[state] * disagreement(w, prior.fused)
        for g in range(w.size):
            now += class_evidence(state, z[g], curvature[g], prior)
    for picking in (pick_first, not pick_first):
        if picking and not switch:
            continue
        new = state
        scores[state] = now
        for s in range(3):
            if (s != state) == picking:
                scores[s] = _candidate(rng, s, z, curvature, prior, values[s], slabs[s])
        if picking:
            chances = scores + weights
            chances = np.exp(chances - largest(chances))
            new = pick_index(rng, chances, chances.sum())
        if new != state or (not picking and scores[state] - now > -rng.standard_exponential()):
            state = new
            now = scores[new]
            for g in range(w.size):
                w[g] = values[new, g]
                in_slab[g] = slabs[new, g]
    return state
