"""A check that the odds of ordered grades are proportional, after Brant (1990).

Each cut point makes a logistic regression of its own. One scoring step from the common fit gives a
column's slope in each of them, and those slopes should differ only by chance.
"""

import numpy as np
from scipy.special import chdtrc, expit

from sslzoo.hints import Names
from sslzoo.numerics.compiled import Bools, Floats
from sslzoo.numerics.rounding import distinct
from sslzoo.options import listing

_FALSE_ALARMS = 0.005
_LARGE = 0.5  # the range of the slopes, for a column's sd, or half the step of one with two values
_LEAST_INFORMATION = 5.0  # of a cut point that is checked, which is about its rarer side's rows


def unequal_odds(
    columns: Floats, names: Names, logits: Floats, above: Bools, weights: Floats
) -> str | None:
    """Name any column whose effect plainly differs between the cut points.

    `logits` and `above` say, for each cut point and row, how likely y is to pass it and if it does.
    """
    checked = (expit(logits) * expit(-logits)) @ weights > _LEAST_INFORMATION
    if (cuts := int(checked.sum())) < 2 or not len(columns):
        return None
    higher, lower = expit(logits[checked]), expit(-logits[checked])
    errors = above[checked] - higher
    units = [np.ptp(x) / 2 if distinct(x).size == 2 else x.std() for x in columns]
    rows = np.vstack([np.ones(weights.size), columns / np.array(units)[:, None]])
    # (column, cut, row): each row's error's part in that column's slope at that cut point.
    levers = np.stack(
        [np.linalg.pinv((rows * weights * v) @ rows.T)[1:] @ rows for v in higher * lower], axis=1
    )
    differences = np.diff(np.eye(cuts), axis=0)
    unequal = []
    for name, lever in zip(names, levers, strict=True):
        slopes = (lever * errors) @ weights
        # For k ≤ l, the errors at two cut points have the covariance P(y ≤ k) P(y > l).
        covariance = np.triu((lever * lower * weights) @ (lever * higher).T)
        covariance = differences @ (covariance + np.triu(covariance, 1).T) @ differences.T
        statistic = np.diff(slopes) @ np.linalg.lstsq(covariance, np.diff(slopes))[0]
        if np.ptp(slopes) > _LARGE and chdtrc(cuts - 1, statistic) < _FALSE_ALARMS / len(names):
            unequal.append(name)
    if not unequal:
        return None
    return (
        f"The odds are not proportional: the effect of {listing(unequal)} differs between the "
        "lower and the higher grades, so its coefficient is an average and the probabilities are "
        "off. Fit the grades as unordered classes, with SSLClassifier()."
    )
