"""Changes of one pair's state that raise the posterior mass near a graph's mode.

EM cannot leave a narrow spike, and a mode's density is a poor guide to its mass. So each pair gets
a Gaussian likelihood in which the entries around it may adjust, and its states are compared by
their integrals against that.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from sslzoo.graphs.prior import (
    ABSENT,
    DIFFERENTIAL,
    SHARED,
    EdgePrior,
    class_evidence,
    disagreement,
    state_log_weights,
    tied_evidence,
)
from sslzoo.numerics.compiled import Bools, Floats, Ints, kernel
from sslzoo.numerics.linalg import cholesky

_NEIGHBOURS = 10  # the most other variables whose entries adjust
_LEAST_T = 2.0  # an absent pair is passed over if its t statistic cannot reach this


class GaussianFit(NamedTuple):
    """Each class's covariance matrix and number of rows, with the fitted Ω and its inverse."""

    S: Floats  # (G, p, p)
    n: Floats  # (G,)
    omega: Floats
    W: Floats


class PairProposals(NamedTuple):
    """Each pair's best state, below the diagonal."""

    gain: Floats  # (p, p): in log mass; 0 if the pair should stay as it is
    state: Ints  # (p, p)
    in_slab: Bools  # (G, p, p)


@kernel
def _neighbours(omega: Floats) -> Ints:
    """Each variable's strongest neighbours in each class, padded with −1."""
    n_classes, p, _ = omega.shape
    near = np.full((n_classes, p, 2 * _NEIGHBOURS), -1)
    strength = np.empty(p)
    for g in range(n_classes):
        for i in range(p):
            for k in range(p):
                strength[k] = abs(omega[g, i, k]) / math.sqrt(omega[g, k, k]) * (k != i)
            for slot in range(near.shape[2]):
                k = int(strength.argmax())
                if strength[k] == 0.0:
                    break
                near[g, i, slot] = k
                strength[k] = 0.0
    return near


