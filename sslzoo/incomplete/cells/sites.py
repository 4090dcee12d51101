"""The hidden cells of a table as a NumPyro site."""

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.core import Tracer
from jax.nn import log_sigmoid
from jax.ops import segment_sum
from jax.scipy.stats import norm
from jax.typing import ArrayLike
from numpyro.distributions.constraints import real

from sslzoo.core.jax_models.sites import Unnormalised
from sslzoo.incomplete.cells.draws import ANCHOR
from sslzoo.incomplete.hidden import Hidden

_FAR = 1e6  # stands for infinity


def with_hidden(
    Y: ArrayLike, hidden: ArrayLike | None, classes: ArrayLike = 0, n_classes: int = 1
) -> Array:
    """Declare ``hidden`` if Y has such cells, and return Y with their values.

    The site u gives the cell z with logistic(z) a share logistic(u) of the way through its
    interval. Its log density is that map's Jacobian, and the anchors of `draws`.
    """
    if hidden is None and not isinstance(Y, Tracer):
        hidden = np.column_stack(Hidden.gaps(np.isnan(np.asarray(Y))))
    if hidden is None or not np.size(hidden):
        return jnp.asarray(Y)
    rows, columns, lower, upper = jnp.asarray(hidden).clip(-_FAR, _FAR).T
    rows, columns = jnp.asarray(hidden)[:, :2].T.astype(int)
    n, p = np.shape(Y)
    group = p * jnp.broadcast_to(jnp.asarray(classes), n)[rows] + columns

    def total(values: Array) -> Array:
        return segment_sum(values, group, p * n_classes)

    bounded = (lower > -_FAR) | (upper < _FAR)
    levers = (norm.pdf(lower) - norm.pdf(upper)) / (norm.cdf(upper) - norm.cdf(lower))
    levers = bounded * (levers - (total(levers) / total(1.0 * bounded).clip(1.0))[group])
    targets = total(levers**2)

    def log_shares(u: Array) -> list[Array]:
        """log logistic(z) and log logistic(−z)."""
        return [
            jnp.logaddexp(
                log_sigmoid(side * lower) + log_sigmoid(-u),
                log_sigmoid(side * upper) + log_sigmoid(u),
            )
            for side in (1.0, -1.0)
        ]

    def log_density(u: Array) -> Array:
        below, above = log_shares(u)
        misses = total(levers * (below - above)) - targets
        anchors = -0.5 * misses**2 / jnp.where(targets > 0, ANCHOR * targets, 1.0)
        return (log_sigmoid(u) + log_sigmoid(-u) - below - above).sum() + anchors.sum()

    below, above = log_shares(numpyro.sample("hidden", Unnormalised(log_density, real, rows.shape)))
    return jnp.asarray(Y, float).at[rows, columns].set(below - above)
