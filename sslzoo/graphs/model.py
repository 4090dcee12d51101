"""The NumPyro sites of a positive definite precision matrix."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from sslzoo.core.jax_models.sites import Unnormalised


def _assemble(edges: Array, pivots: Array) -> Array:
    """The matrix with these entries above the diagonal, whose Cholesky factor has L_kk² = pivots.

    Any positive pivots give a positive definite matrix. Each differs from its diagonal entry by a
    function of earlier ones, so the Jacobian is 1.
    """
    p = pivots.size
    scales = jnp.sqrt(pivots)
    upper = jnp.zeros((p, p)).at[np.triu_indices(p, 1)].set(edges)

    def add_column(root: Array, k: Array) -> tuple[Array, None]:
        column = (upper[k] - root @ root[k]) / scales[k]
        return root.at[:, k].set(jnp.where(jnp.arange(p) > k, column, 0.0)), None

    below = jax.lax.scan(add_column, jnp.zeros((p, p)), jnp.arange(p))[0]
    return upper + upper.T + jnp.diag(pivots + (below**2).sum(axis=1))


def precision_matrix(
    edges: Array,
    p: int,
    diagonal_rate: ArrayLike,
    further: Callable[[Array], ArrayLike] = lambda omega: 0.0,
) -> Array:
    """Declare ``pivots`` and ``precision``, with an exponential prior on its diagonal.

    `further` gives any other term of the matrix's log prior. The site ``pivots`` carries both.
    """
    assemble = jax.vmap(_assemble) if edges.ndim == 2 else _assemble
    constant = jnp.log(jnp.where(jnp.greater(diagonal_rate, 0), diagonal_rate, 1.0))
    known: tuple[Array, Array] | None = None

    def log_prior(pivots: Array) -> Array:
        omega = known[1] if known and known[0] is pivots else assemble(edges, pivots)
        diagonal = jnp.diagonal(omega, axis1=-2, axis2=-1)
        return jnp.sum(constant - diagonal_rate * diagonal) + further(omega)

    prior = Unnormalised(log_prior, dist.constraints.positive, (*edges.shape[:-1], p))
    pivots = numpyro.sample("pivots", prior)
    known = pivots, assemble(edges, pivots)
    return numpyro.deterministic("precision", known[1])
