"""Regression with several responses, whose residuals have a sparse graph."""

import math

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.core import Tracer
from jax.typing import ArrayLike

from sslzoo.core.docstrings import MODELS, documented
from sslzoo.core.jax_models.observe import weighted
from sslzoo.core.jax_models.reparam import Stretch
from sslzoo.core.jax_models.sites import (
    SlabLike,
    declare,
    default_spike,
    flat_terms,
    slab_rate,
    ssl_prior,
)
from sslzoo.distributions import SpikeSlabLaplace
from sslzoo.graphs.model import precision_matrix


class _NormalWithGaps(dist.MultivariateNormal):
    """Normal rows, whose density is that of the cells that are not NaN."""

    def log_prob(self, value: ArrayLike) -> Array:
        seen = ~jnp.isnan(value)
        both = seen[..., None] & seen[..., None, :]
        # A missing cell stands as an independent standard normal at zero, which is then taken out.
        covariance = jnp.where(both, self.covariance_matrix, jnp.eye(seen.shape[-1]))
        errors = jnp.where(seen, jnp.nan_to_num(value) - self.loc, 0.0)
        whole = dist.MultivariateNormal(jnp.zeros(seen.shape[-1]), covariance, validate_args=False)
        return whole.log_prob(errors) + 0.5 * math.log(2 * math.pi) * (~seen).sum(axis=-1)


@documented(MODELS)
def multivariate(
    X: ArrayLike,
    Y: ArrayLike,
    *,
    missing: bool | None = None,
    lambda0: ArrayLike | None = None,
    lambda1: ArrayLike | None = 2.0,
    lambda1_prior: SlabLike = None,
    lambda1_factors: ArrayLike = 1.0,
    theta: ArrayLike | None = None,
    a: ArrayLike = 2.0,
    b: ArrayLike | None = None,
    edge_lambda0: ArrayLike | None = None,
    edge_lambda1: ArrayLike = 0.25,
    edge_theta: ArrayLike | None = None,
    diagonal_rate: ArrayLike = 0.1,
    fit_intercept: bool = True,
    unpenalized: ArrayLike | None = None,
    flat_scale: float = 100.0,
    sample_weight: ArrayLike | None = None,
    reparam: bool = True,
) -> None:
    """Regression with several responses, and a sparse graph of their residuals::

        y_i  ~ Normal(intercept + α z_i + B x_i, Ω⁻¹)
        β_kj ~ θ Laplace(rate λ1) + (1 − θ) Laplace(rate λ0),   θ ~ Beta(a, b)

    Ω has the prior of `graphical`, with the number of pairs for its b. The defaults suit
    standardised X and residuals of about unit variance. The sites are ``beta`` (responses by
    features), ``theta``, ``edges``, ``pivots``, ``edge_theta``, ``precision``, ``intercept``,
    ``alpha`` and ``y``.

    Parameters
    ----------
    {X}
    Y : array_like of shape (n, q)
        The responses, with NaN in any missing cells.
    missing : bool, optional
        Whether Y may have missing cells. By default Y is searched, and one that JAX traces is
        assumed to have some. Give False to save time in that case.
    {lambda0}
    lambda1 : float, array_like of shape (q,) or None, default=2
        The rate λ1 of the *slab*, the wide Laplace prior of a real effect, whose mean size is 1/λ1.
        It may differ by response. If you do not know that size, give None to learn one rate, as the
        site ``lambda1``.
    {lambda1_prior}
    lambda1_factors : array_like of shape (q,), default=1
        What each response multiplies that rate by. Use it to share a learned rate among responses
        on different scales.
    {theta} {a}
    b : float, optional
        The second parameter of that prior, by default 1 + pq/10. Raise it to select fewer effects.
    edge_lambda0 : float, optional
        The spike's rate for the entries of Ω. The default, max(5√n, √(40q)), seldom needs changing.
    edge_lambda1 : float, default=0.25
        The slab's rate for the entries of Ω. Raise it to admit fainter edges.
    edge_theta : float, optional
        The prior probability of an edge. By default it is learned; fix it only if you know it.
    {diagonal_rate} {fit_intercept} {unpenalized} {flat_scale} {sample_weight} {reparam}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> from numpyro.infer.inspect import get_model_relations
    >>> X, Y = np.random.default_rng(0).standard_normal((2, 20, 3))
    >>> get_model_relations(sslzoo.models.multivariate, (X, Y))["sample_dist"]["y"]
    'MultivariateNormal'
    """
    if missing is None:
        missing = isinstance(Y, Tracer) or bool(np.isnan(np.asarray(Y, float)).any())
    X = jnp.asarray(X)
    Y = jnp.asarray(Y)
    n, p = X.shape
    q = Y.shape[1]
    lambda0 = default_spike(lambda0, n, p)
    if theta is None:
        theta = numpyro.sample("theta", dist.Beta(a, 1 + 0.1 * p * q if b is None else b))
    factors = jnp.reshape(lambda1_factors, (-1, 1))
    rates = factors * jnp.reshape(slab_rate("lambda1", lambda0, lambda1, lambda1_prior), (-1, 1))
    prior = SpikeSlabLaplace(lambda0, rates, theta).expand((q, p)).to_event(2)
    stretch = Stretch(lambda0, factors if lambda1 is None else rates)
    beta = declare("beta", prior, stretch if reparam and p else None)
    edges = ssl_prior(
        "edges", math.comb(q, 2), lambda0=default_spike(edge_lambda0, n, q, "edges"),
        lambda1=edge_lambda1, theta=edge_theta, theta_name="edge_theta", reparam=reparam,
    )  # fmt: skip
    omega = precision_matrix(edges, q, diagonal_rate)
    mean = flat_terms(unpenalized, fit_intercept, flat_scale, (q,)) + X @ beta.T

    with numpyro.plate("observation", n), weighted(sample_weight):
        normal = _NormalWithGaps if missing else dist.MultivariateNormal
        numpyro.sample("y", normal(mean, precision_matrix=omega), obs=Y)
