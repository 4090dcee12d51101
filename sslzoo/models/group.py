"""The spike-and-slab group LASSO, and the additive model that is built on it."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from sslzoo.core.sites import flat_terms, group_coefficients
from sslzoo.models.glm import observe
from sslzoo.numerics.bases import knots_for, natural_spline, orthonormal_design


def group(
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    groups: Sequence[Any],
    family: str = "gaussian",
    offset: ArrayLike = 0.0,
    trials: ArrayLike | None = None,
    dispersion: ArrayLike | None = None,
    lambda0: ArrayLike | None = None,
    lambda1: ArrayLike = 2.0,
    theta: ArrayLike | None = None,
    a: ArrayLike = 2.0,
    b: ArrayLike | None = None,
    sigma_scale: ArrayLike = 1.0,
    fit_intercept: bool = True,
    unpenalized: ArrayLike | None = None,
    flat_scale: float = 10.0,
    sample_weight: ArrayLike | None = None,
    reparam: bool = True,
) -> None:
    """A generalized linear model whose coefficients enter or leave in groups::

        link(E y_i) = offset_i + intercept + z_iᵀα + Σ_g x_igᵀβ_g
        β_g ~ θ Ψ(√m_g λ1) + (1 − θ) Ψ(√m_g λ0),   θ ~ Beta(a, b)

    where Ψ(β | λ) ∝ λ^m exp(−λ‖β‖) for a group of m coefficients.

    Parameters
    ----------
    groups : sequence
        A label for each column of X. The defaults suit groups that are orthonormal.
    b : float, default=1 + (number of groups)/10
        The second shape of θ's prior.

    Notes
    -----
    The other parameters are those of `glm`.
    """
    X = jnp.asarray(X)
    beta = group_coefficients(X.shape, groups, lambda0, lambda1, theta, a, b, reparam)
    eta = jnp.asarray(offset) + flat_terms(unpenalized, fit_intercept, flat_scale) + X @ beta
    observe(eta, y, family, trials, dispersion, sigma_scale, sample_weight)


def additive(
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    n_basis: int = 4,
    groups: Sequence[Any] | None = None,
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
