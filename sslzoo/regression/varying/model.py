"""The varying-coefficient model for longitudinal data."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from sslzoo.core.docstrings import GROUP_MODELS, documented
from sslzoo.core.jax_models.handler_values import supplied, warn_if_predicting_without
from sslzoo.core.jax_models.observe import counted_rows, in_two_parts, ranks, row_weights
from sslzoo.core.jax_models.sites import SlabLike, flat_terms
from sslzoo.hints import Names
from sslzoo.numerics.compiled import Bools
from sslzoo.regression.group.model import group_coefficients
from sslzoo.regression.parts.spline_sites import orthonormal_basis, supplied_basis
from sslzoo.regression.parts.splines import knots_for, natural_spline
from sslzoo.regression.varying.errors import Serial, SerialNormal
from sslzoo.regression.varying.serial import GROWTH_MEANS, GROWTH_SDS, GROWTH_SITES, RANGE_PRIOR


def _columns(
    X: ArrayLike, time: ArrayLike, n_basis: int, counted: Bools
) -> tuple[ArrayLike, list[int], ArrayLike]:
    """The products of X with the splines in time, their groups, and the splines of β_0."""
    times = np.asarray(time, float)
    knots = knots_for(times[counted], n_basis)
    splines = natural_spline(times, knots)
    blocks = [x[:, None] * splines for x in np.asarray(X, float).T]
    columns, own = orthonormal_basis(blocks, [knots], [np.eye(knots.size)], 1.0 * counted)
    basis = supplied_basis()
    (basis or own).record()
    if basis is None:
        return columns, own.groups(None), splines[:, 1:]
    size = np.shape(basis.knots)[1]
    first, others = (
        basis.at(times[:, None], np.zeros(np.shape(values)[0], int), values)
        for values in (np.eye(size)[1:], basis.values)
    )
    return jnp.asarray(X)[:, basis.terms] * others, basis.groups(own), first


def _elapsed(time: ArrayLike, counted: Bools) -> Array:
    """Each time from the site ``time_origin``, as a share of the site ``time_span``."""
    parts = in_two_parts(time)
    rough = (parts - parts[:, :1]).sum(axis=0)[counted]
    own = {"time_origin": parts[:, counted][:, rough.argmin()], "time_span": jnp.ptp(rough)}
    warn_if_predicting_without("time_span", "beta", "the span is that of the present rows")
    origin, span = (
        numpyro.deterministic(name, value if (given := supplied(name)) is None else given)
        for name, value in own.items()
    )
    return (parts - origin[:, None]).sum(axis=0) / jnp.where(span > 0, span, 1.0)


@documented(GROUP_MODELS)
def varying(
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    time: ArrayLike,
    subject: ArrayLike,
    n_basis: int = 6,
    groups: Names | None = None,
    random_slopes: bool = False,
    lambda0: ArrayLike | None = None,
    lambda1: ArrayLike | None = 2.0,
    lambda1_prior: SlabLike = None,
    theta: ArrayLike | None = None,
    a: ArrayLike = 2.0,
    b: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    sigma_scale: ArrayLike = 1.0,
    fit_intercept: bool = True,
    unpenalized: ArrayLike | None = None,
    flat_scale: float = 10.0,
    sample_weight: ArrayLike = 1.0,
    reparam: bool = True,
) -> None:
    """Coefficients that are spline curves in time, each of them one group of the `group` prior::

        y_i = β_0(t_i) + Σ_k x_ik β_k(t_i) + e_i,   e_i ~ Normal(0, σ)
        corr(e_i, e_j) = ρ exp(−|t_i − t_j| / (ℓ · span of the times)) within a subject
        ρ ~ Uniform(0, 1),   log ℓ ~ Normal(log 0.5, 1.5)

    The sites are those of `linear`, with ``correlation`` for ρ and ``correlation_range`` for ℓ. The
    sites ``time_*`` and ``basis_*`` record the scale of time and the splines, so that NumPyro's
    ``Predictive`` keeps them on new rows.

    Parameters
    ----------
    X : array_like of shape (n, p)
        The columns to select among, with a row for each visit.
    {y}
    time : array_like of shape (n,)
        The time of each visit.
    subject : array_like of shape (n,)
        A label that says whose visit it is.
    n_basis : int, default=6
        The degrees of freedom of each curve; raise it for effects that change fast. The products of
        a column with this natural spline basis are made orthonormal, and β_0 is unpenalised.
    groups : sequence, optional
        Give it to use a basis of your own. X then holds those products, this has a label for each
        that says which curve it belongs to, and `unpenalized` holds the basis of β_0.
    random_slopes : bool, default=False
        Set it if subjects drift apart over time. With t from 0 to 1, it multiplies e_i by
        exp(g (t − ½)), and adds b (t − pivot) for each subject, where b ~ Normal(0, σκ). The sites
        ``log_slope_sd`` (log κ), ``slope_pivot`` and ``noise_trend`` (g) are Normal(0, 2),
        Normal(½, 1) and Normal(0, 2).
    {lambda0} {lambda1} {lambda1_prior} {theta} {a} {b}
    {sigma} {sigma_scale} {fit_intercept} {unpenalized} {flat_scale}
    sample_weight : array_like of shape (n,), default=1
        How many times each subject counts, if not once. Give all its rows the same weight.
    {reparam}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> from numpyro.infer.inspect import get_model_relations
    >>> X = np.random.default_rng(0).standard_normal((20, 3))
    >>> visits = {"time": np.arange(20) % 5, "subject": np.arange(20) // 5, "n_basis": 2}
    >>> sites = get_model_relations(sslzoo.models.varying, (X, X[:, 0]), visits)
    >>> sites["sample_dist"]["correlation"]
    'Uniform'
    """
    n = np.shape(X)[0]
    counted = counted_rows(sample_weight, n)
    subject = ranks(subject, "subject", n)
    order = jnp.lexsort((ranks(time, "time", n), subject))
    if groups is None:
        X, groups, baseline = _columns(X, time, n_basis, counted)
        given = [] if unpenalized is None else [jnp.asarray(unpenalized)]
        unpenalized = jnp.column_stack([baseline, *given])
    X = jnp.asarray(X)

    beta = group_coefficients(
        X.shape, groups, lambda0, lambda1, lambda1_prior, theta, a, b, reparam
    )
    mean = flat_terms(unpenalized, fit_intercept, flat_scale) + X @ beta
    if sigma is None:
        sigma = numpyro.sample("sigma", dist.HalfCauchy(sigma_scale))
    share = numpyro.sample("correlation", dist.Uniform(0.0, 1.0))
    reach = numpyro.sample("correlation_range", dist.LogNormal(*RANGE_PRIOR))

    elapsed = _elapsed(time, counted)[order]
    scale = jnp.asarray(sigma)
    lever = None
    if random_slopes:
        log_sd, pivot, trend = (
            numpyro.sample(name, dist.Normal(*prior))
            for name, *prior in zip(GROWTH_SITES, GROWTH_MEANS, GROWTH_SDS, strict=True)
        )
        lever = scale * jnp.exp(log_sd) * (elapsed - pivot)
        scale = scale * jnp.exp(trend * (elapsed.clip(0, 1) - 0.5))
    first = jnp.append(True, subject[order][1:] != subject[order][:-1])
    decay = ~first * jnp.exp(-jnp.abs(jnp.diff(elapsed, prepend=0.0)) / reach)
    weights = (jnp.ones(n) * row_weights(sample_weight))[order]
    errors = SerialNormal(mean, Serial(order, first, decay, share, weights, scale, lever))
    numpyro.sample("y", errors, obs=None if y is None else jnp.asarray(y))
