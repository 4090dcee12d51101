"""Adaptive Bayesian SLOPE, with missing covariates."""

import math

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions.constraints import real

from sslzoo.core.docstrings import MODELS, documented
from sslzoo.core.jax_models.sites import Unnormalised, flat_terms
from sslzoo.slope.sorted_l1 import bh_rates


@documented(MODELS)
def slope(
    X: ArrayLike,
    y: ArrayLike,
    *,
    fdr: float = 0.1,
    theta: ArrayLike | None = None,
    a: ArrayLike = 1.0,
    b: ArrayLike | None = None,
    ratio: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    gamma: ArrayLike | None = None,
    x_mean: ArrayLike = 0.0,
    x_precision: ArrayLike | None = None,
    missing: ArrayLike | None = None,
    fit_intercept: bool = True,
    flat_scale: float = 100.0,
) -> None:
    """Regression whose spike is SLOPE's sorted-L1 prior, and whose slab is the same made wider::

        y_i ~ Normal(intercept + x_iᵀβ, σ),   x_i ~ Normal(x_mean, x_precision⁻¹)
        p(β | γ, c, σ) ∝ c^Σγ σ^−p exp(−√n Σ_k λ_k |wβ|_(k) / σ),   w_j = c if γ_j = 1, else 1
        γ_j ~ Bernoulli(θ),   θ ~ Beta(a, b),   c ~ Uniform(0, 1),   σ ~ HalfCauchy(1)

    λ_k = Φ⁻¹(1 − k · fdr / 2p), and (k) marks the k-th largest. The data are used as given, and
    should be standardised. The sites are ``beta``, ``gamma``, ``theta``, ``ratio``, ``sigma``,
    ``intercept``, ``imputed`` and ``y``. Ranks tie the indicators γ together, so they cannot be
    summed out: use ``DiscreteHMCGibbs(NUTS(slope))``.

    Parameters
    ----------
    X : array_like of shape (n, p)
        The columns, with NaN in missing cells.
    y : array_like of shape (n,)
        The response, which must be complete.
    fdr : float, default=0.1
        The target false discovery rate. Lower it for stronger shrinkage.
    {theta} {a} {b}
    ratio : float, optional
        A fixed c; by default it is learned. Give 1 for the prior of plain SLOPE.
    {sigma}
    gamma : array_like of shape (p,), optional
        Fixed indicators: 1 for a real effect, and 0 for a negligible one. Give them to sample the
        rest with plain NUTS.
    x_mean : array_like of shape (p,), default=0
        The mean of a row, for imputing missing cells. Give it if X is not centred.
    x_precision : array_like of shape (p, p), optional
        The precision matrix of a row, by default the identity. Give it so that missing cells are
        imputed from correlated columns.
    missing : array_like of shape (2, m), optional
        The rows and columns of the NaNs. It is needed only if JAX traces X, as when X is an
        argument of a jitted function.
    {fit_intercept} {flat_scale}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> from numpyro.infer.inspect import get_model_relations
    >>> rng = np.random.default_rng(0)
    >>> X, y = rng.standard_normal((20, 3)), rng.standard_normal(20)
    >>> X[0, 1] = np.nan
    >>> sorted(get_model_relations(sslzoo.models.slope, (X, y))["sample_dist"])
    ['beta', 'gamma', 'imputed', 'intercept', 'ratio', 'sigma', 'theta', 'y']
    """
    rows, columns = jnp.asarray(np.isnan(np.asarray(X)).nonzero() if missing is None else missing)
    X = jnp.asarray(X)
    n, p = X.shape
    if rows.size:
        cells = X.at[rows, columns]
        precision = jnp.eye(p) if x_precision is None else jnp.asarray(x_precision)

        def covariates(imputed: Array) -> Array:
            centred = cells.set(imputed) - x_mean
            return -0.5 * (centred @ precision * centred).sum()

        X = cells.set(numpyro.sample("imputed", Unnormalised(covariates, real, rows.shape)))

    if theta is None:
        theta = numpyro.sample("theta", dist.Beta(a, max(p, 1) if b is None else b))
    c = jnp.asarray(numpyro.sample("ratio", dist.Uniform()) if ratio is None else ratio)
    sd = jnp.asarray(numpyro.sample("sigma", dist.HalfCauchy()) if sigma is None else sigma)
    indicators = dist.Bernoulli(theta, validate_args=False)
    if gamma is None:
        with numpyro.plate("feature", p):
            slab = numpyro.sample("gamma", indicators)
    else:
        slab = numpyro.deterministic("gamma", jnp.broadcast_to(jnp.asarray(gamma), p))

    def sorted_l1(beta: Array) -> Array:
        sizes = jnp.sort(jnp.abs(beta) * (1 - (1 - c) * slab), descending=True)
        norm = math.sqrt(n) * sizes @ bh_rates(p, fdr)
        fixed = 0.0 if gamma is None else indicators.log_prob(slab).sum()  # θ still learns from γ
        return fixed + slab.sum() * jnp.log(c) - p * jnp.log(sd) - norm / sd

    beta = numpyro.sample("beta", Unnormalised(sorted_l1, real, (p,)))
    mean = flat_terms(None, fit_intercept, flat_scale) + X @ beta
    with numpyro.plate("observation", n):
        numpyro.sample("y", dist.Normal(mean, sd), obs=jnp.asarray(y))
