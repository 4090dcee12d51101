"""The Gibbs sampler under the group prior, for every family.

Ψ(β | λ) is N(0, ξI) with ξ ~ Gamma((m + 1)/2, rate λ²/2). A group gets two variances: that of its
own component given β, and that of the other from its prior. Its prior is then a mixture of two
normals, so the indicator and the whole block can be proposed in one step, however narrow the
spike. For a Gaussian response that proposal is the exact conditional.
"""

import math

import numpy as np
from numpy.random import Generator

from sslzoo.core.chains import Draws
from sslzoo.core.focus import Focus, draw_look, end_sweep, weight_given_look
from sslzoo.core.slab import draw_slab_rate
from sslzoo.core.variates import draw_indicator, draw_theta, laplace_variance, standard_normals
from sslzoo.numerics.columns import dense, residual_of
from sslzoo.numerics.compiled import Bools, Floats, Ints, kernel
from sslzoo.numerics.linalg import assign, cholesky, dot, solve_lower, solve_upper
from sslzoo.regression.chain import RegressionChain
from sslzoo.regression.group.forms import exchange_forms
from sslzoo.regression.group.jumps import Anchor, Effort, jump_groups
from sslzoo.regression.group.prior import GroupPrior
from sslzoo.regression.likelihood import (
    GAUSSIAN,
    Expansion,
    Likelihood,
    Regression,
    expand,
    whiten,
)
from sslzoo.regression.spikes import prior_scale, refresh_spikes


@kernel
def _hessian(likelihood: Likelihood, at: Expansion, rows: Floats) -> Floats:
    white = whiten(likelihood, at, rows)
    out = np.empty((len(rows), len(rows)))
    for i in range(len(rows)):
        for j in range(i + 1):
            out[i, j] = out[j, i] = dot(white[i], white[j])
    return out


@kernel
def _linear_term(hessian: Floats, at: Expansion, rows: Floats, beta: Floats) -> Floats:
    """The z for which the log likelihood is about zᵀβ − βᵀHβ/2."""
    z = np.empty(beta.size)
    for i in range(beta.size):
        z[i] = dot(rows[i], at.score) + dot(beta, hessian[i])
    return z


@kernel
def _quadratic(hessian: Floats, z: Floats, beta: Floats) -> float:
    value = dot(z, beta)
    for i in range(beta.size):
        value -= 0.5 * beta[i] * dot(beta, hessian[i])
    return value


@kernel
def _component(hessian: Floats, z: Floats, variance: float, weight: float) -> tuple[float, Floats]:
    """One normal component's log weight times its evidence, and its posterior precision's root."""
    factor = hessian.copy()
    for i in range(z.size):
        factor[i, i] = factor[i, i] * (1.0 + 1e-12) + 1.0 / variance
    cholesky(factor)
    whitened = solve_lower(factor, z)
    value = math.log(weight) + 0.5 * (dot(whitened, whitened) - z.size * math.log(variance))
    for i in range(z.size):
        value -= math.log(factor[i, i])
    return value, factor


@kernel
def _draw_groups(
    rng: Generator,
    regression: Regression,
    prior: GroupPrior,
    beta: Floats,
    theta: float,
    eta: Floats,
    dispersion: float,
    chances: Floats,
) -> Bools:
    """Update the groups that are looked at, and η, in place; return all the indicators."""
    likelihood = regression.likelihood
    in_slab = np.zeros(prior.groups.size, dtype=np.bool_)
    at = expand(likelihood, eta, dispersion)
    odds = math.log(theta) - math.log1p(-theta)
    narrowing = math.log(prior.lambda0 / prior.lambda1)
    for g in range(in_slab.size):
        first, end = prior.starts[g], prior.starts[g + 1]
        rows = dense(regression.columns)[first:end]
        old = beta[first:end]
        m = end - first
        norm = math.sqrt(dot(old, old))
        rate0 = m**0.5 * prior.lambda0
        rate1 = m**0.5 * prior.lambda1
        in_slab[g] = draw_indicator(rng, odds + (rate0 - rate1) * norm - m * narrowing)
        if not draw_look(rng, chances[g], in_slab[g]):
            continue
        weight = weight_given_look(theta, chances[g])
        narrow = (
            prior_scale(rng, m, prior.lambda0) if in_slab[g] else laplace_variance(rng, norm, rate0)
        )
        wide = (
            laplace_variance(rng, norm, rate1) if in_slab[g] else prior_scale(rng, m, prior.lambda1)
        )

        hessian = _hessian(likelihood, at, rows)
        z = _linear_term(hessian, at, rows, old)
        spike, spike_factor = _component(hessian, z, narrow, 1.0 - weight)
        slab, slab_factor = _component(hessian, z, wide, weight)
        to_slab = rng.random() * (1.0 + math.exp(spike - slab)) < 1.0
        factor = slab_factor if to_slab else spike_factor
        new = solve_upper(factor, solve_lower(factor, z) + standard_normals(rng, m))
        moved = residual_of(rows, eta, old - new)
        there = expand(likelihood, moved, dispersion)
        if likelihood.family != GAUSSIAN:
            ratio = there.value - at.value - _quadratic(hessian, z, new) + np.logaddexp(spike, slab)
            hessian = _hessian(likelihood, there, rows)
            z = _linear_term(hessian, there, rows, new)
            spike = _component(hessian, z, narrow, 1.0 - weight)[0]
            slab = _component(hessian, z, wide, weight)[0]
            ratio += _quadratic(hessian, z, old) - np.logaddexp(spike, slab)
            if not ratio > -rng.standard_exponential():
                continue
        assign(eta, moved)
        at = there
        in_slab[g] = to_slab
        assign(old, new)
    return in_slab


