"""The Gibbs sampler for generalized linear and Cox models.

For each column that it looks at, a sweep proposes (γ_j, β_j) jointly from its conditional under the
quadratic approximation at the current η. It refreshes the other spikes, draws θ, λ1 and the
dispersion, and moves the signals. Metropolis tests keep the posterior exact.
"""

import numpy as np
from numpy.random import Generator

from sslzoo.core.chains import Draws
from sslzoo.core.focus import draw_look, end_sweep, weight_given_look
from sslzoo.core.prior import Prior, spike_odds
from sslzoo.core.slab import draw_slab_rate
from sslzoo.core.variates import draw_indicator, draw_theta, shuffled, weighed_draw
from sslzoo.numerics.columns import dense
from sslzoo.numerics.compiled import Bools, Floats, kernel, vector_kernel
from sslzoo.numerics.evidence import coordinate_log_evidence
from sslzoo.numerics.linalg import add_scaled, assign
from sslzoo.regression.chain import RegressionChain
from sslzoo.regression.collapsed import subset_capacity
from sslzoo.regression.likelihood import Expansion, Regression, expand
from sslzoo.regression.spikes import Block, refresh_spikes
from sslzoo.regression.subset import empty_subset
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
def _draw_columns(
    rng: Generator,
    regression: Regression,
    prior: Prior,
    beta: Floats,
    theta: Floats,
    eta: Floats,
    dispersion: float,
    chances: Floats,
    blocks: tuple[int, int],
) -> tuple[float, float, float]:
    """Update β, θ and η in place; return λ1, and the acceptance rates of the two kinds of block."""
    close = _draw_coordinates(
        rng, regression, prior, beta, theta, eta, dispersion, chances, blocks[0]
    )
    resting, lambda1 = _draw_mixing(rng, beta, theta, prior)
    for j in range(beta.size):
        resting[j] = not resting[j] and chances[j] < 1.0
    starts = np.arange(beta.size + 1)
    spikes = refresh_spikes(
        rng, regression, dispersion, starts, prior.lambda0, resting, beta, eta, blocks[1]
    )
    return lambda1, close, spikes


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
        self.block = Block(0.75, min(_LARGEST_BLOCK, self.beta.size // 8 + 1), warmup)
        self.subset = empty_subset(self.beta.size, subset_capacity(*regression.columns.shape))

    def sweep(self) -> Draws:
        """Update everything once."""
        rng, regression, beta, theta = self.rng, self.regression, self.beta, self.theta
        self._begin_sweep()
        lambda1, accepted, spikes_accepted = _draw_columns(
            rng, regression, self.prior, beta, theta, self.eta, self.dispersion,
            self.focus.chances, (int(self.block), int(self.spike_block)),
        )  # fmt: skip
        self.block.learn(accepted)
        signals = move_signals(
            rng, regression, self.surrogate, self.prior._replace(lambda1=lambda1), beta, self.flat,
            theta, self.eta, self.dispersion, self.focus.chances, self.subset,
        )  # fmt: skip
        end_sweep(self.focus, signals)
        return self._end_sweep(lambda1, spikes_accepted)
