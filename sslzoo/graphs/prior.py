"""The prior on the entries of one or several precision matrices.

A pair of variables has a value w_g in each of G classes, and a hidden *state* s with the density

    exp(−κ_s D(w)) Π_g [q_s ψ(w_g | λ1) + (1 − q_s) ψ(w_g | λ0)] / Z_s.

The disagreement D is Σ_{g<h} |w_g − w_h| under the fused penalty and ‖w‖₂ under the group penalty.
One class has the states absent (q = 0) and present (q = 1), with κ = 0: the ordinary prior. Several
have the states absent, shared (q = 1) and differential (q = ½), with the weights 1 − θ, θ(1 − φ)
and θφ. κ is coupling · λ1, except that a shared edge under the fused penalty has coupling · λ0.
The term κ D(w) is called the *tie*, since it ties the classes' values together.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.numerics.evidence import coordinate_log_evidence
from sslzoo.numerics.linalg import largest

ABSENT = 0
SHARED = 1
DIFFERENTIAL = 2
SLAB_SHARES = (0.0, 1.0, 0.5)  # q for each state


class GraphProblem(NamedTuple):
    """Gaussian rows in G classes, reduced to their covariance about the fitted means."""

    covariance: Floats  # (G, p, p), with the divisor n
    n: Floats  # (G,)
    dof: Floats  # n less the number of flat terms in a mean


class EdgePrior(NamedTuple):
    """The prior at one spike rate. θ ~ Beta(a, b), φ is uniform, and ω_ii ~ Exp(`diagonal`)."""

    lambda0: float
    lambda1: float
    diagonal: float
    a: float
    b: float
    learn_theta: bool
    bound: float = math.inf  # on the spectral norm
    n_classes: int = 1
    fused: bool = False
    coupling: float = 0.0
    ties: tuple[float, ...] = (0.0, 0.0, 0.0)  # κ for each state
    log_norms: tuple[float, ...] = (0.0, 0.0, 0.0)  # log Z for each state

    def at(self, lambda0: float) -> "EdgePrior":
        """The prior with another spike rate."""
        if self.n_classes == 1:
            return self._replace(lambda0=lambda0)
        ties, norms = state_terms(self.n_classes, self.fused, self.coupling, lambda0, self.lambda1)
        return self._replace(lambda0=lambda0, ties=ties, log_norms=norms)


def default_coupling(n_classes: int, fused: bool) -> float:
    """The coupling at which the tie's slope in one class's entry is half of that entry's rate."""
    return 0.5 / (n_classes - 1) if fused else 0.5


def _fused_log_norm(g: int, share: float, tie: float, lambda0: float, lambda1: float) -> float:
    """log Z_s under the fused penalty, for g classes.

    Once w is sorted, the gap below the m largest sizes on one side of zero is exponential.
    """
    paths = np.zeros(1)  # the log mass of the top m, by how many are in the slab
    sides = [0.0]
    with np.errstate(divide="ignore"):
        slab, spike = np.log([0.5 * share * lambda1, 0.5 * (1 - share) * lambda0])
    for m in range(1, g + 1):
        k = np.arange(m + 1)
        paths = np.logaddexp(np.append(paths + spike, -np.inf), np.append(-np.inf, paths + slab))
        paths -= np.log(k * lambda1 + (m - k) * lambda0 + tie * m * (g - m))
        sides.append(np.logaddexp.reduce(paths))
    return math.lgamma(g + 1) + float(np.logaddexp.reduce(np.add(sides, sides[::-1])))


