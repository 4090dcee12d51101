"""What the gaps add to the noise of a mode's rows.

A mode is fitted with each basis function at its mean given the row's other cells, which is called
*regression calibration*. A row's η is then off by an error of variance v. Where that adds to the
variance of y, the row's weight is multiplied by the share of the variance that is its own.
"""

import math

import numpy as np
from scipy.optimize import minimize_scalar

from sslzoo.numerics.compiled import Floats

_SPARE_ROWS = 10


def gaussian_shares(residual: Floats, added: Floats, weights: Floats, used: float) -> Floats:
    """σ² / (σ² + v) for each row, at the σ under which the residuals are likeliest.

    A few nearly complete rows could be fitted exactly, so σ² is kept above a part of the v that
    twice as many rows as there are `used` coefficients stay below.
    """

    def loss(log_variance: float) -> float:
        total = np.exp(log_variance) + added
        return float(weights @ (np.log(total) + residual**2 / total))

    share = min((2.0 * used + _SPARE_ROWS) / weights.sum(), 0.5)
    low = float(np.quantile(added, share, weights=weights, method="inverted_cdf"))
    least = max(0.25 * low, 1e-10 * float(added.max()))
    most = max(float(np.square(residual).max()), 2.0 * least)
    variance = np.exp(minimize_scalar(loss, bounds=(math.log(least), math.log(most))).x)
    return variance / (variance + added)
