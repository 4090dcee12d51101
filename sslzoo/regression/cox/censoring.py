"""Censoring for simulated survival times, so that they can be compared with the observed ones."""

import numpy as np
from numpy.random import Generator

from sslzoo.numerics.compiled import Floats
from sslzoo.regression.parts.rows import Observed


def _weight_from(values: Floats, weights: Floats, grid: Floats) -> Floats:
    """The total weight of the values at or above each point of the grid."""
    order = np.argsort(values)
    return np.append(weights[order][::-1].cumsum()[::-1], 0.0)[values[order].searchsorted(grid)]


def _in_stratum(rows: Observed, weights: Floats, needed: Floats) -> Floats:
    grid, position = np.unique(rows.y, return_inverse=True)
    lost, died = (np.bincount(position, weights * (rows.event == x)) for x in (0, 1))
    # An event comes before a censoring at the same time.
    at_risk = _weight_from(rows.y, weights, grid) - died
    if rows.entry.size:
        at_risk -= _weight_from(rows.entry, weights, grid)
    share = np.minimum(lost / np.maximum(at_risk, 1e-300), 1.0 - 1e-12)
    hazard = np.append(0.0, np.cumsum(-np.log1p(-share)))
    if rows.entry.size:
        needed = needed + hazard[grid.searchsorted(rows.entry, "right")]
    return grid[np.minimum(hazard[1:].searchsorted(needed), grid.size - 1)]


def censoring_times(
    rows: Observed, weights: Floats, shape: tuple[int, ...], rng: Generator
) -> Floats:
    """Draws for each row, along the last axis, from its stratum's Kaplan-Meier curve of censoring.

    None is before the row's entry, or after the last time that was observed in its stratum.
    """
    out = rng.standard_exponential(shape)
    for stratum in np.unique(rows.stratum):
        own = rows.stratum == stratum
        out[..., own] = _in_stratum(rows.take(own), weights[own], out[..., own])
    return out
