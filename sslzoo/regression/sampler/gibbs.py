"""The Gibbs sampler for generalized linear and Cox models.

For each column that it looks at, a sweep proposes (γ_j, β_j) jointly from its conditional under the
quadratic approximation at the current η. It refreshes the other spikes, draws θ, λ1 and the
likelihood's parameters, and moves the signals. Metropolis tests keep the posterior exact.
"""

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import Draws
from sslzoo.core.prior.formulas import Prior, slab_log_odds, spike_odds
from sslzoo.core.sampling.scan_weights import draw_look, weight_given_look
from sslzoo.core.sampling.variates import draw_indicator, draw_mixing, shuffled, weighed_draw
from sslzoo.numerics.columns import dense
from sslzoo.numerics.compiled import Bools, Floats, kernel, vector_kernel
from sslzoo.numerics.evidence import coordinate_log_evidence
from sslzoo.numerics.linalg import add_scaled, assign
from sslzoo.numerics.ridge_updates import Subset, empty_subset
from sslzoo.regression.likelihoods.dispatch import expand
from sslzoo.regression.likelihoods.problem import Expansion, Regression
from sslzoo.regression.sampler.chain import (
    Batch,
    ChainState,
    RegressionChain,
    Target,
    Trace,
    begin_sweep,
    finish_sweep,
    new_batch,
    tune_batch,
)
from sslzoo.regression.sampler.collapsed_moves import subset_capacity
from sslzoo.regression.sampler.corrected_moves import Surrogate, move_signals
from sslzoo.regression.sampler.spike_refresh import refresh_spikes
from sslzoo.regression.sampler.stretch import stretch_signals

_LARGEST_BATCH = 48


@vector_kernel
def _quadratic(column: Floats, at: Expansion, beta: float) -> tuple[float, float]:
    """z and c such that the log likelihood is about zβ − cβ²/2 in this coefficient."""
    slope = curvature = 0.0
    for i in range(column.size):
        slope += column[i] * at.score[i]
        curvature += column[i] * column[i] * at.curvature[i]
    curvature = max(curvature, 1e-6)
    return slope + curvature * beta, curvature


@kernel
def _draw_coordinates(
    rng: Generator, regression: Regression, prior: Prior, state: ChainState, batch: int
) -> float:
    """Update the β that are looked at, in batches; return the share accepted.

    Most coefficients sit in the spike and barely move η, so one evaluation of the likelihood can
    serve a whole batch of independent proposals.
    """
    beta, _, theta, eta, parameters, scan, _ = state
    chances = scan.chances
    likelihood = regression.likelihood
    columns = dense(regression.columns)
    odds = spike_odds(theta, prior)
    weights = np.empty(beta.size)
    looked = np.empty(beta.size, np.int64)
    size = 0
    for j in range(beta.size):
        g = prior.groups[j]
        in_slab = draw_indicator(rng, slab_log_odds(beta[j], odds[g], prior.lambda0, prior.lambda1))
        if draw_look(rng, chances[j], in_slab):
            weights[j] = weight_given_look(theta[g], chances[j])
            looked[size] = j
            size += 1
    order = shuffled(rng, looked[:size])
    new = np.empty(beta.size)
    accepted = 0
    at = expand(likelihood, eta, parameters)
    lambda0 = prior.lambda0
    lambda1 = prior.lambda1
    for first in range(0, order.size, batch):
        members = order[first : first + batch]
        moved = eta.copy()
        ratio = 0.0
        for j in members:
            z, c = _quadratic(columns[j], at, beta[j])
            new[j], _, evidence = weighed_draw(rng, z, c, weights[j], lambda0, lambda1)
            ratio -= new[j] * (z - 0.5 * c * new[j]) - evidence
            add_scaled(moved, new[j] - beta[j], columns[j])
        there = expand(likelihood, moved, parameters)
        for j in members:
            z, c = _quadratic(columns[j], there, new[j])
            evidence = coordinate_log_evidence(z, c, weights[j], lambda0, lambda1)
            ratio += beta[j] * (z - 0.5 * c * beta[j]) - evidence
        if ratio + there.value - at.value > -rng.standard_exponential():
            assign(eta, moved)
            at = there
            accepted += members.size
            for j in members:
                beta[j] = new[j]
    return accepted / order.size


@kernel
def _draw_indicators(
    rng: Generator, beta: Floats, theta: Floats, prior: Prior
) -> tuple[Bools, Floats, float]:
    """Draw γ given β; also return the slab's count for each θ, and its Σ|β|."""
    odds = spike_odds(theta, prior)
    in_slab = np.empty(beta.size, np.bool_)
    counts = np.zeros(theta.size)
    size = 0.0
    for j in range(beta.size):
        g = prior.groups[j]
        in_slab[j] = draw_indicator(
            rng, slab_log_odds(beta[j], odds[g], prior.lambda0, prior.lambda1)
        )
        counts[g] += in_slab[j]
        size += in_slab[j] * abs(beta[j])
    return in_slab, counts, size


@kernel
def _sweeps(
    rng: Generator,
    target: Target,
    prior: Prior,
    state: ChainState,
    surrogate: Surrogate,
    subset: Subset,
    batch: Batch,
    trace: Trace,
) -> None:
    regression, constants = target.regression, target.regression.likelihood.constants
    starts = np.arange(state.beta.size + 1)
    for t in range(trace.lambda1.size):
        begin_sweep(rng, target, state)
        accepted = _draw_coordinates(rng, regression, prior, state, int(batch.size[0]))
        tune_batch(batch, accepted, state.scan)
        in_slab, counts, size = _draw_indicators(rng, state.beta, state.theta, prior)
        prior = draw_mixing(rng, prior, state.theta, counts, size)
        refresh_spikes(rng, regression, state, starts, prior.lambda0, in_slab)
        stretch_signals(rng, regression, constants, state, starts, in_slab, prior.lambda1)
        signals = move_signals(rng, regression, surrogate, prior, state, subset)
        finish_sweep(state, signals, prior.lambda1, trace, t)


class ColumnGibbs(RegressionChain[Prior]):
    """One chain, under the prior on single columns."""

    def __init__(
        self, target: Target, prior: Prior, surrogate: Surrogate, start: Draws, rng: Generator
    ) -> None:
        super().__init__(target, prior, start, rng)
        p, rows = target.regression.columns.shape
        self.batch = new_batch(0.75, min(_LARGEST_BATCH, p // 8 + 1))
        self.surrogate = surrogate
        self.subset = empty_subset(p, subset_capacity(p, rows))

    def _fill(self, trace: Trace) -> None:
        _sweeps(
            self.rng,
            self.target,
            self.prior,
            self.state,
            self.surrogate,
            self.subset,
            self.batch,
            trace,
        )
