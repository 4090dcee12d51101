"""The Gibbs sampler for slab weights θ^w, around an engine that holds θ fixed."""

from typing import cast

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

from sslzoo.core.chains import ChainMaker, Draws, SweepChain
from sslzoo.core.prior import slab_probabilities
from sslzoo.core.variates import slice_step
from sslzoo.regression.causal.prior import WeightedPrior, slab_weights
from sslzoo.regression.gibbs import GLMGibbs
from sslzoo.regression.linear.gibbs import LinearGibbs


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
        prior = self.prior
        theta = self.engine.theta
        if prior.base.learn_theta:
            chances = slab_probabilities(draw["beta"], theta, prior.base, draw.get("lambda1"))
            counts = prior.counts(1.0 * (self.rng.random(chances.size) < chances))

            def height(odds: float) -> float:
                return prior.log_density(expit(odds), *counts) if -600 < odds < 35 else -np.inf

            odds = slice_step(self.rng, height, logit(theta[0]), 4.0)
            theta[:] = slab_weights(expit(odds), prior.powers)
        return draw | {"theta": theta[0]}
