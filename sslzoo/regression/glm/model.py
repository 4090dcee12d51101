"""The spike-and-slab LASSO for generalized linear models."""

import jax.numpy as jnp
from jax.typing import ArrayLike

from sslzoo.core.sites import SlabLike, flat_terms
from sslzoo.regression.model import coefficients, observe


def glm(
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    family: str = "gaussian",
    offset: ArrayLike = 0.0,
    trials: ArrayLike | None = None,
    dispersion: ArrayLike | None = None,
    lambda0: ArrayLike | None = None,
    lambda1: ArrayLike | None = 1.0,
    lambda1_prior: SlabLike = None,
    theta: ArrayLike | None = None,
    a: ArrayLike = 1.0,
    b: ArrayLike | None = None,
    theta_groups: ArrayLike | None = None,
    sigma_scale: ArrayLike = 1.0,
    fit_intercept: bool = True,
    unpenalized: ArrayLike | None = None,
    flat_scale: float = 10.0,
    sample_weight: ArrayLike | None = None,
    reparam: bool = True,
) -> None:
    """A generalized linear model with spike-and-slab LASSO coefficients::

        link(E y_i) = offset_i + intercept + z_iᵀα + x_iᵀβ
        β_j ~ θ Laplace(rate λ1) + (1 − θ) Laplace(rate λ0),   θ ~ Beta(a, b)

    Parameters
    ----------
    family : {"gaussian", "binomial", "poisson", "negative_binomial", "gamma"}
        The link is the identity for the first, the logit for the second and the log otherwise.
    offset : array_like of shape (n,), default=0
        A known part of the linear predictor.
    trials : array_like of shape (n,), default=1
        The binomial's numbers of trials; y counts the successes.
    dispersion : float, optional
        A known φ. The variance is φ, μ + φμ² or φμ² for the Gaussian, negative binomial and gamma.
        By default √φ is half-Cauchy, and the site is ``sigma`` or ``dispersion``. For the binomial
        and Poisson it is 1 by default, and divides the log likelihood.

    Notes
    -----
    The other parameters are those of `linear`.
    """
    X = jnp.asarray(X)
    beta = coefficients(
        X.shape, lambda0, lambda1, lambda1_prior, theta, a, b, theta_groups, reparam
    )
    eta = jnp.asarray(offset) + flat_terms(unpenalized, fit_intercept, flat_scale) + X @ beta
    observe(eta, y, family, trials, dispersion, sigma_scale, sample_weight)
