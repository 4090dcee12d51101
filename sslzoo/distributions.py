"""The priors as NumPyro distributions, for use in any model."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import promote_shapes, validate_sample

__all__ = ["SpikeSlabLaplace"]


class SpikeSlabLaplace(Distribution):
    """The spike-and-slab LASSO prior, with its indicator summed out.

    The density is θ ψ(β | λ1) + (1 − θ) ψ(β | λ0), where ψ(β | λ) = (λ/2) exp(−λ|β|).

    Parameters
    ----------
    lambda0 : array_like
        The spike's rate λ0. It is a rate, not a scale: larger is narrower.
    lambda1 : array_like
        The slab's rate λ1.
    theta : array_like
        The slab's weight θ, from 0 to 1.
    validate_args : bool, optional
        As for any NumPyro distribution.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {
        "lambda0": constraints.positive,
        "lambda1": constraints.positive,
        "theta": constraints.unit_interval,
    }
    support = constraints.real
    reparametrized_params: ClassVar[list[str]] = ["lambda0", "lambda1"]

    def __init__(
        self,
        lambda0: ArrayLike,
        lambda1: ArrayLike,
        theta: ArrayLike,
        *,
        validate_args: bool | None = None,
    ) -> None:
        self.lambda0, self.lambda1, self.theta = promote_shapes(lambda0, lambda1, theta)
        shape = jnp.broadcast_shapes(jnp.shape(lambda0), jnp.shape(lambda1), jnp.shape(theta))
        super().__init__(batch_shape=shape, validate_args=validate_args)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw the indicator, then a Laplace variable with its rate."""
        shape = tuple(sample_shape) + self.batch_shape
        indicator_key, value_key = jax.random.split(key)
        in_slab = jax.random.uniform(indicator_key, shape) < self.theta
        return jax.random.laplace(value_key, shape) / jnp.where(in_slab, self.lambda1, self.lambda0)

    def _log_components(self, value: ArrayLike) -> tuple[Array, Array]:
        size = jnp.abs(value)
        spike = jnp.log1p(-self.theta) + jnp.log(0.5 * self.lambda0) - self.lambda0 * size
        slab = jnp.log(self.theta) + jnp.log(0.5 * self.lambda1) - self.lambda1 * size
        return spike, slab

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        """The log density."""
        return jnp.logaddexp(*self._log_components(value))

    def slab_probability(self, value: ArrayLike) -> Array:
        """p*(β), the probability that the value came from the slab."""
        spike, slab = self._log_components(value)
        return jax.nn.sigmoid(slab - spike)

    def cdf(self, value: ArrayLike) -> Array:
        """The distribution function."""
        negative = jnp.less(value, 0)
        size = jnp.where(negative, jnp.negative(value), value)
        tail = self.theta * jnp.exp(-self.lambda1 * size)
        tail = 0.5 * (tail + (1 - self.theta) * jnp.exp(-self.lambda0 * size))
        return jnp.where(negative, tail, 1 - tail)

    @property
    def mean(self) -> Array:
        """Zero."""
        return jnp.zeros(self.batch_shape)

    @property
    def variance(self) -> Array:
        """2θ/λ1² + 2(1 − θ)/λ0²."""
        value = 2 * self.theta / self.lambda1 / self.lambda1
        value = value + 2 * (1 - self.theta) / self.lambda0 / self.lambda0
        return jnp.broadcast_to(value, self.batch_shape)
