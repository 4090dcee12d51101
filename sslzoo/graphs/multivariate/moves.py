"""Additions and removals in a coefficient matrix, with all the other coefficients adjusting."""

import math

import numpy as np

from sslzoo.graphs.multivariate.problem import MultivariateProblem
from sslzoo.numerics.columns import dense
from sslzoo.numerics.compiled import Floats

# The moves hold a number for each selected entry and each entry, and are skipped beyond this many.
_MAX_NUMBERS = 20_000_000
_MAX_ROUNDS = 30


def reselect(
    problem: MultivariateProblem, beta: Floats, omega: Floats, theta: float, lambda1: float
) -> Floats:
    """B on a support of higher posterior mass, given Ω and taking the spike for a point.

    The information about vec B is Ω ⊗ XᵀX. Each round changes one entry of each response.
    """
    columns = dense(problem.shared.columns)
    q, p = beta.shape
    rates = np.repeat(lambda1 * problem.slabs, p)
    curvatures = np.outer(omega.diagonal(), problem.shared.norms).ravel()
    odds = math.log(theta / (1.0 - theta)) + np.log(rates * math.sqrt(0.5 * math.pi))
    pull = (omega @ problem.responses @ columns.T).ravel()
    chosen = (beta != 0).ravel()
    changes = np.zeros(beta.size)
    best = beta
    for _ in range(_MAX_ROUNDS):
        k, j = np.divmod(active := np.flatnonzero(chosen), max(p, 1))
        if not 0 < beta.size * max(active.size, 1) <= _MAX_NUMBERS:
            break
        rows = (omega[k, :, None] * (columns[j] @ columns.T)[:, None]).reshape(-1, beta.size)
        own = rows[:, active] + 1e-10 * np.diag(curvatures[active])
        variance = np.linalg.inv(own)
        fitted = variance @ pull[active]
        if changes.any():
            best = np.zeros(beta.shape)
            best[k, j] = fitted
        # The curvature that is left to each entry once the selected ones adjust.
        net = np.maximum(curvatures - (rows * (variance @ rows)).sum(axis=0), 1e-6 * curvatures)
        size = (pull - fitted @ rows) / net
        net[active] = 1.0 / variance.diagonal()
        size[active] = fitted
        # The slab's mass cannot be wider than the slab itself.
        gain = odds + 0.5 * (size**2 * net - np.log(net + rates**2)) - rates * np.abs(size)
        gain = (np.where(chosen, -gain, gain) * (changes < 3)).reshape(q, p)
        flips = (gain.argmax(axis=1) + p * np.arange(q))[gain.max(axis=1) > 0]
        if not flips.size:
            break
        # One column's entries in two responses can stand in for each other, so the best goes alone.
        flips = flips[np.argsort(-gain.flat[flips], kind="stable")]
        flips = flips[np.unique(flips % p, return_index=True)[1]]
        chosen[flips] = ~chosen[flips]
        changes[flips] += 1
    return best
