"""Biclustering: sparse scores times sparse loadings."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike

from sslzoo.core.docstrings import MODELS, documented
from sslzoo.core.jax_models.sites import flat_terms, noise_variances, ssl_prior
from sslzoo.incomplete.cells.sites import with_hidden
from sslzoo.latent.prior import AMPLITUDE_SD, NOISE_SHARE


@documented(MODELS)
def bicluster(
    Y: ArrayLike,
    n_components: int,
    *,
    lambda0: ArrayLike = 25.0,
    lambda1: ArrayLike = 1.0,
    a: ArrayLike = 1.0,
    b: ArrayLike = 1.0,
    noise_scale: ArrayLike = NOISE_SHARE,
    hidden: ArrayLike | None = None,
    fit_intercept: bool = True,
    flat_scale: float = 100.0,
    reparam: bool = True,
) -> None:
    """Spike-and-slab LASSO biclustering::

        y_ij ~ Normal(intercept_j + Σ_k f_ik β_kj, σ_j)
        f_ik ~ φ_k Laplace(rate λ1) + (1 − φ_k) Laplace(rate λ0)
        β_kj ~ θ_k Laplace(rate λ1/A_k) + (1 − θ_k) Laplace(rate λ0/A_k)
        θ_k, φ_k ~ Beta(a, b),   A_k ~ LogNormal(0, 1.5),   σ_j² ~ InverseGamma(1, noise_scale)

    Bicluster k is the rows whose f_ik is in the slab, crossed with the columns whose β_kj is. The
    sites are ``scores`` (rows by components), ``loadings`` (components by features), ``phi``,
    ``theta``, ``amplitude`` (A), ``noise_variance``, ``intercept`` and ``y``.

    Parameters
    ----------
    Y : array_like of shape (n, p)
        The table. It is used as given, and the defaults suit noise of about unit variance.
    n_components : int
        The number of biclusters. `sslzoo.SSLBiclustering` can estimate it.
    lambda0 : float, default=25
        The rate of the *spike*, the narrow Laplace prior of a row or column that is outside a
        bicluster. Raise it if faint patterns go unnoticed.
    lambda1 : float, default=1
        The rate of the *slab*, the wide Laplace prior of a member. Each bicluster learns its own
        size A_k, so it seldom needs changing.
    a : float, default=1
        The first parameter of the Beta(a, b) prior on each bicluster's shares of the rows and of
        the columns. Raise it if you expect large biclusters.
    b : float, default=1
        The second parameter of that prior. Raise it if you expect small ones.
    {noise_scale} {hidden} {fit_intercept} {flat_scale} {reparam}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> from numpyro.infer.inspect import get_model_relations
    >>> Y = np.random.default_rng(0).standard_normal((20, 3))
    >>> get_model_relations(sslzoo.models.bicluster, (Y, 2))["sample_dist"]["amplitude"]
    'LogNormal'
    """
    Y = with_hidden(Y, hidden)
    n, p = Y.shape
    phi, theta, amplitude = (
        numpyro.sample(name, prior.expand((n_components,)).to_event(1).mask(n_components > 0))
        for name, prior in (
            ("phi", dist.Beta(a, b)),
            ("theta", dist.Beta(a, b)),
            ("amplitude", dist.LogNormal(0.0, AMPLITUDE_SD)),
        )
    )
    scores = ssl_prior(
        "scores", (n, n_components), lambda0=lambda0, lambda1=lambda1, theta=phi, reparam=reparam
    )
    loadings = ssl_prior(
        "loadings", (n_components, p), lambda0=lambda0 / amplitude[:, None],
        lambda1=lambda1 / amplitude[:, None], theta=theta[:, None], reparam=reparam,
    )  # fmt: skip
    sd = jnp.sqrt(noise_variances(noise_scale, p))
    mean = flat_terms(None, fit_intercept, flat_scale, (p,)) + scores @ loadings

    with numpyro.plate("observation", n):
        numpyro.sample("y", dist.Normal(mean, sd).to_event(1), obs=Y)
