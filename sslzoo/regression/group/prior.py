"""The formulas of the spike-and-slab group LASSO prior.

A group of m coefficients has the density θ Ψ(β | √m λ1) + (1 − θ) Ψ(β | √m λ0), where
Ψ(β | λ) = C_m λ^m exp(−λ‖β‖). With √m in both rates, equal spike and slab give the usual group
LASSO, and one coefficient has about the same prior variance in a group of any size.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from sslzoo.core.prior.formulas import Prior
from sslzoo.core.prior.slab import SlabPrior
from sslzoo.numerics.batches import in_batches
from sslzoo.numerics.compiled import Floats, Ints, kernel
from sslzoo.numerics.evidence import log_group_constant
from sslzoo.numerics.linalg import dot


class GroupPrior(NamedTuple):
    """A `Prior` over blocks: group g is the coefficients starts[g] to starts[g + 1]."""

    lambda0: float
    lambda1: float
    groups: Ints  # zeros, one for each group: they all share one θ
    a: float
    b: Floats
    learn_theta: bool
    slab: SlabPrior
    starts: Ints
    log_constants: Floats  # log C_m of each group

    @property
    def sizes(self) -> Ints:
        """The number of coefficients in each group."""
        return self.starts[1:] - self.starts[:-1]


def over_groups(prior: Prior, starts: Ints) -> GroupPrior:
    """The prior for groups that begin at `starts`, of which the last is their end."""
    return GroupPrior(*prior, starts, log_group_constant(np.diff(starts)))


def group_norms(beta: Floats, starts: Ints) -> Floats:
    """‖β_g‖ along the last axis."""

    def norms(rows: Floats) -> Floats:
        return np.sqrt(np.add.reduceat(rows**2, starts[:-1], axis=-1))

    if not beta.shape[-1]:
        return beta
    return norms(beta) if beta.ndim == 1 else in_batches(norms, beta, starts.size - 1)


def log_peak(prior: GroupPrior, rate: float) -> Floats:
    """log Ψ(0 | √m rate) for each group."""
    sizes = prior.sizes
    return prior.log_constants + sizes * np.log(np.sqrt(sizes) * rate)


@kernel
def log_slab_density(prior: GroupPrior, g: int, beta: Floats) -> float:
    """log Ψ(β | √m λ1), for these coefficients of group g."""
    rate = math.sqrt(beta.size) * prior.lambda1
    peak = prior.log_constants[g] + beta.size * math.log(rate)
    return peak - rate * math.sqrt(dot(beta, beta))


def _slab_log_odds(
    beta: Floats, theta: Floats, prior: GroupPrior, lambda1: Floats | None = None
) -> Floats:
    sizes = prior.sizes
    rate = prior.lambda1 if lambda1 is None else lambda1
    at_zero = np.log(theta) - np.log1p(-theta) - sizes * np.log(prior.lambda0 / rate)
    gap = np.sqrt(sizes) * (prior.lambda0 - rate)
    return at_zero + gap * group_norms(beta, prior.starts)


def group_slab_probabilities(
    beta: Floats, theta: Floats, prior: GroupPrior, lambda1: Floats | None = None
) -> Floats:
    """p* for each group. Leading axes are kept; θ and any draws of λ1 end in an axis of 1."""
    return expit(_slab_log_odds(beta, theta, prior, lambda1))


def group_totals(beta: Floats, in_slab: Floats, prior: GroupPrior) -> tuple[float, float]:
    """The count and size of the coefficients in the slab, from each group's p*."""
    sizes = np.sqrt(prior.sizes) * group_norms(beta, prior.starts)
    return float(in_slab @ prior.sizes), float(in_slab @ sizes)


def group_rates(beta: Floats, theta: Floats, prior: GroupPrior) -> Floats:
    """λ* for each group, the slope of its penalty in ‖β_g‖."""
    in_spike = expit(-_slab_log_odds(beta, theta, prior))
    return np.sqrt(prior.sizes) * (prior.lambda1 + (prior.lambda0 - prior.lambda1) * in_spike)


def group_log_prior(beta: Floats, theta: Floats, prior: GroupPrior) -> float:
    """The log density of β and, when it is learned, of logit θ."""
    sizes = prior.sizes
    weight = float(theta[0])
    norms = group_norms(beta, prior.starts)
    slab = log_peak(prior, prior.lambda1) - np.sqrt(sizes) * prior.lambda1 * norms
    total = np.sum(math.log(weight) + slab + np.logaddexp(0.0, -_slab_log_odds(beta, theta, prior)))
    if prior.learn_theta:
        a = prior.a
        b = prior.b[0]
        total += a * math.log(weight) + b * math.log1p(-weight)
        total += math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
    return float(total)
