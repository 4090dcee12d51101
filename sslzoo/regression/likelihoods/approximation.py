"""Any likelihood near one η, as least squares."""

import numpy as np

from sslzoo.numerics.class_columns import ClassColumns, class_join
from sslzoo.numerics.columns import (
    Columns,
    RowMap,
    SparseColumns,
    by_kind,
    dense_rows,
    diagonal_map,
    mapped,
    mapped_rows,
)
from sslzoo.numerics.compiled import Floats, Ints, kernel
from sslzoo.numerics.least_squares import FlatTerms, LeastSquares, project_out, weigh_and_project
from sslzoo.numerics.linalg import dense_correlate
from sslzoo.regression.likelihoods import cox, multinomial
from sslzoo.regression.likelihoods.dispatch import expand
from sslzoo.regression.likelihoods.problem import Expansion, Likelihood, Regression
from sslzoo.regression.likelihoods.risk_sets import risk_map, risk_residual


@kernel
def hessian_root(likelihood: Likelihood, at: Expansion) -> RowMap:
    """R, where RᵀR is the negative Hessian in η."""
    if likelihood.code == cox.CODE:
        return risk_map(likelihood.sets, at.curvature, at.risk)
    return diagonal_map(np.sqrt(at.curvature))


@kernel
def whiten(likelihood: Likelihood, at: Expansion, rows: Floats) -> Floats:
    """Rx for each row x."""
    if likelihood.code == cox.CODE:
        return mapped_rows(rows, hessian_root(likelihood, at))
    root = np.sqrt(at.curvature)
    out = np.empty(rows.shape)
    for j in range(len(rows)):
        for i in range(root.size):
            out[j, i] = root[i] * rows[j, i]
    return out


@kernel
def _dense_information(rows: Floats, likelihood: Likelihood, at: Expansion, out: Floats) -> None:
    """Write the lower triangle of the negative Hessian in these columns' coefficients."""
    white = whiten(likelihood, at, rows)
    for i in range(len(rows)):
        dense_correlate(white[: i + 1], white[i], out[i])


write_information = by_kind(_dense_information, for_classes=multinomial.class_information)


def local_gram(regression: Regression, at: Expansion, index: Ints) -> tuple[Columns, Floats]:
    """Some columns and then the flat terms, with the negative Hessian in their coefficients."""
    likelihood, columns, flat = regression
    if isinstance(columns, ClassColumns):
        joined = class_join(columns, index, flat)
        return joined, multinomial.class_gram(joined, likelihood, at)
    rows = np.vstack([dense_rows(columns, index), flat])
    white = whiten(likelihood, at, rows)
    return rows, white @ white.T


def local_expansion(regression: Regression, eta: Floats, parameters: Floats) -> Expansion:
    """`expand`, with no row's curvature so small that it cannot be divided by."""
    at = expand(regression.likelihood, eta, parameters)
    if regression.likelihood.code == cox.CODE:
        return at
    return at._replace(curvature=np.maximum(at.curvature, 1e-8 * at.curvature.max() + 1e-200))


def local_problem(
    regression: Regression, eta: Floats, parameters: Floats
) -> tuple[LeastSquares, FlatTerms]:
    """Least squares with σ = 1 that matches the log likelihood to second order at η."""
    likelihood, columns, flat = regression
    at = local_expansion(regression, eta, parameters)
    if isinstance(columns, ClassColumns):
        return multinomial.class_problem(columns, likelihood, at, eta)
    if likelihood.code == cox.CODE:
        residual = risk_residual(likelihood.sets, at.curvature, at.risk, at.score)
    else:
        residual = at.score / np.sqrt(at.curvature)
    y = whiten(likelihood, at, (eta - likelihood.offset)[None])[0] + residual
    columns = mapped(columns, hessian_root(likelihood, at))
    return project_out(columns, y, whiten(likelihood, at, flat), likelihood.n, 1.0)


def exact_problem(regression: Regression) -> tuple[LeastSquares, FlatTerms]:
    """A Gaussian regression as least squares, for any σ."""
    likelihood, columns, flat = regression
    root = np.sqrt(likelihood.weights)
    y = (likelihood.y - likelihood.offset) * root
    weighted = mapped(columns, diagonal_map(root))
    return project_out(weighted, y, flat * root, likelihood.n, likelihood.scale)


def quick_problem(regression: Regression) -> tuple[LeastSquares, FlatTerms]:
    """`exact_problem`, in a quarter of the time for a few dense rows. It has a step to compile."""
    rows, columns, flat = regression
    if isinstance(columns, SparseColumns):
        return exact_problem(regression)
    q = len(flat)
    stacked = np.concatenate([flat, columns, (rows.y - rows.offset)[None]])
    norms, slopes, root = weigh_and_project(stacked, q, rows.weights)
    problem = LeastSquares(stacked[q:-1], stacked[-1], norms[q:-1], rows.n, rows.n - q, rows.scale)
    return problem, FlatTerms(slopes[-1], slopes[q:-1], root)
