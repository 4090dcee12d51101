"""The Gibbs sampler for generalized linear and Cox models.

For each column that it looks at, a sweep proposes (γ_j, β_j) jointly from its conditional under the
quadratic approximation at the current η. It refreshes the other spikes, draws θ, λ1 and the
dispersion, and moves the signals. Metropolis tests keep the posterior exact.
"""

import numpy as np
from numpy.random import Generator

from sslzoo.core.chains import Draws
from sslzoo.core.focus import draw_look, weight_given_look
from sslzoo.core.prior import Prior, spike_odds, with_slab_rate
from sslzoo.core.slab import draw_slab_rate
from sslzoo.core.variates import draw_indicator, draw_theta, shuffled, weighed_draw
from sslzoo.numerics.columns import dense
from sslzoo.numerics.compiled import Bools, Floats, kernel, vector_kernel
from sslzoo.numerics.evidence import coordinate_log_evidence
from sslzoo.numerics.linalg import add_scaled, assign
from sslzoo.regression.chain import RegressionChain, Trace, Walk, begin_sweep, finish_sweep
from sslzoo.regression.collapsed import subset_capacity
from sslzoo.regression.likelihood import Expansion, Regression, expand
from sslzoo.regression.spikes import Block, mark_resting, new_block, refresh_spikes, tune_block
from sslzoo.regression.subset import Subset, empty_subset
from sslzoo.regression.surrogate import Surrogate, move_signals

_LARGEST_BLOCK = 48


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
    rng: Generator,
    regression: Regression,
    prior: Prior,
    beta: Floats,
    theta: Floats,
    eta: Floats,
    dispersion: float,
    chances: Floats,
    block: int,
) -> float:
    """Update the β that are looked at, and η, in place, in blocks; return the share accepted.

    Most coefficients sit in the spike and barely move η, so one evaluation of the likelihood can
    serve a whole block of independent proposals.
    """
    likelihood = regression.likelihood
    columns = dense(regression.columns)
    odds = spike_odds(theta, prior)
    weights = np.empty(beta.size)
    looked = np.empty(beta.size, np.int64)
    size = 0
    for j in range(beta.size):
        g = prior.groups[j]
        in_slab = draw_indicator(rng, (prior.lambda0 - prior.lambda1) * abs(beta[j]) - odds[g])
        if draw_look(rng, chances[j], in_slab):
            weights[j] = weight_given_look(theta[g], chances[j])
            looked[size] = j
            size += 1
    order = shuffled(rng, looked[:size])
    new = np.empty(beta.size)
    accepted = 0
    at = expand(likelihood, eta, dispersion)
    lambda0 = prior.lambda0
    lambda1 = prior.lambda1
    for first in range(0, order.size, block):
        members = order[first : first + block]
        moved = eta.copy()
        ratio = 0.0
        for j in members:
            z, c = _quadratic(columns[j], at, beta[j])
            new[j], _, evidence = weighed_draw(rng, z, c, weights[j], lambda0, lambda1)
            ratio -= new[j] * (z - 0.5 * c * new[j]) - evidence
            add_scaled(moved, new[j] - beta[j], columns[j])
        there = expand(likelihood, moved, dispersion)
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
def _draw_mixing(rng: Generator, beta: Floats, theta: Floats, prior: Prior) -> tuple[Bools, float]:
    """Draw γ given β, and θ and any learned λ1 given γ; return γ and λ1."""
    odds = spike_odds(theta, prior)
    in_slab = np.empty(beta.size, np.bool_)
    counts = np.zeros(theta.size)
    size = 0.0
    for j in range(beta.size):
        g = prior.groups[j]
        in_slab[j] = draw_indicator(rng, (prior.lambda0 - prior.lambda1) * abs(beta[j]) - odds[g])
        counts[g] += in_slab[j]
        size += in_slab[j] * abs(beta[j])
    draw_theta(rng, theta, counts, prior)
    if prior.slab.scale > 0.0:
        return in_slab, draw_slab_rate(rng, prior.slab, counts.sum(), size)
    return in_slab, prior.lambda1


@kernel
def _sweeps(
    rng: Generator,
    regression: Regression,
    surrogate: Surrogate,
    prior: Prior,
    walk: Walk,
    block: Block,
    subset: Subset,
    trace: Trace,
) -> None:
    beta, flat, theta, eta, _, _, focus, spike_block = walk
    starts = np.arange(beta.size + 1)
    resting = np.empty(beta.size, np.bool_)
    for t in range(trace.lambda1.size):
        dispersion = begin_sweep(rng, regression, walk)
        accepted = _draw_coordinates(
            rng, regression, prior, beta, theta, eta, dispersion, focus.chances, int(block.size[0])
        )
        tune_block(block, accepted, focus)
        in_slab, lambda1 = _draw_mixing(rng, beta, theta, prior)
        prior = with_slab_rate(prior, lambda1)
        mark_resting(in_slab, focus, resting)
        accepted = refresh_spikes(
            rng, regression, dispersion, starts, prior.lambda0, resting, beta, eta,
            int(spike_block.size[0]),
        )  # fmt: skip
        tune_block(spike_block, accepted, focus)
        signals = move_signals(
            rng, regression, surrogate, prior, beta, flat, theta, eta, dispersion, focus.chances,
            subset,
        )  # fmt: skip
        finish_sweep(walk, signals, lambda1, trace, t)


class GLMGibbs(RegressionChain[Prior]):
    """One chain."""

    def __init__(
        self,
        regression: Regression,
        surrogate: Surrogate,
        prior: Prior,
        dispersion_error: float,
        warmup: int,
        start: Draws,
        rng: Generator,
    ) -> None:
        super().__init__(regression, prior, dispersion_error, warmup, start, rng)
        self.surrogate = surrogate
        p = self.walk.beta.size
        self.block = new_block(0.75, min(_LARGEST_BLOCK, p // 8 + 1))
        self.subset = empty_subset(p, subset_capacity(*regression.columns.shape))

    def _fill(self, trace: Trace) -> None:
        _sweeps(
            self.rng, self.regression, self.surrogate, self.prior, self.walk, self.block,
            self.subset, trace,
        )  # fmt: skip
