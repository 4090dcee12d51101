"""The sparse additive model."""

from typing import Any

import numpy as np
from jax.typing import ArrayLike

from sslzoo.core.observe import counted_rows
from sslzoo.hints import Names
from sslzoo.numerics.compiled import Bools, Floats
from sslzoo.regression.group.model import group
from sslzoo.regression.spline_sites import Basis, orthonormal_basis, supplied_basis
from sslzoo.regression.splines import knots_for, natural_spline


def _built(X: Floats, n_basis: int, counted: Bools) -> tuple[Floats, Basis]:
    """The basis columns that these rows give."""
    knots = [knots_for(x[counted], n_basis + 1) for x in X.T]
    splines = [natural_spline(x, at) for x, at in zip(X.T, knots, strict=True)]
    values = [(np.eye(x.shape[1]) - x[counted].mean(axis=0))[:, 1:] for x in splines]
    blocks = [x[:, 1:] - x[counted, 1:].mean(axis=0) for x in splines]
    return orthonormal_basis(blocks, knots, values, 1.0 * counted)


def additive(
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    n_basis: int = 4,
    groups: Names | None = None,
    **options: Any,
) -> None:
    """A sum of functions of the columns, each of them one group of spline coefficients::

        link(E y_i) = offset_i + intercept + Σ_j f_j(x_ij),   f_j(x) = B_j(x)ᵀβ_j

    Parameters
    ----------
    n_basis : int, default=4
        The size of each natural spline basis B_j, which is centred and orthonormal over these rows.
        The sites ``basis_*`` record it, so that ``Predictive`` uses the same functions on new rows.
    groups : sequence, optional
        If given, X already holds basis functions, with these labels.
    **options
        The other parameters of `group`.
    """
    if groups is None:
        counted = counted_rows(options.get("sample_weight"), np.shape(X)[0])
        columns, own = _built(np.asarray(X, float), n_basis, counted)
        basis = supplied_basis()
        X = basis.at(X, basis.terms, basis.values) if basis else columns
        groups = (basis or own).groups(own)
        (basis or own).record()
    group(X, y, groups=groups, **options)
