"""A check that hazards are proportional, from the trend of Schoenfeld's residuals in time."""

import numpy as np
from scipy.special import ndtri

from sslzoo.core.misfit import LEAST_FREEDOM
from sslzoo.hints import Names
from sslzoo.numerics.compiled import Floats
from sslzoo.options import listing
from sslzoo.regression.parts.rows import Observed

_FALSE_ALARMS = 0.005
_LARGE = 0.15  # the residuals' correlation with the rank of the time


def _at_risk(values: Floats, rows: Observed) -> Floats:
    """For each row of `values`, its sum over the risk set of each event."""
    entry = rows.entry if rows.entry.size else np.full(rows.y.size, -np.inf)
    times, rank = np.unique(np.append(rows.y, entry), return_inverse=True)
    leaves, enters = rank.reshape(2, -1) + times.size * rows.stratum
    events = leaves[rows.event > 0]
    total = np.zeros((len(values), events.size))
    for sign, when in ((1, leaves), (-1, enters)):
        order = np.argsort(-when)
        sums = np.pad(values[:, order].cumsum(axis=1), ((0, 0), (1, 0)))
        total += sign * sums[:, np.searchsorted(-when[order], -events, "right")]
    return total


def changing_effects(
    columns: Floats, names: Names, eta: Floats, rows: Observed, weights: Floats
) -> str | None:
    """Name any of these columns whose effect plainly changes with time."""
    died = rows.event > 0
    if not len(columns) or weights[died].sum() < LEAST_FREEDOM:
        return None
    risk = weights * np.exp(np.clip(eta - np.median(eta), -10.0, 10.0))
    sums = _at_risk(np.vstack([np.ones(eta.size), columns]) * risk, rows)
    residual = columns[:, died] - sums[1:] / sums[0]
    weights = weights[died]
    residual -= np.average(residual, axis=1, weights=weights)[:, None]
    when = np.sort(rows.y[died]).searchsorted(rows.y[died]).astype(float)
    terms = residual * (when - np.average(when, weights=weights))
    z = np.abs(terms @ weights) / np.sqrt(terms**2 @ weights + 1e-300)
    changing = (z > -ndtri(_FALSE_ALARMS / 2 / z.size)) & (z**2 > _LARGE**2 * weights.sum())
    if not changing.any():
        return None
    named = listing(names[j] for j in np.flatnonzero(changing).tolist())
    return (
        f"The effect of {named} changes with time, so the hazards are not proportional and its "
        "coefficient is an average. Make it strata, or split the follow-up into (entry, exit, "
        "event) rows with a column for each period."
    )
