"""The prior of a learned slab rate λ1: an exponential distribution, cut off at its ends.

The steps here see the coefficients through two totals over those in the slab: their `count`, and
their `size` Σ|β_j|. A group of m coefficients counts m, and has the size √m ‖β_g‖.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq

from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.storage.fields import NUMBER, Added, RecordOf

# The prior mean of λ1 before the cut, for standardised data. A coefficient in the slab then has a
# mean size of 1/4, and the prior weighs as much as one such coefficient.
SLAB_SCALE = 4.0
# A slab about as narrow as a standard error, or as the spike, would be a second spike: the data
# could not tell its members from the zeros. These are the largest λ1 · se and λ1 / λ0.
NARROWEST = 0.5
_OF_SPIKE = 0.25
# The first of those keeps a regression's slab at an sd of √2/0.5 = 2.83 standard errors or more.
# The graph, factor and SLOPE searches have this limit on that sd in its place.
LEAST_WIDTH = 2.4
# The least λ1 on the scale of a log or logit link. Where a column separates the outcomes, only the
# slab bounds its coefficient, and a slab that could widen without end would leave it no mean.
WIDEST_LINKED = 0.5


class SlabPrior(NamedTuple):
    """The density of λ1 is in proportion to exp(−λ1 / scale), from `least` to `limit`."""

    scale: float
    limit: float = math.inf
    least: float = 0.0

    @property
    def learned(self) -> bool:
        """Whether λ1 has a prior at all."""
        return self.scale > 0.0

    def below(self, lambda0: float, limit: float = math.inf) -> "SlabPrior":
        """The prior with its limit kept well under a spike's rate, and under another limit."""
        if not self.learned:
            return self
        limit = float(min(self.limit, limit, _OF_SPIKE * lambda0))
        return SlabPrior(self.scale, limit, min(self.least, 0.25 * limit))

    def within(self, lambda1: float) -> float:
        """A rate, moved if need be to where the prior has density."""
        if lambda1 <= self.least:
            return 1.1 * self.least
        return lambda1 if lambda1 < self.limit else 0.9 * self.limit


FIXED_SLAB = SlabPrior(0.0)
SLAB = Added(RecordOf("slab", SlabPrior, scale=NUMBER, limit=NUMBER, least=NUMBER), FIXED_SLAB)


def theta_shape(units: Floats) -> Floats:
    """The default b of θ ~ Beta(1, b) beside a learned slab, for so many columns or groups.

    Among many, the prior is nearly even over the first several numbers of signals, and it stays
    clear of the dense fits that a uniform θ drifts into. Among a few, all may well be real.
    """
    return np.maximum(units - 5.0, 3.0) / 6.0


def slab_mode(slab: SlabPrior, count: float, size: float) -> float:
    """The EM step: the λ1 that maximises the density of its logit within its range."""
    scale, limit, least = slab
    width = limit - least

    def slope(share: float) -> float:
        """The log density's slope in λ1, times a positive factor that keeps it finite."""
        rate = least + width * share
        pull = count * share / rate if rate else count / width
        return width * (1.0 - share) * (pull - share * (size + 1.0 / scale)) + 1.0 - 2.0 * share

    return least + width * brentq(slope, 0.0, 1.0, xtol=1e-300, rtol=1e-14, maxiter=1000)


def slab_log_density(slab: SlabPrior, lambda1: float) -> float:
    """The log prior density of the logit of λ1 within its range."""
    scale, limit, least = slab
    kept = -math.expm1((least - limit) / scale)
    jacobian = (lambda1 - least) * (limit - lambda1) / (limit - least)
    return math.log(jacobian / (scale * kept)) - (lambda1 - least) / scale


@kernel
def draw_slab_rate(rng: Generator, slab: SlabPrior, count: float, size: float) -> float:
    """Draw λ1 from its conditional, Gamma(count + 1, rate size + 1/scale) within its range."""
    scale, limit, least = slab
    shape = count + 1.0
    rate = size + 1.0 / scale
    margin = 0.5 * math.sqrt(shape)
    while rate * limit > shape - margin and rate * least < shape + margin:
        value = rng.standard_gamma(shape) / rate
        if least <= value < limit:
            return max(value, 1e-100 * limit)
    # Most of the gamma is beyond one end. The log density of u = log(λ1/end) is concave, so its
    # tangent at u = 0 is an envelope. A NaN ends the loop too.
    end = limit if rate * limit < shape else least
    while True:
        u = rng.standard_exponential() / (rate * end - shape)
        value = end * math.exp(u)
        outside = value < least or value > limit
        if not (outside or rng.standard_exponential() < rate * end * (math.expm1(u) - u)):
            return value
