"""The weighted graphical lasso under a bound on the spectral norm, by ADMM."""

import numpy as np

from sslzoo.numerics.compiled import Floats


def bounded_lasso(
    S: Floats, rates: Floats, bound: float, start: Floats, tol: float, max_iter: int
) -> tuple[Floats, bool]:
    """Minimise tr SΩ − log det Ω + Σ_{i≠j} rate_ij |ω_ij| subject to ‖Ω‖₂ ≤ bound.

    One copy of Ω takes the likelihood and the bound, which act on its eigenvalues, and the other
    takes the penalty. The second is returned, since it has the exact zeros.
    """
    rates = rates * (1.0 - np.eye(len(S)))
    sparse = start
    dual = np.zeros(S.shape)
    step = 1.0 / bound**2
    for count in range(max_iter):
        values, vectors = np.linalg.eigh(step * (sparse - dual) - S)
        values = np.minimum((values + np.sqrt(values**2 + 4.0 * step)) / (2.0 * step), bound)
        smooth = (vectors * values) @ vectors.T
        dual += 0.5 * (smooth + smooth.T)
        previous = sparse
        sparse = dual - np.clip(dual, -rates / step, rates / step)
        dual -= sparse
        apart = np.abs(smooth - sparse).max() / values.min()
        moved = np.abs(sparse - previous).max() * step * bound
        if converged := bool(max(apart, moved) <= tol):
            break
        if count % 10 == 0 and count < 500 and not 0.2 * moved <= apart <= 5.0 * moved:
            factor = 2.0 if apart > moved else 0.5
            step *= factor
            dual /= factor
    return sparse * min(1.0, bound / np.linalg.norm(sparse, 2)), converged
