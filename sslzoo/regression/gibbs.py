"""The Gibbs sampler for generalized linear and Cox models.

A sweep proposes each (γ_j, β_j) jointly from its conditional under the quadratic approximation at
the current η, draws θ, λ1 and the dispersion, and moves the signals. Every proposal is
Metropolis-corrected, so the posterior is exact.
"""

import math

import numpy as np
from numpy.random import Generator

from sslzoo.core.chains import Draws
from sslzoo.core.prior import Prior, slab_probability, spike_odds
from sslzoo.core.variates import weighed_draw, draw_theta, shuffled
from sslzoo.numerics.columns import dense
from sslzoo.numerics.compiled import Floats, kernel, vector_kernel
from sslzoo.numerics.evidence import coordinate_log_evidence
from sslzoo.numerics.linalg import add_scaled
from sslzoo.regression.chain import RegressionChain
from sslzoo.regression.collapsed import subset_capacity
from sslzoo.regression.likelihood import Expansion, Regression, expand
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
    block: int,
) -> float:
    """Update β in place, in random blocks; return the share of the blocks accepted.

    Most coefficients sit in the spike and barely move η, so one evaluation of the likelihood can
    serve a whole block of independent proposals.
    """
    likelihood = regression.likelihood
    columns = dense(regression.columns)
    order = shuffled(rng, np.arange(beta.size))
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
            new[j], _, evidence = weighed_draw(
                rng, z, c, theta[prior.groups[j]], lambda0, lambda1
            )
            ratio -= new[j] * (z - 0.5 * c * new[j]) - evidence
            add_scaled(moved, new[j] - beta[j], columns[j])
        there = expand(likelihood, moved, dispersion)
        for j in members:
            z, c = _quadratic(columns[j], there, new[j])
            evidence = coordinate_log_evidence(z, c, theta[prior.groups[j]], lambda0, lambda1)
            ratio += beta[j] * (z - 0.5 * c * beta[j]) - evidence
        if ratio + there.value - at.value > -rng.standard_exponential():
            eta = moved
            at = there
            accepted += members.size
            for j in members:
                beta[j] = new[j]
    return accepted / max(order.size, 1)


@kernel
def _draw_mixing(rng: Generator, beta: Floats, theta: Floats, prior: Prior) -> tuple[float, float]:
    """Draw γ given β, and θ given γ; return the count and size of the coefficients in the slab."""
    odds = spike_odds(theta, prior)
    in_slab = np.zeros(theta.size)
    size = 0.0
    for j in range(beta.size):
        g = prior.groups[j]
        if rng.random() < slab_probability(beta[j], odds[g], prior.lambda0, prior.lambda1):
            in_slab[g] += 1.0
            size += abs(beta[j])
    draw_theta(rng, theta, in_slab, prior)
    return in_slab.sum(), size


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
        super().__init__(regression, prior, dispersion_error, start, rng)
        self.surrogate = surrogate
        self.adapting = warmup
        self.block = 2.0
        self.subset = empty_subset(self.beta.size, subset_capacity(*regression.columns.shape))

    def sweep(self) -> Draws:
        """Update everything once."""
        rng, regression, beta, theta = self.rng, self.regression, self.beta, self.theta
        eta = self._begin_sweep()
        accepted = _draw_coordinates(
            rng, regression, self.prior, beta, theta, eta, self.dispersion, int(self.block)
        )
        if self.adapting:
            self.adapting -= 1
            largest = min(_LARGEST_BLOCK, beta.size // 8 + 1)
            self.block = min(max(self.block * math.exp(0.5 * (accepted - 0.75)), 1.0), largest)
        totals = _draw_mixing(rng, beta, theta, self.prior)
        if self.prior.slab.learned:
            self._draw_slab(*totals)
        move_signals(
            rng, regression, self.surrogate, self.prior, beta, self.flat, theta, self.dispersion,
            self.subset,
        )  # fmt: skip
        return self._state()
