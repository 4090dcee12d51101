"""The prior of a table's gaps: their distribution given the other cells of their rows.

The model of the columns gives each missing score a regression on those before it in its row. A
number adds a normal error. An indicator is 1 with the regression's mean for its chance, kept away
from 0 and 1, unless an earlier level of its category already is. So a row's gaps have about the
model's means and covariances, and take only values that their columns can.

Each is made from a standard normal, its *white* form. A *scenario* is one value for all of those.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from sslzoo.incomplete.columns.model import ColumnModel
from sslzoo.incomplete.columns.scores import Scores
from sslzoo.incomplete.hidden import Hidden, Sparse, block_of, to_regressions
from sslzoo.memory import require_memory
from sslzoo.numerics.batches import blocks
from sslzoo.numerics.compiled import Bools, Floats, Ints, kernel

SCENARIOS = 128  # over which a mean is taken
_PART = 16  # gaps of a row, whose scenarios are made together
Features = Callable[[Floats], Floats]  # of some rows, one for each


class GapPrior(NamedTuple):
    """A regression for each missing score, in the order of the rows."""

    row: Ints  # its place among the rows that have gaps
    score: Ints  # negative for a factor, which every such row lacks
    intercept: Floats
    sd: Floats
    slopes: Sparse  # on the earlier ones


@kernel
def _regress_gaps(precision: Sparse, index: Ints, starts: Ints, prior: GapPrior) -> None:
    """Fill a prior whose intercepts hold the pull of the measured cells."""
    places = np.full(precision.starts.size - 1, -1)
    slopes = prior.slopes
    count = 0
    for i in range(starts.size - 1):
        first, end = starts[i], starts[i + 1]
        block = block_of(precision, index[first:end], places)
        to_regressions(block, prior.intercept[first:end])
        for a in range(end - first):
            prior.sd[first + a] = math.sqrt(block[a, a])
            for b in range(a):
                if block[a, b] != 0.0:
                    slopes.columns[count], slopes.values[count] = first + b, block[a, b]
                    count += 1
            slopes.starts[first + a + 1] = count


@kernel
def fill_gaps(
    prior: GapPrior, scores: Scores, white: Floats, amounts: Floats, table: Floats
) -> None:
    """Write one scenario to the rows that have gaps. An amount is a number's value, or 0 or 1."""
    starts, earlier, slopes = prior.slopes
    last = scores.knots.shape[1] - 1
    drawn = np.empty(white.size)
    taken = False  # whether the category has its level
    for g, k in enumerate(prior.score):
        mean = prior.intercept[g]
        for link in range(starts[g], starts[g + 1]):
            mean += slopes[link] * drawn[earlier[link]]
        drawn[g] = amounts[g] = mean + prior.sd[g] * white[g]
        if k < 0:
            continue
        i, j, floor = prior.row[g], scores.column[k], scores.floor[k]
        if floor > 0.0:
            taken = taken and scores.follows[k]
            chance = max(min(mean, 1.0 - floor), floor)
            is_on = not taken and 0.5 * math.erfc(white[g] / math.sqrt(2.0)) <= chance
            drawn[g] = amounts[g] = 1.0 if is_on else 0.0
            taken = taken or is_on
            if is_on or not (scores.follows[k] and scores.column[k - 1] == j):
                table[i, j] = scores.base[k] + scores.unit[k] * drawn[g]
            continue
        if scores.reach[k] == 0.0:
            amounts[g] = scores.base[k] + scores.unit[k] * drawn[g]
        else:
            at = last * min(max(0.5 + 0.5 * drawn[g] / scores.reach[k], 0.0), 1.0)
            step = min(int(at), last - 1)
            low, high = scores.knots[k, step], scores.knots[k, step + 1]
            amounts[g] = low + (at - step) * (high - low)
        table[i, j] = amounts[g]


@cache
def _even_normals(part: int) -> Floats:
    """The scenarios of one part of a row's gaps: uncorrelated, and in opposite pairs.

    Each gap starts from evenly spaced quantiles. The legacy generator shuffles them, since its
    stream is frozen, and a saved fit must go on predicting the same.
    """
    half, rng = SCENARIOS // 2, np.random.RandomState(part)
    quantiles = ndtri((np.arange(half) + 0.25) / half)
    normals = np.column_stack([rng.permutation(quantiles) for _ in range(_PART)])
    normals = np.linalg.solve(np.linalg.cholesky(normals.T @ normals / half), normals.T).T
    return np.stack([normals, -normals], axis=1).reshape(SCENARIOS, _PART)


