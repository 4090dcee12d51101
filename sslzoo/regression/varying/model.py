"""The varying-coefficient model for longitudinal data."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from sslzoo.core.sites import SlabLike, flat_terms
from sslzoo.hints import Names
from sslzoo.regression.group.model import group_coefficients
from sslzoo.regression.splines import knots_for, natural_spline, orthonormal_design
from sslzoo.regression.varying.serial import RANGE_PRIOR

_Pair = tuple[Array, Array]


class _SerialNormal(dist.Distribution):
    """Normal errors with the correlation ρ exp(−|Δt|/ℓ) within subjects, by a Kalman filter.

    `order` sorts the rows by subject and time, and `decay` is exp(−gap/ℓ) in that order, or 0 at
    a subject's first visit.
    """

    support = dist.constraints.real_vector
    pytree_data_fields = ("parts",)

    def __init__(self, *parts: Array) -> None:
        self.parts = parts  # mean, σ, ρ, order, decay, weights
        super().__init__((), jnp.shape(parts[0]))

    def _filter(self, values: Array, simulate: bool) -> _Pair:
        """Each error's mean and variance given the earlier ones, in units of σ."""
        _, _, share, _, decay, _ = self.parts

        def visit(state: _Pair, inputs: _Pair) -> tuple[_Pair, _Pair]:
            mean, doubt = state
            value, carry = inputs
            mean = carry * mean
            doubt = carry**2 * doubt + share * (1 - carry**2)
            variance = doubt + 1 - share
            surprise = value * jnp.sqrt(variance) if simulate else value - mean
            gain = doubt / variance
            return (mean + gain * surprise, doubt * (1 - gain)), (mean, variance)

        return jax.lax.scan(visit, (jnp.zeros(()), jnp.zeros(())), (values, decay))[1]

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        mean, sigma, _, order, _, _ = self.parts
        noise = jax.random.normal(key, mean.shape)
        expected, variance = self._filter(noise, True)
        return mean.at[order].add(sigma * (expected + jnp.sqrt(variance) * noise))

    def log_prob(self, value: Array) -> Array:
        mean, sigma, _, order, _, weights = self.parts
        errors = (value - mean)[order] / sigma
        expected, variance = self._filter(errors, False)
        terms = dist.Normal(expected, jnp.sqrt(variance)).log_prob(errors) - jnp.log(sigma)
        return weights[order] @ terms


def varying(
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    time: ArrayLike,
    subject: ArrayLike,
    n_basis: int = 6,
    groups: Names | None = None,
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

    The sites of ρ and ℓ are ``correlation`` and ``correlation_range``.

    Parameters
    ----------
    time, subject : array_like of shape (n,)
        Each row's time, and an integer for its subject.
    n_basis : int, default=6
        The size of the natural spline basis. The products of one column with it are made
        orthonormal, and β_0 joins the unpenalised terms.
    groups : sequence, optional
        If given, X already holds those products, with these labels, and `unpenalized` holds β_0's
        basis.

    Notes
    -----
    The other parameters are those of `group` and `linear`.
    """
    if groups is None:
        basis = natural_spline(np.asarray(time), knots_for(np.asarray(time), n_basis))
        X, groups = orthonormal_design([x[:, None] * basis for x in np.asarray(X).T])
        given = [] if unpenalized is None else [unpenalized]
        unpenalized = np.column_stack([basis[:, 1:], *given])
    X = jnp.asarray(X)
    time = jnp.asarray(time)
    subject = jnp.asarray(subject)

    beta = group_coefficients(
        X.shape, groups, lambda0, lambda1, lambda1_prior, theta, a, b, reparam
    )
    mean = flat_terms(unpenalized, fit_intercept, flat_scale) + X @ beta
    if sigma is None:
        sigma = numpyro.sample("sigma", dist.HalfCauchy(sigma_scale))
    share = numpyro.sample("correlation", dist.Uniform(0.0, 1.0))
    reach = numpyro.sample("correlation_range", dist.LogNormal(*RANGE_PRIOR))

    order = jnp.lexsort((time, subject))
    same = jnp.append(False, subject[order][1:] == subject[order][:-1])
    gap = jnp.abs(jnp.diff(time[order], prepend=time[order][:1])) / jnp.ptp(time)
    decay = same * jnp.exp(-gap / reach)
    weights = jnp.ones(len(X)) * sample_weight
    errors = _SerialNormal(mean, jnp.asarray(sigma), share, order, decay, weights)
    numpyro.sample("y", errors, obs=None if y is None else jnp.asarray(y))
