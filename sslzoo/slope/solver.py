"""Least squares with a sorted-L1 penalty.

A proximal gradient step finds which coefficients are nonzero and which are tied in size. On that
pattern the objective is quadratic, and Newton steps go straight to its minimum.
"""

from typing import NamedTuple

import numpy as np

from sslzoo.numerics.compiled import Floats
from sslzoo.slope.sorted_l1 import proximal_map, sorted_norm


class SortedLasso(NamedTuple):
    """½‖y − Xβ‖² + ½ βᵀCβ + Σ_k rates_k |z|_(k), where z = weights · β."""

    columns: Floats  # (p, n)
    y: Floats
    extra: Floats | None  # C
    weights: Floats
    rates: Floats

    def gradient(self, z: Floats) -> Floats:
        """Minus the gradient in z of the smooth part."""
        active = np.flatnonzero(z)
        beta = z[active] / self.weights[active]
        pull = self.columns @ (self.y - beta @ self.columns[active])
        return (pull if self.extra is None else pull - beta @ self.extra[active]) / self.weights

    def newton(self, z: Floats, gradient: Floats) -> Floats:
        """Lower the objective without new nonzeros, keeping ties tied."""
        active = np.flatnonzero(z)
        rows = self.columns[active]
        weights = self.weights[active]
        gram = rows @ rows.T + (0 if self.extra is None else self.extra[np.ix_(active, active)])
        gram /= np.outer(weights, weights)
        local = z[active]
        pull = gradient[active]
        z = z.copy()
        for _ in range(active.size):
            new, done = _pattern_step(gram, pull, local, self.rates)
            pull = pull - gram @ (new - local)
            local = new
            if done or not local.any():
                break
        z[active] = local
        return z


def _pattern_step(gram: Floats, pull: Floats, z: Floats, rates: Floats) -> tuple[Floats, bool]:
    """One Newton step on the distinct sizes in z; also whether it reached their minimum."""
    order = np.argsort(-np.abs(z))[: np.count_nonzero(z)]
    sizes = np.abs(z[order])
    signs = np.sign(z[order])
    first = np.append(True, sizes[1:] < sizes[:-1])
    starts = np.flatnonzero(first)
    tie = np.cumsum(first) - 1
    hessian = gram[order][:, order] * np.outer(signs, signs)
    hessian = np.add.reduceat(np.add.reduceat(hessian, starts, 0), starts, 1)
    # Damping only shortens the step, and lets it run along a null direction.
    hessian[np.diag_indices(starts.size)] += 1e-11 * hessian.diagonal() + 1e-100
    slope = np.add.reduceat(signs * pull[order] - rates[: tie.size], starts)
    step = np.linalg.solve(hessian, slope)
    sizes = sizes[starts]
    gaps = sizes - np.append(sizes[1:], 0.0)
    closing = np.append(step[1:], 0.0) - step
    reach = np.where(closing > gaps, gaps / np.maximum(closing, gaps), 1.0)

    def at(sizes: Floats) -> Floats:
        out = np.zeros(z.size)
        out[order] = signs * np.maximum(sizes, 0.0)[tie]
        return out

    def cost(new: Floats) -> float:
        return float((new - z) @ (0.5 * gram @ (new - z) - pull)) + sorted_norm(new, rates)

    if (length := reach[k := reach.argmin()]) == 1.0:
        return at(sizes + step), True
    met = np.append(sizes + length * step, 0.0)
    met[k] = met[k + 1]
    # Going past the first meeting often gains more, and reorders many sizes at once.
    beyond = [at(sizes + share * step) for share in (1.0, 0.5, 0.1) if share > length]
    return min([at(met[:-1]), *beyond], key=cost), False


def solve_sorted_lasso(
    problem: SortedLasso, beta: Floats, tol: float, max_iter: int
) -> tuple[Floats, bool]:
    """The minimiser, from a start, and whether its gradient condition holds to `tol`."""
    weights = problem.weights
    z: Floats = beta * weights
    if not z.size:
        return z, True
    norms = np.einsum("ji,ji->j", problem.columns, problem.columns)
    curvature = (norms / weights**2).max() + 1e-100
    for _ in range(max_iter):
        gradient = problem.gradient(z)
        while True:
            new = proximal_map(z + gradient / curvature, problem.rates / curvature)
            step = new - z
            only_rounding = np.abs(step).max() <= 1e-14 * np.abs(z).max()
            if (np.abs(step) * weights).max() * curvature <= tol or only_rounding:
                return new / weights, True
            there = problem.gradient(new)
            if step @ (gradient - there) <= curvature * (step @ step):
                break
            curvature *= 2.0
        z = problem.newton(new, there)
    return z / weights, False
