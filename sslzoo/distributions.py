"""The priors as NumPyro distributions, to plot them or to use them in any model.

Inside a model, `sslzoo.ssl_prior` and `sslzoo.ssl_group_prior` are usually better, since they can
learn θ and the slab, and help NUTS to mix.
"""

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


def log_weights(theta: ArrayLike) -> tuple[Array, Array]:
    """log(1 − θ) and log θ, with a finite gradient even where θ has rounded to 1 or to 0."""
    one, zero = jnp.equal(theta, 1), jnp.equal(theta, 0)
    spike = jnp.where(one, -jnp.inf, jnp.log1p(-jnp.where(one, 0.0, theta)))
    return spike, jnp.where(zero, -jnp.inf, jnp.log(jnp.where(zero, 1.0, theta)))


class SpikeSlabLaplace(Distribution):
    """The spike-and-slab LASSO prior: a mixture of a narrow and a wide Laplace density.

    The density is θ ψ(β | λ1) + (1 − θ) ψ(β | λ0), where ψ(β | λ) = (λ/2) exp(−λ|β|).

    Parameters
    ----------
    lambda0 : array_like
        The rate λ0 of the *spike*, the narrow part. Set it so that 1/λ0 is a negligible size.
    lambda1 : array_like
        The rate λ1 of the *slab*, the wide part. Set it so that 1/λ1 is the size of a real effect.
    theta : array_like
        The slab's weight θ, from 0 to 1: the share of effects that you expect to be real.
    validate_args : bool, optional
        Whether to check that parameters and values are in range. By default NumPyro's own setting
        decides. Turn it on to trace the source of a NaN.

    Examples
    --------
    >>> import numpy as np
    >>> from sslzoo.distributions import SpikeSlabLaplace
    >>> prior = SpikeSlabLaplace(lambda0=50.0, lambda1=1.0, theta=0.1)
    >>> prior.slab_probability(np.array([0.0, 0.05, 0.5])).round().tolist()
    [0.0, 0.0, 1.0]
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
        """Draw values: first whether each is in the slab, then a Laplace variable with that rate.

        Parameters
        ----------
        key : jax.Array
            A random key.
        sample_shape : tuple of int, default=()
            The shape of the independent draws, such as ``(1000,)``; by default there is one.
        """
        shape = tuple(sample_shape) + self.batch_shape
        indicator_key, value_key = jax.random.split(key)
        in_slab = jax.random.uniform(indicator_key, shape) < self.theta
        return jax.random.laplace(value_key, shape) / jnp.where(in_slab, self.lambda1, self.lambda0)

    def _log_components(self, value: ArrayLike) -> tuple[Array, Array]:
        size = jnp.abs(value)
        spike, slab = log_weights(self.theta)
        spike = spike + jnp.log(0.5 * self.lambda0) - self.lambda0 * size
        slab = slab + jnp.log(0.5 * self.lambda1) - self.lambda1 * size
        return spike, slab

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        """The log density.

        Parameters
        ----------
        value : array_like
            The values of β at which to take it.
        """
        return jnp.logaddexp(*self._log_components(value))

    def slab_probability(self, value: ArrayLike) -> Array:
        """The probability that a value came from the slab, which rises with its size.

        Parameters
        ----------
        value : array_like
            The values of β at which to take it.
        """
        spike, slab = self._log_components(value)
        return jax.nn.sigmoid(slab - spike)

    def cdf(self, value: ArrayLike) -> Array:
        """The distribution function.

        Parameters
        ----------
        value : array_like
            The values of β at which to take it.
        """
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
    """The spike-and-slab group LASSO prior on a vector: each group is all spike or all slab.

    A group of m coefficients has the density θ Ψ(β | λ1) + (1 − θ) Ψ(β | λ0), where
    Ψ(β | λ) = C_m λ^m exp(−λ‖β‖) and 1/C_m = 2^m π^((m − 1)/2) Γ((m + 1)/2). The shapes of the
    rates and of θ set the batch shape.

    Parameters
    ----------
    lambda0 : array_like
        The rate λ0 of the *spike*, the narrow part. Set it so that m/λ0, a group's mean norm there,
        is negligible.
    lambda1 : array_like
        The rate λ1 of the *slab*, the wide part. Set it so that m/λ1 is the norm of a real group.
    theta : array_like
        The slab's weight θ, from 0 to 1: the share of groups that you expect to be real.
    groups : int or sequence
        The size of a single group, or a label for each entry of a vector of independent groups.
    scale_rates : bool, default=False
        Multiply both rates of each group by √m, as the estimators do. Set it if the groups differ
        in size, so that a coefficient has about the same variance in each.
    validate_args : bool, optional
        Whether to check that parameters and values are in range. By default NumPyro's own setting
        decides. Turn it on to trace the source of a NaN.

    Examples
    --------
    >>> import numpy as np
    >>> from sslzoo.distributions import GroupSpikeSlabLaplace
    >>> prior = GroupSpikeSlabLaplace(50.0, 1.0, 0.1, groups=["a", "a", "b"])
    >>> prior.slab_probability(np.array([0.0, 0.5, 0.0])).round().tolist()
    [1.0, 0.0]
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

    def _by_group(self) -> tuple[Ints, Ints, Array, Array, Array]:
        """Each entry's group; then m, the two rates and θ along a last axis of groups."""
        codes = np.array(self.codes, dtype=int)
        sizes = np.bincount(codes)
        factor = np.sqrt(sizes) if self.scale_rates else 1.0
        parameters = (self.lambda0, self.lambda1, self.theta)
        spike, slab, theta = (jnp.asarray(x)[..., None] for x in parameters)
        return codes, sizes, spike * factor, slab * factor, theta

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw vectors.

        Each group draws whether it is in the slab, then a variance ξ ~ Gamma((m + 1)/2, rate λ²/2),
        and then its values from Normal(0, ξI).

        Parameters
        ----------
        key : jax.Array
            A random key.
        sample_shape : tuple of int, default=()
            The shape of the independent draws, such as ``(1000,)``; by default there is one.
        """
        codes, sizes, spike, slab, theta = self._by_group()
        shape = (*sample_shape, *self.batch_shape)
        keys = jax.random.split(key, 3)
        rate = jnp.where(jax.random.uniform(keys[0], (*shape, sizes.size)) < theta, slab, spike)
        sd = jnp.sqrt(2 * jax.random.gamma(keys[1], 0.5 * (sizes + 1), rate.shape)) / rate
        return sd[..., codes] * jax.random.normal(keys[2], (*shape, codes.size))

    def _log_components(self, value: ArrayLike) -> tuple[Array, Array]:
        codes, sizes, spike, slab, theta = self._by_group()
        square = jnp.zeros((*jnp.shape(value)[:-1], sizes.size))
        square = square.at[..., codes].add(jnp.square(value))
        norm = jnp.sqrt(jnp.where(square > 0, square, 1.0)) * (square > 0)  # a finite gradient at 0
        log_c = log_group_constant(sizes)
        in_spike, in_slab = log_weights(theta)
        in_spike = in_spike + log_c + sizes * jnp.log(spike) - spike * norm
        in_slab = in_slab + log_c + sizes * jnp.log(slab) - slab * norm
        return in_spike, in_slab

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        """The log density of a whole vector.

        Parameters
        ----------
        value : array_like
            Vectors β, along the last axis.
        """
        return jnp.logaddexp(*self._log_components(value)).sum(axis=-1)

    def slab_probability(self, value: ArrayLike) -> Array:
        """The probability that each group came from the slab, in the order of the sorted labels.

        Parameters
        ----------
        value : array_like
            Vectors β, along the last axis.
        """
        spike, slab = self._log_components(value)
        return jax.nn.sigmoid(slab - spike)

    @property
    def mean(self) -> Array:
        """Zero."""
        return jnp.zeros(self.shape())

    @property
    def variance(self) -> Array:
        """(m + 1) [θ/λ1² + (1 − θ)/λ0²] for each entry."""
        codes, sizes, spike, slab, theta = self._by_group()
        return ((theta / slab**2 + (1 - theta) / spike**2) * (sizes + 1))[..., codes]