@kernel
def _information(omega: Floats, W: Floats, near: Ints, i: int, j: int) -> float:
    """One row's Fisher information for ω_ij, with the nonzero entries around it profiled out."""
    nodes = np.empty(_NEIGHBOURS + 2, np.int64)
    size = 2
    nodes[0] = i
    nodes[1] = j
    for common in (True, False):  # common neighbours matter most
        for slot in range(near.shape[1]):
            for k in (near[i, slot], near[j, slot]):
                wanted = k >= 0 and size < nodes.size
                if wanted and (omega[i, k] * omega[j, k] != 0.0) == common:
                    for a in range(size):
                        wanted &= nodes[a] != k
                    if wanted:
                        nodes[size] = k
                        size += 1
    pairs = np.empty((size * (size + 1) // 2, 2), np.int64)
    count = 0
    for a in range(size):
        for b in range(a + 1):
            if omega[nodes[a], nodes[b]] != 0.0 and (a, b) != (1, 0):
                pairs[count, 0] = nodes[a]
                pairs[count, 1] = nodes[b]
                count += 1
    pairs[count, 0] = i
    pairs[count, 1] = j
    fisher = np.empty((count + 1, count + 1))
    for e in range(count + 1):
        a, b = pairs[e, 0], pairs[e, 1]
        for f in range(e + 1):
            c, d = pairs[f, 0], pairs[f, 1]
            fisher[e, f] = W[a, c] * W[b, d] + W[a, d] * W[b, c]
    # The last pivot is the profiled information. Its least possible value stands in for rounding.
    least = 1.0 / (omega[i, i] * omega[j, j] + omega[i, j] ** 2)
    return max(fisher[count, count] ** 2, least) if cholesky(fisher) else least


@kernel
def pair_likelihoods(fit: GaussianFit) -> tuple[Floats, Floats]:
    """z and c of each entry's likelihood exp(zw − cw²/2), each shaped (pairs, classes)."""
    S, n, omega, W = fit
    n_classes, p, _ = S.shape
    z = np.empty((p * (p - 1) // 2, n_classes))
    curvature = np.empty(z.shape)
    near = _neighbours(omega)
    for g in range(n_classes):
        for i in range(p):
            for j in range(i):
                e = i * (i - 1) // 2 + j
                curvature[e, g] = n[g] * _information(omega[g], W[g], near[g], i, j)
                z[e, g] = n[g] * (W[g, i, j] - S[g, i, j]) + curvature[e, g] * omega[g, i, j]
    return z, curvature


@kernel
def _log_mass(
    state: int, in_slab: Bools, z: Floats, curvature: Floats, weights: Floats, prior: EdgePrior
) -> float:
    """The log mass of a pair's state. A weak tie is evaluated at the estimate, not integrated."""
    if state == SHARED and prior.fused:
        return weights[state] + tied_evidence(np.zeros(z.size), z, curvature, prior)
    value = weights[state] - prior.ties[state] * disagreement(in_slab * z / curvature, prior.fused)
    for g in range(z.size):
        value += class_evidence(SHARED if in_slab[g] else ABSENT, z[g], curvature[g], prior)
    return value - z.size * math.log(2.0) * (state == DIFFERENTIAL)


@kernel
def propose(
    fit: GaussianFit, theta: Floats, prior: EdgePrior, now: Bools, ties: Floats
) -> PairProposals:
    """Find each pair's best state. `now` marks the entries in the slab, and `ties` is their κ."""
    S, n, omega, W = fit
    n_classes, p, _ = S.shape
    gains = np.zeros((p, p))
    best = np.zeros((p, p), np.int64)
    in_slab = np.zeros(S.shape, np.bool_)
    weights = state_log_weights(theta, prior)
    near = _neighbours(omega)
    z = np.empty(n_classes)
    curvature = np.empty(n_classes)
    pattern = np.empty(n_classes, np.bool_)
    for i in range(p):
        for j in range(i):
            square = 0.0
            count = 0
            for g in range(n_classes):
                square += n[g] * (W[g, i, j] - S[g, i, j]) ** 2 * omega[g, i, i] * omega[g, j, j]
                count += now[g, i, j]
            if count == 0 and square < _LEAST_T**2:
                continue
            for g in range(n_classes):
                curvature[g] = n[g] * _information(omega[g], W[g], near[g], i, j)
                z[g] = n[g] * (W[g, i, j] - S[g, i, j]) + curvature[g] * omega[g, i, j]
                pattern[g] = now[g, i, j]
            tied = 2 * ties[i, j] >= prior.ties[ABSENT] + prior.ties[SHARED]
            shared = count == n_classes and (tied or not prior.fused)
            state = SHARED if shared else DIFFERENTIAL if count else ABSENT
            present = _log_mass(state, pattern, z, curvature, weights, prior)
            for state in range(weights.size):
                for g in range(n_classes):
                    pattern[g] = state == SHARED
                    if state == DIFFERENTIAL:
                        spike = class_evidence(ABSENT, z[g], curvature[g], prior)
                        pattern[g] = class_evidence(SHARED, z[g], curvature[g], prior) > spike
                if state == DIFFERENTIAL and pattern.sum() in (0, n_classes * (1 - prior.fused)):
                    continue  # the same graph as in another state
                gain = _log_mass(state, pattern, z, curvature, weights, prior) - present
                if gain > gains[i, j]:
                    gains[i, j] = gain
                    best[i, j] = state
                    for g in range(n_classes):
                        in_slab[g, i, j] = pattern[g]
    return PairProposals(gains, best, in_slab)


def independent_pairs(gain: Floats) -> tuple[Ints, Ints]:
    """The pairs of largest gain that share no variable, so that their gains roughly add up."""
    rows, columns = np.nonzero(gain)
    used = set()
    kept = []
    for e in np.argsort(-gain[rows, columns], kind="stable"):
        if rows[e] not in used and columns[e] not in used:
            used |= {rows[e], columns[e]}
            kept.append(e)
    return rows[kept], columns[kept]


def spanning_forests(S: Floats, n: Floats) -> Bools:
    """Each class's likeliest tree (Chow and Liu, 1968), less the edges that noise could give."""
    forests = np.zeros(S.shape, dtype=bool)
    for forest, covariance, rows in zip(forests, S, n, strict=True):
        square = covariance**2 / np.outer(covariance.diagonal(), covariance.diagonal())
        significant = rows * square > 4.0 * math.log(len(square))
        forest[minimum_spanning_tree(np.triu(significant * (2.0 - square), 1)).nonzero()] = True
    return forests | forests.swapaxes(1, 2)
