"""A cheap step on the columns or groups that are in the spike, under any smooth likelihood.

The spike is so narrow that its posterior is nearly its prior. So a batch of them is proposed from
the prior, and accepted by the ratio of the likelihoods.
"""

import math

import numpy as np
from numpy.random import Generator

from sslzoo.numerics.columns import add_columns
from sslzoo.numerics.compiled import Bools, Ints, kernel
from sslzoo.numerics.linalg import assign
from sslzoo.regression.likelihoods.dispatch import expand
from sslzoo.regression.likelihoods.problem import Regression
from sslzoo.regression.sampler.chain import ChainState, tune_batch


@kernel
def prior_scale(rng: Generator, size: int, rate: float) -> float:
    """Draw the variance ξ of a group from its prior, before the rate is multiplied by √size."""
    gamma = rng.standard_exponential() if size == 1 else rng.standard_gamma(0.5 * (size + 1))
    return 2.0 * gamma / (size * rate**2)


@kernel
def refresh_spikes(
    rng: Generator,
    regression: Regression,
    state: ChainState,
    starts: Ints,
    lambda0: float,
    in_slab: Bools,
) -> None:
    """Update the spikes that a sweep may not have looked at, and tune the size of the batches.

    Unit g is the coefficients from starts[g] to starts[g + 1].
    """
    beta, _, _, eta, parameters, scan, batch = state
    which = np.empty(beta.size, np.int64)
    steps = np.empty(beta.size)
    moved = np.empty(eta.size)
    value = math.nan
    g = tried = accepted = 0
    while g < in_slab.size:
        size = units = 0
        while g < in_slab.size and units < int(batch.size[0]):
            if not in_slab[g] and scan.chances[g] < 1.0:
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
            value = expand(regression.likelihood, eta, parameters).value
        tried += units
        assign(moved, eta)
        add_columns(regression.columns, moved, steps[:size], which)
        reached = expand(regression.likelihood, moved, parameters).value
        if reached - value > -rng.standard_exponential():
            accepted += units
            value = reached
            assign(eta, moved)
            for i in range(size):
                beta[which[i]] += steps[i]
    if tried:
        tune_batch(batch, accepted / tried, scan)
