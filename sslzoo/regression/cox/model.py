"""The spike-and-slab LASSO for the Cox model."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.core import Tracer
from jax.typing import ArrayLike

from sslzoo import options
from sslzoo.core.docstrings import MODELS, documented
from sslzoo.core.jax_models.observe import ranks, row_weights
from sslzoo.core.jax_models.sites import SlabLike, flat_terms
from sslzoo.regression.dependence.sites import FactorsLike, random_part
from sslzoo.regression.model import coefficients


def _running_sum(values: Array, restart: Array) -> Array:
    """Cumulative sums that begin again wherever `restart` is true."""

    def join(left: tuple[Array, Array], right: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.where(right[1], right[0], left[0] + right[0]), left[1] | right[1]

    return jax.lax.associative_scan(join, (values, restart))[0]


def _first_at_or_below(strata: Array, time: Array, entry: Array) -> Array:
    """For rows by stratum and falling time, the first of each one's stratum with time ≤ its entry.

    Where there is none, it is the number of rows.
    """
    n = time.size
    is_time = jnp.arange(2 * n) >= n
    order = jnp.lexsort((is_time, -jnp.append(entry, time), jnp.tile(strata, 2)))
    first = jnp.zeros(2 * n, int).at[order].set(jnp.cumsum(is_time[order]))[:n]
    return jnp.where((first < n) & (strata[first.clip(max=n - 1)] == strata), first, n)


class _Terms(dist.Unit):
    """A factor whose `log_prob` has a term for each row, and whose `log_factor` is their sum."""

    pytree_data_fields = ("terms",)

    def __init__(self, terms: Array) -> None:
        super().__init__(terms.sum())
        self.terms = terms

    def log_prob(self, value: ArrayLike, intermediates: object = None) -> Array:
        return self.terms


def log_partial_likelihood(
    eta: Array,
    time: Array,
    event: Array,
    strata: Array,
    weights: Array,
    efron: bool,
    entry: Array | None = None,
) -> Array:
    """A term for each row, whose sum is Σ over events of [η_i − log Σ over the risk set of exp η].

    Each row also gets its observed less its expected number of events. Those add up to zero, and
    give a censored row its share of the evidence.
    """
    order = jnp.lexsort((-time, strata))
    n = eta.size
    eta, time, event, strata, weights = (x[order] for x in (eta, time, event, strata, weights))
    event = event * (weights > 0)
    new_stratum = jnp.append(True, strata[1:] != strata[:-1])
    new_time = new_stratum | jnp.append(True, time[1:] != time[:-1])
    stratum = jnp.cumsum(new_stratum) - 1
    tie = jnp.cumsum(new_time) - 1

    def over_tie(values: Array) -> Array:
        return jax.ops.segment_sum(values, tie, n)[tie]

    eta = eta - jax.lax.stop_gradient(jax.ops.segment_max(eta, stratum, n))[stratum]
    risk = weights * jnp.exp(eta)
    at_risk = over_tie(jnp.where(jnp.roll(new_time, -1), _running_sum(risk, new_stratum), 0.0))
    if entry is not None:
        # The first row, in this order, of the times that each row was not yet there for.
        missed = _first_at_or_below(strata, time, entry[order])
        at_risk -= _running_sum(jax.ops.segment_sum(risk, missed, n + 1)[:n], new_stratum)
        at_risk = jnp.maximum(at_risk, over_tie(event * risk))
    deaths = jnp.maximum(over_tie(event), 1)
    jumps = event * weights / jnp.where(event > 0, at_risk, 1.0)
    hazard = _running_sum(jumps[::-1], jnp.roll(new_stratum, -1)[::-1])[::-1]
    expected = risk * over_tie(jnp.where(new_time, hazard, 0.0))
    if entry is not None:
        expected -= risk * jnp.append(hazard, 0.0)[missed]
    if efron:  # the l-th of d tied events finds l/d of their risk gone
        earlier = _running_sum(event, new_time) - event
        at_risk -= event * earlier / deaths * over_tie(event * risk)
    log_risk = over_tie(jnp.log(jnp.where(event > 0, at_risk, 1.0))) / deaths
    return jnp.zeros(n).at[order].set(event * weights * (eta - log_risk + 1) - expected)


class FollowUp(NamedTuple):
    """The arguments of a model function that describe survival times."""

    time: ArrayLike
    event: ArrayLike
    entry: ArrayLike | None
    strata: ArrayLike


def observe_times(
    eta: Array,
    rows: FollowUp,
    ties: str,
    sample_weight: ArrayLike | None,
    random_effects: FactorsLike,
) -> None:
    """Declare any random effects, and the partial likelihood as the site ``y``."""
    time, event, entry, strata = rows
    n = len(eta)
    eta = eta + random_part(random_effects, n, 1.0)
    event, weights = (jnp.asarray(x) * jnp.ones(n) for x in (event, row_weights(sample_weight)))
    efron = options.choice(ties, "ties", ("efron", "breslow")) == "efron"
    if entry is None:
        time = ranks(time, "time", n)
    else:
        join = jnp.append if isinstance(time, Tracer) or isinstance(entry, Tracer) else np.append
        time, entry = ranks(join(time, entry), "time or entry", 2 * n).reshape(2, n)
    strata = ranks(strata, "strata", n)
    terms = log_partial_likelihood(eta, time, event, strata, weights, efron, entry)
    numpyro.sample("y", _Terms(terms), obs=jnp.zeros(0), infer={"is_auxiliary": True})


@documented(MODELS)
def cox(
    X: ArrayLike,
    time: ArrayLike,
    event: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    ties: str = "efron",
    strata: ArrayLike = 0,
    offset: ArrayLike = 0.0,
    lambda0: ArrayLike | None = None,
    lambda1: ArrayLike | None = 1.0,
    lambda1_prior: SlabLike = None,
    theta: ArrayLike | None = None,
    a: ArrayLike = 1.0,
    b: ArrayLike | None = None,
    theta_groups: ArrayLike | None = None,
    unpenalized: ArrayLike | None = None,
    flat_scale: float = 10.0,
    sample_weight: ArrayLike = 1.0,
    random_effects: FactorsLike = None,
    reparam: bool = True,
) -> None:
    """Proportional hazards with spike-and-slab LASSO coefficients::

        hazard_i(t) = baseline_stratum(t) · exp(offset_i + z_iᵀα + x_iᵀβ)
        β_j ~ θ Laplace(rate λ1) + (1 − θ) Laplace(rate λ0),   θ ~ Beta(a, b)

    The sites are ``beta``, ``theta``, ``alpha`` and ``y``. The partial likelihood stands in for the
    likelihood, so the model cannot simulate times. NumPyro's ``log_likelihood`` gives a term for
    each row, weight included, and they add up to its log.

    Parameters
    ----------
    {X}
    time : array_like of shape (n,)
        The time at which each row's follow-up ended.
    {event} {entry} {ties} {strata}
    {offset} {lambda0} {lambda1} {lambda1_prior} {theta} {a} {b} {theta_groups}
    {unpenalized} {flat_scale} {sample_weight}
    {random_effects} {reparam}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> from numpyro.infer.inspect import get_model_relations
    >>> rng = np.random.default_rng(0)
    >>> X, time, event = rng.standard_normal((20, 3)), rng.exponential(size=20), np.ones(20)
    >>> sorted(get_model_relations(sslzoo.models.cox, (X, time, event))["sample_dist"])
    ['beta', 'beta_base', 'theta', 'y']
    """
    X = jnp.asarray(X)
    beta = coefficients(
        X.shape, lambda0, lambda1, lambda1_prior, theta, a, b, theta_groups, reparam
    )
    eta = jnp.asarray(offset) + flat_terms(unpenalized, False, flat_scale) + X @ beta
    observe_times(eta, FollowUp(time, event, entry, strata), ties, sample_weight, random_effects)
