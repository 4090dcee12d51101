"""The weighted graphical lasso for one class or several, which is the M step of the graph models.

It maximises Σ_g (n_g/2)(log det Ω_g − tr S_g Ω_g) − Σ_{i<j} [Σ_g λ_gij |ω_gij| + κ_ij D(ω_ij)] by
block ascent on the dual, W = Ω⁻¹ (Friedman, Hastie and Tibshirani, 2008). With the rest of W held,
a column's off-diagonal part u and its diagonal d minimise

    Σ_g n_g [uᵀW u / 2d + sᵀu + (s_jj d − log d)/2] + penalty(u),

and W's column becomes −W u / d. For one class that is a LASSO in β = −u/d.
"""

import math
from typing import NamedTuple

import numpy as np

from sslzoo.graphs.prior import disagreement
from sslzoo.graphs.search.pair_modes import fused_pair, group_pair
from sslzoo.numerics.compiled import Floats, Ints, kernel
from sslzoo.numerics.linalg import add_scaled, dot
from sslzoo.numerics.quadratic import descend

_MAX_PASSES = 300  # over one column


class GlassoProblem(NamedTuple):
    """The terms of the objective, for whole matrices or for some entries of one column."""

    S: Floats  # (G, p, p), or (G, entries)
    n: Floats  # (G,)
    rates: Floats  # λ, shaped like S
    ties: Floats  # κ, shaped like one class of S
    fused: bool


@kernel
def _lasso_column(
    gram: Floats, s: Floats, variance: float, rates: Floats, u: Floats, d: float, tol: float
) -> float:
    """Solve one class's column: u in place, and d as the result. Rates are divided by n."""
    beta = -u / d
    gradient = s.copy()
    for a in range(u.size):
        add_scaled(gradient, -beta[a], gram[a])
    descend(gram, gradient, beta, rates, tol / math.sqrt(d), _MAX_PASSES)
    d = 1.0 / (variance - dot(beta, s) + dot(beta, gradient))
    for a in range(u.size):
        u[a] = -beta[a] * d
    return d


@kernel
def _tie_penalty(u: Floats, ties: Floats, fused: bool, g: int, factor: float, w: Floats) -> float:
    """Σ κ D, with class g's column multiplied by a factor."""
    total = 0.0
    for a in range(ties.size):
        for h in range(w.size):
            w[h] = u[h, a] * (factor if h == g else 1.0)
        total += ties[a] * disagreement(w, fused)
    return total


@kernel
def _rescale_column(
    linear: Floats, n: Floats, ties: Floats, fused: bool, u: Floats, d: Floats, fit: Floats
) -> float:
    """Multiply (u, d) by the best factor, in all classes and then in each.

    Coordinate steps crawl in that direction when a variable is well predicted. `linear` holds each
    class's part of the objective that is proportional to the factor. Returns the largest change,
    or NaN if the objective has no minimum.
    """
    w = np.empty(n.size)
    largest = 0.0
    for g in range(-1, n.size):
        now = _tie_penalty(u, ties, fused, g, 1.0, w)
        if g < 0:
            factor = 0.5 * n.sum() / (linear.sum() + now)
            if not factor > 0.0:
                return math.nan
        else:
            slope = (_tie_penalty(u, ties, fused, g, 1.0 + 1e-6, w) - now) * 5e5
            slope -= (_tie_penalty(u, ties, fused, g, 1.0 - 1e-6, w) - now) * 5e5
            factor = min(max(0.5 * n[g] / (linear[g] + slope), 0.5), 2.0)
            change = (factor - 1.0) * linear[g] - 0.5 * n[g] * math.log(factor)
            if not change + _tie_penalty(u, ties, fused, g, factor, w) < now:
                continue
        largest = max(largest, abs(factor - 1.0))
        for h in range(n.size):
            if g < 0 or h == g:
                d[h] *= factor
                linear[h] *= factor
                for a in range(ties.size):
                    u[h, a] *= factor
                    fit[h, a] *= factor
    return largest


