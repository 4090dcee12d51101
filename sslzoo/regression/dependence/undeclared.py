"""Checks of a fit's residuals for dependence that the user did not declare.

One looks at neighbouring rows. The other looks within sets of rows that share their values in
several columns, which is how columns that describe clusters look, in any order of the rows.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from sslzoo.hints import Names
from sslzoo.inputs.neighbours import (
    is_sorted_by,
    neighbour_correlation,
    sorted_columns,
    without_trend,
)
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.options import listing
from sslzoo.regression.dependence.declared import is_nested

_PROBES = 5  # rows whose values are looked for in the others
_MOST_SEEN = 256  # columns
_MOST_TIED = 48
_SEVERAL = 3
_FEWEST_SETS = 6
_FALSE_ALARMS = 1e-3
_LARGE = 1.25  # the factor on the variance of a set's mean


class Residuals(NamedTuple):
    """Each row's score, which for a Gaussian response is its residual, and that one's variance."""

    score: Floats
    variance: Floats


class Columns(NamedTuple):
    """The encoded columns of X, or some that are evenly spaced if there are very many."""

    values: Floats
    names: Names  # of the user's columns that they come from
    used: Bools  # by the fit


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
        if np.unique(key).size > 1 and is_sorted_by(key, np.hstack([columns, *others])):
            return 0.0
    in_order = sorted_columns(columns)
    if in_order.any() and not correlation(without_trend(centred, columns[:, in_order][:, :5])):
        return 0.0
    return found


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
    sums, squares, fourths, variances = (
        np.bincount(sets, x) for x in (score, score**2, score**4, variance)
    )
    several = np.bincount(sets) > 1
    weights = several / (variances + 0.25 * np.median(variances[several]) + 1e-300)
    expected = weights @ squares * (1.0 - used / sums.size)
    doubt = 2.0 * weights**2 @ (squares**2 - fourths) * (1.0 - used / sums.size)
    if not (expected > 0 and doubt > 0):
        return 1.0
    ratio, freedom = weights @ sums**2 / expected, 2.0 * expected**2 / doubt
    return float(ratio) if chdtrc(freedom, ratio * freedom) < _FALSE_ALARMS else 1.0


def clustered_misfit(residuals: Residuals, columns: Columns) -> str | None:
    """Residuals that are alike within sets of rows which share several columns."""
    values, names, used = columns
    for sets in _candidate_sets(values):
        count = int(sets.max()) + 1
        constant = np.array([is_nested(sets, x) and x.min() < x.max() for x in values.T])
        shared = list(dict.fromkeys(names[j] for j in np.flatnonzero(constant).tolist()))
        if len(shared) < _SEVERAL or count < _FEWEST_SETS:
            continue
        spent = np.flatnonzero(constant & used)
        # So many measured columns would fit any differences between the sets, and leave no trace.
        measured = sum(np.unique(values[:, j]).size > 0.5 * count for j in spent)
        soaked = measured >= 0.4 * count and len(shared) > measured + _SEVERAL
        if soaked or _inflation(residuals, sets, 1 + spent.size) > _LARGE:
            return (
                f"The rows are not independent: they come in {count:,} sets that share "
                f"{listing(shared, 3)}, and y is alike within a set. Noise columns are then "
                "selected, and intervals are too narrow. Add a column that says which cluster "
                "each row is in, and name it in random_effects."
            )
    return None
