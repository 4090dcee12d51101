"""Whether rows resemble their neighbours, for some other reason than that they were sorted."""

import numpy as np

from sslzoo.numerics.compiled import Bools, Floats, Ints

_CERTAIN = 3.3  # in standard errors
_LARGE = 0.15  # a correlation
_FEW = 0.06  # steps against the order, for each one with it
_PASSED = 0.03  # the share of the rows that a sorted column's mean step may pass over
_FEWEST_STEPS = 19
_MOST_KEYS = 6
_MOST_KNOTS = 12
_MOST_SERIES = 200
_MOST_PARTS = 30  # into which columns that were sorted first may cut the rows


def _one_way(steps: Floats) -> Bools:
    """For each column, whether it changes, and nearly always in the same direction."""
    rises, falls = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
    return np.asarray(np.minimum(rises, falls) < _FEW * np.maximum(rises, falls))


def sorted_columns(values: Floats) -> Ints:
    """A few columns that the rows are in the order of: overall, or within the values of others."""
    steps = np.diff(values, axis=0)
    keys: list[int] = []
    while len(steps) >= _FEWEST_STEPS and (found := np.flatnonzero(_one_way(steps))).size:
        keys += found.tolist()
        steps = steps[~steps[:, found].any(axis=1)]
    return np.array(keys[:_MOST_KEYS], dtype=np.int64)


def is_sorted_by(y: Floats, values: Floats) -> bool:
    """Whether rows are in the order of y, perhaps within the values of some slow columns."""
    changes = np.diff(values, axis=0) != 0
    slow = changes.sum(axis=0) <= max(_MOST_PARTS, 0.1 * y.size)
    steps = np.diff(y)[~changes[:, slow].any(axis=1)]
    return bool(_one_way(steps) or not steps.any())


def without_trend(values: Floats, keys: Floats) -> Floats:
    """Columns less what sorting the rows can put in them: a slow curve, and the sorted `keys`."""
    n, p = values.shape
    knots = np.linspace(0, n - 1, int(np.clip(n // 25, 2, _MOST_KNOTS)))
    hats = np.maximum(1.0 - np.abs(np.arange(n)[:, None] - knots) / knots[1], 0.0)
    both = np.hstack([values, hats, (keys - keys.mean(axis=0)) / np.ptp(keys, axis=0)])
    # A function of a key of few values has a step wherever the key has one.
    changes = np.diff(keys, axis=0) != 0
    steps = changes[:, changes.sum(axis=0) < n / 3].any(axis=1)
    runs = np.append(0, np.flatnonzero(steps) + 1)
    sizes = np.diff(runs, append=n)
    both -= (np.add.reduceat(both, runs) / sizes[:, None]).repeat(sizes, axis=0)
    return both[:, :p] - both[:, p:] @ np.linalg.lstsq(both[:, p:], both[:, :p], rcond=1e-9)[0]


def neighbour_correlation(before: Floats, after: Floats) -> float | None:
    """The mean correlation of centred columns from one row to the next, if it is sure and large."""
    sizes = 0.5 * (before**2 + after**2).sum(axis=0)
    terms = (before * after) @ (1.0 / np.where(sizes > 1e-12 * sizes.max(), sizes, np.inf))
    correlation = float(terms.sum()) / sizes.size
    sure = terms.sum() > _CERTAIN * np.linalg.norm(terms)
    return correlation if sure and correlation > _LARGE else None


def _climbs_again(column: Floats) -> bool:
    """Whether a column climbs through its values, and then again from the bottom."""
    _, ranks, counts = np.unique(column, return_inverse=True, return_counts=True)
    runs = ranks[np.diff(ranks, prepend=-1) != 0]
    up_to = np.cumsum(counts)
    # The rows whose values a step passes over, going up, and round from the top to the bottom.
    passed = ((up_to - counts)[runs[1:]] - up_to[runs[:-1]]) % column.size
    falls = np.count_nonzero(np.diff(runs) < 0)
    return bool(3 * falls < passed.size and passed.mean() < _PASSED * column.size)


def _is_from_second_key(rows: Floats, keys: Floats) -> bool:
    """Whether neighbours are alike only by a key that was sorted within something the table lacks.

    That key must change far less often than any other, since those that change together describe
    clusters.
    """
    changes = np.count_nonzero(np.diff(keys, axis=0), axis=0)
    changes = np.where(changes > 0, changes, np.inf)
    key = keys[:, changes.argmin()]
    alone = np.count_nonzero(changes < 2 * changes.min()) == 1
    if not (alone and (_climbs_again(key) or _climbs_again(-key))):
        return False
    _, cells, sizes = np.unique(key, return_inverse=True, return_counts=True)
    rows = rows - np.column_stack([np.bincount(cells, x) / sizes for x in rows.T])[cells]
    return neighbour_correlation(rows[:-1], rows[1:]) is None


def series_correlation(values: Floats, keys: Floats) -> float | None:
    """`neighbour_correlation` for a table, apart from what sorting by any `keys` has put in it."""
    rows = values[:, np.ptp(values, axis=0) > 0][:, :: -(-values.shape[1] // _MOST_SERIES) or 1]
    if not rows.size:
        return None
    rows = (rows - rows.mean(axis=0)) / np.ptp(rows, axis=0)
    if neighbour_correlation(rows[:-1], rows[1:]) is None or _is_from_second_key(rows, keys):
        return None
    rows = without_trend(rows, keys[:, sorted_columns(keys)])
    return neighbour_correlation(rows[:-1], rows[1:])
