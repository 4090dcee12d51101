"""The Gibbs sampler for slab weights θ^w, around an engine that holds θ fixed."""

import math
from typing import cast

import numpy as np
from numpy.random import Generator

from sslzoo.core.chains import ChainMaker, Draws, SweepChain
from sslzoo.core.prior import Prior, softplus, spike_odds
from sslzoo.core.variates import draw_indicator
from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.regression.causal.prior import WeightedPrior, slab_weights
from sslzoo.regression.gibbs import GLMGibbs
from sslzoo.regression.linear.gibbs import LinearGibbs

_WIDTH = 4.0  # of the slice, in logit θ


@kernel
def _height(odds: float, slab: Floats, sizes: Floats, prior: Prior, powers: Floats) -> float:
    """The log density of logit θ and of indicators with these counts, up to a constant."""
    if not -600.0 < odds < 35.0:
        return -np.inf
    log_theta = -softplus(-odds)
    value = prior.a * log_theta - prior.b[0] * softplus(odds)
    for g in range(powers.size):
        log_weight = powers[g] * log_theta
        value += slab[g] * log_weight + (sizes[g] - slab[g]) * math.log(-math.expm1(log_weight))
    return value


@kernel
def _draw_theta(
    rng: Generator, beta: Floats, weights: Floats, prior: Prior, powers: Floats
) -> float:
    """Draw the indicators given β and the present slab weights, and then take a slice step on θ."""
    odds = spike_odds(weights, prior)
    sizes = np.zeros(powers.size)
    slab = np.zeros(powers.size)
    for j in range(beta.size):
        g = prior.groups[j]
        sizes[g] += 1.0
        slab[g] += draw_indicator(rng, (prior.lambda0 - prior.lambda1) * abs(beta[j]) - odds[g])
    now = math.log(weights[0]) - math.log1p(-weights[0])
    level = _height(now, slab, sizes, prior, powers) - rng.standard_exponential()
    low = now - _WIDTH * rng.random()
    high = low + _WIDTH
    for _ in range(200):
        new = low + (high - low) * rng.random()
        if _height(new, slab, sizes, prior, powers) > level:
            return 1.0 / (1.0 + math.exp(-new))
        low, high = (new, high) if new < now else (low, new)
    return weights[0]


class WeightedGibbs(SweepChain):
    """One chain. After each of the engine's sweeps it draws the indicators, and then θ."""

    def __init__(
        self, make: ChainMaker, prior: WeightedPrior, start: Draws, rng: Generator
    ) -> None:
        self.prior = prior
        self.rng, engine_rng = rng.spawn(2)
        engine = make(start | {"theta": slab_weights(start["theta"], prior.powers)}, engine_rng)
        self.engine = cast(LinearGibbs | GLMGibbs, engine)

    def sweep(self) -> Draws:
        """Update everything once."""
        draw = {name: x[0] for name, x in self.engine.advance(1).items()}
        base, powers = self.prior
        theta = self.engine.theta
        if base.learn_theta:
            now = base._replace(lambda1=float(draw.get("lambda1", base.lambda1)))
            theta[:] = slab_weights(_draw_theta(self.rng, draw["beta"], theta, now, powers), powers)
        return draw | {"theta": theta[0]}
