"""Metropolis moves on a few coefficients at once, proposed from their Laplace approximation."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.core.sampling.variates import standard_normals
from sslzoo.numerics.columns import Columns, correlate, residual_of
from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.numerics.linalg import cholesky, dot, solve_lower, solve_upper
from sslzoo.regression.likelihoods.approximation import write_information
from sslzoo.regression.likelihoods.dispatch import expand
from sslzoo.regression.likelihoods.problem import Expansion, Likelihood

_LEAST_GAIN = (
    0.05  # of a step; at a corner the gradient stays large, and steps gain next to nothing
)


class Conditional(NamedTuple):
    """The posterior of x when η = base + xᵀrows and x_i ~ N(0, 1/precision_i), flat where 0."""

    likelihood: Likelihood
    parameters: Floats
    base: Floats
    rows: Columns
    precision: Floats


class Proposal(NamedTuple):
    """A Student t with this centre and the precision matrix factor · factorᵀ."""

    centre: Floats
    factor: Floats
    valid: bool


@kernel
def _evaluate(target: Conditional, x: Floats) -> tuple[float, Expansion]:
    at = expand(target.likelihood, residual_of(target.rows, target.base, -x), target.parameters)
    return at.value - 0.5 * dot(target.precision, x * x), at


@kernel
def approximate(target: Conditional, start: Floats) -> Proposal:
    """Newton steps from `start`, which must not depend on the current x."""
    x = start
    k = start.size
    value, at = _evaluate(target, x)
    factor = np.empty((k, k))
    gradient = np.empty(k)
    for _ in range(25):
        write_information(target.rows, target.likelihood, at, factor)
        correlate(target.rows, at.score, gradient)
        for i in range(k):
            gradient[i] -= target.precision[i] * x[i]
            factor[i, i] += target.precision[i]
        if not (math.isfinite(value) and cholesky(factor)):
            return Proposal(x, factor, False)
        whitened = solve_lower(factor, gradient)
        step = solve_upper(factor, whitened)
        if dot(whitened, whitened) < 2.0 or target.likelihood.quadratic:
            return Proposal(x + step, factor, True)
        for _ in range(30):
            reached, at = _evaluate(target, x + step)
            if reached > value:
                break
            step *= 0.5
        x = x + step
        if not target.likelihood.smooth and reached < value + _LEAST_GAIN:
            break
        value = reached
    return Proposal(x, factor, True)


@kernel
def _degrees(k: int) -> float:
    """Tails heavier than the target's, so that no state traps the chain, at little cost."""
    return 8.0 + 2.0 * k


@kernel
def draw_proposal(rng: Generator, proposal: Proposal) -> Floats:
    """Draw from the Student t."""
    dof = _degrees(proposal.centre.size)
    spread = math.sqrt(0.5 * dof / rng.standard_gamma(0.5 * dof))
    noise = standard_normals(rng, proposal.centre.size)
    return proposal.centre + spread * solve_upper(proposal.factor, noise)


@kernel
def proposal_density(proposal: Proposal, x: Floats) -> float:
    """The log density at x."""
    k = x.size
    dof = _degrees(k)
    value = math.lgamma(0.5 * (dof + k)) - math.lgamma(0.5 * dof)
    distance = 0.0
    for i in range(k):
        whitened = 0.0
        for j in range(i, k):
            whitened += proposal.factor[j, i] * (x[j] - proposal.centre[j])
        distance += whitened**2
        value += math.log(proposal.factor[i, i])
    return value - 0.5 * k * math.log(dof * math.pi) - 0.5 * (dof + k) * math.log1p(distance / dof)


@kernel
def log_weight(target: Conditional, proposal: Proposal, x: Floats) -> float:
    """log(likelihood · prior / proposal) at x, with the constants that depend on its length."""
    value = _evaluate(target, x)[0]
    for precision in target.precision:
        if precision > 0.0:
            value += 0.5 * math.log(precision / (2.0 * math.pi))
    return value - proposal_density(proposal, x)
