"""The scalar formulas of the spike-and-slab LASSO prior that every engine shares.

With ψ(β | λ) = (λ/2) exp(−λ|β|), the prior is θ ψ(β | λ1) + (1 − θ) ψ(β | λ0). The formulas take θ
through the *spike odds* u = log[(1 − θ) λ0 / (θ λ1)], the log odds of the spike at β = 0. It is
also, nearly, what one selected coefficient costs in log posterior.
"""

import math
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy.special import expit

from sslzoo.core.prior.slab import FIXED_SLAB, SlabPrior
from sslzoo.numerics.compiled import Floats, Ints, kernel

_HUGE = 700.0  # plain Python refuses an exponent that overflows


class Prior(NamedTuple):
    """One rung's prior. Coefficient j has the weight θ[groups[j]] ~ Beta(a, b[groups[j]]).

    If the `slab` is learned, `lambda1` is its present value.
    """

    lambda0: float
    lambda1: float
    groups: Ints
    a: float
    b: Floats
    learn_theta: bool
    slab: SlabPrior = FIXED_SLAB


class PriorLike(Protocol):
    """A `Prior`, or a named tuple that has its fields and more."""

    @property
    def lambda0(self) -> float: ...
    @property
    def lambda1(self) -> float: ...
    @property
    def groups(self) -> Ints: ...
    @property
    def a(self) -> float: ...
    @property
    def b(self) -> Floats: ...
    @property
    def learn_theta(self) -> bool: ...
    @property
    def slab(self) -> SlabPrior: ...
    def _replace(
        self,
        *,
        lambda0: float = ...,
        lambda1: float = ...,
        learn_theta: bool = ...,
        slab: SlabPrior = ...,
    ) -> Self: ...


@kernel
def with_slab_rate(prior: Prior, lambda1: float) -> Prior:
    """`prior._replace(lambda1=lambda1)`, for compiled code."""
    lambda0, _, groups, a, b, learn_theta, slab = prior
    return Prior(lambda0, lambda1, groups, a, b, learn_theta, slab)


@kernel
def softplus(x: float) -> float:
    """log(1 + eˣ), without overflow."""
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@kernel
def spike_odds(theta: Floats, prior: Prior) -> Floats:
    """u for each mixing weight."""
    odds = np.empty(theta.size)
    for g in range(theta.size):
        odds[g] = math.log1p(-theta[g]) - math.log(theta[g] * prior.lambda1 / prior.lambda0)
    return odds


@kernel
def slab_log_odds(beta: float, odds: float, lambda0: float, lambda1: float) -> float:
    """(λ0 − λ1)|β| − u, the log odds that β came from the slab."""
    return (lambda0 - lambda1) * abs(beta) - odds


@kernel
def slab_probability(beta: float, odds: float, lambda0: float, lambda1: float) -> float:
    """p*(β), the probability that β came from the slab."""
    return 1.0 / (1.0 + math.exp(min(odds - (lambda0 - lambda1) * abs(beta), _HUGE)))


def slab_chances(
    values: Floats, theta: Floats, lambda0: Floats | float, lambda1: Floats | float
) -> Floats:
    """p* for each entry, with arguments that broadcast."""
    odds = np.log(theta * lambda1) - np.log1p(-theta) - np.log(lambda0)
    exponent = np.abs(values)
    exponent *= np.subtract(lambda0, lambda1)
    exponent += odds
    return expit(exponent, out=exponent)


def slab_probabilities(
    beta: Floats, theta: Floats, prior: Prior, lambda1: Floats | None = None
) -> Floats:
    """p*(β) for whole arrays. The last axes run over coefficients and over mixing weights.

    Draws of `lambda1`, with a last axis of length 1, take the place of the prior's.
    """
    rate = prior.lambda1 if lambda1 is None else lambda1
    if theta.shape[-1] == 1:
        return slab_chances(beta, theta, prior.lambda0, rate)
    exponent = np.abs(beta)
    exponent *= prior.lambda0 - rate
    exponent -= (np.log1p(-theta) - np.log(theta * rate / prior.lambda0))[..., prior.groups]
    return expit(exponent, out=exponent)


@kernel
def adaptive_rate(beta: float, odds: float, lambda0: float, lambda1: float) -> float:
    """λ*(β) = λ1 p*(β) + λ0 (1 − p*(β)), the slope of the penalty."""
    gap = lambda0 - lambda1
    return lambda1 + gap / (1.0 + math.exp(min(gap * abs(beta) - odds, _HUGE)))


@kernel
def adaptive_rates(beta: Floats, theta: Floats, prior: Prior) -> Floats:
    """λ*(β_j) for every coefficient: the E step."""
    odds = spike_odds(theta, prior)
    rates = np.empty(beta.size)
    at_zero = [adaptive_rate(0.0, u, prior.lambda0, prior.lambda1) for u in odds]
    for j in range(beta.size):
        g = prior.groups[j]
        if beta[j] == 0.0:
            rates[j] = at_zero[g]
        else:
            rates[j] = adaptive_rate(beta[j], odds[g], prior.lambda0, prior.lambda1)
    return rates


@kernel
def penalty(beta: float, odds: float, lambda0: float, lambda1: float) -> float:
    """log prior(0) − log prior(β) = λ1|β| + log[p*(β) / p*(0)]."""
    size = abs(beta)
    return lambda1 * size + softplus(odds) - softplus(odds - (lambda0 - lambda1) * size)


