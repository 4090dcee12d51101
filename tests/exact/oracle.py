"""The posterior of a small model by brute force, with no code from sslzoo.

Every discrete state is visited, and within a state the continuous parameters are integrated by
importance sampling from a Student t. Its tails are heavier than those of any posterior here, so
the weights are bounded and the standard errors can be trusted.

A *model* is a function ``model(state, **parameters)``. Each parameter is unconstrained, and has the
shape (draws, size). It returns the log joint density, up to a constant that all states share, and
the quantities to be checked, by name, with a first axis for the draw.
"""

import itertools
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import logsumexp, softmax

from tests.exact import densities

DEGREES_OF_FREEDOM = 6
PILOT_DRAWS = 2000
MOST_ROUNDS = 40
CHUNK = 10_000


class WeightedSample(NamedTuple):
    """Independent draws of each quantity, with weights that sum to 1."""

    weights: np.ndarray
    quantities: dict[str, np.ndarray]


def supports(size):
    """Every way to put `size` terms in the spike (0) or the slab (1)."""
    return [np.array(support) for support in itertools.product([0, 1], repeat=size)]


def effective_size(log_weights):
    return 1 / np.sum(softmax(log_weights) ** 2)


def weigh(model, sizes, proposal, draws, rng):
    """Points from the proposal, their log weights, and the model's quantities there."""
    points = proposal.rvs(draws, random_state=rng).reshape(draws, -1)
    blocks = np.split(points, np.cumsum(list(sizes.values()))[:-1], axis=1)
    # The far tails of the proposal overflow, where the posterior has no mass.
    with np.errstate(all="ignore"):
        log_density, quantities = model(**dict(zip(sizes, blocks, strict=True)))
    log_density = np.where(np.isfinite(log_density), log_density, -np.inf)
    return points, log_density - proposal.logpdf(points), quantities


def adapt(model, sizes, rng):
    """A proposal with about the moments of one state's posterior, and that state's log mass.

    While the weights are too uneven to give moments, they are flattened by a power below 1.
    """
    dimension = sum(sizes.values())
    proposal = stats.multivariate_t(np.zeros(dimension), 0.1, df=DEGREES_OF_FREEDOM)
    good_rounds = 0
    for _ in range(MOST_ROUNDS):
        points, log_weights, _ = weigh(model, sizes, proposal, PILOT_DRAWS, rng)
        power = 1.0
        while effective_size(power * log_weights) < 0.08 * PILOT_DRAWS and power > 1e-9:
            power *= 0.7
        weights = softmax(power * log_weights)
        covariance = np.cov(points.T, aweights=weights)
        proposal = stats.multivariate_t(weights @ points, 0.9 * covariance, df=DEGREES_OF_FREEDOM)
        good_rounds += power == 1
        if good_rounds == 3:
            break
    return proposal, logsumexp(log_weights) - np.log(PILOT_DRAWS)


def exact_posterior(model, states, sizes, draws):
    """About `draws` weighted draws. `sizes` gives the length of each parameter, by name."""
    rng = np.random.default_rng(2024)
    conditionals = [partial(model, state) for state in states]
    pilots = [adapt(conditional, sizes, rng) for conditional in conditionals]
    masses = softmax([log_mass for _, log_mass in pilots])
    # Draws follow the mass, but no state goes without, in case its pilot underrated it.
    shares = 0.9 * masses + 0.1 / len(states)

    log_weights = []
    chunks = []
    for conditional, (proposal, _), share in zip(conditionals, pilots, shares, strict=True):
        n_chunks = int(np.ceil(share * draws / CHUNK))
        chunk_size = int(np.ceil(share * draws / n_chunks))
        for _ in range(n_chunks):
            _, chunk_weights, quantities = weigh(conditional, sizes, proposal, chunk_size, rng)
            log_weights.append(chunk_weights - np.log(n_chunks * chunk_size))
            chunks.append(quantities)

    log_weights = np.concatenate(log_weights)
    if effective_size(log_weights) < 0.02 * draws:
        raise RuntimeError(f"The oracle has {effective_size(log_weights):.0f} effective draws.")
    weights = softmax(log_weights)
    counted = weights > 1e-30
    quantities = {
        name: np.concatenate([chunk[name] for chunk in chunks])[counted] for name in chunks[0]
    }
    return WeightedSample(weights[counted], quantities)


def with_learned_slab(model, scale, limit):
    """A model that takes `lambda1`, with a further parameter `logit_slab` that gives it."""

    def learned(state, logit_slab, **parameters):
        lambda1, log_prior = densities.slab_rate(logit_slab, scale, limit)
        log_density, quantities = model(state, lambda1=lambda1, **parameters)
        return log_density + log_prior, quantities | {"lambda1": lambda1}

    return learned


def each_draw(state, parameter):
    """A state, repeated for every draw of a parameter."""
    return np.tile(state, (len(parameter), 1))
