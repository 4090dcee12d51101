"""The prior statements that the model functions share."""

import math
from numbers import Real

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from sslzoo.distributions import SpikeSlabLaplace
from sslzoo.inputs import options
from sslzoo.models.stretch import STRETCHES, Stretch


def ssl_prior(
    name: str,
    shape: int | tuple[int, ...],
    *,
    lambda0: ArrayLike = 50.0,
    lambda1: ArrayLike = 1.0,
    theta: ArrayLike | None = None,
    a: ArrayLike = 1.0,
    b: ArrayLike | None = None,
    theta_name: str | None = None,
    reparam: bool = True,
) -> Array:
    """Declare spike-and-slab LASSO coefficients inside a NumPyro model.

    β_j ~ θ Laplace(rate λ1) + (1 − θ) Laplace(rate λ0), and θ ~ Beta(a, b).

    Parameters
    ----------
    name : str
        The name of the coefficients' site.
    shape : int or tuple of int
        Their shape.
    lambda0 : array_like, default=50
        The spike's rate. About five over a coefficient's standard error suits selection: that is
        5√n/σ in a linear model with standardised columns.
    lambda1 : array_like, default=1
        The slab's rate.
    theta : array_like, optional
        The slab's weight: fixed, or computed from other sites. By default it is a new site.
    a, b : array_like, default=1 and the number of coefficients
        The Beta prior of that new site.
    theta_name : str, default=name + "_theta"
        Its name.
    reparam : bool, default=True
        Sample a stretched copy, named ``name + "_base"``, in which the spike and the slab have
        similar widths, and record the coefficients as a deterministic site. The distribution is
        the same and NUTS mixes far better. Turn it off to condition on the coefficients.

    Returns
    -------
    jax.Array
        The coefficients.
    """
    if isinstance(lambda0, Real) and isinstance(lambda1, Real):
        options.spike_rate(lambda0, options.positive(lambda1, "lambda1"))
    shape = (int(shape),) if isinstance(shape, int | np.integer) else tuple(shape)
    if theta is None:
        b = float(max(math.prod(shape), 1)) if b is None else b
        theta = numpyro.sample(theta_name or f"{name}_theta", dist.Beta(a, b))
    prior = SpikeSlabLaplace(lambda0, lambda1, theta).expand(shape)
    if not reparam:
        return numpyro.sample(name, prior.to_event(len(shape)))
    stretch = Stretch(lambda0, lambda1)
    base = numpyro.sample(
        f"{name}_base",
        dist.TransformedDistribution(prior, stretch).to_event(len(shape)),
        infer={STRETCHES: ("_base", stretch)},
    )
    return numpyro.deterministic(name, stretch.inv(base))


def coefficients(
    shape: tuple[int, ...],
    lambda0: ArrayLike | None,
    lambda1: ArrayLike,
    theta: ArrayLike | None,
    a: ArrayLike,
    b: ArrayLike | None,
    theta_groups: ArrayLike | None,
    reparam: bool,
) -> Array:
    """Declare ``beta`` and ``theta`` for a design of this shape."""
    n, p = shape
    if lambda0 is None:
        lambda0 = max(5 * math.sqrt(n), math.sqrt(40 * p))
    if theta_groups is not None:
        if b is None or jnp.ndim(b) == 0:
            sizes = np.maximum(np.bincount(np.asarray(theta_groups)), 1.0)
            b = sizes.size * sizes if b is None else jnp.full(sizes.size, b)
        if theta is None:
            theta = numpyro.sample("theta", dist.Beta(a, b).to_event(1))
        theta = jnp.asarray(theta)[theta_groups]
    return ssl_prior(
        "beta", p, lambda0=lambda0, lambda1=lambda1, theta=theta, a=a, b=b, theta_name="theta",
        reparam=reparam,
    )  # fmt: skip


def flat_terms(
    unpenalized: ArrayLike | None, fit_intercept: bool, flat_scale: float
) -> Array | float:
    """Declare the sites ``intercept`` and ``alpha``; return their part of the linear predictor."""
    if math.isinf(flat_scale):
        prior = dist.ImproperUniform(dist.constraints.real, (), ())
    else:
        prior = dist.Normal(0.0, flat_scale)
    total = numpyro.sample("intercept", prior) if fit_intercept else 0.0
    if unpenalized is not None:
        Z = jnp.asarray(unpenalized)
        total = total + Z @ numpyro.sample("alpha", prior.expand([Z.shape[1]]).to_event(1))
    return total
