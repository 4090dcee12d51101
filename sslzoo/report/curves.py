"""Curves: pointwise summaries of their draws, and survival probabilities."""

import numpy as np
from sklearn.utils import Bunch

from sslzoo.numerics.compiled import Floats


def band(draws: Floats, alpha: float | None) -> Bunch:
    """The ``mean`` over the axes (chain, draw) and, given `alpha`, ``lower`` and ``upper``."""
    out = Bunch(mean=draws.mean(axis=(0, 1)))
    if alpha is not None:
        out.lower, out.upper = np.quantile(draws, [0.5 * alpha, 1 - 0.5 * alpha], axis=(0, 1))
    return out
