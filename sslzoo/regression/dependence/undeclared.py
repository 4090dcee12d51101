"""Checks of a fit's residuals for dependence that the user did not declare.

One looks at neighbouring rows. The other looks within sets of rows that share their values in
several columns, which is how columns that describe clusters look, in any order of the rows.
"""

from collections import Counter
from collections.abc import Iterator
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

_PROBES = 5  # rows whose values are looked for in the others
_MOST_SEEN = 256  # columns
_MOST_TIED = 48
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


def looked_at(p: int) -> slice:
    """The columns that the checks see."""
    return slice(0, p, -(-p // _MOST_SEEN) or 1)


def serial_misfit(
    residuals: Residuals, keys: list[Floats], columns: Floats, earlier: Ints
) -> float:
    """The correlation of each residual with that of its `earlier` row; 0 if it is of no account.

    `keys` make up the response. A row with no earlier one has −1.
    """
    score = residuals.score / np.sqrt(residuals.variance + residuals.variance.mean())
    later = np.flatnonzero(earlier >= 0)

    def correlation(values: Floats) -> float:
        return neighbour_correlation(values[earlier[later]], values[later]) or 0.0

    centred = (score - score.mean())[:, None]
    if not (found := correlation(centred)):
        return 0.0
    for key in keys:  # sorted by the time of an event, say, perhaps after whether there was one
        others = [other[:, None] for other in keys if other is not key]
        if np.ptp(key) and is_sorted_by(key, np.hstack([columns, *others])):
            # A series may rise all the time. But then the columns are series too.
            measured = np.count_nonzero(np.diff(key)) > 0.5 * key.size
            if not measured or series_correlation(columns, np.column_stack([columns, key])) is None:
                return 0.0
            return found
    in_order = np.column_stack([columns[:, sorted_columns(columns)], *map(_longest_run, keys)])
    in_order = in_order[:, np.ptp(in_order, axis=0) > 0]
    return found * (not in_order.size or bool(correlation(without_trend(centred, in_order))))


def _longest_run(y: Floats) -> Floats:
    """1 for many equal values in a row, as when the zeros were put first; and otherwise 0."""
    runs = np.append(0, np.cumsum(np.diff(y) != 0))
    lengths = np.bincount(runs)
    return (runs == lengths.argmax()) * float(lengths.max() > 0.1 * y.size)


def _partition(values: Floats | Ints) -> Ints:
    """A code for each row's value, by the order in which the values first appear."""
    _, firsts, codes = np.unique(values, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[codes]


def _tied(values: Floats) -> Ints:
    """Some columns in which values repeat. A few rows show that, at far less cost than a sort."""
    probes = values[np.arange(1, 2 * _PROBES, 2) * len(values) // (2 * _PROBES)]
    repeated = sum((values == probe).sum(axis=0) > 1 for probe in probes)
    tied = np.flatnonzero(np.asarray(repeated) >= 2)
    return tied[:: -(-tied.size // _MOST_TIED) or 1]


def _candidate_sets(values: Floats) -> Iterator[Ints]:
    """Ways to cut the rows into sets, within which several columns may be constant."""
    tied = _tied(values)
    if tied.size < _SEVERAL:
        return
    codes = np.array([_partition(values[:, j]) for j in tied])
    counts = codes.max(axis=1) + 1
    # Measured columns that describe clusters each have a value for every cluster, or nearly so.
    shared = Counter(row.tobytes() for row in codes)
    enough = np.flatnonzero((counts >= _FEWEST_SETS) & (counts <= 0.8 * len(values)))
    order = sorted(enough.tolist(), key=lambda j: (-shared[codes[j].tobytes()], -counts[j]))
    yield from {codes[j].tobytes(): codes[j] for j in order[: 4 * max(shared.values())]}.values()
    # Columns of a few values tell the clusters apart only together, and each then adds nothing.
    keys = np.random.default_rng(0).integers(2**63, size=(tied.size, counts.max()))
    hashes = np.take_along_axis(keys, codes, axis=1)
    whole = hashes.sum(axis=0)
    if (cells := np.unique(whole).size) <= 0.8 * len(values):
        spare = np.array([np.unique(whole - own).size == cells for own in hashes])
        if spare.sum() >= 2 * _SEVERAL:
            yield _partition(hashes[spare].sum(axis=0))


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


def clustered_misfit(residuals: Residuals, columns: Columns) -> str | None:
    """Residuals that are alike within sets of rows which share several columns."""
    values, names, slopes = columns
    for sets in _candidate_sets(values):
        count = int(sets.max()) + 1
        constant = np.array([is_nested(sets, x) and x.min() < x.max() for x in values.T])
        shared = list(dict.fromkeys(names[j] for j in np.flatnonzero(constant).tolist()))
        by_set = values[np.unique(sets, return_index=True)[1]]
        if len(shared) < _SEVERAL or count < _FEWEST_SETS or _are_curves(by_set[:, constant]):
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
