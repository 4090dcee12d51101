"""The NumPyro sites that regressions share: the coefficients and the response."""

from numbers import Real
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from sslzoo import options
from sslzoo.core.jax_models.observe import class_codes, weighted
from sslzoo.core.jax_models.sites import SlabLike, default_spike, ssl_prior
from sslzoo.regression.dependence.sites import DependenceArguments, observe_series, random_part
from sslzoo.regression.likelihoods.dispatch import family_named
from sslzoo.regression.likelihoods.family import RowFamily


def coefficients(
    shape: tuple[int, ...],
    lambda0: ArrayLike | None,
    lambda1: ArrayLike | None,
    lambda1_prior: SlabLike,
    theta: ArrayLike | None,
    a: ArrayLike,
    b: ArrayLike | None,
    theta_groups: ArrayLike | None,
    reparam: bool,
) -> Array:
    """Declare ``beta``, and any ``theta`` and ``lambda1``, for a design of this shape."""
    lambda0 = default_spike(lambda0, shape[0], shape[1])
    if theta_groups is not None:
        if b is None or jnp.ndim(b) == 0:
            sizes = np.maximum(np.bincount(np.asarray(theta_groups)), 1.0)
            b = sizes.size * sizes if b is None else jnp.full(sizes.size, b)
        if theta is None:
            theta = numpyro.sample("theta", dist.Beta(a, b).to_event(1))
        theta = jnp.asarray(theta)[theta_groups]
    return ssl_prior(
        "beta", shape[1], lambda0=lambda0, lambda1=lambda1, theta=theta, a=a, b=b,
        theta_name="theta", lambda1_prior=lambda1_prior, lambda1_name="lambda1", reparam=reparam,
    )  # fmt: skip


def family_with(
    family: str, quantile: ArrayLike, power: ArrayLike, grades: int, reference: int
) -> RowFamily:
    """The family that a model function's arguments describe."""
    if isinstance(quantile, Real):
        options.positive(quantile, "quantile", below=1)
    constants: dict[str, Any] = {"quantile": quantile, "power": power}
    likelihood = family_named(family).given(**constants)
    return (
        likelihood
        if likelihood.has_dispersion
        else likelihood.given(levels=grades, reference=reference)
    )


def observe(
    eta: Array,
    y: ArrayLike | None,
    likelihood: RowFamily,
    trials: ArrayLike | None,
    dispersion: ArrayLike | None,
    sigma_scale: ArrayLike,
    sample_weight: ArrayLike | None,
    dependence: DependenceArguments,
    noise_factor: ArrayLike | None = None,
) -> None:
    """Declare the response ``y`` given its linear predictor, and the family's parameters.

    A Gaussian response may have a `noise_factor` on each row's σ.
    """
    known = None if dispersion is None else jnp.asarray(dispersion)
    parameters = likelihood.sites(known, jnp.asarray(sigma_scale))
    unit = parameters["sigma"] if likelihood.quadratic else 1.0
    eta = eta + random_part(dependence.random_effects, len(eta), unit)
    if dependence.autoregressive:
        if not likelihood.quadratic or noise_factor is not None:
            raise ValueError("autoregressive is for a Gaussian response with one noise level.")
        observe_series(eta, y, parameters["sigma"], sample_weight, dependence)
        return
    if noise_factor is not None:
        parameters["sigma"] = parameters["sigma"] * noise_factor
    response = likelihood.distribution(
        eta, jnp.asarray(1 if trials is None else trials), parameters
    )
    power: ArrayLike | None = None if known is None or likelihood.has_dispersion else 1 / known
    if (constants := likelihood.constants) is not None:
        power = None if likelihood.smooth else constants.power
        y = class_codes(y, constants.levels) if constants.levels else y
    plate = numpyro.plate("observation", eta.shape[0])
    with plate, weighted(sample_weight), weighted(power):
        numpyro.sample("y", response, obs=None if y is None else jnp.asarray(y))
