"""Sparse factor analysis with the Indian buffet process."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike

from sslzoo.core.sites import default_spike, flat_terms, noise_variances, ssl_prior
from sslzoo.latent.prior import NOISE_SHARE, SLAB_SHAPE


def factor(
    Y: ArrayLike,
    n_components: int,
    *,
    lambda0: ArrayLike | None = None,
    lambda1: ArrayLike | None = None,
    theta: ArrayLike | None = None,
    alpha: ArrayLike = 1.0,
    noise_scale: ArrayLike = NOISE_SHARE,
    fit_intercept: bool = True,
    flat_scale: float = 100.0,
    reparam: bool = True,
) -> None:
    """The factor model, with its standard normal scores integrated out::

        y_i  ~ Normal(intercept, BᵀB + diag(σ²))
        β_kj ~ θ_k Laplace(rate λ1) + (1 − θ_k) Laplace(rate λ0)
        θ_k  = ν_1 ⋯ ν_k,   ν_l ~ Beta(α, 1)
        σ_j² ~ InverseGamma(1, noise_scale)

    The data are used as given, and the defaults suit standardised columns. The sites are
    ``loadings`` (components by features), ``sticks``, ``theta``, ``slab_rate``,
    ``noise_variance``, ``intercept`` and ``y``. No p × p matrix is formed.

    Parameters
    ----------
    Y : array_like of shape (n, p)
        The variables.
    n_components : int
        The number of factors at which the process is cut off.
    lambda1 : float, optional
        The slab's rate. By default each factor has its own, with a Gamma(2, 1) prior.
    theta : float, optional
        A fixed mixing weight for all factors, in place of the process.
    alpha : float, default=1
        The intensity α: the number of factors that a column is expected to load on.
    noise_scale : float or array_like of shape (p,), default=0.1
        The scale of the noise variances' prior, which keeps them away from zero.
    lambda0, fit_intercept, flat_scale, reparam
        As in `linear`.
    """
    Y = jnp.asarray(Y)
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
