"""A Metropolis step that stretches the signals and a likelihood's further parameters together.

Where the columns tell ordered grades well apart, the data fix only the ratios of the coefficients
to the gaps between cut points. Steps that hold either one then creep along that ridge. This one
multiplies them all by c, for a symmetric log c. With d coefficients moved, its Jacobian is c^d.
"""

import math

import numpy as np
from numpy.random import Generator

from sslzoo.numerics.columns import residual_of
from sslzoo.numerics.compiled import Bools, Floats, Ints, kernel
from sslzoo.numerics.linalg import add_scaled, dot
from sslzoo.regression.likelihoods.dispatch import expand, family_normaliser
from sslzoo.regression.likelihoods.parameters import parameter_prior
from sslzoo.regression.likelihoods.problem import Constants, Likelihood, Regression
from sslzoo.regression.sampler.chain import ChainState

_STEPS = 2


@kernel
def _density(likelihood: Likelihood, eta: Floats, parameters: Floats) -> float:
    """The log likelihood, and the prior of the further parameters' logs."""
    value = expand(likelihood, eta, parameters).value
    for k in range(1, parameters.size):
        value += parameter_prior(likelihood, k, parameters[k])
    return value + family_normaliser(likelihood, likelihood.constants, parameters)


@kernel
def stretch_signals(
    rng: Generator,
    regression: Regression,
    constants: Constants | None,
    state: ChainState,
    starts: Ints,
    in_slab: Bools,
    lambda1: float,
) -> None:
    """Update the state, if the likelihood's `constants` are those of grades with gaps.

    Unit g is the coefficients from starts[g] to starts[g + 1].
    """
    if constants is None:  # Numba then compiles no more
        return
    likelihood, columns, flat = regression
    if not constants.levels or state.parameters.size < 2:
        return
    signal = np.zeros(state.beta.size)
    count, size = state.flat.size, 0.0
    for g in np.flatnonzero(in_slab):
        own = signal[starts[g] : starts[g + 1]]
        add_scaled(own, 1.0, state.beta[starts[g] : starts[g + 1]])
        count += own.size
        size += math.sqrt(own.size * dot(own, own))
    part = residual_of(columns, residual_of(flat, np.zeros(state.eta.size), -state.flat), -signal)
    factor, value = 1.0, _density(likelihood, state.eta, state.parameters) - lambda1 * size
    for _ in range(_STEPS):
        new = factor * math.exp(0.5 * 0.1 ** rng.random() * rng.standard_normal())
        eta, parameters = state.eta.copy(), state.parameters.copy()
        add_scaled(eta, new - 1.0, part)
        add_scaled(parameters[1:], new - 1.0, state.parameters[1:])
        reached = _density(likelihood, eta, parameters) - lambda1 * size * new
        reached += count * math.log(new)
        if reached - value > -rng.standard_exponential():
            factor, value = new, reached
    add_scaled(state.eta, factor - 1.0, part)
    add_scaled(state.beta, factor - 1.0, signal)
    add_scaled(state.flat, factor - 1.0, state.flat.copy())
    add_scaled(state.parameters[1:], factor - 1.0, state.parameters[1:].copy())