def _group_log_norm(g: int, share: float, tie: float, lambda0: float, lambda1: float) -> float:
    """log Z_s under the group penalty, for g classes.

    exp(−κ‖w‖) is the mean of exp(−κ²‖w‖²/2u²) over a half-normal u, and that factorises.
    """
    u = np.exp(np.arange(-40.0, 3.0, 0.1))  # the trapezoid rule in log u is exact to rounding
    total = np.zeros(u.size)
    for weight, rate in ((share, lambda1), (1 - share, lambda0)):
        x = rate * u / (tie * math.sqrt(2.0))
        total += weight * math.sqrt(math.pi) * x * erfcx(x)
    terms = g * np.log(total) + np.log(0.1 * u * math.sqrt(2 / math.pi)) - 0.5 * u * u
    return float(np.logaddexp.reduce(terms))


@lru_cache(maxsize=256)
def state_terms(
    n_classes: int, fused: bool, coupling: float, lambda0: float, lambda1: float
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """κ_s and log Z_s for the three states."""
    rates = (lambda1, lambda0 if fused else lambda1, lambda1)
    ties = tuple(float(coupling * rate) for rate in rates)
    norm = _fused_log_norm if fused else _group_log_norm
    pairs = zip(SLAB_SHARES, ties, strict=True)
    return ties, tuple(norm(n_classes, share, tie, lambda0, lambda1) for share, tie in pairs)


@kernel
def state_log_weights(theta: Floats, prior: EdgePrior) -> Floats:
    """log(weight / Z) for each state, where `theta` is (θ,) or (θ, φ)."""
    out = np.full(theta.size + 1, math.log(theta[0]))
    out[ABSENT] = math.log1p(-theta[0])
    if out.size > DIFFERENTIAL:
        out[SHARED] += math.log1p(-theta[1])
        out[DIFFERENTIAL] += math.log(theta[1])
    for s in range(out.size):
        out[s] -= prior.log_norms[s]
    return out


@kernel
def disagreement(w: Floats, fused: bool) -> float:
    """D(w): how far one pair's values in the classes are from agreeing."""
    total = 0.0
    for g in range(w.size):
        if fused:
            for h in range(g):
                total += abs(w[g] - w[h])
        else:
            total += w[g] * w[g]
    return total if fused else math.sqrt(total)


@kernel
def state_probabilities(
    w: Floats, weights: Floats, prior: EdgePrior, chances: Floats, in_slab: Floats
) -> float:
    """Fill in P(state | w) and each class's P(slab | w, differential); return log prior(w)."""
    spread = disagreement(w, prior.fused)
    gap = prior.lambda0 - prior.lambda1
    log_spike = math.log(0.5 * prior.lambda0)
    log_slab = math.log(0.5 * prior.lambda1)
    for s in range(weights.size):
        chances[s] = weights[s] - prior.ties[s] * spread
    for g in range(w.size):
        slab = log_slab - prior.lambda1 * abs(w[g])
        odds = log_spike - log_slab - gap * abs(w[g])
        chances[ABSENT] += slab + odds
        chances[SHARED] += slab
        if weights.size > DIFFERENTIAL:
            in_slab[g] = 1.0 / (1.0 + math.exp(odds))
            chances[DIFFERENTIAL] += slab - math.log(2.0 * in_slab[g])
    top = largest(chances)
    total = 0.0
    for s in range(weights.size):
        chances[s] = math.exp(chances[s] - top)
        total += chances[s]
    for s in range(weights.size):
        chances[s] /= total
    return top + math.log(total)


class ExpectedStates(NamedTuple):
    """What the entries say about the hidden states. Diagonals are zero."""

    inclusion: Floats  # (G, p, p): the probability of the slab
    differential: Floats  # (p, p): the probability that the classes differ
    ties: Floats  # (p, p): the expected κ
    counts: Floats  # the expected number of pairs in each state
    log_density: float  # of the entries above the diagonal


@kernel
def e_step(omega: Floats, theta: Floats, prior: EdgePrior) -> ExpectedStates:
    """The E step: the distribution of every pair's hidden state, given Ω."""
    n_classes, p, _ = omega.shape
    weights = state_log_weights(theta, prior)
    log_density = 0.0
    at_zero = False
    value = 0.0
    inclusion = np.zeros(omega.shape)
    differential = np.zeros((p, p))
    ties = np.zeros((p, p))
    w = np.empty(n_classes)
    in_slab = np.zeros(n_classes)
    chances = np.empty(weights.size)
    counts = np.zeros(weights.size)
    for i in range(p):
        for j in range(i):
            zero = True
            for g in range(n_classes):
                w[g] = omega[g, i, j]
                zero &= w[g] == 0.0
            if not (zero and at_zero):
                value = state_probabilities(w, weights, prior, chances, in_slab)
                at_zero = zero
            log_density += value
            free = chances[-1] * (n_classes > 1)
            none = 1.0
            every = 1.0 - prior.fused
            for g in range(n_classes):
                inclusion[g, i, j] = inclusion[g, j, i] = chances[SHARED] + free * in_slab[g]
                none *= 1.0 - in_slab[g]
                every *= in_slab[g]
            # Under the group penalty only the pattern of edges can differ, not their values.
            differential[i, j] = differential[j, i] = free * max(1.0 - none - every, 0.0)
            for s in range(weights.size):
                counts[s] += chances[s]
                ties[i, j] += chances[s] * prior.ties[s]
            ties[j, i] = ties[i, j]
    return ExpectedStates(inclusion, differential, ties, counts, log_density)


def theta_mode(counts: Floats, theta: Floats, prior: EdgePrior) -> Floats:
    """The M step for logit θ and logit φ."""
    present = counts[SHARED:].sum()
    new = theta.copy()
    if prior.learn_theta:
        new[0] = (prior.a + present) / (prior.a + prior.b + counts.sum())
    new[1:] = (1.0 + counts[DIFFERENTIAL:]) / (2.0 + present)
    return new


def log_hyperprior(omega: Floats, theta: Floats, prior: EdgePrior) -> float:
    """The log density of the diagonals, logit θ and logit φ. A zero rate makes a diagonal flat."""
    total = float(np.log(theta[1:] * (1.0 - theta[1:])).sum())
    if prior.diagonal:
        diagonals = np.einsum("gii->gi", omega)
        total += float((math.log(prior.diagonal) - prior.diagonal * diagonals).sum())
    if prior.learn_theta:
        a, b = prior.a, prior.b
        total += a * math.log(theta[0]) + b * math.log1p(-theta[0])
        total += math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
    return total


@kernel
def class_evidence(state: int, z: float, curvature: float, prior: EdgePrior) -> float:
    """log ∫ exp(zw − cw²/2) [q ψ(w | λ1) + (1 − q) ψ(w | λ0)] dw, less ½ log(π/2)."""
    slab = prior.lambda0 if state == ABSENT else prior.lambda1
    return coordinate_log_evidence(z, curvature, SLAB_SHARES[state], prior.lambda0, slab)


@kernel
def tied_evidence(w: Floats, z: Floats, curvature: Floats, prior: EdgePrior) -> float:
    """The weight of w as an importance sample of a fused shared edge's evidence.

    It is for w = m + ε, with a centred ε drawn from exp(−κ D) and then m from the likelihood times
    ψ(m | Gλ1). The constant left out is that of G calls to `class_evidence`.
    """
    size = w.size
    mean = w.mean()
    rate = prior.lambda1
    value = math.lgamma(size) + (size - 1) * (math.log(0.5 * rate) - 0.5 * math.log(0.5 * math.pi))
    pull = 0.0
    for g in range(size):
        offset = w[g] - mean
        pull += z[g] - curvature[g] * offset
        value += offset * (z[g] - 0.5 * curvature[g] * offset) - rate * (abs(w[g]) - abs(mean))
        if g > 0:
            value -= math.log(prior.ties[SHARED] * g * (size - g))
    return value + coordinate_log_evidence(pull, curvature.sum(), 1.0, size * rate, size * rate)
