"""Pairs of nearly parallel columns, whose difference can matter when neither column does alone."""

from typing import NamedTuple

import numpy as np

from sslzoo.numerics.columns import Columns, SparseColumns, dense_rows
from sslzoo.numerics.compiled import Floats, Ints, kernel
from sslzoo.numerics.linalg import dot
from sslzoo.regression.subset import Subset

# Below this correlation, a pair that matters has a member that shows by itself.
_LEAST_CORRELATION = 0.7
_MOST_PAIRS = 1000
# Up to this many columns every pair is compared. Beyond it that would cost more than the fit.
_ALL_PAIRS = 1500
_BITS = 64
_BLOCK = 4096


class Pairs(NamedTuple):
    """Each pair once."""

    first: Ints
    second: Ints
    product: Floats  # x_firstᵀ x_second

    def among(self, positions: Ints, columns: Columns) -> "Pairs":
        """The pairs within some sorted positions, for other `columns` that stand at those."""
        kept = np.isin(self.first, positions) & np.isin(self.second, positions)
        first, second = (positions.searchsorted(j[kept]) for j in (self.first, self.second))
        product = np.vecdot(dense_rows(columns, first), dense_rows(columns, second))
        return Pairs(first, second, product)


def no_pairs() -> Pairs:
    """An empty list."""
    return Pairs(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


def _nearest(columns: Floats, lengths: Floats) -> Ints:
    """For each column, the other that it is most correlated with."""
    unit = np.divide(columns, lengths[:, None], out=np.empty(columns.shape, np.float32))
    closeness = unit @ unit.T
    np.fill_diagonal(np.abs(closeness, out=closeness), -1.0)
    return closeness.argmax(axis=1)


def _nearly_nearest(columns: Floats, lengths: Floats) -> Ints:
    """The same, found with high probability for a near copy, in time p log p.

    Near copies fall on the same side of most planes, so their codes, of one bit for each plane,
    sort side by side (Charikar, 2002). The planes are made of columns, so row order has no effect.
    """
    p = lengths.size
    some = np.arange(0, p, -(-p // _ALL_PAIRS))
    mixtures = np.random.default_rng(0).standard_normal((_BITS, some.size)) / lengths[some]
    sides = columns @ (mixtures @ columns[some]).T > 0
    codes = np.packbits(sides, axis=1).view(np.uint64)[:, 0]
    partner = np.zeros(p, np.int64)
    least = np.full(p, _BITS)
    for turn in range(2, _BITS, 4):
        turned = (codes << turn) | (codes >> (_BITS - turn))
        order = np.argsort(np.minimum(turned, ~turned))  # a column and its negative sort together
        for gap in (1, 2):
            differing = np.bitwise_count(codes[order[gap:]] ^ codes[order[:-gap]])
            distance = np.minimum(differing, _BITS - differing)
            for one, other in ((order[gap:], order[:-gap]), (order[:-gap], order[gap:])):
                closer = distance < least[one]
                partner[one[closer]] = other[closer]
                least[one[closer]] = distance[closer]
    return partner


def close_pairs(columns: Columns, norms: Floats) -> Pairs:
    """The closest of the pairs that each column makes with its nearest. Sparse ones have none."""
    p = norms.size
    if p < 2 or isinstance(columns, SparseColumns):
        return no_pairs()
    lengths = np.sqrt(np.maximum(norms, 1e-300))
    partner = (_nearest if p <= _ALL_PAIRS else _nearly_nearest)(columns, lengths)
    product = np.concatenate(
        [
            np.vecdot(columns[at : at + _BLOCK], columns[partner[at : at + _BLOCK]])
            for at in range(0, p, _BLOCK)
        ]
    )
    correlation = np.abs(product) / (lengths * lengths[partner])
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
