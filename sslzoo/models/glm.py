"""The spike-and-slab LASSO for generalized linear models."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from sslzoo import options
from sslzoo.core.sites import coefficients, flat_terms


def observe(
    eta: Array,
    y: ArrayLike | None,
    family: str,
    trials: ArrayLike | None,
    dispersion: ArrayLike | None,
    sigma_scale: ArrayLike,
    sample_weight: ArrayLike | None,
) -> None:
    """Declare the response ``y`` given its linear predictor, and ``sigma`` or ``dispersion``."""
    options.choice(family, "family", options.FAMILIES)
    if dispersion is None and family == "gaussian":
        dispersion = numpyro.sample("sigma", dist.HalfCauchy(sigma_scale)) ** 2
    elif dispersion is None and family in ("negative_binomial", "gamma"):
        # F(1, 1), which is the square of a HalfCauchy(1) variable.
        square = dist.transforms.PowerTransform(2.0)
        dispersion = numpyro.sample(
            "dispersion", dist.TransformedDistribution(dist.HalfCauchy(), square)
        )
    phi = jnp.asarray(1.0 if dispersion is None else dispersion)

    if family == "gaussian":
        response = dist.Normal(eta, jnp.sqrt(phi))
    elif family == "binomial":
        count = jnp.asarray(1 if trials is None else trials).astype(int)
        response = dist.BinomialLogits(eta, count, validate_args=False)
    elif family == "poisson":
        response = dist.Poisson(jnp.exp(eta), validate_args=False)
    elif family == "negative_binomial":
        response = dist.NegativeBinomialLogits(1 / phi, eta + jnp.log(phi), validate_args=False)
    else:
        response = dist.Gamma(1 / phi, jnp.exp(-eta) / phi)

    weight = 1.0 if sample_weight is None else jnp.asarray(sample_weight)
    with numpyro.plate("observation", eta.shape[0]), numpyro.handlers.scale(scale=weight):
        numpyro.sample("y", response, obs=None if y is None else jnp.asarray(y))


def glm(
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    family: str = "gaussian",
    offset: ArrayLike = 0.0,
    trials: ArrayLike | None = None,
    dispersion: ArrayLike | None = None,
    lambda0: ArrayLike | None = None,
    lambda1: ArrayLike = 1.0,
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
        By default √φ is half-Cauchy, and the site is ``sigma`` or ``dispersion``.

    Notes
    -----
    The other parameters are those of `linear`.
    """
    X = jnp.asarray(X)
    beta = coefficients(X.shape, lambda0, lambda1, theta, a, b, theta_groups, reparam)
    eta = jnp.asarray(offset) + flat_terms(unpenalized, fit_intercept, flat_scale) + X @ beta
    observe(eta, y, family, trials, dispersion, sigma_scale, sample_weight)
