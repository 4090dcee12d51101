"""A Metropolis move that passes a term from one of its groups to another.

The forms of an additive function overlap, so one of them holds the signal and no other can gain by
entering beside it. Here the one in the slab takes a draw from the spike, and another takes its
place, with coefficients from a Laplace approximation given the rest of the model.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.numerics.columns import Columns, residual_of, span
from sslzoo.numerics.compiled import Bools, Floats, Ints, kernel
from sslzoo.numerics.linalg import assign, cholesky, solve_lower, solve_upper
from sslzoo.regression.group.local import local_quadratic, quadratic_value
from sslzoo.regression.group.prior import GroupPrior, log_slab_density
from sslzoo.regression.likelihoods.dispatch import expand
from sslzoo.regression.likelihoods.problem import Likelihood, Regression
from sslzoo.regression.sampler.chain import ChainState
from sslzoo.regression.sampler.laplace_proposal import Proposal, draw_proposal, proposal_density
from sslzoo.regression.sampler.spike_refresh import prior_scale


class _Term(NamedTuple):
    """Views of one term's part of the design and of the chain's state."""

    first: int  # of its groups
    rows: Columns
    starts: Ints  # of those groups, among its own coefficients
    beta: Floats
    in_slab: Bools


@kernel
def _in_slab(
    hessian: Floats, z: Floats, beta: Floats, first: int, end: int, lambda1: float
) -> Proposal:
    """For the coefficients from `first` to `end`, given the term's others.

    Their slab is replaced by a normal that is as wide as the data ask for.
    """
    m = end - first
    pull = np.empty(m)
    factor = np.empty((m, m))
    for i in range(m):
        pull[i] = z[first + i]
        for j in range(beta.size):
            if first <= j < end:
                factor[i, j - first] = hessian[first + i, j]
            else:
                pull[i] -= hessian[first + i, j] * beta[j]
    # EM on the normal's precision. A group's columns are uncorrelated, so the diagonal serves.
    precision = m * lambda1**2 / (m + 1)
    for _ in range(4):
        square = 0.0
        for i in range(m):
            variance = 1.0 / (factor[i, i] + precision)
            square += (pull[i] * variance) ** 2 + variance
        precision = lambda1 * math.sqrt(m / square)
    for i in range(m):
        factor[i, i] += precision
    valid = cholesky(factor)
    return Proposal(solve_upper(factor, solve_lower(factor, pull)), factor, valid)


@kernel
def _exchange_within(
    rng: Generator, likelihood: Likelihood, prior: GroupPrior, state: ChainState, term: _Term
) -> None:
    """Visit each pair of one term's groups. The spike's densities cancel from the ratio."""
    first, rows, starts, beta, in_slab = term
    eta, parameters = state.eta, state.parameters
    quadratic = likelihood.quadratic  # and so η can wait for the last exchange
    at = expand(likelihood, eta, parameters)
    hessian, z = local_quadratic(likelihood, at, rows, beta)
    height = quadratic_value(hessian, z, beta) if quadratic else at.value
    began = beta.copy()
    new = np.empty(beta.size)
    for g in range(in_slab.size):
        for h in range(g + 1, in_slab.size):
            if in_slab[g] == in_slab[h]:
                continue
            leaving, entering = (g, h) if in_slab[g] else (h, g)
            a, b = starts[leaving], starts[leaving + 1]
            c, d = starts[entering], starts[entering + 1]
            assign(new, beta)
            spread = math.sqrt(prior_scale(rng, b - a, prior.lambda0))
            for j in range(a, b):
                new[j] = spread * rng.standard_normal()
            forth = _in_slab(hessian, z, new, c, d, prior.lambda1)
            if not forth.valid:
                continue
            assign(new[c:d], draw_proposal(rng, forth))
            if quadratic:
                new_hessian, new_z = hessian, z
                reached = quadratic_value(hessian, z, new)
            else:
                at = expand(likelihood, residual_of(rows, eta, began - new), parameters)
                new_hessian, new_z = local_quadratic(likelihood, at, rows, new)
                reached = at.value
            back = _in_slab(new_hessian, new_z, beta, a, b, prior.lambda1)
            ratio = reached - height
            ratio += log_slab_density(prior, first + entering, new[c:d])
            ratio -= log_slab_density(prior, first + leaving, beta[a:b])
            ratio += proposal_density(back, beta[a:b]) - proposal_density(forth, new[c:d])
            if back.valid and ratio > -rng.standard_exponential():
                assign(beta, new)
                in_slab[leaving] = False
                in_slab[entering] = True
                hessian, z = new_hessian, new_z
                height = reached
    assign(eta, residual_of(rows, eta, began - beta))


@kernel
def exchange_forms(
    rng: Generator,
    regression: Regression,
    prior: GroupPrior,
    state: ChainState,
    terms: Ints,
    in_slab: Bools,
) -> None:
    """Visit each term with groups in both components; update β, the indicators and η in place."""
    g = count = 0
    for h in range(1, terms.size + 1):
        count += in_slab[h - 1]
        if h < terms.size and terms[h] == terms[g]:
            continue
        if 0 < count < h - g:
            first, end = prior.starts[g], prior.starts[h]
            rows = span(regression.columns, first, end)
            term = _Term(
                g, rows, prior.starts[g : h + 1] - first, state.beta[first:end], in_slab[g:h]
            )
            _exchange_within(rng, regression.likelihood, prior, state, term)
        g = h
        count = 0
