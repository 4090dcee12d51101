"""The spike-and-slab group LASSO."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from sslzoo.core.docstrings import GROUP_MODELS, documented
from sslzoo.core.jax_models.sites import SlabLike, default_spike, flat_terms, ssl_group_prior
from sslzoo.hints import Names
from sslzoo.regression.cox.model import FollowUp, observe_times
from sslzoo.regression.dependence.sites import DependenceArguments, FactorsLike
from sslzoo.regression.likelihoods.cox import CoxFamily
from sslzoo.regression.model import family_with, observe


@documented(GROUP_MODELS)
def group(
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    groups: Names,
    family: str = "gaussian",
    offset: ArrayLike = 0.0,
    trials: ArrayLike | None = None,
    dispersion: ArrayLike | None = None,
    quantile: ArrayLike = 0.5,
    power: ArrayLike = 1.0,
    grades: int = 0,
    reference: int = 0,
    event: ArrayLike = 1.0,
    entry: ArrayLike | None = None,
    ties: str = "efron",
    strata: ArrayLike = 0,
    lambda0: ArrayLike | None = None,
    lambda1: ArrayLike | None = 2.0,
    lambda1_prior: SlabLike = None,
    theta: ArrayLike | None = None,
    a: ArrayLike = 2.0,
    b: ArrayLike | None = None,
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
    """A generalized linear model whose coefficients enter or leave in groups::

        link(E y_i) = offset_i + intercept + z_iᵀα + Σ_g x_igᵀβ_g
        β_g ~ θ Ψ(√m_g λ1) + (1 − θ) Ψ(√m_g λ0),   θ ~ Beta(a, b)

    where Ψ(β | λ) ∝ λ^m exp(−λ‖β‖) for a group of m coefficients. The sites are those of `glm`.

    Parameters
    ----------
    {X} {y}
    groups : sequence
        A label for each column of X. Columns with the same label are selected together. The default
        rates suit groups whose columns are uncorrelated, with unit variance.
    {family} {offset} {trials} {dispersion} {quantile} {power} {grades} {reference}
    {event} {entry} {ties} {strata} {lambda0} {lambda1} {lambda1_prior} {theta} {a} {b}
    {sigma_scale} {fit_intercept} {unpenalized} {flat_scale} {sample_weight}
    {random_effects} {autoregressive} {series} {reparam}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> from numpyro.infer.inspect import get_model_relations
    >>> X = np.random.default_rng(0).standard_normal((20, 3))
    >>> sites = get_model_relations(sslzoo.models.group, (X, X[:, 0]), {"groups": ["a", "a", "b"]})
    >>> sorted(sites["sample_dist"])
    ['beta', 'beta_base', 'intercept', 'sigma', 'theta', 'y']
    """
    X = jnp.asarray(X)
    beta = group_coefficients(
        X.shape, groups, lambda0, lambda1, lambda1_prior, theta, a, b, reparam
    )
    cox = family == CoxFamily.name
    eta = jnp.asarray(offset) + flat_terms(unpenalized, fit_intercept and not cox, flat_scale)
    eta = eta + X @ beta
    if cox:
        if y is None or autoregressive:
            raise ValueError('family="cox" needs the times as y, and cannot be autoregressive.')
        observe_times(eta, FollowUp(y, event, entry, strata), ties, sample_weight, random_effects)
        return
    dependence = DependenceArguments(random_effects, autoregressive, series)
    likelihood = family_with(family, quantile, power, grades, reference)
    observe(eta, y, likelihood, trials, dispersion, sigma_scale, sample_weight, dependence)


def group_coefficients(
    shape: tuple[int, ...],
    groups: Names,
    lambda0: ArrayLike | None,
    lambda1: ArrayLike | None,
    lambda1_prior: SlabLike,
    theta: ArrayLike | None,
    a: ArrayLike,
    b: ArrayLike | None,
    reparam: bool,
) -> Array:
    """Declare ``beta``, and any ``theta`` and ``lambda1``, under the group prior."""
    if len(groups) != shape[1]:
        raise ValueError(f"groups has {len(groups)} labels, but X has {shape[1]} columns.")
    b = 1 + 0.1 * len(set(np.asarray(groups).tolist())) if b is None else b
    return ssl_group_prior(
        "beta", groups, lambda0=default_spike(lambda0, shape[0], shape[1]), lambda1=lambda1,
        theta=theta, a=a, b=b, theta_name="theta", lambda1_prior=lambda1_prior,
        lambda1_name="lambda1", reparam=reparam,
    )  # fmt: skip