@kernel
def _draw_blocks(
    rng: Generator,
    regression: Regression,
    prior: GroupPrior,
    beta: Floats,
    theta: float,
    eta: Floats,
    dispersion: float,
    chances: Floats,
    block: int,
) -> tuple[Bools, float]:
    """Update β and η in place; return the indicators, and the acceptance rate of the spikes."""
    in_slab = _draw_groups(rng, regression, prior, beta, theta, eta, dispersion, chances)
    resting = np.empty(chances.size, np.bool_)
    for g in range(resting.size):
        resting[g] = not in_slab[g] and chances[g] < 1.0
    return in_slab, refresh_spikes(
        rng, regression, dispersion, prior.starts, prior.lambda0, resting, beta, eta, block
    )


@kernel
def _draw_mixing(
    rng: Generator, prior: GroupPrior, beta: Floats, theta: Floats, in_slab: Bools, focus: Focus
) -> float:
    """Draw θ in place, and end the sweep; return λ1, drawn if it is learned."""
    members = np.flatnonzero(in_slab)
    end_sweep(focus, members)
    draw_theta(rng, theta, np.full(1, float(members.size)), prior)
    if prior.slab.scale == 0.0:
        return prior.lambda1
    count = size = 0.0
    for g in members:
        block = beta[prior.starts[g] : prior.starts[g + 1]]
        count += block.size
        size += math.sqrt(block.size * dot(block, block))
    return draw_slab_rate(rng, prior.slab, count, size)


class GroupGibbs(RegressionChain[GroupPrior]):
    """One chain. `terms` gives the term of each group, and a term's groups are adjacent."""

    def __init__(
        self,
        regression: Regression,
        anchor: Anchor,
        prior: GroupPrior,
        terms: Ints,
        dispersion_error: float,
        warmup: int,
        start: Draws,
        rng: Generator,
    ) -> None:
        super().__init__(regression, prior, dispersion_error, warmup, start, rng)
        self.anchor = anchor
        self.terms = terms
        self.effort = Effort(warmup)
        self.has_forms = bool((np.diff(terms) == 0).any())

    def sweep(self) -> Draws:
        """Update everything once."""
        self._begin_sweep()
        rng, regression, prior = self.rng, self.regression, self.prior
        beta, theta, eta, dispersion = self.beta, self.theta, self.eta, self.dispersion
        in_slab, accepted = _draw_blocks(
            rng, regression, prior, beta, theta[0], eta, dispersion, self.focus.chances,
            int(self.spike_block),
        )  # fmt: skip
        if self.has_forms:
            exchange_forms(rng, regression, prior, self.terms, beta, in_slab, eta, dispersion)
        moves = self.effort.draw(rng)
        changes = jump_groups(
            rng, regression, self.anchor, prior, beta, self.flat, in_slab, theta[0], eta,
            dispersion, moves,
        )  # fmt: skip
        self.effort.learn(moves, changes)
        lambda1 = _draw_mixing(rng, prior, beta, theta, in_slab, self.focus)
        return self._end_sweep(lambda1, accepted) | {"sigma": np.array(dispersion**0.5)}
