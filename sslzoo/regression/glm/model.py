"""The spike-and-slab LASSO for generalized linear models."""

import jax.numpy as jnp
from jax.typing import ArrayLike

from sslzoo.core.docstrings import MODELS, documented
from sslzoo.core.jax_models.sites import SlabLike, flat_terms
from sslzoo.regression.dependence.sites import DependenceArguments, FactorsLike
from sslzoo.regression.model import coefficients, family_with, observe


@documented(MODELS)
def glm(
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    family: str = "gaussian",
    offset: ArrayLike = 0.0,
    trials: ArrayLike | None = None,
    dispersion: ArrayLike | None = None,
    quantile: ArrayLike = 0.5,
    power: ArrayLike = 1.0,
    grades: int = 0,
    reference: int = 0,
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
    random_effects: FactorsLike = None,
    autoregressive: int = 0,
    series: ArrayLike | None = None,
    reparam: bool = True,
) -> None:
    """A generalized linear model with spike-and-slab LASSO coefficients::

        link(E y_i) = offset_i + intercept + z_iᵀα + x_iᵀβ
        β_j ~ θ Laplace(rate λ1) + (1 − θ) Laplace(rate λ0),   θ ~ Beta(a, b)

    The sites are ``beta``, ``theta``, ``intercept``, ``alpha`` and ``y``. A learned dispersion is
    ``sigma``, which is √φ, for the families with no link, and otherwise ``dispersion``. Student's t
    adds ``df``, and ordered grades add ``gaps``.

    Parameters
    ----------
    {X} {y} {family} {offset} {trials} {dispersion} {quantile} {power} {grades} {reference}
    {lambda0} {lambda1} {lambda1_prior} {theta} {a} {b} {theta_groups}
    {sigma_scale} {fit_intercept} {unpenalized} {flat_scale} {sample_weight}
    {random_effects} {autoregressive} {series} {reparam}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> from numpyro.infer.inspect import get_model_relations
    >>> rng = np.random.default_rng(0)
    >>> data = rng.standard_normal((20, 3)), rng.poisson(2, 20)
    >>> get_model_relations(sslzoo.models.glm, data, {"family": "poisson"})["sample_dist"]["y"]
    'Poisson'
    """
    X = jnp.asarray(X)
    beta = coefficients(
        X.shape, lambda0, lambda1, lambda1_prior, theta, a, b, theta_groups, reparam
    )
    eta = jnp.asarray(offset) + flat_terms(unpenalized, fit_intercept, flat_scale) + X @ beta
    dependence = DependenceArguments(random_effects, autoregressive, series)
    likelihood = family_with(family, quantile, power, grades, reference)
    observe(eta, y, likelihood, trials, dispersion, sigma_scale, sample_weight, dependence)
