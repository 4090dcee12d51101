"""The weighted LASSO on working sets, which is the M step of EM and serves nodewise regression."""

import math

import numpy as np

from sslzoo.numerics.columns import Columns, column_dot, residual_of
from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.numerics.linalg import dot
from sslzoo.numerics.quadratic import descend
from sslzoo.regression.search.working_set import (
    Screen,
    WorkingSet,
    choose_columns,
    regroup,
    screen_scores,
)


@kernel
def weighted_lasso(
    columns: Columns,
    y: Floats,
    beta: Floats,
    rates: Floats,
    working: WorkingSet,
    screen: Screen,
    tol: float,
    max_iter: int,
) -> tuple[Floats, WorkingSet, int, bool]:
    """Minimise ½‖y − Xβ‖² + Σ rate_j |β_j| from β, in place. A rate may be 0 or infinite.

    `tol` bounds how far a further step could move the fitted values. Returns the residual, the
    working set, the number of sweeps, and whether it converged.
    """
    sweeps = 0
    settled = False
    urgency = np.zeros(beta.size)
    while True:
        residual = residual_of(columns, y, beta)
        score = screen_scores(screen, columns, residual, rates)
        waiting = False
        least = tol + 1e-13 * math.sqrt(dot(y, y))
        for j in range(beta.size):
            excess = (abs(score[j]) - rates[j]) / screen.lengths[j]
            urgency[j] = excess if beta[j] == 0.0 and excess > least else 0.0
            waiting |= urgency[j] > 0.0
        if (settled and not waiting) or sweeps >= max_iter:
            return residual, working, sweeps, settled and not waiting

        working = regroup(working, columns, choose_columns(beta, urgency))
        index, gram = working
        local = beta[index]
        gradient = np.empty(index.size)
        for i in range(index.size):
            gradient[i] = column_dot(columns, index[i], residual, residual[:0])
        count, settled = descend(gram, gradient, local, rates[index], tol, max_iter - sweeps)
        sweeps += count
        for i in range(index.size):
            beta[index[i]] = local[i]
