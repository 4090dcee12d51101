"""The sparse additive model."""

from typing import Any

import numpy as np
from jax.typing import ArrayLike

from sslzoo.hints import Names
from sslzoo.regression.group.model import group
from sslzoo.regression.splines import knots_for, natural_spline, orthonormal_design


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
    groups : sequence, optional
        If given, X already holds basis functions, with these labels. Use that to predict new rows
        with the training knots.
    **options
        The other parameters of `group`.
    """
    if groups is None:
        bases = [natural_spline(x, knots_for(x, n_basis + 1))[:, 1:] for x in np.asarray(X).T]
        X, groups = orthonormal_design([basis - basis.mean(axis=0) for basis in bases])
    group(X, y, groups=groups, **options)
