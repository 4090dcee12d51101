"""The priors as NumPyro distributions, for use in any model."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import promote_shapes, validate_sample

from sslzoo.hints import Names
from sslzoo.numerics.compiled import Ints
from sslzoo.numerics.evidence import log_group_constant

__all__ = ["GroupSpikeSlabLaplace", "SpikeSlabLaplace"]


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

    arg_constraints: ClassVar[dict[str, constraints.Constraint]] = {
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


class GroupSpikeSlabLaplace(Distribution):
    """The spike-and-slab group LASSO prior on a vector, with its indicators summed out.

    A group of m coefficients has the density θ Ψ(β | λ1) + (1 − θ) Ψ(β | λ0), where
    Ψ(β | λ) = C_m λ^m exp(−λ‖β‖) and 1/C_m = 2^m π^((m − 1)/2) Γ((m + 1)/2).

    Parameters
    ----------
    lambda0, lambda1, theta : array_like
        As for `SpikeSlabLaplace`. They set the batch shape.
    groups : int or sequence
        The size of a single group, or a label for each entry of a vector of independent groups.
    scale_rates : bool, default=False
        Multiply both rates of each group by √m, as the zoo's models do.
    validate_args : bool, optional
        As for any NumPyro distribution.
    """

    arg_constraints = SpikeSlabLaplace.arg_constraints
    support = constraints.real_vector
    reparametrized_params = SpikeSlabLaplace.reparametrized_params
    pytree_aux_fields = ("codes", "scale_rates")

    def __init__(
        self,
        lambda0: ArrayLike,
        lambda1: ArrayLike,
        theta: ArrayLike,
        groups: int | Names,
        *,
        scale_rates: bool = False,
        validate_args: bool | None = None,
    ) -> None:
        labels = np.zeros(groups) if isinstance(groups, int | np.integer) else np.asarray(groups)
        self.codes = tuple(np.unique(labels, return_inverse=True)[1].tolist())
        self.scale_rates = scale_rates
        self.lambda0, self.lambda1, self.theta = promote_shapes(lambda0, lambda1, theta)
        shape = jnp.broadcast_shapes(jnp.shape(lambda0), jnp.shape(lambda1), jnp.shape(theta))
        super().__init__(shape, (len(self.codes),), validate_args=validate_args)

    def by_group(self) -> tuple[Ints, Ints, Array, Array, Array]:
        """Each entry's group; then m, the two rates and θ along a last axis of groups."""
        codes = np.array(self.codes, dtype=int)
        sizes = np.bincount(codes)
        factor = np.sqrt(sizes) if self.scale_rates else 1.0
        parameters = (self.lambda0, self.lambda1, self.theta)
        spike, slab, theta = (jnp.asarray(x)[..., None] for x in parameters)
        return codes, sizes, spike * factor, slab * factor, theta

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw each indicator, then a variance ξ ~ Gamma((m + 1)/2, rate λ²/2), then N(0, ξI)."""
        codes, sizes, spike, slab, theta = self.by_group()
        shape = (*sample_shape, *self.batch_shape)
        keys = jax.random.split(key, 3)
        rate = jnp.where(jax.random.uniform(keys[0], (*shape, sizes.size)) < theta, slab, spike)
        sd = jnp.sqrt(2 * jax.random.gamma(keys[1], 0.5 * (sizes + 1), rate.shape)) / rate
        return sd[..., codes] * jax.random.normal(keys[2], (*shape, codes.size))

    def _log_components(self, value: ArrayLike) -> tuple[Array, Array]:
        codes, sizes, spike, slab, theta = self.by_group()
        square = jnp.zeros((*jnp.shape(value)[:-1], sizes.size))
        square = square.at[..., codes].add(jnp.square(value))
        norm = jnp.sqrt(jnp.where(square > 0, square, 1.0)) * (square > 0)  # a finite gradient at 0
        log_c = log_group_constant(sizes)
        in_spike = jnp.log1p(-theta) + log_c + sizes * jnp.log(spike) - spike * norm
        in_slab = jnp.log(theta) + log_c + sizes * jnp.log(slab) - slab * norm
        return in_spike, in_slab

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        """The log density."""
        return jnp.logaddexp(*self._log_components(value)).sum(axis=-1)

    def slab_probability(self, value: ArrayLike) -> Array:
        """p* for each group, in the order of the sorted labels."""
        spike, slab = self._log_components(value)
        return jax.nn.sigmoid(slab - spike)

    @property
    def mean(self) -> Array:
        """Zero."""
        return jnp.zeros(self.shape())

    @property
    def variance(self) -> Array:
        """(m + 1) [θ/λ1² + (1 − θ)/λ0²] for each entry."""
        codes, sizes, spike, slab, theta = self.by_group()
        return ((theta / slab**2 + (1 - theta) / spike**2) * (sizes + 1))[..., codes]
