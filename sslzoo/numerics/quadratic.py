"""Steps on the weighted LASSO ½ βᵀGβ − cᵀβ + Σ rate_j |β_j|, given its Gram matrix G.

`gradient` is always c − Gβ, and is updated in place together with `beta`.
"""

import math

import numpy as np

from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.numerics.linalg import add_scaled, cholesky, solve_lower, solve_upper


@kernel
def soft_threshold(z: float, rate: float) -> float:
    """sign(z) (|z| − rate)₊."""
    return math.copysign(abs(z) - rate, z) if abs(z) > rate else 0.0


@kernel
def set_coordinate(gram: Floats, gradient: Floats, beta: Floats, i: int, value: float) -> float:
    """Set β_i and return the change in the residual sum of squares."""
    step = value - beta[i]
    if step == 0.0:
        return 0.0
    change = step * (step * gram[i, i] - 2.0 * gradient[i])
    add_scaled(gradient, -step, gram[i])
    beta[i] = value
    return change


@kernel
def step_size(old: float, new: float, norm: float) -> float:
    """How far a change of one coefficient moves the fitted values; rounding error counts as 0."""
    step = abs(new - old)
    return step * math.sqrt(norm) if step > 1e-14 * abs(new) else 0.0


@kernel
def newton_is_due(sweeps: int, beta: Floats) -> bool:
    """Whether the sweeps since the last Newton step have cost about as much as another."""
    return sweeps >= 2 + int(np.count_nonzero(beta)) // 16


@kernel
def newton_step(gram: Floats, gradient: Floats, beta: Floats, rates: Floats) -> float:
    """Minimise over the nonzero coefficients at their signs; return the change in RSS.

    Coordinate steps crawl along correlated columns, and this jumps to where they are heading.
    A coefficient that would change sign stops at zero and the rest go on, so the objective falls.
    """
    change = 0.0
    for _ in range(4):
        active = np.flatnonzero(beta)
        k = active.size
        factor = np.empty((k, k))
        slope = np.empty(k)
        for a in range(k):
            i = active[a]
            for b in range(a + 1):
                factor[a, b] = gram[i, active[b]]
            # Damping only shortens the step, and lets it run along a null direction of G.
            factor[a, a] *= 1.0 + 1e-11
            slope[a] = gradient[i] - math.copysign(rates[i], beta[i])
        if not cholesky(factor):
            break
        direction = solve_upper(factor, solve_lower(factor, slope))
        length = 1.0
        blocked = -1
        for a in range(k):
            i = active[a]
            if rates[i] > 0.0 and beta[i] * (beta[i] + length * direction[a]) < 0.0:
                length = -beta[i] / direction[a]
                blocked = a
        for a in range(k):
            value = 0.0 if a == blocked else beta[active[a]] + length * direction[a]
            change += set_coordinate(gram, gradient, beta, active[a], value)
        if blocked < 0:
            break
    return change


@kernel
def descend(
    gram: Floats, gradient: Floats, beta: Floats, rates: Floats, tol: float, max_iter: int
) -> tuple[int, bool]:
    """Sweep until no step moves the fitted values by `tol`; return the sweeps and success."""
    since_newton = 0
    for sweep in range(max_iter):
        largest = 0.0
        for i in range(beta.size):
            norm = gram[i, i]
            if norm > 0.0:
                new = soft_threshold(gradient[i] + norm * beta[i], rates[i]) / norm
                largest = max(largest, step_size(beta[i], new, norm))
                set_coordinate(gram, gradient, beta, i, new)
        if largest <= tol:
            return sweep + 1, True
        since_newton += 1
        if newton_is_due(since_newton, beta):
            newton_step(gram, gradient, beta, rates)
            since_newton = 0
    return max_iter, False
