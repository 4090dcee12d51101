"""The prior of a learned slab rate λ1: an exponential distribution, cut off at a limit.

The steps here see the coefficients through two totals over those in the slab: their `count`, and
their `size` Σ|β_j|. A group of m coefficients counts m, and has the size √m ‖β_g‖.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.storage.fields import NUMBER, Added, RecordOf

# The prior mean of λ1 before the cut, for standardised data. A coefficient in the slab then has a
# mean size of 1/4, and the prior weighs as much as one such coefficient.
SLAB_SCALE = 4.0
# A slab about as narrow as a standard error, or as the spike, would be a second spike: the data
# could not tell its members from the zeros. These are the largest λ1 · se and λ1 / λ0.
NARROWEST = 0.5
_OF_SPIKE = 0.25


class SlabPrior(NamedTuple):
    """The density of λ1 is in proportion to exp(−λ1 / scale), from 0 to `limit`."""

    scale: float
    limit: float = math.inf

    @property
    def learned(self) -> bool:
        """Whether λ1 has a prior at all."""
        return self.scale > 0.0

    def below(self, lambda0: float, limit: float = math.inf) -> "SlabPrior":
        """The prior with its limit kept well under a spike's rate, and under another limit."""
        if not self.learned:
            return self
        return SlabPrior(self.scale, float(min(self.limit, limit, _OF_SPIKE * lambda0)))

    def within(self, lambda1: float) -> float:
        """A rate, lowered if need be to where the prior has density."""
        return lambda1 if lambda1 < self.limit else 0.9 * self.limit


FIXED_SLAB = SlabPrior(0.0)
SLAB = Added(RecordOf("slab", SlabPrior, scale=NUMBER, limit=NUMBER), FIXED_SLAB)


def theta_shape(units: Floats) -> Floats:
    """The default b of θ ~ Beta(1, b) beside a learned slab, for so many columns or groups.

    Among many, the prior is nearly even over the first several numbers of signals, and it stays
    clear of the dense fits that a uniform θ drifts into. Among a few, all may well be real.
    """
    return np.maximum(units - 5.0, 3.0) / 6.0


def slab_mode(slab: SlabPrior, count: float, size: float) -> float:
    """The EM step: the λ1 that maximises the density of logit(λ1 / limit)."""
    # With x = λ1/limit: (count + 1)/x − 1/(1 − x) = rate. This is the root in (0, 1).
    rate = (size + 1.0 / slab.scale) * slab.limit
    middle = rate + count + 2.0
    root = math.sqrt((rate - count) ** 2 + 4.0 * (count + 1.0))
    return slab.limit * 2.0 * (count + 1.0) / (middle + root)


def slab_log_density(slab: SlabPrior, lambda1: float) -> float:
    """The log prior density of logit(λ1 / limit)."""
    kept = -math.expm1(-slab.limit / slab.scale)
    jacobian = lambda1 * (1.0 - lambda1 / slab.limit)
    return math.log(jacobian / (slab.scale * kept)) - lambda1 / slab.scale


@kernel
def draw_slab_rate(rng: Generator, slab: SlabPrior, count: float, size: float) -> float:
    """Draw λ1 from its conditional, Gamma(count + 1, rate size + 1/scale) below the limit."""
    shape = count + 1.0
    reach = (size + 1.0 / slab.scale) * slab.limit
    while reach > shape - 0.5 * math.sqrt(shape):
        share = rng.standard_gamma(shape) / reach
        if share < 1.0:
            return slab.limit * max(share, 1e-100)
    # Most of the gamma is beyond the limit. The log density of u = log(λ1/limit) is concave, so
    # its tangent at u = 0 is an envelope. A NaN ends the loop too.
    while True:
        u = -rng.standard_exponential() / (shape - reach)
        if not rng.standard_exponential() < reach * (math.expm1(u) - u):
            return slab.limit * math.exp(u)