@kernel
def _joint_column(
    entries: GlassoProblem, gram: Floats, variance: Floats, u: Floats, d: Floats, tol: float
) -> bool:
    """Solve a column of several classes for u and d in place; False if there is no minimum."""
    s, n, rates, ties, fused = entries
    n_classes, size = u.shape
    fit = np.zeros((n_classes, size))  # W u
    z = np.empty(n_classes)
    curvature = np.empty(n_classes)
    rate = np.empty(n_classes)
    new = np.empty(n_classes)
    for g in range(n_classes):
        for a in range(size):
            add_scaled(fit[g], u[g, a], gram[g, a])
    for _ in range(_MAX_PASSES):
        largest = 0.0
        for a in range(size):
            for g in range(n_classes):
                curvature[g] = n[g] * gram[g, a, a] / d[g]
                rate[g] = rates[g, a]
                z[g] = curvature[g] * u[g, a] - n[g] * (s[g, a] + fit[g, a] / d[g])
            if fused:
                fused_pair(z, curvature, rate, ties[a], new)
            else:
                group_pair(z, curvature, rate, ties[a], new)
            for g in range(n_classes):
                largest = max(largest, abs(new[g] - u[g, a]) * math.sqrt(curvature[g] / n[g]))
                add_scaled(fit[g], new[g] - u[g, a], gram[g, a])
                u[g, a] = new[g]
        for g in range(n_classes):
            square = dot(u[g], fit[g])
            d[g] = (1.0 + math.sqrt(1.0 + 4.0 * variance[g] * square)) / (2.0 * variance[g])
            z[g] = n[g] * (0.5 * square / d[g] + dot(s[g], u[g]) + 0.5 * variance[g] * d[g])
            for a in range(size):
                z[g] += rates[g, a] * abs(u[g, a])
        rescaled = _rescale_column(z, n, ties, fused, u, d, fit)
        if math.isnan(rescaled):
            return False
        if max(largest, rescaled) <= tol:
            break
    return True


@kernel
def _update_column(problem: GlassoProblem, omega: Floats, W: Floats, j: int, tol: float) -> float:
    """Update row j of Ω, and row and column j of W. Return W's relative change; NaN is failure."""
    S, n, rates, ties, fused = problem
    n_classes, p, _ = S.shape
    chosen = np.zeros(p, np.bool_)
    active = np.empty(p, np.int64)
    column = np.empty((n_classes, p))
    d = np.empty(n_classes)
    variance = np.empty(n_classes)
    size = 0
    for g in range(n_classes):
        d[g] = omega[g, j, j]
        variance[g] = S[g, j, j]
        for k in range(p):
            if omega[g, j, k] != 0.0 and k != j and not chosen[k]:
                chosen[k] = True
                active[size] = k
                size += 1
    while True:
        gram = np.empty((n_classes, size, size))
        s = np.empty((n_classes, size))
        u = np.empty((n_classes, size))
        rate = np.empty((n_classes, size))
        tie = np.empty(size)
        for g in range(n_classes):
            for a in range(size):
                k = active[a]
                s[g, a] = S[g, j, k]
                u[g, a] = omega[g, j, k]
                rate[g, a] = rates[g, j, k]
                tie[a] = ties[j, k]
                for b in range(size):
                    gram[g, a, b] = W[g, k, active[b]]
        if n_classes == 1:
            d[0] = _lasso_column(gram[0], s[0], variance[0], rate[0] / n[0], u[0], d[0], tol)
        elif not _joint_column(GlassoProblem(s, n, rate, tie, fused), gram, variance, u, d, tol):
            return math.nan
        column[:] = 0.0
        for g in range(n_classes):
            if not d[g] > 0.0:
                return math.nan
            omega[g, j, j] = d[g]
            for a in range(size):
                omega[g, j, active[a]] = u[g, a]
                if u[g, a] != 0.0:
                    add_scaled(column[g], -u[g, a] / d[g], W[g, active[a]])
        # The worst violators enter, a few at a time: most of the others are then satisfied.
        excess = np.zeros(p)
        before = size
        for g in range(n_classes):
            for k in range(p):
                if k != j and not chosen[k]:
                    over = n[g] * abs(column[g, k] - S[g, j, k]) - rates[g, j, k]
                    excess[k] = max(excess[k], over)
        for _ in range(8 + size):
            k = int(excess.argmax())
            if excess[k] <= 0.0:
                break
            excess[k] = 0.0
            chosen[k] = True
            active[size] = k
            size += 1
        if size == before:
            break
    change = 0.0
    for g in range(n_classes):
        column[g, j] = variance[g]
        for k in range(p):
            change = max(change, (column[g, k] - W[g, j, k]) ** 2 * d[g] * omega[g, k, k])
            W[g, j, k] = W[g, k, j] = column[g, k]
    return math.sqrt(change)


