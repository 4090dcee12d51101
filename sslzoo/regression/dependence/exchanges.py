"""Steps that pass effects from one factor to another, and leave the likelihood as it is.

Two factors with the same lever can explain the same thing: a district's intercept can rise while
those of all its schools fall. Steps on one factor at a time would crawl along that ridge. The
levels that share rows, directly or through others, form a *set*, and each set has one such trade.
The strata of a Cox model are a partner too, whose effects are free.
"""

import math
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sslzoo.core.sampling.variates import slice_step
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.regression.dependence.steps import FARTHEST, SLICE_WIDTH, FactorState
from sslzoo.regression.dependence.structure import Dependence, spread_root


class Side(NamedTuple):
    """One term of one factor, and the set of each of its levels."""

    factor: int
    term: int
    sets: Ints


class Exchange(NamedTuple):
    """What the first side gains, the second loses. The first has no more levels."""

    first: Side
    second: Side | None  # None for strata


def _sets(first: Ints, second: Ints) -> list[Ints]:
    """The set of each level of two factors, whose levels all have rows."""
    split = first.max() + 1
    size = split + second.max() + 1
    links = coo_array((np.ones(first.size), (first, split + second)), shape=(size, size))
    return np.split(connected_components(links, directed=False)[1], [split])


def exchanges_of(dependence: Dependence, strata: Ints | None) -> list[Exchange]:
    """All the trades that there are."""
    factors, codes = dependence.factors, dependence.codes
    found = []
    for k, j in combinations(sorted(range(len(factors)), key=lambda k: factors[k].levels), 2):
        own, other = _sets(codes[k], codes[j])
        levers = (enumerate([-1, *factors[i].slopes]) for i in (k, j))
        for (a, column), (b, same) in product(*levers):
            if column == same:
                found.append(Exchange(Side(k, a, own), Side(j, b, other)))
    if strata is not None:
        present = np.unique(strata, return_inverse=True)[1]
        found += [Exchange(Side(k, 0, _sets(x, present)[0]), None) for k, x in enumerate(codes)]
    return found


def _prior_terms(side: Side, state: FactorState, unit: float) -> tuple[Floats, Floats, Floats]:
    """A view of a side's effects, and by set the slope and curvature of their log prior."""
    effects = state.effects.reshape(side.sets.size, -1)
    d = effects.shape[1]
    if d == 1:
        precision = np.exp(-2.0 * state.x)
    else:
        root = spread_root(np.exp(state.x[:d]), np.tanh(state.x[d:]))
        inverse = np.linalg.inv(root)
        precision = inverse[:, side.term] @ inverse
    precision = precision / unit**2
    slope = -1.0 * np.bincount(side.sets, effects @ precision)
    return effects[:, side.term], slope, np.bincount(side.sets) * precision[side.term]


def draw_exchange(
    rng: Generator, exchange: Exchange, states: list[FactorState], unit: float
) -> None:
    """Draw each set's trade. If a set is one level of the first side, rescale that side too."""
    first, second = exchange
    state = states[first.factor]
    own, slope, curvature = _prior_terms(first, state, unit)
    other, other_slope, other_curvature = (own[:0], 0.0 * slope, 0.0 * slope)
    if second is not None:
        other, other_slope, other_curvature = _prior_terms(second, states[second.factor], unit)
    total = curvature + other_curvature
    trade = (slope - other_slope) / total + rng.standard_normal(total.size) / np.sqrt(total)
    if total.size == own.size:
        # With its z held, the side's scale then has only the other side's prior for a likelihood.
        traded = np.bincount(first.sets, own) + trade
        rise = -traded @ (other_slope + other_curvature * trade)
        bend = traded**2 @ other_curvature
        now = state.x[first.term]

        def density(x: float) -> float:
            growth = math.expm1(x - now)
            value = growth * (rise - 0.5 * growth * bend) - math.log(math.cosh(x))
            return value if abs(x) <= FARTHEST else -math.inf

        state.x[first.term] = slice_step(rng, density, now, SLICE_WIDTH)
        trade += math.expm1(state.x[first.term] - now) * traded
    own += trade[first.sets]
    if second is not None:
        other -= trade[second.sets]