@kernel
def threshold(curvature: float, odds: float, lambda0: float, lambda1: float) -> float:
    """Δ = inf over t > 0 of [c t / 2 + penalty(t) / t], computed rather than approximated.

    `coordinate_mode` is zero exactly when |z| ≤ Δ. In a linear model c = n/σ² and z = xᵀr/σ², so
    the Δ of the literature is σ² times this one.
    """
    at_zero = adaptive_rate(0.0, odds, lambda0, lambda1)
    # A stationary t has c t²/2 = penalty(t) − t λ*(t). The right side rises with t, so iterating
    # from its upper bound descends to the largest solution.
    t = math.sqrt(2.0 * softplus(odds) / curvature)
    for _ in range(200):
        if (lambda0 - lambda1) * t < 1e-4:
            return at_zero
        excess = penalty(t, odds, lambda0, lambda1) - t * adaptive_rate(t, odds, lambda0, lambda1)
        previous = t
        t = math.sqrt(2.0 * max(excess, 0.0) / curvature)
        if previous - t < 1e-7 * previous:
            break
    if t == 0.0:
        return at_zero
    return min(at_zero, 0.5 * curvature * t + penalty(t, odds, lambda0, lambda1) / t)


@kernel
def coordinate_mode(
    z: float, curvature: float, odds: float, lambda0: float, lambda1: float
) -> float:
    """The global maximiser of z β − c β²/2 − penalty(β).

    Local maxima solve β = (|z| − λ*(β))₊ / c. That map rises with β, so iterating it from zero
    finds the one in the spike and iterating from above finds the one in the slab.
    """
    size = abs(z)
    best = best_value = 0.0
    for t in (0.0, max(size - lambda1, 0.0) / curvature):
        for _ in range(100):
            previous = t
            t = max(size - adaptive_rate(t, odds, lambda0, lambda1), 0.0) / curvature
            if abs(t - previous) <= 1e-9 * t:
                break
        if t > 0.0:
            value = t * (size - 0.5 * curvature * t) - penalty(t, odds, lambda0, lambda1)
            if value > best_value:
                best = t
                best_value = value
    return math.copysign(best, z) if best > 0.0 else 0.0


@kernel
def group_sizes(prior: PriorLike) -> Floats:
    """How many coefficients share each mixing weight."""
    sizes = np.zeros(prior.b.size)
    if sizes.size == 1:
        sizes[0] = prior.groups.size
        return sizes
    for g in prior.groups:
        sizes[g] += 1.0
    return sizes


@kernel
def update_theta(beta: Floats, groups: Ints, sizes: Floats, theta: Floats, prior: Prior) -> float:
    """Take the EM step θ ← (a + Σ p*) / (a + b + p) in place; return the largest relative change.

    `beta` may leave out zeros, and `groups` lines up with it. The fixed point is the mode of
    logit θ. The mode of θ itself is 0 for an empty model when a = 1, and no ascent leaves it.
    """
    if not prior.learn_theta:
        return 0.0
    odds = spike_odds(theta, prior)
    slab = np.zeros(theta.size)
    zeros = sizes.copy()
    for j in range(beta.size):
        if beta[j] != 0.0:
            g = groups[j]
            slab[g] += slab_probability(beta[j], odds[g], prior.lambda0, prior.lambda1)
            zeros[g] -= 1.0
    change = 0.0
    for g in range(theta.size):
        slab[g] += zeros[g] * slab_probability(0.0, odds[g], prior.lambda0, prior.lambda1)
        new = (prior.a + slab[g]) / (prior.a + prior.b[g] + sizes[g])
        change = max(change, abs(new - theta[g]) / new)
        theta[g] = new
    return change


@kernel
def slab_totals(beta: Floats, theta: Floats, prior: Prior) -> tuple[float, float]:
    """The expected count and size of the coefficients in the slab, for the EM step on λ1."""
    odds = spike_odds(theta, prior)
    zeros = group_sizes(prior)
    count = size = 0.0
    for j in range(beta.size):
        if beta[j] != 0.0:
            g = prior.groups[j]
            chance = slab_probability(beta[j], odds[g], prior.lambda0, prior.lambda1)
            count += chance
            size += chance * abs(beta[j])
            zeros[g] -= 1.0
    for g in range(theta.size):
        count += zeros[g] * slab_probability(0.0, odds[g], prior.lambda0, prior.lambda1)
    return count, size


def theta_without_spike(theta: Floats, prior: PriorLike) -> Floats:
    """The mode of θ when λ0 = λ1, so that the data say nothing about it."""
    return prior.a / (prior.a + prior.b) if prior.learn_theta else theta


@kernel
def log_prior(beta: Floats, theta: Floats, prior: Prior) -> float:
    """The log density of β and, when it is learned, of logit θ."""
    odds = spike_odds(theta, prior)
    sizes = group_sizes(prior)
    total = 0.0
    for g in range(theta.size):
        total += sizes[g] * (math.log(0.5 * theta[g] * prior.lambda1) + softplus(odds[g]))
        if prior.learn_theta:
            a = prior.a
            b = prior.b[g]
            total += a * math.log(theta[g]) + b * math.log1p(-theta[g])
            total += math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
    for j in range(beta.size):
        if beta[j] != 0.0:
            total -= penalty(beta[j], odds[prior.groups[j]], prior.lambda0, prior.lambda1)
    return total
