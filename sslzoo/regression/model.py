"""The NumPyro sites that regressions share: the coefficients and the response."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from sslzoo import options
from sslzoo.core.observe import weighted
from sslzoo.core.sites import SlabLike, default_spike, ssl_prior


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


def observe(
    eta: Array,
    y: ArrayLike | None,
    family: str,
    trials: ArrayLike | None,
    dispersion: ArrayLike | None,
    sigma_scale: ArrayLike,
    sample_weight: ArrayLike | None,
    noise_factor: ArrayLike = 1.0,
) -> None:
    """Declare the response ``y`` given its linear predictor, and ``sigma`` or ``dispersion``."""
    options.choice(family, "family", options.FAMILIES)
    if dispersion is None and family == "gaussian":
        dispersion = numpyro.sample("sigma", dist.HalfCauchy(sigma_scale)) ** 2
    elif dispersion is None and family in ("negative_binomial", "gamma"):
        # F(1, 1), which is the square of a HalfCauchy(1) variable.
        prior = dist.TransformedDistribution(dist.HalfCauchy(), dist.transforms.PowerTransform(2.0))
        dispersion = numpyro.sample("dispersion", prior)
    phi = jnp.asarray(1.0 if dispersion is None else dispersion)

    if family == "gaussian":
        response = dist.Normal(eta, jnp.sqrt(phi) * noise_factor)
    elif family == "binomial":
        count = jnp.asarray(1 if trials is None else trials).astype(int)
        response = dist.BinomialLogits(eta, count, validate_args=False)
    elif family == "poisson":
        response = dist.Poisson(jnp.exp(eta), validate_args=False)
    elif family == "negative_binomial":
        response = dist.NegativeBinomialLogits(1 / phi, eta + jnp.log(phi), validate_args=False)
    else:
        response = dist.Gamma(1 / phi, jnp.exp(-eta) / phi)

    quasi = dispersion is not None and family in ("binomial", "poisson")
    plate = numpyro.plate("observation", eta.shape[0])
    with plate, weighted(sample_weight), weighted(1 / phi if quasi else None):
        numpyro.sample("y", response, obs=None if y is None else jnp.asarray(y))
