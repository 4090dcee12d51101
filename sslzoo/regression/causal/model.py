"""A treatment effect, adjusted for many possible confounders."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike

from sslzoo import options
from sslzoo.core.docstrings import MODELS, documented
from sslzoo.core.jax_models.sites import SlabLike, default_spike, flat_prior, flat_terms, ssl_prior
from sslzoo.regression.causal.arms import RATIO_SD
from sslzoo.regression.dependence.sites import DependenceArguments, FactorsLike
from sslzoo.regression.likelihoods.dispatch import family_named
from sslzoo.regression.model import observe


@documented(MODELS)
def causal(
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    treatment: ArrayLike,
    weight: ArrayLike = 1.0,
    family: str = "gaussian",
    dispersion: ArrayLike | None = None,
    lambda0: ArrayLike | None = None,
    lambda1: ArrayLike | None = 1.0,
    lambda1_prior: SlabLike = None,
    theta: ArrayLike | None = None,
    a: ArrayLike = 2.0,
    b: ArrayLike | None = None,
    sigma_scale: ArrayLike = 1.0,
    noise_exponent: ArrayLike | None = None,
    fit_intercept: bool = True,
    unpenalized: ArrayLike | None = None,
    flat_scale: float = 10.0,
    sample_weight: ArrayLike | None = None,
    random_effects: FactorsLike = None,
    autoregressive: int = 0,
    series: ArrayLike | None = None,
    reparam: bool = True,
) -> None:
    """A treatment effect, by the outcome model of Antonelli, Parmigiani and Dominici (2019)::

        link(E y_i) = intercept + τ t_i + z_iᵀα + x_iᵀβ
        β_j ~ θ^w_j Laplace(rate λ1) + (1 − θ^w_j) Laplace(rate λ0),   θ ~ Beta(a, b)

    The sites are those of `glm`, and ``tau``. For a Gaussian outcome τ is the effect of one unit of
    treatment. For effects that vary, add to X the products of the centred t and columns.

    Parameters
    ----------
    {X} {y}
    treatment : array_like of shape (n,)
        t, as 0/1 or a dose. Its coefficient is unpenalised.
    weight : array_like of shape (p,), default=1
        w. Set it below 1 for the columns that predict the treatment, which then enter more easily.
    family : {"gaussian", "binomial", "student"}, default="gaussian"
        Choose "binomial", which has the logit link, for a 0/1 outcome, and "student" for one with
        wild values.
    dispersion : float, optional
        For a Gaussian outcome, the noise variance if it is known; by default its root is the site
        ``sigma``. For a binomial one it divides the log likelihood, and is seldom needed.
    {lambda0} {lambda1} {lambda1_prior} {theta} {a}
    b : float, optional
        The second parameter of that prior, by default 1 + p/10. Raise it to select fewer columns.
    {sigma_scale}
    noise_exponent : array_like of shape (n,), optional
        Give a 0/1 treatment here, for a noise level in each arm of a Gaussian outcome. Row i has
        the noise σ · ratio^exponent_i, with the site ``noise_ratio`` ~ LogNormal(0, 1.5).
    {fit_intercept} {unpenalized} {flat_scale} {sample_weight}
    {random_effects} {autoregressive} {series} {reparam}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> from numpyro.infer.inspect import get_model_relations
    >>> X = np.random.default_rng(0).standard_normal((20, 3))
    >>> options = {"treatment": np.arange(20) % 2, "weight": np.array([0.1, 1, 1])}
    >>> sorted(get_model_relations(sslzoo.models.causal, (X, X[:, 0]), options)["sample_dist"])
    ['beta', 'beta_base', 'intercept', 'sigma', 'tau', 'theta', 'y']
    """
    options.choice(family, "family", ("gaussian", "binomial", "student"))
    X = jnp.asarray(X)
    n, p = X.shape
    if theta is None:
        theta = numpyro.sample("theta", dist.Beta(a, 1 + 0.1 * p if b is None else b))
    beta = ssl_prior(
        "beta", p, lambda0=default_spike(lambda0, n, p), lambda1=lambda1,
        lambda1_prior=lambda1_prior, lambda1_name="lambda1", theta=jnp.power(theta, weight),
        reparam=reparam,
    )  # fmt: skip
    tau = numpyro.sample("tau", flat_prior(flat_scale, ()))
    eta = (
        flat_terms(unpenalized, fit_intercept, flat_scale) + tau * jnp.asarray(treatment) + X @ beta
    )
    factor = None
    if noise_exponent is not None:
        options.choice(family, "family, beside noise_exponent,", ["gaussian"])
        factor = numpyro.sample("noise_ratio", dist.LogNormal(0.0, RATIO_SD)) ** jnp.asarray(
            noise_exponent
        )
    dependence = DependenceArguments(random_effects, autoregressive, series)
    likelihood = family_named(family)
    observe(eta, y, likelihood, None, dispersion, sigma_scale, sample_weight, dependence, factor)
