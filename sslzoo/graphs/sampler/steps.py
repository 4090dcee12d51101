"""The steps of the Gibbs sampler for precision matrices.

Given the rest of Ω, a column's off-diagonal part has a Gaussian likelihood and its Schur complement
a Gamma one (Wang, 2012), so every draw is positive definite. Each entry is drawn with its hidden
state, along the line on which the column's other edges make up for it. Strong edges, which that
moves slowly, are then moved together with their two diagonal entries.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.core.sampling.scan_weights import draw_look
from sslzoo.core.sampling.variates import coordinate_draw
from sslzoo.graphs.prior import ABSENT, SHARED, EdgePrior, disagreement
from sslzoo.graphs.sampler.pair_draws import PairEntries, draw_pair
from sslzoo.numerics.columns import correlate
from sslzoo.numerics.compiled import Bools, Floats, Ints, kernel, vector_kernel
from sslzoo.numerics.linalg import dot

_MAX_ADJUSTED = 12  # the most edges of a column that adjust to one entry


class GraphDraw(NamedTuple):
    """Precision matrices, their inverses, and the hidden states of their entries."""

    omega: Floats  # (G, p, p)
    inverse: Floats
    in_slab: Bools
    state: Ints  # (p, p)


class GraphTarget(NamedTuple):
    """The prior, and the likelihood Π_g det(Ω_g)^(dof_g/2) exp(−tr(T_g Ω_g)/2)."""

    T: Floats  # (G, p, p): nS + 2τI, which takes in the diagonal's exponential prior of rate τ
    dof: Floats  # (G,)
    prior: EdgePrior


@kernel
def _choose_adjusted(
    graph: GraphDraw, target: GraphTarget, g: int, j: int, k: int, members: Ints, factor: Floats
) -> int:
    """Choose the edges of column j that adjust as entry k moves, and return their number.

    They are its untied edges other than k. `members` gets their positions, and `factor` the
    Cholesky factor of their Gram matrix. Its last row gets their whitened gradient, which no step
    along such a line changes.
    """
    T = target.T
    A = graph.inverse[g]
    u = graph.omega[g, j]
    size = 0
    for m in range(u.size):
        tied = target.prior.fused and graph.state[j, m] == SHARED
        if graph.in_slab[g, j, m] and m != k and not tied and size < _MAX_ADJUSTED:
            members[size] = m
            size += 1
    for a in range(size):
        slope = -T[g, j, members[a]] / T[g, j, j] - dot(A[members[a]], u)
        for b in range(a + 1):
            value = A[members[a], members[b]]
            for c in range(b):
                value -= factor[a, c] * factor[b, c]
            factor[a, b] = value / factor[b, b] if b < a else math.sqrt(value)
            slope -= factor[a, b] * factor[-1, b] if b < a else 0.0
        factor[-1, a] = slope / factor[a, a]
    return size


@vector_kernel
def _draw_entries(
    rng: Generator, graph: GraphDraw, target: GraphTarget, weights: Floats, j: int, chances: Floats
) -> None:
    """Draw column j's entries in turn. Entry k is visited with the probability chances[k].

    `inverse` holds A, the inverse of the rest of Ω. Arrays are indexed in full, since making
    views would take most of the time.
    """
    T, _, prior = target
    omega, A, in_slab, states = graph
    n_classes, p, _ = omega.shape
    members = np.empty((n_classes, _MAX_ADJUSTED), np.int64)
    sizes = np.zeros(n_classes, np.int64)
    L = np.empty((n_classes, _MAX_ADJUSTED + 1, _MAX_ADJUSTED))
    h = np.empty((n_classes, _MAX_ADJUSTED))
    z = np.empty(n_classes)
    curvature = np.empty(n_classes)
    w = np.empty(n_classes)
    other = np.empty(n_classes)
    slab = np.empty(n_classes, np.bool_)
    pair = PairEntries(z, curvature, w, slab)
    before = np.empty(h.shape)
    theta = math.exp(weights[SHARED])
    stale = True
    backwards = rng.random() < 0.5
    for step in range(p):
        k = p - 1 - step if backwards else step
        if k == j or not draw_look(rng, chances[k], False):
            continue
        for g in range(n_classes):
            if stale or states[j, k] != ABSENT:
                sizes[g] = _choose_adjusted(graph, target, g, j, k, members[g], L[g])
            unexplained = A[g, k, k]
            slope = 0.0
            for m in range(p):
                slope += A[g, k, m] * omega[g, j, m]
            for a in range(sizes[g]):
                value = A[g, k, members[g, a]]
                for b in range(a):
                    value -= L[g, a, b] * h[g, b]
                h[g, a] = value / L[g, a, a]
                unexplained = unexplained - h[g, a] ** 2
                slope = slope + h[g, a] * L[g, _MAX_ADJUSTED, a]
            for a in range(sizes[g] - 1, -1, -1):
                h[g, a] /= L[g, a, a]
                for b in range(a):
                    h[g, b] -= h[g, a] * L[g, a, b]
            w[g] = omega[g, j, k]
            slab[g] = in_slab[g, j, k]
            curvature[g] = T[g, j, j] * unexplained
            z[g] = curvature[g] * w[g] - T[g, j, k] - T[g, j, j] * slope
        if n_classes == 1:
            w[0], slab[0] = coordinate_draw(
                rng, z[0], curvature[0], theta, prior.lambda0, prior.lambda1
            )
            state = SHARED if slab[0] else ABSENT
        else:
            state = draw_pair(rng, pair, weights, prior, states[j, k])
        stale = state != ABSENT or states[j, k] != ABSENT
        # The draw left out the adjusted edges' priors, which a Metropolis test puts back.
        cost = 0.0
        for g in range(n_classes):
            for a in range(sizes[g]):
                m = members[g, a]
                before[g, a] = omega[g, j, m]
                omega[g, j, m] -= h[g, a] * (w[g] - omega[g, j, k])
                cost += prior.lambda1 * (abs(omega[g, j, m]) - abs(before[g, a]))
                if n_classes > 1:
                    for f in range(n_classes):
                        other[f] = omega[f, j, m]
                    cost += prior.ties[states[j, m]] * disagreement(other, prior.fused)
                    other[g] = before[g, a]
                    cost -= prior.ties[states[j, m]] * disagreement(other, prior.fused)
        if cost <= 0.0 or cost < rng.standard_exponential():
            states[j, k] = states[k, j] = state
            for g in range(n_classes):
                omega[g, j, k] = w[g]
                in_slab[g, j, k] = slab[g]
                in_slab[g, k, j] = slab[g]
        else:
            for g in range(n_classes):
                for a in range(sizes[g]):
                    omega[g, j, members[g, a]] = before[g, a]


@vector_kernel
def _add_outer(matrix: Floats, scale: float, left: Floats, right: Floats) -> None:
    """matrix += scale · left rightᵀ."""
    for i in range(left.size):
        weight = scale * left[i]
        for k in range(right.size):
            matrix[i, k] += weight * right[k]


@kernel
def draw_column(
    rng: Generator, graph: GraphDraw, target: GraphTarget, weights: Floats, j: int, chances: Floats
) -> None:
    """A reversible step on column j: its entries off the diagonal, and then the diagonal one."""
    T, dof, _ = target
    omega, inverse = graph.omega, graph.inverse
    n_classes, p, _ = omega.shape
    for g in range(n_classes):
        column = inverse[g, j].copy()
        _add_outer(inverse[g], -1.0 / column[j], column, column)
        for i in range(p):
            inverse[g, i, j] = inverse[g, j, i] = 0.0
    _draw_entries(rng, graph, target, weights, j, chances)
    for g in range(n_classes):
        schur = 2.0 * rng.standard_gamma(0.5 * dof[g] + 1.0) / T[g, j, j]
        column = np.empty(p)
        correlate(inverse[g], omega[g, j], column)
        for i in range(p):
            omega[g, i, j] = omega[g, j, i]
        omega[g, j, j] = schur + dot(column, omega[g, j])
        column[j] = -1.0
        _add_outer(inverse[g], 1.0 / schur, column, column)


@kernel
def _inverse_of(a: float, b: float, c: float) -> tuple[float, float, float]:
    """The inverse of [[a, b], [b, c]]."""
    determinant = a * c - b * b
    return c / determinant, -b / determinant, a / determinant


@kernel
def draw_edge(
    rng: Generator, graph: GraphDraw, target: GraphTarget, weights: Floats, i: int, j: int
) -> None:
    """A Metropolis step on ω_ij, with ω_ii and ω_jj following.

    The pair's Schur complement Δ has a Wishart likelihood. Its normal approximation gives both the
    line to move on and the proposal along it.
    """
    T, dof, prior = target
    omega, W = graph.omega, graph.inverse
    n_classes, p, _ = omega.shape
    z = np.empty(n_classes)
    curvature = np.empty(n_classes)
    w = np.empty(n_classes)
    slab = np.empty(n_classes, np.bool_)
    slopes = np.empty((n_classes, 2))
    for g in range(n_classes):
        a, b, c = _inverse_of(T[g, i, i], T[g, i, j], T[g, j, j])
        w[g] = omega[g, i, j]
        slab[g] = graph.in_slab[g, i, j]
        spread = b * b + a * c
        slopes[g, 0] = 2.0 * a * b / spread
        slopes[g, 1] = 2.0 * c * b / spread
        curvature[g] = 1.0 / ((dof[g] + 3.0) * spread)
        now = _inverse_of(W[g, i, i], W[g, i, j], W[g, j, j])[1]
        z[g] = curvature[g] * (w[g] - now + (dof[g] + 3.0) * b)
    state = draw_pair(rng, PairEntries(z, curvature, w, slab), weights, prior, graph.state[i, j])
    gain = 0.0
    for g in range(n_classes):
        a, b, c = _inverse_of(W[g, i, i], W[g, i, j], W[g, j, j])
        step = w[g] - omega[g, i, j]
        first = a + slopes[g, 0] * step
        second = c + slopes[g, 1] * step
        ratio = (first * second - (b + step) ** 2) / (a * c - b * b)
        if not (first > 0.0 and ratio > 0.0):
            return
        gain += 0.5 * dof[g] * math.log(ratio) - step * T[g, i, j]
        gain -= 0.5 * step * (slopes[g, 0] * T[g, i, i] + slopes[g, 1] * T[g, j, j])
        gain -= step * (z[g] - 0.5 * curvature[g] * (w[g] + omega[g, i, j]))
    if not gain > -rng.standard_exponential():
        return
    for g in range(n_classes):
        a, b, c = _inverse_of(W[g, i, i], W[g, i, j], W[g, j, j])
        step = w[g] - omega[g, i, j]
        omega[g, i, i] += slopes[g, 0] * step
        omega[g, j, j] += slopes[g, 1] * step
        # The other variables' regressions on the pair stay, and the pair's covariance changes.
        on_i = np.empty(p)
        on_j = np.empty(p)
        for k in range(p):
            on_i[k] = a * W[g, i, k] + b * W[g, j, k]
            on_j[k] = b * W[g, i, k] + c * W[g, j, k]
        a, b, c = _inverse_of(a + slopes[g, 0] * step, b + step, c + slopes[g, 1] * step)
        a = a - W[g, i, i]
        b = b - W[g, i, j]
        c = c - W[g, j, j]
        _add_outer(W[g], 1.0, a * on_i + b * on_j, on_i)
        _add_outer(W[g], 1.0, b * on_i + c * on_j, on_j)
        omega[g, i, j] = omega[g, j, i] = w[g]
        graph.in_slab[g, i, j] = graph.in_slab[g, j, i] = slab[g]
    graph.state[i, j] = graph.state[j, i] = state
