"""The prior in which the columns of group g have the slab weight θ^powers[g], for one θ."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaln, expit

from sslzoo import options
from sslzoo.core.prior import Prior, slab_probabilities
from sslzoo.numerics.compiled import Floats

# The prior chance that a favoured covariate is in the slab. One that is too weak to show in y,
# and so spends half its time in the spike, would pass half its effect to the treatment.
_FAVOURED = 0.999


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
    return np.minimum(theta**powers, 1.0 - 1e-15)


class WeightedPrior(NamedTuple):
    """`base` has the rates, the groups and θ's Beta prior. The first power is 1."""

    base: Prior
    powers: Floats

    def at(self, lambda0: float, lambda1: float) -> "WeightedPrior":
        """With other rates."""
        return self._replace(base=self.base._replace(lambda0=lambda0, lambda1=lambda1))

    def counts(self, in_slab: Floats) -> tuple[Floats, Floats]:
        """How many of each group are in the slab and in the spike."""
        slab = 1.0 * np.bincount(self.base.groups, in_slab, self.powers.size)
        return slab, np.bincount(self.base.groups, minlength=self.powers.size) - slab

    def log_hyperprior(self, theta: float) -> float:
        """The log density of logit θ."""
        a = self.base.a
        b = self.base.b[0]
        return a * math.log(theta) + b * math.log1p(-theta) - betaln(a, b)

    def mode(self, beta: Floats) -> float:
        """The θ that maximises the density of logit θ and β."""

        def slope(odds: float) -> float:
            theta = expit(odds)
            slab, spike = self.counts(
                slab_probabilities(beta, slab_weights(theta, self.powers), self.base)
            )
            pull = self.powers @ (slab - spike / np.expm1(-self.powers * math.log(theta)))
            return (1.0 - theta) * (self.base.a + pull) - self.base.b[0] * theta

        return float(expit(brentq(slope, -200.0, 30.0, xtol=1e-13)))
