"""Checks of a fit's residuals for dependence that the user did not declare.

One looks at neighbouring rows. The other looks within sets of rows that share their values in
several columns, which is how columns that describe clusters look, in any order of the rows.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from sslzoo.hints import Names
from sslzoo.inputs.neighbours import (
    is_sorted_by,
    neighbour_correlation,
    series_correlation,
    sorted_columns,
    without_trend,
)
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.options import listing
from sslzoo.regression.dependence.declared import is_nested

_MIXERS = np.random.default_rng(0).integers(2**63, size=48)  # a hash of up to so many columns
_MOST_KEYS = 3
_MOST_DOUBTED = 60
_SEVERAL = 3
_FEWEST_SETS = 6
_FALSE_ALARMS = 2e-3
_LARGE = 1.25  # the factor on the variance of a set's mean


class Residuals(NamedTuple):
    """Each row's score, which for a Gaussian response is its residual, and that one's variance."""

    score: Floats
    variance: Floats


class Columns(NamedTuple):
    """The encoded columns of X, or some that are evenly spaced if there are very many."""

    values: Floats
    names: Names  # of the user's columns that they come from
    slopes: Floats  # of η in each, or NaN if the fit has a curve in it


def serial_correlation(
    residuals: Residuals, earlier: Ints, keys: Floats | None = None
) -> float | None:
    """That of each residual with its `earlier` row's, if it is sure and large.

    A row with no earlier one has −1. Any trend in the sorted `keys` is taken out first.
    """
    score = (residuals.score / np.sqrt(residuals.variance + residuals.variance.mean()))[:, None]
    score = score - score.mean() if keys is None else without_trend(score, keys)
    later = earlier >= 0
    return neighbour_correlation(score[earlier[later]], score[later])


def is_from_sorting(
    residuals: Residuals, earlier: Ints, response: list[Floats], columns: Floats
) -> bool:
    """Whether a `serial_correlation` is only there because the table was sorted."""
    for y in response:  # sorted by the time of an event, say, perhaps after whether there was one
        others = [other[:, None] for other in response if other is not y]
        if np.ptp(y) and is_sorted_by(y, np.hstack([columns, *others])):
            # A series may rise all the time. But then the columns are series too.
            measured = np.count_nonzero(np.diff(y)) > 0.5 * y.size
            return not measured or series_correlation(columns, np.c_[columns, y]) is None
    keys = np.column_stack([columns[:, sorted_columns(columns)], *map(_longest_run, response)])
    keys = keys[:, np.ptp(keys, axis=0) > 0]
    return keys.size > 0 and serial_correlation(residuals, earlier, keys) is None


def _longest_run(y: Floats) -> Floats:
    """1 for many equal values in a row, as when the zeros were put first; and otherwise 0."""
    runs = np.append(0, np.cumsum(np.diff(y) != 0))
    lengths = np.bincount(runs)
    return (runs == lengths.argmax()) * float(lengths.max() > 0.1 * y.size)


def _keys_of_sets(sample: Floats) -> list[list[int]]:
    """Lists of columns whose values may define sets, judging by the tied columns of some rows."""
    order = np.argsort(sample, axis=0)
    ties = np.diff(np.take_along_axis(sample, order, axis=0), axis=0) == 0
    counts = len(sample) - ties.sum(axis=0)
    # A measured column that describes clusters has a value for each, and its ties are theirs.
    found: dict[bytes, tuple[int, int]] = {}
    for j in np.flatnonzero(counts >= _FEWEST_SETS).tolist():
        pairs = np.flatnonzero(ties[:, j])
        shared = (sample[order[pairs, j]] == sample[order[pairs + 1, j]]).all(axis=0)
        if shared.sum() >= _SEVERAL:
            found.setdefault(shared.tobytes(), (-int(shared.sum()), j))
    keys = [[j] for _, j in sorted(found.values())[:_MOST_KEYS]]
    # Columns of a few values tell the clusters apart only together, and each then adds nothing.
    codes = np.empty(sample.shape, np.int64)
    np.put_along_axis(codes, order, np.cumsum(np.vstack([ties[:1], ~ties]), axis=0), axis=0)
    hashes = codes * _MIXERS[: counts.size]
    whole = hashes.sum(axis=1)
    if (cells := np.unique(whole).size) < len(sample):
        changes = np.diff(np.sort(whole[:, None] - hashes, axis=0), axis=0) != 0
        spare = np.flatnonzero(1 + changes.sum(axis=0) == cells)
        keys += [spare.tolist()] * (spare.size >= 2 * _SEVERAL)
    return keys


def candidate_sets(values: Floats) -> list[Ints]:
    """Ways to cut the rows into sets, within which several columns may be constant.

    They are found among 4√n random rows, which hold about eight pairs even from clusters of two.
    """
    n = len(values)
    sample = values[np.random.default_rng(0).choice(n, min(n, max(int(4 * n**0.5), 60)), False)]
    ordered = np.sort(sample, axis=0)
    tied = np.flatnonzero((ordered[1:] == ordered[:-1]).any(axis=0) & (ordered[0] < ordered[-1]))
    if tied.size < _SEVERAL:
        return []
    tied = tied[:: -(-tied.size // _MIXERS.size)]
    keys = _keys_of_sets(sample[:, tied])
    return [np.unique(values[:, tied[x]], axis=0, return_inverse=True)[1].ravel() for x in keys]


def _inflation(residuals: Residuals, sets: Ints, used: int) -> float:
    """The variance of the sets' sums over what independent rows give; 1 if that may be chance.

    The fit has spent `used` coefficients on the differences between the sets.
    """
    score, variance = residuals
    sizes = np.bincount(sets)
    sums, squares, fourths = (np.bincount(sets, score**power) for power in (1, 2, 4))
    variances = np.bincount(sets, variance) + 1e-300
    shares = variance / variances[sets]
    within = np.bincount(sets, (score - shares * sums[sets]) ** 2)
    within = within / np.maximum(1.0 - np.bincount(sets, shares**2), 0.1)
    several = (sizes > 1) & (variances > 1e-12 * variances.max())
    weights = several / (variances + 0.25 * np.median(variances[several]))
    spare = 1.0 - used / sizes.size
    expected, doubt = spare * weights @ within, weights**2 @ (squares**2 - fourths)
    if not (expected > 0 and doubt > 0):
        return 1.0
    # An F test, with the degrees of freedom of as many sets as effectively count.
    counted = min((weights @ squares) ** 2 / doubt, np.count_nonzero(weights))
    ratio = float(weights @ sums**2 / expected)
    chance = fdtrc(spare * counted, counted * (sizes[several].mean() - 1.0), ratio)
    return ratio if chance < _FALSE_ALARMS else 1.0


def _without_doubtful(
    residuals: Residuals, sets: Ints, parts: Floats, candidates: int
) -> tuple[Residuals, int]:
    """The residuals if the fit lacked the columns that only soak up the sets; and their number.

    `parts` has each set's part of η from each column. In the regression of the sets' totals on
    those, a column must do better than the best of so many `candidates` would by chance.
    """
    score, variance = residuals
    root = np.sqrt(np.bincount(sets, variance) + 1e-300)
    design = np.column_stack([np.ones(root.size), parts - parts.mean(axis=0)]) * root[:, None]
    totals = np.bincount(sets, score) / root + design[:, 1:].sum(axis=1)
    fits = []
    while True:  # drop the weakest in turn
        inverse = np.linalg.pinv(design.T @ design, hermitian=True)
        coef = inverse @ (totals @ design)
        rest = totals - design @ coef
        # Independent rows would leave about one for each set, so less than that is no better.
        misfit = np.log(max(rest @ rest, root.size - coef.size, 1.0))
        # With ν degrees of freedom left, the best of p columns takes about 2 log p / ν from that.
        left = (root.size - 1.0 - np.arange(1, coef.size)).clip(min=0.1)
        fits.append((misfit + (2.0 * (1.0 + np.log(candidates)) / left).sum(), coef.size, rest))
        if coef.size == 1:
            break
        design = np.delete(design, 1 + np.argmin(coef[1:] ** 2 / inverse.diagonal()[1:]), axis=1)
    _, size, rest = min(fits, key=lambda fit: fit[0])
    change = (rest - np.bincount(sets, score) / root) / root
    return Residuals(score + variance * change[sets], variance), 1 + parts.shape[1] - size


def _are_curves(columns: Floats) -> bool:
    """Whether nearly all columns are smooth functions of one, as its powers or splines are."""
    counts = [np.unique(column).size for column in columns.T]
    for key in np.argsort(counts, kind="stable")[-_SEVERAL:]:
        steps = np.sign(np.diff(columns[np.argsort(columns[:, key], kind="stable")], axis=0))
        turns = np.array([np.count_nonzero(np.diff(own[own != 0])) for own in steps.T])
        if np.count_nonzero(turns > max(2, len(columns) // 10)) < _SEVERAL - 1:
            return True
    return False


def clustered_misfit(residuals: Residuals, columns: Columns, candidates: list[Ints]) -> str | None:
    """Residuals that are alike within sets of rows which share several columns."""
    values, names, slopes = columns
    for sets in candidates:
        if not _FEWEST_SETS <= (count := int(sets.max()) + 1) <= 0.8 * sets.size:
            continue
        constant = np.array([is_nested(sets, x) and x.min() < x.max() for x in values.T])
        shared = list(dict.fromkeys(names[j] for j in np.flatnonzero(constant).tolist()))
        by_set = values[np.unique(sets, return_index=True)[1]]
        if len(shared) < _SEVERAL or _are_curves(by_set[:, constant]):
            continue
        spent = constant & (slopes != 0)
        doubted = spent & ~np.isnan(slopes) & (spent.sum() <= _MOST_DOUBTED)
        parts = by_set[:, doubted] * slopes[doubted]
        restored, dropped = _without_doubtful(residuals, sets, parts, int(constant.sum()))
        if _inflation(restored, sets, 1 + int(spent.sum()) - dropped) > _LARGE:
            return (
                f"The rows are not independent: they come in {count:,} sets that share "
                f"{listing(shared, 3)}, and y is alike within a set. Noise columns are then "
                "selected, and intervals are too narrow. Add a column that says which cluster "
                "each row is in, and name it in random_effects."
            )
    return None
