"""The columns among which one sweep moves the signals.

They are the signals, and each other column with its chance q in the `ScanWeights`. Given that
choice, a column in view is more likely to be a signal, since a signal had to be chosen: its prior
odds are divided by q. With those odds, moves among the columns in view keep the posterior.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.core.prior.formulas import Prior
from sslzoo.core.sampling.scan_weights import draw_look
from sslzoo.numerics.collinear_pairs import Pairs, close_pairs
from sslzoo.numerics.compiled import Floats, Ints, kernel
from sslzoo.numerics.least_squares import LeastSquares
from sslzoo.numerics.views import gram_of
from sslzoo.regression.sampler.signal_split import signal_odds

_PAIRS = 4  # random close pairs whose chance is 1 in a sweep, since both must be in view


class Products(NamedTuple):
    """What is worked out about the columns before sampling, for all the chains."""

    gram: Floats  # XᵀX, or empty
    pairs: Pairs


def products_of(problem: LeastSquares) -> Products:
    """Find a problem's close pairs of columns, and XᵀX if it is small enough to keep."""
    return Products(gram_of(problem.columns), close_pairs(problem.columns, problem.norms))


@kernel
def _pairs_among(pairs: Pairs, slots: Ints) -> Pairs:
    first = np.empty(pairs.first.size, np.int64)
    second = np.empty(pairs.first.size, np.int64)
    product = np.empty(pairs.first.size)
    size = 0
    for m in range(product.size):
        first[size] = slots[pairs.first[m]]
        second[size] = slots[pairs.second[m]]
        product[size] = pairs.product[m]
        size += first[size] >= 0 and second[size] >= 0
    return Pairs(first[:size], second[:size], product[:size])


@kernel
def draw_view(
    rng: Generator, chances: Floats, pairs: Pairs, signal: Floats, theta: Floats, prior: Prior
) -> tuple[Ints, Floats, Pairs]:
    """The columns in view, the prior odds that each is a signal, and the close pairs among them."""
    slots = np.empty(signal.size, np.int64)
    slots[:] = -1
    for _ in range(min(_PAIRS, pairs.first.size)):
        m = int(rng.random() * pairs.first.size)
        slots[pairs.first[m]] = slots[pairs.second[m]] = 0
    by_group = signal_odds(theta, prior)
    positions = np.empty(signal.size, np.int64)
    odds = np.empty(signal.size)
    size = 0
    for j in range(signal.size):
        chance = 1.0 if slots[j] == 0 else chances[j]
        if draw_look(rng, chance, signal[j] != 0.0):
            slots[j] = size
            positions[size] = j
            odds[size] = by_group[prior.groups[j]] / chance
            size += 1
    return positions[:size], odds[:size], _pairs_among(pairs, slots)
