"""Draws from the prior of a network, which is truncated to positive definite matrices."""

import numpy as np
from numpy.random import Generator

from sslzoo.core.chains import Draws, Schedule, run_chains
from sslzoo.graphs.network import Network
from sslzoo.graphs.prior import GraphProblem
from sslzoo.progress import waiting

_WARMUP = 200
_THIN = 5


def network_prior(network: Network, lambda0: float, count: int, rng: Generator) -> Draws:
    """One chain of the Gibbs sampler on no rows. Rejection would fail beyond a few dozen nodes."""
    if not network.prior.diagonal:
        raise ValueError("With diagonal_rate=0 the prior is improper, so it has no draws.")
    none = np.zeros(network.prior.n_classes)
    problem = GraphProblem(np.zeros(network.top.omega.shape), none, none)
    chain = network.chain(problem, lambda0, 0, network.start(None), rng)
    chain.focus.chances[:] = 1.0  # the prior makes no pair likelier than another
    with waiting("drawing from the prior"):
        draws = run_chains([chain], Schedule(_WARMUP, count, _THIN), 1, False, "prior").draws
    draws[f"{network.prefix}theta"] = draws.pop("theta")
    return draws
