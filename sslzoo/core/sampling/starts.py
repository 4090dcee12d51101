"""Points away from the mode, at which all chains but the first start."""

import math

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

from sslzoo.numerics.compiled import Floats


def rival_size(rows: int) -> int:
    """How many coefficients a dense start should have. Its cost grows as their cube."""
    return min(rows // 2, 300)


def coarse(values: Floats | float, size: float) -> Floats:
    """Values to six digits of this size, which plain Python and compiled code then agree on."""
    step = 2.0 ** (math.frexp(size)[1] - 20)
    return np.asarray(np.round(np.divide(values, step)) * step + 0.0)


def dispersed_scale(value: Floats | float, rng: Generator, sd: float = 1.0) -> Floats:
    """A positive quantity times a log-normal factor."""
    return np.asarray(value * np.exp(sd * rng.standard_normal(np.shape(value))))


def dispersed_share(value: Floats | float, rng: Generator) -> Floats:
    """A probability with standard normal noise on its log odds."""
    return np.asarray(expit(logit(value) + rng.standard_normal(np.shape(value))))


def dispersed_coefficients(beta: Floats, lambda0: float, rng: Generator) -> Floats:
    """Half of the selection is dropped and the rest rescaled, and random columns take its place."""
    k = int(np.count_nonzero(beta))
    p = beta.size
    size = np.abs(beta).sum() / k if k else min(1.0, 10.0 / lambda0)
    beta = beta * rng.integers(2, size=p) * rng.uniform(0, 2, p)
    added = rng.choice(p, min(p, k // 2 + 1), replace=False)
    beta[added] += size * rng.standard_normal(added.size)
    return beta
