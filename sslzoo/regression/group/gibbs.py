"""The Gibbs sampler under the group prior, for every family.

Ψ(β | λ) is N(0, ξI) with ξ ~ Gamma((m + 1)/2, rate λ²/2). A group gets two variances: that of its
own component given β, and that of the other from its prior. Its prior is then a mixture of two
normals, so the indicator and the whole block can be proposed in one step, however narrow the
spike. For a Gaussian response that proposal is the exact conditional.
"""

import math

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import Draws
from sslzoo.core.prior.slab import draw_slab_rate
from sslzoo.core.sampling.scan_weights import draw_look, weight_given_look
from sslzoo.core.sampling.variates import (
    draw_indicator,
    draw_theta,
    laplace_variance,
    standard_normals,
)
from sslzoo.numerics.class_columns import ClassColumns
from sslzoo.numerics.columns import residual_of, span
from sslzoo.numerics.compiled import Bools, Floats, Ints, kernel
from sslzoo.numerics.linalg import assign, cholesky, dot, solve_lower, solve_upper
from sslzoo.regression.group.forms import exchange_forms
from sslzoo.regression.group.jumps import JumpRecord, jump_groups
from sslzoo.regression.group.local import local_quadratic, quadratic_value
from sslzoo.regression.group.prior import GroupPrior
from sslzoo.regression.likelihoods.dispatch import expand
from sslzoo.regression.likelihoods.problem import Regression
from sslzoo.regression.sampler.chain import (
    ChainState,
    RegressionChain,
    Target,
    Trace,
    begin_sweep,
    finish_sweep,
)
from sslzoo.regression.sampler.spike_refresh import prior_scale, refresh_spikes
from sslzoo.regression.sampler.stretch import stretch_signals
from sslzoo.regression.search.results import RegressionMode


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
    rng: Generator, regression: Regression, prior: GroupPrior, state: ChainState
) -> Bools:
    """Update the groups that are looked at; return the indicators of all."""
    beta, eta, parameters, chances = state.beta, state.eta, state.parameters, state.scan.chances
    theta = state.theta[0]
    likelihood = regression.likelihood
    in_slab = np.zeros(prior.groups.size, dtype=np.bool_)
    at = expand(likelihood, eta, parameters)
    odds = math.log(theta) - math.log1p(-theta)
    narrowing = math.log(prior.lambda0 / prior.lambda1)
    for g in range(in_slab.size):
        first, end = prior.starts[g], prior.starts[g + 1]
        m = end - first
        square = 0.0
        for j in range(first, end):
            square += beta[j] ** 2
        norm = math.sqrt(square)
        rate0 = math.sqrt(m) * prior.lambda0
        rate1 = math.sqrt(m) * prior.lambda1
        in_slab[g] = draw_indicator(rng, odds + (rate0 - rate1) * norm - m * narrowing)
        if not draw_look(rng, chances[g], in_slab[g]):
            continue
        rows = span(regression.columns, first, end)
        old = beta[first:end]
        weight = weight_given_look(theta, chances[g])
        narrow = (
            prior_scale(rng, m, prior.lambda0) if in_slab[g] else laplace_variance(rng, norm, rate0)
        )
        wide = (
            laplace_variance(rng, norm, rate1) if in_slab[g] else prior_scale(rng, m, prior.lambda1)
        )

        hessian, z = local_quadratic(likelihood, at, rows, old)
        spike, spike_factor = _component(hessian, z, narrow, 1.0 - weight)
        slab, slab_factor = _component(hessian, z, wide, weight)
        to_slab = rng.random() * (1.0 + math.exp(spike - slab)) < 1.0
        factor = slab_factor if to_slab else spike_factor
        new = solve_upper(factor, solve_lower(factor, z) + standard_normals(rng, m))
        moved = residual_of(rows, eta, old - new)
        there = expand(likelihood, moved, parameters)
        if not likelihood.quadratic:
            ratio = there.value - at.value
            ratio -= quadratic_value(hessian, z, new) - np.logaddexp(spike, slab)
            hessian, z = local_quadratic(likelihood, there, rows, new)
            spike = _component(hessian, z, narrow, 1.0 - weight)[0]
            slab = _component(hessian, z, wide, weight)[0]
            ratio += quadratic_value(hessian, z, old) - np.logaddexp(spike, slab)
            if not ratio > -rng.standard_exponential():
                continue
        assign(eta, moved)
        at = there
        in_slab[g] = to_slab
        assign(old, new)
    return in_slab


@kernel
def _draw_mixing(
    rng: Generator, prior: GroupPrior, state: ChainState, in_slab: Bools
) -> GroupPrior:
    """Draw θ in place; return the prior with λ1, drawn if it is learned."""
    draw_theta(rng, state.theta, np.full(1, float(in_slab.sum())), prior)
    lambda0, _, groups, a, b, learn_theta, slab, starts, constants = prior
    if slab.scale == 0.0:
        return prior
    # `group_totals` sums in another order, so sharing it would change every seeded result.
    count = size = 0.0
    for g in np.flatnonzero(in_slab):
        group = state.beta[starts[g] : starts[g + 1]]
        count += group.size
        size += math.sqrt(group.size * dot(group, group))
    lambda1 = draw_slab_rate(rng, slab, count, size)
    return GroupPrior(lambda0, lambda1, groups, a, b, learn_theta, slab, starts, constants)


@kernel
def _sweeps(
    rng: Generator,
    target: Target,
    prior: GroupPrior,
    state: ChainState,
    terms: Ints,
    jumps: JumpRecord,
    trace: Trace,
) -> None:
    regression, constants = target.regression, target.regression.likelihood.constants
    for t in range(trace.lambda1.size):
        begin_sweep(rng, target, state)
        in_slab = _draw_groups(rng, regression, prior, state)
        refresh_spikes(rng, regression, state, prior.starts, prior.lambda0, in_slab)
        stretch_signals(rng, regression, constants, state, prior.starts, in_slab, prior.lambda1)
        exchange_forms(rng, regression, prior, state, terms, in_slab)
        jump_groups(rng, regression, prior, state, jumps, in_slab)
        prior = _draw_mixing(rng, prior, state, in_slab)
        finish_sweep(state, np.flatnonzero(in_slab), prior.lambda1, trace, t)


class GroupGibbs(RegressionChain[GroupPrior]):
    """One chain. `terms` gives the term of each group, and a term's groups are adjacent."""

    def __init__(
        self,
        target: Target,
        prior: GroupPrior,
        top: RegressionMode,
        terms: Ints,
        start: Draws,
        rng: Generator,
    ) -> None:
        super().__init__(target, prior, start, rng)
        self.terms = terms
        columns = target.regression.columns
        square = float(columns.contrasts.var()) if isinstance(columns, ClassColumns) else 1.0
        self.jumps = JumpRecord(top.beta, top.flat, np.zeros(2, np.int64), square)

    def _fill(self, trace: Trace) -> None:
        _sweeps(self.rng, self.target, self.prior, self.state, self.terms, self.jumps, trace)
