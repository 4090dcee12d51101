"""The linear spike-and-slab LASSO."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike

from sslzoo.core.observe import weighted
from sslzoo.core.sites import SlabLike, flat_terms
from sslzoo.regression.model import coefficients


def linear(
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    lambda0: ArrayLike | None = None,
    lambda1: ArrayLike | None = 1.0,
    lambda1_prior: SlabLike = None,
    theta: ArrayLike | None = None,
    a: ArrayLike = 1.0,
    b: ArrayLike | None = None,
    theta_groups: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    sigma_scale: ArrayLike = 1.0,
    fit_intercept: bool = True,
    unpenalized: ArrayLike | None = None,
    flat_scale: float = 100.0,
    sample_weight: ArrayLike | None = None,
    reparam: bool = True,
) -> None:
    """Linear regression with spike-and-slab LASSO coefficients::

        y_i ~ Normal(intercept + z_iᵀα + x_iᵀβ, σ)
        β_j ~ θ Laplace(rate λ1) + (1 − θ) Laplace(rate λ0)
        θ   ~ Beta(a, b)
        σ   ~ HalfCauchy(sigma_scale)

    The data are used as given, and the defaults suit standardised X and y. The sites are
    ``beta``, ``theta``, ``sigma``, ``intercept``, ``alpha`` and ``y``, and with ``lambda1=None``
    also ``lambda1``.

    Parameters
    ----------
    X : array_like of shape (n, p)
        The penalised columns.
    y : array_like of shape (n,), optional
        The response. Leave it out to simulate it.
    lambda0 : float, default=max(5√n, √(40p))
        The spike's rate λ0.
    lambda1, lambda1_prior, theta, a, b, reparam
        As in `sslzoo.ssl_prior`.
    theta_groups : array_like of int, optional
        A code 0, 1, ... for each column. Each code has its own θ, and `b` may have an entry for
        each; by default it is the group's size times the number of groups.
    sigma : float, optional
        A known noise standard deviation.
    sigma_scale : float, default=1
        The scale of σ's prior. The paper's 1/σ² prior is improper when X can fit y exactly.
    fit_intercept : bool, default=True
        Whether there is an intercept.
    unpenalized : array_like of shape (n, q), optional
        Columns Z that are always in the model.
    flat_scale : float, default=100
        The prior standard deviation of the intercept and α. Infinity, which `SSLRegressor` uses,
        makes their prior flat, and then it cannot be simulated from.
    sample_weight : array_like of shape (n,), optional
        How many times each row counts.
    """
    X = jnp.asarray(X)
    beta = coefficients(
        X.shape, lambda0, lambda1, lambda1_prior, theta, a, b, theta_groups, reparam
    )
    mean = flat_terms(unpenalized, fit_intercept, flat_scale) + X @ beta
    if sigma is None:
        sigma = numpyro.sample("sigma", dist.HalfCauchy(sigma_scale))

    with numpyro.plate("observation", len(X)), weighted(sample_weight):
        numpyro.sample("y", dist.Normal(mean, sigma), obs=None if y is None else jnp.asarray(y))
