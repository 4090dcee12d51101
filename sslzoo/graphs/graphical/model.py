"""The Gaussian graphical model."""

import math

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from sslzoo.core.docstrings import GRAPH_MODELS, documented
from sslzoo.core.jax_models.sites import default_spike, flat_terms, ssl_prior
from sslzoo.graphs.model import precision_matrix
from sslzoo.incomplete.cells.sites import with_hidden


@documented(GRAPH_MODELS)
def graphical(
    Y: ArrayLike,
    *,
    lambda0: ArrayLike | None = None,
    lambda1: ArrayLike = 1.0,
    theta: ArrayLike | None = None,
    a: ArrayLike = 1.0,
    b: ArrayLike | None = None,
    diagonal_rate: ArrayLike = 0.1,
    max_norm: ArrayLike | None = None,
    hidden: ArrayLike | None = None,
    fit_intercept: bool = True,
    flat_scale: float = 100.0,
    reparam: bool = True,
) -> None:
    """A Gaussian graphical model, whose edges are the sizeable entries of the precision matrix::

        y_i  ~ Normal(intercept, Ω⁻¹)
        ω_jk ~ θ Laplace(rate λ1) + (1 − θ) Laplace(rate λ0),   j < k
        ω_jj ~ Exponential(diagonal_rate)
        θ    ~ Beta(a, b)

    The joint prior of Ω and θ is truncated to positive definite Ω, so it cannot be simulated site
    by site. The latent sites are ``edges`` (Ω above its diagonal, row by row), ``pivots`` (the
    squared diagonal of its Cholesky factor), ``theta`` and ``intercept``. Ω is the site
    ``precision``.

    Parameters
    ----------
    {Y} {lambda0} {lambda1} {theta} {a} {b} {diagonal_rate}
    max_norm : float, optional
        A bound on the largest eigenvalue of Ω, which is seldom needed. NUTS reports each collision
        with it as a divergence.
    {hidden} {fit_intercept} {flat_scale} {reparam}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> from numpyro.infer.inspect import get_model_relations
    >>> Y = np.random.default_rng(0).standard_normal((20, 3))
    >>> sorted(get_model_relations(sslzoo.models.graphical, (Y,))["sample_dist"])
    ['edges', 'edges_base', 'intercept', 'pivots', 'precision', 'theta', 'y']
    """
    Y = with_hidden(Y, hidden)
    n, p = Y.shape
    edges = ssl_prior(
        "edges", math.comb(p, 2), lambda0=default_spike(lambda0, n, p, "edges"), lambda1=lambda1,
        theta=theta, a=a, b=float(p) if b is None else b, theta_name="theta", reparam=reparam,
    )  # fmt: skip

    def bound(omega: Array) -> ArrayLike:
        if max_norm is None:
            return 0.0
        largest = jnp.linalg.eigvalsh(jax.lax.stop_gradient(omega))[-1]
        return jnp.where(largest <= max_norm, 0.0, -jnp.inf)

    omega = precision_matrix(edges, p, diagonal_rate, bound)
    mean = flat_terms(None, fit_intercept, flat_scale, (p,)) + jnp.zeros(p)
    with numpyro.plate("observation", n):
        numpyro.sample("y", dist.MultivariateNormal(mean, precision_matrix=omega), obs=Y)