@dataclass(frozen=True, eq=False)
class TableGaps:
    """The gaps of one table."""

    values: Floats  # all its rows, with NaN
    rows: Ints  # those that have gaps
    scores: Scores
    prior: GapPrior

    @classmethod
    def of(cls, values: Floats, model: ColumnModel, leading: Bools | None = None) -> Self:
        """Condition each row on its own cells. The gaps of any `leading` columns come first."""
        rows = np.flatnonzero(np.isnan(values).any(axis=1))
        r = model.factors
        known = np.pad(model.scores.of(values[rows]), ((0, 0), (r, 0)), constant_values=np.nan)
        missing = np.isnan(known)
        pulls = (model.precision @ (model.mean - np.where(missing, 0.0, known)).T).T
        order = np.arange(model.mean.size)
        if leading is not None:
            sources = model.scores.sources()
            leads = np.bincount(sources, leading[model.scores.column]) > 0
            order = np.argsort(~np.pad(leads[sources], (r, 0)), kind="stable")
        hidden = Hidden.gaps(missing[:, order])
        row, index, starts = hidden.rows, order[hidden.columns], hidden.starts(rows.size)
        room = int(np.square(np.diff(starts)).sum()) // 2
        require_memory(2.0 * room, "The model of missing cells", "Drop the emptiest rows.")
        slopes = Sparse(np.zeros(row.size + 1, np.int64), np.empty(room, np.int64), np.empty(room))
        prior = GapPrior(row, index - r, pulls[row, index], np.empty(row.size), slopes)
        _regress_gaps(Sparse.of(model.precision), index, starts, prior)
        used = slice(slopes.starts[-1])
        slopes = Sparse(slopes.starts, slopes.columns[used].copy(), slopes.values[used].copy())
        return cls(values, rows, model.scores, prior._replace(slopes=slopes))

    @property
    def size(self) -> int:
        """The number of missing scores and factors."""
        return self.prior.row.size

    @cached_property
    def _places(self) -> Ints:
        return np.arange(self.size) - self.prior.row.searchsorted(self.prior.row)

    def scenarios(
        self, count: int = SCENARIOS, rng: Generator | None = None, width: int = 0
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        """Batches of them: their numbers, the amounts, and the rows that have gaps, filled.

        Without a generator they are evenly spread, and depend on nothing but a row's own cells.
        `width` is the number of values that the caller makes from a row.
        """
        rows = self.values[self.rows]
        even = np.hstack(
            [_even_normals(k) for k in range(self._places.max(initial=0) // _PART + 1)]
        )
        for batch in blocks(count, 4 * len(rows) * max(rows.shape[1], width)):
            numbers = np.arange(count)[batch]
            if rng is None:
                white = even[numbers % SCENARIOS].take(self._places, axis=1)
            else:
                white = rng.standard_normal((numbers.size, self.size))
            amounts, tables = np.empty(white.shape), np.tile(rows, (numbers.size, 1, 1))
            for one in zip(white, amounts, tables, strict=True):
                fill_gaps(self.prior, self.scores, *one)
            yield batch, amounts, tables

    def features(
        self, function: Features, count: int = SCENARIOS, rng: Generator | None = None
    ) -> Iterator[tuple[slice, Floats]]:
        """The same batches, as a function of the filled rows: (scenario, row, feature)."""
        width = function(np.nan_to_num(self.values[:1])).shape[1]
        for batch, _, tables in self.scenarios(count, rng, width):
            values = function(tables.reshape(-1, tables.shape[-1]))
            yield batch, values.reshape(*tables.shape[:2], width)

    def expected(self, function: Features) -> Floats:
        """The mean of a function of each row. A value that no gap bears on is kept exactly."""
        out = np.array(function(self.typical()))
        usual = out[self.rows]
        out[self.rows] += (
            sum((x - usual).sum(axis=0) for _, x in self.features(function)) / SCENARIOS
        )
        return out

    def amounts_in(self, table: Floats) -> Floats:
        """The amounts that a filled table implies, if no column of it holds a category's codes."""
        own = self.scores.ends_only().take(self.prior.score.clip(min=0))
        cells = table[self.rows[self.prior.row], own.column]
        return np.divide(cells - own.base, own.unit, out=cells, where=own.floor > 0)

    def typical(self, amounts: Floats | None = None, rounded: bool = False) -> Floats:
        """The table with a number's mean and a category's likeliest level, given the mean amounts.

        If `rounded`, a column of whole numbers gets one, within its range.
        """
        if amounts is None:
            amounts = np.sum([x.sum(axis=0) for _, x, _ in self.scenarios()], axis=0) / SCENARIOS
        k, row = self.prior.score, self.rows[self.prior.row]
        amounts, row, k = amounts[k >= 0], row[k >= 0], k[k >= 0]
        column, base, unit, floor, follows, whole, _, ends = self.scores.ends_only().take(k)
        firsts, source = np.flatnonzero(~follows), np.cumsum(~follows) - 1
        best = np.lexsort((-amounts.round(9), source))[firsts]
        chosen = best[amounts[best].round(9) > (1.0 - np.bincount(source, amounts)).round(9)]
        chosen = chosen[floor[chosen] > 0]
        if rounded:
            amounts = np.where(whole, amounts.round().clip(*ends.T), amounts)
        out = np.array(self.values)
        out[row, column] = np.where(floor > 0, base, amounts)
        out[row[chosen], column[chosen]] = (base + unit)[chosen]
        return out
