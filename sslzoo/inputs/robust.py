"""The centre and spread of a response that may hold wild values."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from sslzoo.inputs.design import Design
from sslzoo.inputs.gaussian import Scaled
from sslzoo.numerics.compiled import Floats
from sslzoo.numerics.rounding import distinct


def weighted_quantiles(values: Floats, shares: ArrayLike, weights: Floats) -> Floats:
    """A weight counts copies of a value. Between two values, the quantile is their mean."""
    order = np.argsort(values)
    reached = weights[order].cumsum()
    wanted = np.multiply.outer(1.0 + np.array([-1e-12, 1e-12]), shares) * reached[-1]
    return values[order[reached.searchsorted(wanted).clip(max=values.size - 1)]].mean(axis=0)


def scale_robustly(y: Floats, design: Design, scale_y: bool, farthest: float) -> Scaled:
    """Like `scale_response`, by the median and by the upper quartile of the distances from it.

    Those agree with the mean and the standard deviation for normal data, and up to a quarter of the
    rows can be anywhere. Rows that sit on the median are not counted in the quartile. A value
    that is more than `farthest` spreads away is refused.
    """
    if distinct(y).size == 1:
        raise ValueError(f"y is constant ({y[0]:g} in every row), so there is nothing to explain.")
    center = float(weighted_quantiles(y, 0.5, design.weights)) if design.has_intercept else 0.0
    distance = np.abs(y - center)
    off = distance > 1e-12 * abs(center)
    spread = float(weighted_quantiles(distance[off], 0.75, design.weights[off]) / ndtri(0.875))
    if not scale_y and not 1e-50 < spread < 1e50:
        raise ValueError("y is too large or small for scale_y=False.")
    if distance.max() / farthest > spread:
        raise ValueError(
            f"y has {y[distance.argmax()]:g}, which is too far from its other values to compute "
            "with. If it stands for a missing value, drop the row."
        )
    scale = spread if scale_y else 1.0
    return Scaled(off * (y - center) / scale, center, scale, spread / scale)
