"""A slab rate that suits the sizes of a graph's edges, by empirical Bayes.

Near a mode each pair has a Gaussian likelihood, as in the moves. Summing over its states gives a
marginal likelihood of λ1 and θ in which edges too faint to be selected still count. Estimates from
the selected edges alone would reinforce that selection, and can end at the empty graph.
"""

import math

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit, logit

from sslzoo.core.prior.slab import LEAST_WIDTH
from sslzoo.graphs.prior import (
    SHARED,
    SLAB_SHARES,
    EdgePrior,
    class_evidence,
    disagreement,
    tied_evidence,
)
from sslzoo.graphs.search.climber import GraphClimber, GraphRung
from sslzoo.graphs.search.pair_moves import pair_likelihoods
from sslzoo.numerics.compiled import Floats, kernel

FIRST_SLAB = 1.0  # the rate of the fit that the learning starts from
_MEAN_RATE = 4.0  # of λ1's exponential prior, which decides only when there are few edges
_LEAST_RATIO = 5.0  # of λ0 to λ1, which matters only under a spike that the user chose
_LEAST_RATE = 1e-3
# The first fit stands if the learned rate is within this factor of its own. The marginal θ counts
# the slab's mass near zero as edges, so where the edges are all strong it only lets in false ones.
_KEEP_FACTOR = 1.5
_MAX_ROUNDS = 5
_LOG_TOL = 0.1  # the change in log λ1 and log θ that ends the rounds


@kernel
def _state_evidence(z: Floats, curvature: Floats, prior: EdgePrior) -> Floats:
    """The log marginal likelihood of each pair in each state. A weak tie is taken at the mode."""
    pairs, n_classes = z.shape
    out = np.zeros((pairs, min(n_classes + 1, len(SLAB_SHARES))))
    w = np.zeros(n_classes)
    for e in range(pairs):
        for state in range(out.shape[1]):
            out[e, state] = -prior.log_norms[state]
            if state == SHARED and prior.fused:
                out[e, state] += tied_evidence(np.zeros(n_classes), z[e], curvature[e], prior)
                continue
            for g in range(n_classes):
                out[e, state] += class_evidence(state, z[e, g], curvature[e, g], prior)
                w[g] = z[e, g] / curvature[e, g] * (state > 0)
            out[e, state] -= prior.ties[state] * disagreement(w, prior.fused)
    return out


def _best_weights(evidence: Floats, theta: Floats, prior: EdgePrior) -> tuple[float, Floats]:
    """Maximise over logit θ and logit φ, with the states summed out; return the value and θ."""
    top = evidence.max(axis=1, keepdims=True)
    ratios = np.exp(evidence - top)
    a = np.array([prior.a, 1.0])[: theta.size]
    b = np.array([prior.b, 1.0])[: theta.size]

    def loss(logits: Floats) -> tuple[float, Floats]:
        x = expit(logits)
        weights = np.array([1.0 - x[0], x[0]])
        if x.size > 1:
            weights = np.append(weights[0], x[0] * np.array([1.0 - x[1], x[1]]))
        totals = ratios @ weights
        counts = weights * (1.0 / totals @ ratios)
        tails = np.cumsum(counts[::-1])[::-1]
        slope = a + tails[1:] - x * (a + b + tails[:-1])
        return -(np.log(totals).sum() + a @ np.log(x) + b @ np.log1p(-x)), -slope

    start = logit(theta)
    bounds = [(-25.0, 25.0)] * theta.size
    if not prior.learn_theta:
        bounds[0] = (start[0], start[0])
    best = minimize(loss, start, jac=True, bounds=bounds, method="L-BFGS-B")
    weights = expit(best.x)
    if not prior.learn_theta:
        weights[0] = theta[0]
    return float(top.sum() - best.fun), weights


def marginal_mode(
    z: Floats, curvature: Floats, theta: Floats, prior: EdgePrior, limits: tuple[float, float]
) -> tuple[float, Floats]:
    """The best λ1 within its limits, and θ, given pairs' likelihoods exp(zw − curvature w²/2)."""

    def profile(log_rate: float) -> tuple[float, Floats]:
        rate = math.exp(log_rate)
        trial = prior._replace(lambda1=rate).at(prior.lambda0)
        value, weights = _best_weights(_state_evidence(z, curvature, trial), theta, trial)
        return value + log_rate - rate / _MEAN_RATE, weights

    bounds = math.log(limits[0]), math.log(limits[1])
    best = minimize_scalar(
        lambda x: -profile(x)[0], bounds=bounds, method="bounded", options={"xatol": 0.02}
    )
    return math.exp(best.x), profile(best.x)[1]


def learn_slab(climber: GraphClimber, rung: GraphRung, most: float) -> tuple[EdgePrior, GraphRung]:
    """Learn a λ1 of at most `most` from the first fit; return the new prior and its mode.

    The moves use the marginal θ. Only the last ascent takes θ to its mode given the edges.
    """
    prior = climber.prior.at(rung.lambda0)
    if rung.lambda0 <= prior.lambda1 or climber.at_bound(rung):
        return prior, rung
    narrowest = math.sqrt(2.0 * climber.information.mean()) / LEAST_WIDTH
    high = min(narrowest, most, max(FIRST_SLAB, rung.lambda0 / _LEAST_RATIO))
    limits = min(_LEAST_RATE, 0.1 * high), high
    before = np.full(2, np.inf)
    for count in range(_MAX_ROUNDS):
        z, curvature = pair_likelihoods(climber.gaussian_fit(rung))
        rate, theta = marginal_mode(z, curvature, rung.theta, prior, limits)
        if count == 0 and 1.0 / _KEEP_FACTOR < rate / prior.lambda1 < _KEEP_FACTOR:
            return prior, rung
        now = np.log([rate, theta[0]])
        if np.abs(now - before).max() < _LOG_TOL:
            break
        before = now
        prior = prior._replace(lambda1=rate).at(rung.lambda0)
        rung = climber.search(prior._replace(learn_theta=False), rung._replace(theta=theta))
    return prior, climber.scored(prior, climber.ascend(prior, rung, climber.tol))
