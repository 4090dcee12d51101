"""A standard normal that is known to lie in an interval: its moments, and draws of it."""

import math

from numpy.random import Generator

from sslzoo.core.sampling.variates import positive_normal
from sslzoo.numerics.compiled import kernel

_NARROW = 0.02  # an interval over which the log density is all but straight
_FAR = 30.0  # beyond which the tail's mass underflows


@kernel
def interval_moments(low: float, high: float) -> tuple[float, float, float]:
    """The log of the interval's mass, and the mean and variance within it."""
    sign = 1.0
    if low < -high:  # only the upper tail is computed without cancellation
        sign, low, high = -1.0, -high, -low
    width = high - low
    if width < _NARROW and width * low < 0.2:
        middle = 0.5 * (low + high)
        log_mass = math.log(width / math.sqrt(2.0 * math.pi)) - 0.5 * middle**2
        return log_mass, sign * middle * (1.0 - width**2 / 12.0), width**2 / 12.0
    if low > _FAR:  # the tail is exponential
        log_mass = -0.5 * low**2 - math.log(low * math.sqrt(2.0 * math.pi))
        reach = min(1.0 / low, 0.5 * width)
        return log_mass + math.log(-math.expm1(-low * width)), sign * (low + reach), reach**2
    mass = 0.5 * (math.erfc(low / math.sqrt(2.0)) - math.erfc(high / math.sqrt(2.0)))
    at_low = math.exp(-0.5 * low**2) / (mass * math.sqrt(2.0 * math.pi))
    at_high = math.exp(-0.5 * high**2) / (mass * math.sqrt(2.0 * math.pi))
    mean = at_low - at_high
    square = 1.0 + (low * at_low if at_low else 0.0) - (high * at_high if at_high else 0.0)
    return math.log(mass), sign * mean, max(square - mean**2, 1e-12)


@kernel
def interval_draw(rng: Generator, low: float, high: float) -> float:
    """A draw, by rejection from a uniform where the density is flat enough, or else from a tail."""
    sign = 1.0
    if low < -high:
        sign, low, high = -1.0, -high, -low
    nearest = max(low, 0.0)
    if high * high - nearest * nearest < 2.5:
        while True:
            z = low + (high - low) * rng.random()
            if not z * z - nearest * nearest > 2.0 * rng.standard_exponential():
                return sign * z
    while True:
        z = rng.standard_normal() if low < -0.25 else low + positive_normal(rng, -low)
        if not (z < low or z > high):  # a NaN ends the loop too
            return sign * z
