"""Sparse factor analysis with the Indian buffet process."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike

from sslzoo.core.docstrings import MODELS, documented
from sslzoo.core.jax_models.sites import default_spike, flat_terms, noise_variances, ssl_prior
from sslzoo.incomplete.cells.sites import with_hidden
from sslzoo.latent.prior import NOISE_SHARE, SLAB_SHAPE


@documented(MODELS)
def factor(
    Y: ArrayLike,
    n_components: int,
    *,
    lambda0: ArrayLike | None = None,
    lambda1: ArrayLike | None = None,
    theta: ArrayLike | None = None,
    alpha: ArrayLike = 1.0,
    noise_scale: ArrayLike = NOISE_SHARE,
    hidden: ArrayLike | None = None,
    fit_intercept: bool = True,
    flat_scale: float = 100.0,
    reparam: bool = True,
) -> None:
    """Sparse factor analysis, with its standard normal scores integrated out::

        y_i  ~ Normal(intercept, BᵀB + diag(σ²))
        β_kj ~ θ_k Laplace(rate λ1) + (1 − θ_k) Laplace(rate λ0)
        θ_k  = ν_1 ⋯ ν_k,   ν_l ~ Beta(α, 1)
        σ_j² ~ InverseGamma(1, noise_scale)

    This prior on θ, the Indian buffet process, expects each factor to have fewer loadings than the
    last. The sites are ``loadings`` (components by features), ``sticks`` (ν), ``theta``,
    ``slab_rate``, ``noise_variance``, ``intercept`` and ``y``. No p × p matrix is formed.

    Parameters
    ----------
    {Y}
    n_components : int
        The most factors. Raise it if even the last has large loadings.
    {lambda0}
    lambda1 : float, optional
        A fixed rate λ1 for the *slab*, the wide Laplace prior of a real loading. By default each
        factor learns its own, with a Gamma(2, 1) prior, and that seldom needs changing.
    theta : float, optional
        One fixed prior probability that a loading is real, for all factors. By default each
        factor's is learned. Fix it only if you know what share of the columns a factor involves.
    alpha : float, default=1
        α, the number of factors that a column is expected to load on. Raise it if you expect
        several.
    {noise_scale} {hidden} {fit_intercept} {flat_scale} {reparam}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> from numpyro.infer.inspect import get_model_relations
    >>> Y = np.random.default_rng(0).standard_normal((20, 3))
    >>> get_model_relations(sslzoo.models.factor, (Y, 2))["sample_dist"]["y"]
    'LowRankMultivariateNormal'
    """
    Y = with_hidden(Y, hidden)
    n, p = Y.shape
    each = jnp.ones(n_components)
    if theta is None:
        sticks = numpyro.sample("sticks", dist.Beta(alpha, 1.0).expand(each.shape).to_event(1))
        theta = numpyro.deterministic("theta", jnp.cumprod(sticks))
    if lambda1 is None:
        lambda1 = numpyro.sample("slab_rate", dist.Gamma(SLAB_SHAPE).expand(each.shape).to_event(1))
    loadings = ssl_prior(
        "loadings", (n_components, p), lambda0=default_spike(lambda0, n, p, "loadings"),
        lambda1=(lambda1 * each)[:, None], theta=(theta * each)[:, None], reparam=reparam,
    )  # fmt: skip
    noise = noise_variances(noise_scale, p)
    mean = flat_terms(None, fit_intercept, flat_scale, (p,)) + jnp.zeros(p)

    with numpyro.plate("observation", n):
        if n_components:
            numpyro.sample("y", dist.LowRankMultivariateNormal(mean, loadings.T, noise), obs=Y)
        else:
            numpyro.sample("y", dist.Normal(mean, jnp.sqrt(noise)).to_event(1), obs=Y)