@kernel
def _cold_start(S: Floats, n: Floats, rates: Floats, omega: Floats, W: Floats) -> None:
    """A positive definite W that the dual allows: S, shrunk towards its diagonal."""
    omega[:] = 0.0
    for g in range(len(S)):
        shrink = 1.0
        for i in range(S.shape[1]):
            for j in range(i):
                shrink = min(shrink, rates[g, i, j] / (n[g] * abs(S[g, i, j])))
        for i in range(S.shape[1]):
            for j in range(S.shape[1]):
                W[g, i, j] = S[g, i, j] * (1.0 - shrink * (i != j))
            omega[g, i, i] = 1.0 / S[g, i, i]


@kernel
def _solve_block(
    problem: GlassoProblem, omega: Floats, W: Floats, tol: float, max_iter: int
) -> bool:
    """Sweep the columns until W settles, and return whether it did.

    A warm W may be one that the dual forbids, and then the sweeps start again from a cold one.
    """
    restarts = 0
    for _ in range(max_iter):
        largest = 0.0
        for j in range(omega.shape[1]):
            change = _update_column(problem, omega, W, j, 0.1 * tol)
            if math.isnan(change):
                _cold_start(problem.S, problem.n, problem.rates, omega, W)
                largest = math.inf
                restarts += 1
                break
            largest = max(largest, change)
        if largest <= tol or restarts > 1:
            return restarts <= 1
    return False


@kernel
def _block_of(S: Floats, n: Floats, rates: Floats, first: int, seen: Ints) -> Ints:
    """The variables linked to `first`, where a pair is linked if n|s| > λ in any class."""
    members = np.empty(seen.size, np.int64)
    size = 1
    done = 0
    members[0] = first
    seen[first] = 1
    while done < size:
        i = members[done]
        done += 1
        for g in range(len(S)):
            for k in range(seen.size):
                if not seen[k] and n[g] * abs(S[g, i, k]) > rates[g, i, k]:
                    members[size] = k
                    seen[k] = 1
                    size += 1
    return members[:size]


@kernel
def _gather(matrices: Floats, block: Ints) -> Floats:
    """The rows and columns `block` of each matrix."""
    out = np.empty((len(matrices), block.size, block.size))
    for g in range(len(matrices)):
        for a in range(block.size):
            for b in range(block.size):
                out[g, a, b] = matrices[g, block[a], block[b]]
    return out


@kernel
def graphical_lasso(
    problem: GlassoProblem, omega: Floats, W: Floats, tol: float, max_iter: int
) -> tuple[Floats, Floats, bool]:
    """Return Ω, W and whether they converged. Unlinked blocks of variables are solved apart.

    `omega` and `W` are the warm start, shaped (G, p, p). `tol` bounds a sweep's relative change.
    """
    S, n, rates, ties, fused = problem
    new = np.zeros(S.shape)
    inverse = np.zeros(S.shape)
    converged = True
    seen = np.zeros(S.shape[1], np.int64)
    for first in range(seen.size):
        if seen[first]:
            continue
        block = _block_of(S, n, rates, first, seen)
        s = _gather(S, block)
        part = _gather(omega, block)
        w = _gather(W, block)
        for g in range(len(S)):  # the solution has the diagonal of S
            scale = np.empty(block.size)
            for a in range(block.size):
                scale[a] = math.sqrt(s[g, a, a] / w[g, a, a])
            for a in range(block.size):
                for b in range(block.size):
                    w[g, a, b] *= scale[a] * scale[b]
        rate = _gather(rates, block)
        tie = _gather(ties.reshape(1, *ties.shape), block)[0]
        converged &= _solve_block(GlassoProblem(s, n, rate, tie, fused), part, w, tol, max_iter)
        for g in range(len(S)):
            for a in range(block.size):
                for b in range(block.size):
                    inverse[g, block[a], block[b]] = w[g, a, b]
                    if part[g, a, b] * part[g, b, a] > 0.0:
                        new[g, block[a], block[b]] = 0.5 * (part[g, a, b] + part[g, b, a])
    return new, inverse, converged
