"""The prior in which the columns of group g have the slab weight θ^powers[g], for one θ.

The engines hold the two slab weights fixed, and a block learns the θ behind them.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.special import betaln, expit

from sslzoo import options
from sslzoo.core.draws import Draws
from sslzoo.core.prior.formulas import (
    Prior,
    group_sizes,
    slab_log_odds,
    slab_probabilities,
    spike_odds,
)
from sslzoo.core.sampling.variates import draw_indicator, slice_step
from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.regression.blocks.block import Block, Fit, Given, Step

# The prior chance that a favoured covariate is in the slab. One that is too weak to show in y,
# and so spends half its time in the spike, would pass half its effect to the treatment.
_FAVOURED = 0.999
_SLICE_WIDTH = 4.0  # in logit θ
_MOST_WEIGHT = 1.0 - 1e-15


def read_weight(weight: float | str | None, theta: float, lambda0: float, lambda1: float) -> float:
    """w, from the option. The paper's gives a coefficient of zero a slab probability of 0.1."""
    if weight is not None and not isinstance(weight, str):
        return options.share(options.positive(weight, "weight"), "weight")
    chance = _FAVOURED
    if weight is not None:
        options.choice(weight, "weight, if not a number,", ["paper"])
        chance = lambda0 / (lambda0 + 9.0 * lambda1)
    return min(1.0, math.log(chance) / math.log(theta))


def slab_weights(theta: Floats | float, powers: Floats) -> Floats:
    """θ^w, which a small w must not round up to 1."""
    return np.minimum(theta**powers, _MOST_WEIGHT)


@kernel
def _log_density(odds: float, slab: Floats, sizes: Floats, powers: Floats, prior: Prior) -> float:
    """That of logit θ, given how many of each group's columns are in the slab."""
    if not -600.0 < odds < 35.0:
        return -math.inf
    log_theta = -math.log1p(math.exp(-odds))
    value = prior.a * log_theta + prior.b[0] * (log_theta - odds)
    for g in range(powers.size):
        log_weight = powers[g] * log_theta
        value += slab[g] * log_weight + (sizes[g] - slab[g]) * math.log(-math.expm1(log_weight))
    return value


@kernel
def _draw_weights(
    rng: Generator, beta: Floats, weights: Floats, powers: Floats, prior: Prior
) -> None:
    """Redraw the slab weights in place: the indicators given β, then a slice step on logit θ."""
    odds = spike_odds(weights, prior)
    slab = np.zeros(weights.size)
    for j, g in enumerate(prior.groups):
        slab[g] += draw_indicator(
            rng, slab_log_odds(beta[j], odds[g], prior.lambda0, prior.lambda1)
        )
    now = math.log(weights[0]) - math.log1p(-weights[0])
    given = slab, group_sizes(prior), powers, prior
    theta = 1.0 / (1.0 + math.exp(-slice_step(rng, _log_density, now, _SLICE_WIDTH, given)))
    for g in range(weights.size):
        weights[g] = min(theta ** powers[g], _MOST_WEIGHT)


class SharedTheta(Block):
    """`prior` has the groups and θ's Beta prior. The first power is 1, so θ is the first weight."""

    changes_rows = False
    most_turns = 100
    own_generator = True

    def __init__(self, prior: Prior, powers: Floats) -> None:
        self.prior = prior
        self.powers = powers
        self.learns = prior.learn_theta
        self.sizes = np.bincount(prior.groups, minlength=powers.size)

    def _prior_at(self, fit: Fit) -> Prior:
        return Prior(fit.lambda0, fit.lambda1, *self.prior[2:])

    def log_terms(self, given: Given) -> float:
        """The log prior density of logit θ."""
        if not self.learns:
            return 0.0
        a, b, theta = self.prior.a, self.prior.b[0], given.fit.theta[0]
        return a * math.log(theta) + b * math.log1p(-theta) - betaln(a, b)

    def maximise(self, given: Given, tol: float) -> Step | None:
        """Over logit θ, with the indicators summed out."""
        fit, powers = given.fit, self.powers
        prior = self._prior_at(fit)

        def slope(odds: float) -> float:
            theta = expit(odds)
            chances = slab_probabilities(fit.beta, slab_weights(theta, powers), prior)
            slab = np.bincount(prior.groups, chances, powers.size)
            pull = powers @ (slab - (self.sizes - slab) / np.expm1(-powers * math.log(theta)))
            return (1.0 - theta) * (prior.a + pull) - prior.b[0] * theta

        theta = float(expit(brentq(slope, -200.0, 30.0, xtol=1e-13)))
        if abs(theta / fit.theta[0] - 1.0) <= tol:
            return None
        fit.theta[:] = slab_weights(theta, powers)
        return Step()

    def engine_start(self, start: Draws) -> Draws:
        return start | {"theta": slab_weights(start["theta"], self.powers)}

    def draw(self, given: Given, rng: Generator) -> Draws:
        fit = given.fit
        if self.learns:
            _draw_weights(rng, fit.beta, fit.theta, self.powers, self._prior_at(fit))
        return {"theta": fit.theta[0]}
