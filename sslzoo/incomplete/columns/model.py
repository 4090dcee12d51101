"""The joint model of a table's columns, estimated from the cells that it has.

The scores are put in an order, most complete first, and each is a linear regression on a few of
those before it, and on any hidden *factors* that many columns share. That is a normal distribution
with a sparse precision matrix, so it needs no more rows than columns. EM fits it, with each
regression chosen by forward selection.

A response joins that fit as the last scores, and is then dropped, which integrates it out. Without
it the estimates would be biased wherever the chance of a gap depends on the response.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from sslzoo.incomplete.columns.scores import SCORES, Scores, find_scores
from sslzoo.incomplete.hidden import Hidden, conditional
from sslzoo.memory import require_memory
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.storage.fields import Array, RecordOf, SparseMatrix

_MOST_ROUNDS = 30
_TOL = 0.003  # the change in every log variance that ends them
_MOST_FACTORS = 10
_APART = 1.3  # the least ratio of the last factor's eigenvalue to the next, and to those of noise
_MOST_SLOPES = 30  # besides those on the factors and on a category's own levels
_ROWS_PER_SLOPE = 4
_EXTRA_COST = 2.0  # of a slope in χ², besides twice the log of the number of candidates
_LEAST_SHARE = 1e-8  # of a score's variance that its regression leaves


@dataclass(frozen=True, eq=False)
class ColumnModel:
    """s − mean = slopes (s − mean) + independent normal errors with these variances.

    s is any factors, and then the scores.
    """

    scores: Scores
    mean: Floats
    slopes: csr_array  # strictly lower triangular
    variance: Floats

    @property
    def factors(self) -> int:
        """How many there are."""
        return self.mean.size - self.scores.column.size

    @cached_property
    def precision(self) -> csr_array:
        """The inverse of the covariance matrix of s."""
        errors = eye_array(self.mean.size) - self.slopes
        return csr_array(errors.T @ diags_array(1.0 / self.variance) @ errors)


def _regression(
    covariance: Floats, k: int, forced: list[int], n: float
) -> tuple[list[int], Floats, float]:
    """Forward selection for score k, seen n times: the chosen ones, their slopes, the variance."""
    total = covariance.diagonal()[: k + 1]
    left = total.copy()  # the variances given the chosen scores
    links = covariance[k, : k + 1].copy()  # and the covariances with score k
    most = len(forced) + int(min(n / _ROWS_PER_SLOPE, _MOST_SLOPES, k - len(forced)))
    root = np.empty((most, k + 1))  # the rows of a Cholesky factor
    cost = 2.0 * math.log(max(k - len(forced), 1)) + _EXTRA_COST
    chosen: list[int] = []
    for step in range(most):
        usable = left[:k] > 100 * _LEAST_SHARE * total[:k]
        if step >= len(forced):
            gains = usable * links[:k] ** 2 / np.where(usable, left[:k], 1.0)
            # Ties go to the earliest, whatever the rounding.
            j = int(np.argmax(gains >= (1.0 - 1e-9) * gains.max()))
            needed = -math.expm1(-cost / max(n - step - 2.0, 1.0)) * left[k]
            if gains[j] <= max(needed, _LEAST_SHARE * total[k]):
                break
        elif not usable[j := forced[step]]:
            continue
        done = root[: len(chosen)]
        row = root[len(chosen)] = (covariance[j, : k + 1] - done[:, j] @ done) / math.sqrt(left[j])
        left -= row**2
        links -= row[k] * row
        chosen.append(j)
    done = root[: len(chosen)]
    slopes = np.linalg.solve(done[:, chosen], done[:, k]) if chosen else np.zeros(0)
    return chosen, slopes, max(left[k], _LEAST_SHARE * (total[k] or 1.0))


def _regressions(scores: Scores, mean: Floats, covariance: Floats, seen: Floats) -> ColumnModel:
    """The M step. The moments have any factors first, and `seen` has only the scores."""
    sources, r = scores.sources(), mean.size - seen.size
    fits = [_regression(covariance, k, list(range(k)), np.inf) for k in range(r)]
    for k, first in enumerate(r + sources.searchsorted(sources), r):
        fits.append(_regression(covariance, k, [*range(first, k), *range(r)], seen[k - r]))
    chosen, slopes, variance = zip(*fits, strict=True)
    starts = np.cumsum([0, *map(len, chosen)])
    entries = np.concatenate(slopes), np.concatenate(chosen).astype(np.int64), starts
    return ColumnModel(scores, mean, csr_array(entries, covariance.shape), np.array(variance))


def _with_factors(rows: Floats, weights: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Put first the principal components that stand well apart from the rest, each with noise."""
    n, p = weights.sum(), len(covariance)
    spread = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), np.inf))
    white = (rows - weights @ rows / n) / spread * np.sqrt(weights / n)[:, None]
    wide = len(rows) < p
    sizes, axes = np.linalg.eigh(white @ white.T if wide else white.T @ white)
    most = min(_MOST_FACTORS, min(rows.shape) // 4)
    sizes, axes = sizes[::-1][: most + 1], axes[:, ::-1][:, :most]
    apart = (sizes[:-1] > _APART * sizes[1:]) & (sizes[:-1] > _APART * (1 + math.sqrt(p / n)) ** 2)
    r = int(np.flatnonzero(apart).max(initial=-1)) + 1
    axes = white.T @ axes[:, :r] / np.sqrt(sizes[:r]) if wide else axes[:, :r]
    reading = axes / spread[:, None] / np.sqrt(sizes[:r])
    cross = covariance @ reading
    own = reading.T @ cross + np.diag(1.0 / sizes[:r])
    return np.hstack([np.zeros((len(rows), r)), rows]), np.block(
        [[own, cross.T], [cross, covariance]]
    )


def _moments(rows: Floats, weights: Floats, scatter: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance of filled rows. `scatter`, which they lack, is overwritten."""
    mean = weights @ rows / weights.sum()
    centred = (rows - mean) * np.sqrt(weights)[:, None]
    scatter += centred.T @ centred
    scatter /= weights.sum()
    return mean, scatter


def _order(scores: Scores, covariance: Floats, seen: Floats, width: int) -> Ints:
    """The table's scores, most complete and then most correlated first; and then the response's."""
    sources = scores.sources()
    inverse = 1.0 / np.where(covariance.diagonal() > 0, covariance.diagonal(), np.inf)
    strength = inverse * np.einsum("ij,ij,j->i", covariance, covariance, inverse)
    strength = (np.bincount(sources, strength) / np.bincount(sources))[sources]
    complete = np.round(seen / seen.max(), 9)
    return np.lexsort((-np.round(strength, 7), -complete, scores.column >= width))


def fit_columns(
    values: Floats,
    weights: Floats,
    response: Floats | None = None,
    categories: Sequence[Ints] = (),
    coded: Collection[int] = (),
    straight: bool = False,
) -> ColumnModel:
    """The model of a table with gaps, but with no empty column. All its weights are positive.

    The `response` has a column for each of its parts. `categories` and `coded` are as in
    `find_scores`. If `straight`, no column is sent to its normal scores.
    """
    width = values.shape[1]
    if response is not None and np.isnan(values).any():
        values = np.column_stack([values, response])
    scores = find_scores(values, weights, categories, coded)
    if straight:
        scores.reach[scores.column < width] = 0.0
    size = scores.column.size
    require_memory(3.0 * size**2, f"A model of missing cells in {size:,} columns", "Use fewer.")
    rows = scores.of(values)
    missing = np.isnan(rows)
    seen = weights @ ~missing
    rows = np.where(missing, weights @ np.nan_to_num(rows) / seen, rows)
    mean, covariance = _moments(rows, weights, np.zeros((size, size)))
    order = _order(scores, covariance, seen, width)
    scores, rows, mean, seen = scores.take(order), rows[:, order], mean[order], seen[order]
    covariance = covariance[np.ix_(order, order)]
    # The first round takes the gaps to be independent of all but their own category.
    sources = scores.sources()
    covariance *= np.where(sources[:, None] == sources, weights.sum() / seen, 1.0)
    rows, covariance = _with_factors(rows, weights, covariance)
    r = len(covariance) - size
    model = _regressions(scores, np.pad(mean, (r, 0)), covariance, seen)
    hidden = Hidden.gaps(np.pad(missing[:, order], ((0, 0), (r, 0)), constant_values=True))
    for _ in range(_MOST_ROUNDS if hidden.rows.size else 0):
        rows, scatter, _ = conditional(rows, hidden, model.mean, model.precision, weights)
        before, model = model, _regressions(scores, *_moments(rows, weights, scatter), seen)
        if np.abs(np.log(model.variance / before.variance)).max() < _TOL:
            break
    count = int(np.count_nonzero(scores.column < width))
    own = slice(r + count)
    # A new row's error also holds that of the slopes, which the fit's own errors understate.
    used = np.diff(model.slopes.indptr)[r:]
    spent = np.pad(used / np.maximum(seen, 2.0 * used), (r, 0))
    variance = model.variance * (1.0 + spent) / (1.0 - spent)
    return ColumnModel(
        scores.take(slice(count)), model.mean[own], model.slopes[own, own], variance[own]
    )


COLUMN_MODEL = RecordOf(
    "model of the columns",
    ColumnModel,
    scores=SCORES,
    mean=Array("factor or score"),
    slopes=SparseMatrix("factor or score", "factor or score"),
    variance=Array("factor or score"),
).such_that(lambda model: model.factors >= 0 and (model.variance > 0).all())
