"""Loadings that are evident together, though too faint to be selected one by one.

A search among modes loses them: each that it drops lowers θ and blurs the scores, and more follow.
Here every loading is averaged over instead, by variational EM, and each factor learns its θ and its
slab rate. The loadings that are likelier in the slab than not then start the last ascent.
"""

import math
from typing import NamedTuple

import numpy as np

from sslzoo.core.prior.slab import LEAST_WIDTH
from sslzoo.latent.factor.em import FactorEM, FactorRung
from sslzoo.latent.prior import SLAB_SHAPE, RowLikelihoods
from sslzoo.latent.sides import (
    CURVATURE,
    DIVERGENCE,
    MEAN,
    MEMBER,
    PULL,
    SIZE,
    SQUARE,
    fit_noise,
    side_at,
    side_gram,
    update_side,
)
from sslzoo.numerics.compiled import Bools, Floats

_NULL_SQUARE = 1.1  # allowed for the mean t² of noise, since its variance is estimated too low
_EXCESS = 3.0  # the standard deviations by which the omitted loadings must stand above noise
_GAIN = 0.01  # the sweeps end at this gain for each factor
_MAX_SWEEPS = 200


class VariationalFactors(NamedTuple):
    """The variational approximation to the loadings, with each factor's θ and slab rate."""

    side: Floats  # (7, p, k)
    noise: Floats
    theta: Floats
    slabs: Floats
    bound: float = -math.inf

    def keep(self, which: Bools) -> "VariationalFactors":
        """The fit with only these factors. The variance of the others goes to the noise."""
        noise = self.noise + self.side[SQUARE][:, ~which].sum(axis=1)
        side = np.ascontiguousarray(self.side[..., which])
        return VariationalFactors(side, noise, self.theta[which], self.slabs[which])


def omits_loadings(em: FactorEM, rung: FactorRung) -> bool:
    """Whether the squared t statistics of some factor's zeros add up to more than noise gives."""
    scores, gram, pull = em.score_moments(rung.loadings, rung.noise)
    slopes = pull - rung.loadings @ gram
    squares = slopes**2 / np.outer(rung.noise, np.square(scores).sum(axis=0))
    zero = rung.loadings == 0
    counts = zero.sum(axis=0)
    limits = _NULL_SQUARE * counts + _EXCESS * np.sqrt(2.0 * counts)
    return bool(((squares * zero).sum(axis=0) > limits).any())


def sweep(em: FactorEM, fit: VariationalFactors, lambda0: float) -> VariationalFactors:
    """Update the scores, the loadings and the noise, and find the evidence lower bound."""
    rows = em.problem.rows
    side = fit.side.copy()
    weights = 1.0 / fit.noise
    spread = np.linalg.inv(np.eye(fit.theta.size) + side_gram(side, weights))
    scores = rows @ (weights[:, None] * side[MEAN]) @ spread
    gram = scores.T @ scores + em.n * spread
    pull = rows.T @ scores
    if em.scatter is not None:
        reading = weights[:, None] * side[MEAN] @ spread
        added = em.scatter @ reading
        gram, pull = gram + reading.T @ added, pull + added
    rates = np.array([np.full(fit.theta.size, lambda0), fit.slabs])
    update_side(RowLikelihoods(gram, pull, weights), fit.theta, rates, side)
    noise, bound = fit_noise(em.problem, em.squares, side, gram, pull)
    bound -= 0.5 * (gram.trace() - em.n * (len(gram) + np.linalg.slogdet(spread)[1]))
    bound += em.problem.noise_log_prior(noise) - side[DIVERGENCE].sum()
    # The densities of logit θ, with θ uniform, and of the log slab rates.
    bound += np.log(fit.theta * (1.0 - fit.theta)).sum()
    bound += (SLAB_SHAPE * np.log(fit.slabs) - fit.slabs - math.lgamma(SLAB_SHAPE)).sum()
    return fit._replace(side=side, noise=noise, bound=float(bound))


def _learn_prior(em: FactorEM, fit: VariationalFactors) -> VariationalFactors:
    """The M step for θ and the slab rates. In a narrow spike, E λ0|β| is 1."""
    members = fit.side[MEMBER].sum(axis=0)
    sizes = np.maximum(fit.side[SIZE].sum(axis=0) - (em.p - members), 0.0) / fit.slabs
    narrowest = np.sqrt(2.0 * fit.side[CURVATURE].mean(axis=0)) / LEAST_WIDTH
    slabs = np.minimum((SLAB_SHAPE + members) / (1.0 + sizes), narrowest)
    return fit._replace(theta=(1.0 + members) / (2.0 + em.p), slabs=slabs)


def _ascend(em: FactorEM, fit: VariationalFactors, lambda0: float) -> VariationalFactors:
    """Sweep until the bound settles."""
    fit = sweep(em, fit, lambda0)
    for _ in range(_MAX_SWEEPS):
        before = fit.bound
        fit = sweep(em, _learn_prior(em, fit), lambda0)
        if fit.bound - before <= _GAIN * fit.theta.size:
            break
    return fit


def approximate(em: FactorEM, start: FactorRung) -> VariationalFactors:
    """Ascend from some loadings, and drop the faintest factor for as long as that gains."""
    side = side_at(start.loadings)
    slabs = np.full(start.theta.size, start.lambda1)
    fit = _ascend(em, VariationalFactors(side, start.noise, start.theta, slabs), start.lambda0)
    while fit.theta.size:
        strengths = (1.0 / fit.noise) @ fit.side[MEAN] ** 2
        fewer = fit.keep(np.arange(strengths.size) != strengths.argmin())
        fewer = _ascend(em, fewer, start.lambda0)
        if fewer.bound < fit.bound:
            break
        fit = fewer
    return fit


def with_faint_loadings(em: FactorEM, rung: FactorRung, components: FactorRung) -> FactorRung:
    """A start with more loadings, if `rung` misses some or misses principal `components`.

    Otherwise `rung` is returned as it is.
    """
    size = rung.theta.size
    omits = omits_loadings(em, rung)
    if not omits and components.theta.size <= size:
        return rung
    fits = [approximate(em, start) for start in (rung, components)]
    best = max(fits, key=lambda fit: fit.bound)
    chosen = best.side[MEMBER] > 0.5
    counts = chosen.sum(axis=0)
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts > 1)]
    if counts[order].sum() <= np.count_nonzero(rung.loadings) or (order.size <= size and not omits):
        return rung
    loadings = (chosen * best.side[PULL] / best.side[CURVATURE])[:, order]
    theta = em.weights(1.0 * counts[order])
    return rung._replace(loadings=np.ascontiguousarray(loadings), noise=best.noise, theta=theta)
