"""The priors that the factor and bicluster models share, on the standardised scale."""

import math
from typing import NamedTuple

import numpy as np

from sslzoo.numerics.compiled import Floats, kernel

# σ_j² ~ InverseGamma(1, NOISE_SHARE · the column's variance), which keeps it away from zero.
NOISE_SHARE = 0.1
# A factor's slab rate, where it is learned, is Gamma(SLAB_SHAPE, rate 1).
SLAB_SHAPE = 2.0
# A bicluster's amplitude is LogNormal(0, AMPLITUDE_SD).
AMPLITUDE_SD = 1.5


class LatentProblem(NamedTuple):
    """The data of Y = intercept + F Bᵀ + noise, where F holds the scores and B the loadings."""

    rows: Floats  # (n, p)
    noise_scale: Floats  # the scale of each σ_j²'s inverse gamma prior
    fit_intercept: bool

    def noise_mode(self, rss: Floats) -> Floats:
        """The σ² that maximise the density of log σ², given the residual sums of squares."""
        return (rss + 2.0 * self.noise_scale) / (len(self.rows) + 2.0)

    def noise_log_prior(self, noise: Floats) -> float:
        """The log density of log σ²."""
        ratio = self.noise_scale / noise
        return float((np.log(ratio) - ratio).sum())


class RowLikelihoods(NamedTuple):
    """Row j of a matrix, b, has the likelihood exp(precision_j (pull_jᵀb − bᵀ gram b / 2))."""

    gram: Floats  # (k, k)
    pull: Floats  # (rows, k)
    precision: Floats  # (rows,)


def sticks_of(theta: Floats) -> Floats:
    """The ν for which θ_k = ν_1 ⋯ ν_k."""
    return theta / np.append(1.0, theta[:-1])


def stick_log_prior(theta: Floats, alpha: float) -> float:
    """The log density of logit ν, where θ_k = ν_1 ⋯ ν_k and ν_l ~ Beta(α, 1)."""
    sticks = sticks_of(theta)
    return float((math.log(alpha) + alpha * np.log(sticks) + np.log1p(-sticks)).sum())


@kernel
def _stick_log_density(x: Floats, pull: Floats, rest: Floats) -> float:
    """The objective of `stick_mode` at x = log θ; −∞ unless θ decreases."""
    total = above = 0.0
    for k in range(x.size):
        if not x[k] < above:
            return -math.inf
        total += pull[k] * x[k] + rest[k] * math.log(-math.expm1(x[k]))
        total += math.log(-math.expm1(x[k] - above))
        above = x[k]
    return total


@kernel
def stick_mode(counts: Floats, p: int, alpha: float) -> Floats:
    """The decreasing θ at the mode of logit ν, given each column's count of p in the slab.

    The objective is concave in x = log θ, with a tridiagonal Hessian, so Newton's method with
    halving finds it.
    """
    size = counts.size
    pull = counts.copy()
    rest = p - counts
    x = np.empty(size)
    step = np.zeros(size + 1)
    pivot = np.empty(size)
    stick = np.zeros(size + 1)
    for k in range(size):
        x[k] = min(math.log((counts[k] + 0.5) / (p + 1.0)), x[k - 1] - 1.0 / p if k else 0.0)
        pull[k] += alpha * (k == size - 1)
    for _ in range(100):
        for k in range(size):
            stick[k] = 1.0 / math.expm1((x[k - 1] if k else 0.0) - x[k])
        coupling = stick * (1.0 + stick)
        gain = 0.0
        for k in range(size):  # elimination, and then substitution
            own = 1.0 / math.expm1(-x[k])
            step[k] = pull[k] - rest[k] * own - stick[k] + stick[k + 1]
            pivot[k] = rest[k] * own * (1.0 + own) + coupling[k] + coupling[k + 1]
            if k:
                step[k] += coupling[k] / pivot[k - 1] * step[k - 1]
                pivot[k] -= coupling[k] ** 2 / pivot[k - 1]
            gain += step[k] ** 2 / pivot[k]
        for k in range(size - 1, -1, -1):
            step[k] = (step[k] + coupling[k + 1] * step[k + 1]) / pivot[k]
        share = 1.0
        floor = _stick_log_density(x, pull, rest) - 1e-9
        while _stick_log_density(x + share * step[:size], pull, rest) < floor and share > 0.0:
            share *= 0.5
        x = x + share * step[:size]
        if gain < 1e-14:
            break
    return np.exp(x)
