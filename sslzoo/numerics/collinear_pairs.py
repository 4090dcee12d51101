"""Pairs of nearly parallel columns, whose difference can matter when neither column does alone."""

from typing import NamedTuple

import numpy as np

from sslzoo.numerics.columns import Columns, dense_rows
from sslzoo.numerics.compiled import Floats, Ints, kernel
from sslzoo.numerics.linalg import dot
from sslzoo.numerics.ridge_updates import Subset

# Below this correlation, a pair that matters has a member that shows by itself.
_LEAST_CORRELATION = 0.7
_MOST_PAIRS = 1000
_BITS = 64  # in a column's code
_BLOCK = 10_000  # columns coded at once, which bounds the memory
_FARTHEST = 19  # differing bits; a correlation of 0.7 gives 16 on average
_TRIES = 6  # correlations for one column, after which only a closer code earns another
_ALL_PAIRS = 250  # up to this many columns, every two codes are compared
_WINDOW = 10  # and beyond it, this many neighbours in each sorted order


class Pairs(NamedTuple):
    """Pairs of columns, each listed once, with their inner products."""

    first: Ints
    second: Ints
    product: Floats  # x_firstᵀ x_second

    def among(self, positions: Ints, columns: Columns) -> "Pairs":
        """The pairs within some sorted positions, for other `columns` that stand at those."""
        kept = np.isin(self.first, positions) & np.isin(self.second, positions)
        first, second = (positions.searchsorted(j[kept]) for j in (self.first, self.second))
        return Pairs(first, second, self.product).of(columns)

    def of(self, columns: Columns) -> "Pairs":
        """The same pairs, of other columns."""
        first, second, _ = self
        return Pairs(first, second, np.vecdot(*(dense_rows(columns, j) for j in (first, second))))


def no_pairs() -> Pairs:
    """The `Pairs` of a design that has none."""
    return Pairs(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


class _Nearest(NamedTuple):
    """What has been found so far for each column; updated in place."""

    partner: Ints
    correlation: Floats  # with the partner
    distance: Ints  # the fewest bits in which another's code differs
    tries: Ints  # correlations computed


@kernel
def _bits_set(x: int) -> int:
    x = x - ((x >> 1) & 0x5555555555555555)
    x = (x & 0x3333333333333333) + ((x >> 2) & 0x3333333333333333)
    return (((x + (x >> 4)) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101) >> 56


@kernel
def _compare(
    columns: Floats, lengths: Floats, codes: Ints, order: Ints, window: int, found: _Nearest
) -> None:
    """Try the columns that stand within `window` places in an order and have close codes."""
    partner, correlation, least, tries = found
    codes = codes[order]
    distances = np.empty(order.size, np.int64)
    for gap in range(1, min(window + 1, order.size)):
        for i in range(order.size - gap):
            differing = _bits_set(codes[i] ^ codes[i + gap])
            distances[i] = min(differing, _BITS - differing)
        for i in range(order.size - gap):
            distance = distances[i]
            if distance > _FARTHEST:
                continue
            for j, other in ((order[i], order[i + gap]), (order[i + gap], order[i])):
                near = distance <= least[j] + 2 and tries[j] < _TRIES and other != partner[j]
                if near or distance < least[j]:
                    least[j] = min(least[j], distance)
                    tries[j] += 1
                    value = dot(columns[j], columns[other]) / (lengths[j] * lengths[other])
                    if abs(value) > abs(correlation[j]) + 1e-12:
                        partner[j] = other
                        correlation[j] = value


def _nearest(columns: Floats, lengths: Floats) -> _Nearest:
    """For each column, with high probability, the one that it is most correlated with.

    All the correlations would cost more than the fit. But close columns fall on the same side of
    most planes, so their codes, of one bit for each plane, differ little and often sort side by
    side (Charikar, 2002). Columns serve as the planes, so that the order of the rows has no effect.
    """
    p = lengths.size
    planes = columns[np.arange(_BITS) * p // _BITS]
    sides = [columns[first : first + _BLOCK] @ planes.T > 0 for first in range(0, p, _BLOCK)]
    codes = np.concatenate([np.packbits(x, axis=1) for x in sides]).view(np.uint64)[:, 0]
    signed = codes.view(np.int64)
    found = _Nearest(np.arange(p), np.zeros(p), np.full(p, _BITS), np.zeros(p, np.int64))
    if p <= _ALL_PAIRS:
        _compare(columns, lengths, signed, np.arange(p), p, found)
        return found
    for turn in range(2, _BITS, 6):
        turned = (codes << turn) | (codes >> (_BITS - turn))
        order = np.argsort(np.minimum(turned, ~turned))  # a column and its negative sort together
        _compare(columns, lengths, signed, order, _WINDOW, found)
    return found


def close_pairs(columns: Columns, norms: Floats) -> Pairs:
    """The closest of the pairs that each column makes with its nearest. Sparse ones have none."""
    p = norms.size
    if p < 2 or not isinstance(columns, np.ndarray):
        return no_pairs()
    lengths = np.sqrt(norms)
    partner, signed, _, _ = _nearest(columns, lengths)
    product = signed * lengths * lengths[partner]
    correlation = np.abs(signed)
    own = np.arange(p)
    once = (own < partner) | (partner[partner] != own)
    first = np.flatnonzero(once & (correlation >= _LEAST_CORRELATION))
    first = np.sort(first[np.argsort(-correlation[first], kind="stable")[:_MOST_PAIRS]])
    return Pairs(first, partner[first], product[first])


@kernel
def pair_evidence(
    subset: Subset, pairs: Pairs, first_ridge: float, second_ridge: float
) -> tuple[Floats, Floats]:
    """What adding each pair takes from the penalised RSS, and the factor that it adds to det M.

    That factor is in units of the two ridges. It is 0 for a pair that has a member.
    """
    k = subset.size[0]
    fall = np.zeros(pairs.first.size)
    volume = np.zeros(pairs.first.size)
    first_overlap = np.empty(k)
    second_overlap = np.empty(k)
    for m in range(fall.size):
        first = pairs.first[m]
        second = pairs.second[m]
        if subset.is_member[first] or subset.is_member[second]:
            continue
        for i in range(k):
            row = subset.cached_row[subset.members[i]]
            first_overlap[i] = subset.cache[row, first]
            second_overlap[i] = subset.cache[row, second]
        cross = pairs.product[m]
        for i in range(k):
            cross -= first_overlap[i] * dot(second_overlap, subset.inverse[i])
        first_pivot = max(subset.leftover[first], 0.0) + first_ridge
        slope = cross / first_pivot
        second_pivot = max(subset.leftover[second] - slope * cross, 0.0) + second_ridge
        second_score = subset.score[second] - slope * subset.score[first]
        fall[m] = subset.score[first] ** 2 / first_pivot + second_score**2 / second_pivot
        volume[m] = first_pivot / first_ridge * second_pivot / second_ridge
    return fall, volume
