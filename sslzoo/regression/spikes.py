"""A cheap step on the columns or groups that are in the spike, under any smooth likelihood.

The spike is so narrow that its posterior is nearly its prior. So a block of them is proposed from
the prior, and accepted by the ratio of the likelihoods.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.core.focus import Focus
from sslzoo.numerics.columns import dense
from sslzoo.numerics.compiled import Bools, Floats, Ints, kernel
from sslzoo.numerics.linalg import add_rows, assign
from sslzoo.regression.likelihood import Regression, expand


class Block(NamedTuple):
    """How many proposals share one Metropolis test. Warm-up tunes it to an acceptance rate."""

    target: float
    largest: int
    size: Floats  # (1,)


def new_block(target: float, largest: int) -> Block:
    """One that has learned nothing yet."""
    return Block(target, largest, np.full(1, 2.0))


@kernel
def tune_block(block: Block, accepted: float, focus: Focus) -> None:
    """Learn from the share of a sweep's proposals that were accepted, or NaN if it made none."""
    left = focus.warmup - focus.sweeps[0]
    if left > 0 and not math.isnan(accepted):
        gain = 0.5 if left > 100 else 0.2  # the last steps should not be noisy
        size = block.size[0] * math.exp(gain * (accepted - block.target))
        block.size[0] = min(max(size, 1.0), block.largest)


@kernel
def mark_resting(in_slab: Bools, focus: Focus, resting: Bools) -> None:
    """Mark the spikes that a sweep may not have looked at."""
    for g in range(resting.size):
        resting[g] = not in_slab[g] and focus.chances[g] < 1.0


@kernel
def prior_scale(rng: Generator, size: int, rate: float) -> float:
    """Draw the variance ξ of a group from its prior, before the rate is multiplied by √size."""
    gamma = rng.standard_exponential() if size == 1 else rng.standard_gamma(0.5 * (size + 1))
    return 2.0 * gamma / (size * rate**2)


@kernel
def refresh_spikes(
    rng: Generator,
    regression: Regression,
    dispersion: float,
    starts: Ints,
    lambda0: float,
    resting: Bools,
    beta: Floats,
    eta: Floats,
    block: int,
) -> float:
    """Update the `resting` units' β, and η, in place; return the share of the blocks accepted.

    Unit g is the coefficients from starts[g] to starts[g + 1].
    """
    which = np.empty(beta.size, np.int64)
    steps = np.empty(beta.size)
    moved = np.empty(eta.size)
    value = math.nan
    g = tried = accepted = 0
    while g < resting.size:
        size = units = 0
        while g < resting.size and units < block:
            if resting[g]:
                spread = math.sqrt(prior_scale(rng, starts[g + 1] - starts[g], lambda0))
                for j in range(starts[g], starts[g + 1]):
                    which[size] = j
                    steps[size] = spread * rng.standard_normal() - beta[j]
                    size += 1
                units += 1
            g += 1
        if size == 0:
            break
        if tried == 0:
            value = expand(regression.likelihood, eta, dispersion).value
        tried += units
        assign(moved, eta)
        add_rows(moved, steps[:size], dense(regression.columns), which)
        reached = expand(regression.likelihood, moved, dispersion).value
        if reached - value > -rng.standard_exponential():
            accepted += units
            value = reached
            assign(eta, moved)
            for i in range(size):
                beta[which[i]] += steps[i]
    return accepted / tried if tried else math.nan
