"""Block coordinate steps on the weighted group LASSO ½ βᵀGβ − cᵀβ + Σ rate_g ‖β_g‖.

As in `quadratic`, `gradient` is c − Gβ and is updated in place together with `beta`.
"""

import math

import numpy as np

from sslzoo.numerics.compiled import Floats, Ints, kernel
from sslzoo.numerics.linalg import cholesky, dot, solve_lower, solve_upper
from sslzoo.numerics.quadratic import set_coordinate, step_size


@kernel
def group_threshold(z: Floats, curvature: Floats, rate: float) -> Floats:
    """The minimiser for one block whose Gram matrix is diagonal."""
    if dot(z, z) <= rate * rate:
        return np.zeros(z.size)
    if rate == 0.0:
        return z / curvature
    # β_i = t z_i / (t c_i + rate), where t = ‖β‖ makes ‖z / (t c + rate)‖ = 1. The reciprocal of
    # that norm is concave in t, and linear for orthonormal columns, so Newton's method is quick.
    t = 0.0
    for _ in range(50):
        square = slope = 0.0
        for i in range(z.size):
            term = (z[i] / (t * curvature[i] + rate)) ** 2
            square += term
            slope += term * curvature[i] / (t * curvature[i] + rate)
        step = square * (math.sqrt(square) - 1.0) / slope
        t += step
        if abs(step) <= 1e-13 * t:
            break
    return t * z / (t * curvature + rate)


@kernel
def _newton_step(gram: Floats, gradient: Floats, beta: Floats, starts: Ints, rates: Floats) -> None:
    """A damped Newton step on the nonzero groups, where the objective is smooth."""
    owner = np.empty(beta.size, dtype=np.int64)
    norms = np.empty(rates.size)
    for g in range(rates.size):
        block = beta[starts[g] : starts[g + 1]]
        owner[starts[g] : starts[g + 1]] = g
        norms[g] = math.sqrt(dot(block, block))
    active = np.flatnonzero(norms[owner])
    factor = np.empty((active.size, active.size))
    slope = np.empty(active.size)
    for a, i in enumerate(active):
        g = owner[i]
        pull = rates[g] / norms[g]
        for b in range(a + 1):
            j = active[b]
            bend = (i == j) - beta[i] * beta[j] / norms[g] ** 2 if owner[j] == g else 0.0
            factor[a, b] = gram[i, j] + pull * bend
        factor[a, a] *= 1.0 + 1e-11
        slope[a] = gradient[i] - pull * beta[i]
    if not cholesky(factor):
        return
    step = np.zeros(beta.size)
    for a, value in enumerate(solve_upper(factor, solve_lower(factor, slope))):
        step[active[a]] = value
    for _ in range(6):
        change = -dot(step, gradient)
        moved = beta + step
        for i in active:
            change += 0.5 * step[i] * dot(step, gram[i])
        for g in range(rates.size):
            block = moved[starts[g] : starts[g + 1]]
            change += rates[g] * (math.sqrt(dot(block, block)) - norms[g])
        if change < 0.0:
            for i in active:
                set_coordinate(gram, gradient, beta, int(i), moved[i])
            return
        step *= 0.5


@kernel
def descend_blocks(
    gram: Floats, gradient: Floats, beta: Floats, starts: Ints, rates: Floats, tol: float
) -> None:
    """Minimise over each block in turn until no step moves the fitted values by `tol`."""
    axes = np.zeros((beta.size, np.diff(starts).max()))
    curvature = np.empty(beta.size)
    for g in range(rates.size):
        first, end = starts[g], starts[g + 1]
        values, vectors = np.linalg.eigh(gram[first:end, first:end].copy())
        for i in range(end - first):
            curvature[first + i] = max(values[i], 1e-12 * values[-1], 1e-300)
            for j in range(end - first):
                axes[first + i, j] = vectors[j, i]
    for sweep in range(1, 201):
        largest = 0.0
        for g in range(rates.size):
            first, end = starts[g], starts[g + 1]
            z = np.empty(end - first)
            for i in range(first, end):
                z[i - first] = dot(gradient[first:end], axes[i])
                z[i - first] += curvature[i] * dot(beta[first:end], axes[i])
            rotated = group_threshold(z, curvature[first:end], rates[g])
            for j in range(first, end):
                new = dot(rotated, axes[first:end, j - first].copy())
                largest = max(largest, step_size(beta[j], new, gram[j, j]))
                set_coordinate(gram, gradient, beta, j, new)
        if largest <= tol:
            return
        if sweep % (3 + beta.size // 16) == 0:
            _newton_step(gram, gradient, beta, starts, rates)
