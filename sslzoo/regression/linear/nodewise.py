"""Debiased estimates by nodewise regression (van de Geer et al., 2014; Zhang and Zhang, 2014).

With z_j the residual of column j on the others, the estimate is β̂_j + z_jᵀ(y − Xβ̂) / z_jᵀx_j and
its standard error is σ ‖z_j‖ / z_jᵀx_j. The selected columns are left unpenalised in each
regression. So z_j is orthogonal to them, the estimate is z_jᵀy / z_jᵀx_j, and only signals that
the mode missed can bias it.
"""

import math
from typing import NamedTuple

import numpy as np

from sslzoo.numerics.columns import squared_norms
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.parallel import run_jobs
from sslzoo.progress import waiting
from sslzoo.regression.linear.lasso import weighted_lasso
from sslzoo.regression.search.working_set import empty_working_set, new_screen

# A column with less than this share of its length outside the others has no estimate of its own.
_DEPENDENT = 1e-5
_BATCH = 64


class Debiased(NamedTuple):
    """Estimates, their standard errors, and the degrees of freedom of σ."""

    estimate: Floats
    error: Floats
    dof: float


def _nodes(columns: Floats, y: Floats, kept: Bools, n: float, wanted: Ints) -> Floats:
    """The estimate, and its standard error over σ, for each wanted column."""
    norms = squared_norms(columns)
    out = np.empty((wanted.size, 2))
    unit_rates = np.where(kept, 0.0, np.sqrt(norms * math.log(norms.size) / n))
    screen = new_screen(columns, norms)
    for i, j in enumerate(wanted):
        gamma = np.zeros(norms.size)
        working = empty_working_set()
        length = math.sqrt(norms[j])
        # The scaled LASSO: the penalty follows the length of the residual until both settle.
        previous = math.inf
        while _DEPENDENT * screen.lengths[j] < length < 0.97 * previous:
            rates = length * unit_rates
            rates[j] = math.inf
            z, working, _, _ = weighted_lasso(
                columns, columns[j], gamma, rates, working, screen, 1e-9 * length, 10_000
            )
            previous = length
            length = math.sqrt(z @ z)
        if length > _DEPENDENT * screen.lengths[j]:
            out[i] = np.array([z @ y, length]) / (z @ columns[j])
        else:
            out[i] = math.nan, math.inf
    return out


def _exact(columns: Floats, y: Floats, wanted: Ints) -> Floats | None:
    """What `_nodes` gives with no penalty, which is least squares; None if X is near singular."""
    lengths = np.sqrt(squared_norms(columns))
    values, vectors = np.linalg.eigh(columns @ columns.T / np.outer(lengths, lengths))
    if values.min(initial=1.0) < _DEPENDENT**2:
        return None
    rows = vectors[wanted] / lengths[wanted, None]
    estimate = rows @ (vectors.T @ (columns @ y / lengths) / values)
    return np.column_stack([estimate, np.sqrt(rows**2 @ (1.0 / values))])


def debias(
    columns: Floats,
    y: Floats,
    kept: Bools,
    wanted: Ints,
    dof: float,
    sigma: float | None,
    n_jobs: int | None,
) -> Debiased:
    """Debias the `wanted` columns, given those that the mode `kept`.

    With at least two rows for each column no penalty is needed, and the result is least squares.
    Otherwise an unknown σ comes from the least-squares fit of the kept columns.
    """
    found = _exact(columns, y, wanted) if 2 * len(columns) <= min(dof, y.size) else None
    fitted = columns.T if found is not None else columns[kept].T
    if found is None:
        batches = np.array_split(wanted, wanted.size // _BATCH + 1)
        jobs = ((columns, y, kept, dof, batch) for batch in batches)
        with waiting("debiasing"):
            found = np.concatenate(run_jobs(_nodes, jobs, n_jobs))
    if sigma is not None:
        return Debiased(found[:, 0], sigma * found[:, 1], math.inf)
    coef, _, rank, _ = np.linalg.lstsq(fitted, y)
    spare = dof - int(rank)
    if spare < 1:
        raise ValueError(
            "The mode leaves no degrees of freedom for σ. Raise lambda0 or give sigma."
        )
    sigma = math.sqrt(np.sum((y - fitted @ coef) ** 2) / spare)
    return Debiased(found[:, 0], sigma * found[:, 1], spare)
