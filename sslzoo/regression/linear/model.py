"""The linear spike-and-slab LASSO."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike

from sslzoo.core.docstrings import MODELS, documented
from sslzoo.core.jax_models.observe import weighted
from sslzoo.core.jax_models.sites import SlabLike, flat_terms
from sslzoo.regression.dependence.sites import (
    DependenceArguments,
    FactorsLike,
    observe_series,
    random_part,
)
from sslzoo.regression.model import coefficients


@documented(MODELS)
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
    random_effects: FactorsLike = None,
    autoregressive: int = 0,
    series: ArrayLike | None = None,
    reparam: bool = True,
) -> None:
    """Linear regression with spike-and-slab LASSO coefficients::

        y_i ~ Normal(intercept + z_iᵀα + x_iᵀβ, σ)
        β_j ~ θ Laplace(rate λ1) + (1 − θ) Laplace(rate λ0)
        θ   ~ Beta(a, b)
        σ   ~ HalfCauchy(sigma_scale)

    The data are used as given, and the defaults suit standardised X and y. The sites are
    ``beta``, ``theta``, ``sigma``, ``intercept``, ``alpha`` and ``y``, and with ``lambda1=None``
    also ``lambda1``. σ has a proper prior because the usual 1/σ² gives no proper posterior when X
    can fit y exactly.

    Parameters
    ----------
    {X} {y} {lambda0} {lambda1} {lambda1_prior} {theta} {a} {b} {theta_groups}
    {sigma} {sigma_scale} {fit_intercept} {unpenalized} {flat_scale} {sample_weight}
    {random_effects} {autoregressive} {series} {reparam}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> from numpyro.infer.inspect import get_model_relations
    >>> X = np.random.default_rng(0).standard_normal((20, 3))
    >>> sites = get_model_relations(sslzoo.models.linear, (X, X[:, 0]), {"lambda1": None})
    >>> sorted(sites["sample_dist"])
    ['beta', 'beta_base', 'intercept', 'lambda1', 'sigma', 'theta', 'y']
    """
    X = jnp.asarray(X)
    beta = coefficients(
        X.shape, lambda0, lambda1, lambda1_prior, theta, a, b, theta_groups, reparam
    )
    mean = flat_terms(unpenalized, fit_intercept, flat_scale) + X @ beta
    if sigma is None:
        sigma = numpyro.sample("sigma", dist.HalfCauchy(sigma_scale))
    mean = mean + random_part(random_effects, len(X), sigma)
    if autoregressive:
        dependence = DependenceArguments(random_effects, autoregressive, series)
        observe_series(mean, y, sigma, sample_weight, dependence)
        return

    with numpyro.plate("observation", len(X)), weighted(sample_weight):
        numpyro.sample("y", dist.Normal(mean, sigma), obs=None if y is None else jnp.asarray(y))
