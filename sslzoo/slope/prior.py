"""The problem and prior of adaptive Bayesian SLOPE, on the standardised scale."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.slope.sorted_l1 import replace_size


class SlopeProblem(NamedTuple):
    """y = intercept + Xβ + noise, where X may hold NaN."""

    X: Floats
    y: Floats
    fit_intercept: bool


class SlopePrior(NamedTuple):
    """p(β | γ, c, σ) ∝ c^Σγ σ^−p exp(−Σ_k rates_k |wβ|_(k) / σ). What is None is learned."""

    rates: Floats
    a: float
    b: float
    theta: float | None
    ratio: float | None  # c: w is c in the slab, and 1 in the spike
    sigma: float | None


@kernel
def spike_costs(beta: Floats, weights: Floats, ratio: float, rates: Floats) -> Floats:
    """What the norm gains for each unit of w_j, as w_j goes from c to 1 and the ranks follow.

    It is |β_j| times a mean of the rates that j passes. The rate of its present rank alone would
    jump when ranks change, and make EM cycle.
    """
    own = np.abs(beta) * weights
    low = min(ratio, 1.0 - 1e-6)
    sizes = -np.sort(-own)
    out = np.zeros(beta.size)
    for j in np.flatnonzero(beta):
        out[j] = replace_size(sizes, rates, own[j], abs(beta[j]), False)
        out[j] -= replace_size(sizes, rates, own[j], low * abs(beta[j]), False)
    return out / (1.0 - low)


def slab_given_costs(costs: Floats, theta: float, ratio: float) -> Floats:
    """P(γ_j = 1) given all else."""
    return expit(math.log(theta * ratio) - math.log1p(-theta) + (1.0 - ratio) * costs)


def sorted_l1_draws(rates: Floats, count: int, rng: Generator) -> Floats:
    """Vectors with the density ∝ exp(−Σ_k rates_k |z|_(k)).

    The gap between the k-th largest size and the next is exponential, with the first k rates' sum.
    """
    gaps = rng.standard_exponential((count, rates.size)) / np.cumsum(rates)
    sizes = np.cumsum(gaps[:, ::-1], axis=1)
    return rng.choice([-1.0, 1.0], gaps.shape) * rng.permuted(sizes, axis=1)
