"""Weights as counts of rows, which is how every engine takes them."""

import warnings

import numpy as np

from sslzoo import options
from sslzoo.callers import users_level
from sslzoo.inputs.schema import Training
from sslzoo.numerics.rounding import whole

_FAR = 2.0  # as a factor


def with_counts(training: Training, relative: bool) -> Training:
    """Turn relative weights into counts, or warn if those given as counts do not look it.

    Relative weights are scaled to sum to Kish's effective sample size, (Σw)²/Σw². A weighted mean
    then has the variance that so many equal rows would give it.
    """
    weights = training.weights
    scaled = weights / weights.max()
    counts = scaled * scaled.sum() / (scaled @ scaled)
    if options.flag(relative, "relative_weights"):
        return training._replace(weights=counts)
    total = weights.sum()
    rows = np.count_nonzero(weights)
    if (whole(weights) % 1).any() and not counts.sum() / _FAR < total < rows * _FAR:
        warnings.warn(
            f"sample_weight counts copies of a row, so these {rows} rows carry the evidence of "
            f"{total:.4g}. If the weights are relative, as in a survey, set relative_weights=True.",
            stacklevel=users_level(),
        )
    return training
