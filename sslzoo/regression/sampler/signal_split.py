"""The prior as a small background plus a sparse signal.

A Laplace(λ1) variable is a Laplace(λ0) variable plus, with probability 1 − λ1²/λ0², another
Laplace(λ1) variable: compare the characteristic functions. So, exactly,

    β = s + η b,   s ~ Laplace(λ0),   b ~ Laplace(λ1),   P(η = 1) = θ (1 − λ1²/λ0²).

Given the background s, the signal has a point-mass prior, and the moves of ordinary Bayesian
variable selection apply to it. Writing b ~ N(0, τ) with τ ~ Exponential(λ1²/2) lets them
integrate b out.
"""

import math

import numpy as np
from numpy.random import Generator

from sslzoo.core.prior.formulas import Prior, slab_log_odds, spike_odds
from sslzoo.numerics.compiled import Floats, kernel


@kernel
def signal_odds(theta: Floats, prior: Prior) -> Floats:
    """The prior odds of η = 1 for each mixing weight."""
    ratio = (prior.lambda1 / prior.lambda0) ** 2
    odds = np.empty(theta.size)
    for g in range(theta.size):
        odds[g] = theta[g] * (1.0 - ratio) / (1.0 - theta[g] + theta[g] * ratio)
    return odds


@kernel
def _signal_given_sum(rng: Generator, beta: float, lambda0: float, lambda1: float) -> float:
    """Draw b from exp(−λ1|b| − λ0|β − b|), which is exponential on each of three pieces."""
    size = abs(beta)
    outer = lambda0 + lambda1
    inner = lambda0 - lambda1
    fall = -math.expm1(-inner * size)
    beyond = 1.0 / outer
    between = fall / inner
    opposite = (1.0 - fall) / outer
    pick = rng.random() * (beyond + between + opposite)
    if pick < beyond:
        value = size + rng.standard_exponential() / outer
    elif pick < beyond + between:
        value = size + math.log1p(-fall * rng.random()) / inner
    else:
        value = -rng.standard_exponential() / outer
    return value if beta >= 0.0 else -value


@kernel
def draw_signal(rng: Generator, beta: Floats, theta: Floats, prior: Prior) -> Floats:
    """Draw η b given β."""
    signal = np.zeros(beta.size)
    if prior.lambda0 == prior.lambda1:
        return signal
    odds = spike_odds(theta, prior)
    ratio = (prior.lambda1 / prior.lambda0) ** 2
    for j in range(beta.size):
        g = prior.groups[j]
        # The chance is below the odds of the slab, which nearly always settle it with no exp.
        log_odds = slab_log_odds(beta[j], odds[g], prior.lambda0, prior.lambda1)
        log_uniform = -rng.standard_exponential()
        if log_uniform > log_odds:
            continue
        in_spike = 1.0 / (1.0 + math.exp(log_odds))
        if math.exp(log_uniform) < 1.0 - in_spike * (1.0 + ratio * theta[g] / (1.0 - theta[g])):
            signal[j] = _signal_given_sum(rng, beta[j], prior.lambda0, prior.lambda1)
    return signal


@kernel
def prior_variance(rng: Generator, lambda1: float) -> float:
    """Draw τ from its prior."""
    return 2.0 * rng.standard_exponential() / lambda1**2
