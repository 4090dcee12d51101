"""The *scores* that stand for a table's columns in their normal model.

A number is standardised or, if it is plainly skewed or heavy-tailed, sent to its normal score. A
column of two values is one 0/1 *indicator*, and a category has an indicator for each of its levels
that has a column, or for all but the first if it is held as codes.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.storage.fields import Array, Indices, RecordOf

_KNOTS = 17
_MOST_TIED = 0.2  # the share of one value, beyond which a column has no normal scores
_LEAST_MISFIT = 0.03  # 1 − R² of a normal quantile plot, beyond what chance gives
_LEAST_CHANCE = 0.02  # of an indicator's rarer value in any row, as a part of its share


class Scores(NamedTuple):
    """Each field has an entry for each score. A score s stands for the value base + unit · s."""

    column: Ints  # of the table
    base: Floats
    unit: Floats
    floor: Floats  # 0 for a number; or the least chance of an indicator's 1, and of its 0
    follows: Bools  # whether it is of the same category as the one before
    whole: Bools  # whether the column had only whole numbers
    # If not 0 it is a normal score, and the knots are its values at even steps within ±reach.
    # In any case the first knot is the column's least value, and the last its greatest.
    reach: Floats
    knots: Floats

    def take(self, index: Ints | slice) -> "Scores":
        """Some of them, with any category whole and in its order."""
        return Scores._make(np.ascontiguousarray(field[index]) for field in self)

    def ends_only(self) -> "Scores":
        """With only the first and the last knots, which is cheap to `take` for every gap."""
        return self._replace(knots=self.knots[:, [0, -1]])

    def sources(self) -> Ints:
        """A number for each, which those of one category share."""
        return np.cumsum(~self.follows) - 1

    def of(self, values: Floats) -> Floats:
        """The scores of some rows, with NaN for their gaps."""
        cells = values[:, self.column]
        out = (cells - self.base) / np.where(self.unit == 0, np.inf, self.unit)
        coded = np.bincount(self.column)[self.column] > 1
        out[:, coded] = np.where(np.isnan(out[:, coded]), np.nan, out[:, coded] == 1)
        for k in np.flatnonzero(self.reach):
            knots, steps = np.unique(self.knots[k], return_inverse=True)
            grid = np.linspace(-self.reach[k], self.reach[k], _KNOTS)
            out[:, k] = np.interp(cells[:, k], knots, np.bincount(steps, grid) / np.bincount(steps))
        return out


def _number(levels: Floats, counts: Floats) -> tuple[float, float, float, Floats]:
    """The base, unit, reach and knots of a column that has these values so many times."""
    n = counts.sum()
    shares = counts / n
    base, span = shares @ levels, np.ptp(levels)
    ends = np.linspace(levels[0], levels[-1], _KNOTS)
    if span == 0:
        return levels[0], 0.0, 0.0, ends
    unit = span * np.sqrt(shares @ ((levels - base) / span) ** 2)
    if shares.max() > _MOST_TIED:
        return base, unit, 0.0, ends
    normal = ndtri((shares.cumsum() - 0.5 * shares).clip(1e-12, 1 - 1e-12))
    fit = (shares @ ((levels - base) / unit * normal)) ** 2 / (shares @ normal**2)
    if 1.0 - fit < _LEAST_MISFIT + 4.0 / n:
        return base, unit, 0.0, ends
    reach = float(np.abs(normal).max())
    return base, unit, reach, np.interp(np.linspace(-reach, reach, _KNOTS), normal, levels)


def _of_column(
    j: int, x: Floats, weights: Floats, follows: bool | None, coded: bool
) -> Iterator[tuple[int, float, float, float, bool, bool, float, Floats]]:
    """The fields of one column's scores. `follows` is None unless it is a level's 0/1 column."""
    seen = ~np.isnan(x)
    levels, codes = np.unique(x[seen], return_inverse=True)
    counts: Floats = np.bincount(codes, weights[seen]).astype(float)
    whole = not (levels % 1).any()
    if follows is not None:
        counts = np.bincount(x[seen].astype(int), weights[seen], 2).astype(float)
        levels = np.arange(2.0)
    elif levels.size == 1 or not (coded or levels.size == 2):
        base, unit, reach, knots = _number(levels, counts)
        yield j, base, unit, 0.0, False, whole, reach, knots
        return
    ends = np.linspace(levels[0], levels[-1], _KNOTS)
    for k, share in enumerate(counts[1:] / counts.sum(), 1):
        floor = max(_LEAST_CHANCE * min(share, 1.0 - share), 1e-12)
        yield j, levels[0], levels[k] - levels[0], floor, bool(follows) or k > 1, whole, 0.0, ends


def find_scores(
    values: Floats, weights: Floats, categories: Sequence[Ints], coded: Collection[int]
) -> Scores:
    """The scores of a table, in the order of its columns.

    Each of the `categories` lists the neighbouring 0/1 columns of its levels. The `coded` columns
    hold a category's codes.
    """
    follows = {j: k > 0 for own in categories for k, j in enumerate(own.tolist())}
    found = [
        fields
        for j, x in enumerate(values.T)
        for fields in _of_column(j, x, weights, follows.get(j), j in coded)
    ]
    scores = Scores._make(map(np.array, zip(*found, strict=True)))
    for own in categories:
        if not (values[:, own].sum(axis=1) == 0).any():  # every level has a column
            scores.floor[scores.column == own[-1]] = 1.0  # so the last is 1 if no other is
    return scores


SCORES = RecordOf(
    "scores",
    Scores,
    column=Indices("score", "modelled column"),
    base=Array("score"),
    unit=Array("score"),
    floor=Array("score"),
    follows=Array("score", dtype=np.bool_),
    whole=Array("score", dtype=np.bool_),
    reach=Array("score"),
    knots=Array("score", _KNOTS),
)
