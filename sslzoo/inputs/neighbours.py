"""Whether rows resemble their neighbours, for some other reason than that they were sorted."""

import numpy as np

from sslzoo.numerics.compiled import Bools, Floats

_CERTAIN = 3.3  # in standard errors
_LARGE = 0.15  # a correlation
_MOST_KNOTS = 12
_MOST_PARTS = 30  # into which columns that were sorted first may cut the rows


def sorted_columns(values: Floats) -> Bools:
    """Which columns never fall, or never rise, and are not constant."""
    steps = np.diff(values, axis=0)
    return (steps >= 0).all(axis=0) != (steps <= 0).all(axis=0)


def is_sorted_by(y: Floats, values: Floats) -> bool:
    """Whether rows are in the order of y, perhaps within the values of some slow columns."""
    changes = np.diff(values, axis=0) != 0
    slow = changes.sum(axis=0) <= max(_MOST_PARTS, 0.1 * y.size)
    steps = np.diff(y)[~changes[:, slow].any(axis=1)]
    return bool((steps >= 0).all() or (steps <= 0).all())


def without_trend(values: Floats, keys: Floats) -> Floats:
    """Columns less what sorting the rows can put in them: a slow curve, and the sorted `keys`."""
    n = len(values)
    for key in keys.T:
        runs = np.append(0, np.flatnonzero(np.diff(key)) + 1)
        if runs.size <= 0.2 * n:  # a function of the key has a step wherever that has one
            sizes = np.diff(runs, append=n)
            values = values - (np.add.reduceat(values, runs) / sizes[:, None]).repeat(sizes, 0)
    knots = np.linspace(0, n - 1, int(np.clip(n // 25, 2, _MOST_KNOTS)))
    hats = np.maximum(1.0 - np.abs(np.arange(n)[:, None] - knots) / knots[1], 0.0)
    basis = np.hstack([hats, (keys - keys.mean(axis=0)) / np.ptp(keys, axis=0)])
    return values - basis @ np.linalg.lstsq(basis, values)[0]


def neighbour_correlation(before: Floats, after: Floats) -> float | None:
    """The mean correlation of centred columns from one row to the next, if it is sure and large."""
    sizes = 0.5 * (before**2 + after**2).sum(axis=0)
    terms = (before * after) @ (1.0 / np.where(sizes > 1e-18 * sizes.max(), sizes, np.inf))
    correlation = float(terms.sum()) / sizes.size
    sure = terms.sum() > _CERTAIN * np.linalg.norm(terms)
    return correlation if sure and correlation > _LARGE else None
