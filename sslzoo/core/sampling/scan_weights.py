"""The chance that a sweep looks closely at each column, group or edge: each *unit*.

Most stay in the spike, where a close look is wasted. Warm-up learns which have been signals, and
then the chances are frozen. Any fixed chances leave the posterior exact.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.numerics.compiled import Floats, Ints, inline_kernel, kernel

# A sweep looks at about this many other coefficients, and at no smaller a share than this.
USUAL_LOOKS = 60
_LEAST_CHANCE = 0.01
_MEMORY = 200  # sweeps, after which the signals of a poor start are mostly forgotten
_ALWAYS = 0.04  # a unit that is a signal this often is looked at in every sweep
REFRESH = 64  # sweeps between fresh sums of Xβ, which clear the rounding error of its updates


class ScanWeights(NamedTuple):
    """One chain's chance of a close look at each unit. Warm-up updates them in place."""

    chances: Floats
    shares: Floats  # of the recent sweeps in which each unit was a signal
    least: float
    warmup: int
    sweeps: Ints  # (1,): how many have been made


def new_scan_weights(
    units: int, warmup: int, width: float = 1.0, least: float = _LEAST_CHANCE
) -> ScanWeights:
    """Equal chances, for units of this many coefficients on average."""
    least = min(max(USUAL_LOOKS / max(units * width, 1.0), least), 1.0)
    return ScanWeights(np.full(units, least), np.zeros(units), least, warmup, np.zeros(1, np.int64))


@inline_kernel
def draw_look(rng: Generator, chance: float, in_slab: bool) -> bool:
    """Whether a sweep looks at a unit. It always does at one in the slab."""
    return in_slab or chance == 1.0 or rng.random() < chance


@kernel
def weight_given_look(theta: float, chance: float) -> float:
    """The prior chance of the slab for a unit that `draw_look` chose, by Bayes' rule."""
    return min(theta / (theta + (1.0 - theta) * chance), 1.0 - 1e-16)


@kernel
def end_sweep(scan: ScanWeights, signals: Ints) -> None:
    """Count a sweep, and in warm-up learn from the units that are signals after it."""
    scan.sweeps[0] += 1
    if scan.sweeps[0] > scan.warmup:
        return
    shares = scan.shares
    for j in signals:
        shares[j] += 1.0 / _MEMORY
    for j in range(shares.size):
        shares[j] *= 1.0 - 1.0 / _MEMORY
        scan.chances[j] = min(scan.least + shares[j] / _ALWAYS, 1.0)
