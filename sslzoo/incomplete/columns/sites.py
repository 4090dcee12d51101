"""The gaps of X as NumPyro sites."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.ops import segment_sum
from jax.scipy.special import ndtri
from jax.typing import ArrayLike
from numpyro.distributions.constraints import real

from sslzoo.core.jax_models.sites import Unnormalised
from sslzoo.incomplete.columns.model import fit_columns
from sslzoo.incomplete.columns.prior import GapPrior, TableGaps
from sslzoo.incomplete.columns.scores import Scores
from sslzoo.inputs.tables import read_table, refuse_columns
from sslzoo.numerics.compiled import Floats, Ints


def gap_amounts(prior: GapPrior, scores: Scores) -> Array:
    """Declare ``gaps``, and return the amounts that `prior.fill_gaps` would make of them.

    The site holds a number's score, and for an indicator a normal that is positive if it is 1.
    """
    size, (starts, earlier, slopes) = prior.score.size, prior.slopes
    own = Scores._make(jnp.asarray(field)[jnp.maximum(prior.score, 0)] for field in scores)
    is_indicator = (own.floor > 0) & (prior.score >= 0)
    source = jnp.cumsum(~(own.follows & is_indicator))
    first = jnp.searchsorted(source, source)
    later = jnp.repeat(jnp.arange(size), jnp.diff(starts), total_repeat_length=earlier.size)

    def drawn(latent: Array) -> Array:
        before = jnp.cumsum(latent > 0) - (latent > 0)
        return jnp.where(is_indicator, (latent > 0) & (before == before[first]), latent)

    def log_density(latent: Array) -> Array:
        mean = prior.intercept + segment_sum(slopes * drawn(latent)[earlier], later, size)
        chance = jnp.maximum(jnp.minimum(mean, 1 - own.floor), own.floor).clip(1e-12, 1 - 1e-7)
        errors = jnp.where(is_indicator, latent - ndtri(chance), (latent - mean) / prior.sd)
        return -0.5 * errors @ errors

    values = drawn(numpyro.sample("gaps", Unnormalised(log_density, real, (size,))))
    last = own.knots.shape[1] - 1
    at = last * (0.5 + 0.5 * values / jnp.where(own.reach > 0, own.reach, 1.0)).clip(0.0, 1.0)
    step = jnp.minimum(at.astype(int), last - 1)
    low, high = (own.knots[jnp.arange(size), step + k] for k in (0, 1))
    numbers = jnp.where(
        own.reach > 0, low + (at - step) * (high - low), own.base + own.unit * values
    )
    return jnp.where(is_indicator | (prior.score < 0), values, numbers)


class Levers(NamedTuple):
    """How a design moves with the gaps, if that is linear. The first four list its entries."""

    gap: Ints
    row: Ints
    term: Ints  # among the columns, and then the unpenalised ones
    slope: Floats
    means: Floats  # each gap's amount in the design


def with_gaps(
    model: Callable[..., None],
    gap_prior: GapPrior,
    gap_scores: Scores,
    levers: Levers,
    X: Array,
    unpenalized: Array | None,
    **arguments: object,
) -> None:
    """A regression's model function, on columns whose gaps are sites."""
    amounts = numpyro.deterministic("gap_amounts", gap_amounts(gap_prior, gap_scores))
    both = X if unpenalized is None else jnp.hstack([X, unpenalized])
    change = levers.slope * (amounts - levers.means)[levers.gap]
    X, free = jnp.split(jnp.asarray(both).at[levers.row, levers.term].add(change), [X.shape[1]], 1)
    model(X=X, unpenalized=None if unpenalized is None else free, **arguments)


def fill_gaps(X: ArrayLike, y: ArrayLike | None = None) -> Array:
    """Inside a NumPyro model, make the missing cells of X a site, and return X with them filled.

    Their prior is the one that ``missing="model"`` gives them: their distribution given the rest of
    their row, under a joint model of the columns. That model is estimated here, so X must be a
    NumPy array that JAX does not trace. The site is ``gaps``. A gap in a column of two values makes
    the density jump, which NUTS samples poorly.

    Parameters
    ----------
    X : array_like of shape (n, p)
        The columns, with NaN in missing cells.
    y : array_like of shape (n,), optional
        The response. Give it if the chance of a gap may depend on it, so that the model of the
        columns is not biased.

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> from numpyro.infer.inspect import get_model_relations
    >>> X, y = np.random.default_rng(0).standard_normal((20, 3)), np.arange(20.0)
    >>> X[0, 1] = np.nan
    >>> def model():
    ...     sslzoo.models.linear(sslzoo.fill_gaps(X, y), y)
    >>> "gaps" in get_model_relations(model)["sample_dist"]
    True
    """
    table = read_table(np.asarray(X), allow_nan=True)
    values, missing = table.values, np.isnan(table.values)
    if not missing.any():
        return jnp.asarray(values)
    refuse_columns(
        missing.all(axis=0), table, "X", "is empty: every value is missing (NaN). Drop it"
    )
    response = None if y is None else np.asarray(y, dtype=float)
    gaps = TableGaps.of(values, fit_columns(values, np.ones(len(values)), response))
    cells = np.flatnonzero(gaps.prior.score >= 0)
    own = gaps.scores.take(gaps.prior.score[cells])
    amounts = gap_amounts(gaps.prior, gaps.scores)[cells]
    filled = jnp.where(own.floor > 0, own.base + own.unit * amounts, amounts)
    return jnp.asarray(values).at[gaps.rows[gaps.prior.row[cells]], own.column].set(filled)
