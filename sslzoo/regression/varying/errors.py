"""The errors of `serial.py`, as a NumPyro distribution."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

_Pair = tuple[Array, Array]


class Serial(NamedTuple):
    """The rows' correlation. All but `order`, which sorts them by subject and time, is sorted."""

    order: Array
    first: Array  # whether it is a subject's first visit
    decay: Array  # exp(−gap/ℓ), or 0 at a first visit
    share: Array  # ρ
    weights: Array
    scale: Array  # of the errors, apart from any slope
    lever: Array | None  # the standard deviation of the slope's part, with its sign


class SerialNormal(dist.Distribution):
    """`log_prob` has a term for each row, given the subject's earlier ones, by a Kalman filter."""

    support = dist.constraints.real
    pytree_data_fields = ("loc", "serial")

    def __init__(self, loc: Array, serial: Serial) -> None:
        self.loc = loc
        self.serial = serial
        super().__init__(jnp.shape(loc))

    @property
    def mean(self) -> Array:
        """The curves."""
        return self.loc

    def _filter(self, values: Array, simulate: bool) -> _Pair:
        """Each error's mean and variance given the earlier ones, in units of its scale."""
        share = self.serial.share

        def visit(state: _Pair, inputs: tuple[Array, ...]) -> tuple[_Pair, _Pair]:
            mean, doubt = state
            value, carry, counted = inputs
            mean = carry * mean
            doubt = carry**2 * doubt + share * (1 - carry**2)
            variance = doubt + 1 - share
            surprise = value * jnp.sqrt(variance) if simulate else value - mean
            gain = counted * doubt / variance
            return (mean + gain * surprise, doubt * (1 - gain)), (mean, variance)

        inputs = values, self.serial.decay, simulate | (self.serial.weights > 0)
        return jax.lax.scan(visit, (jnp.zeros(values.shape[1:]), jnp.zeros(())), inputs)[1]

    def _slope_filter(self, white: Array, pull: Array) -> _Pair:
        """The same for whitened errors, in which a standard normal slope counts `pull` times."""

        def visit(state: _Pair, inputs: tuple[Array, ...]) -> tuple[_Pair, _Pair]:
            value, own, first, counted = inputs
            slope, doubt = jnp.where(first, 0.0, state[0]), jnp.where(first, 1.0, state[1])
            variance = 1 + doubt * own**2
            gain = counted * doubt * own / variance
            new = slope + gain * (value - own * slope), doubt * (1 - gain * own)
            return new, (own * slope, variance)

        inputs = white, pull, self.serial.first, self.serial.weights > 0
        return jax.lax.scan(visit, (jnp.zeros(()), jnp.ones(())), inputs)[1]

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Responses for new subjects."""
        serial = self.serial
        noise = jax.random.normal(key, self.loc.shape)
        expected, variance = self._filter(noise, True)
        errors = serial.scale * (expected + jnp.sqrt(variance) * noise)
        if serial.lever is not None:
            slopes = jax.random.normal(jax.random.fold_in(key, 1), self.loc.shape)
            errors += serial.lever * slopes[jnp.cumsum(serial.first) - 1]
        return self.loc.at[serial.order].add(errors)

    def log_prob(self, value: Array) -> Array:
        """Each row's term, times its weight."""
        serial = self.serial
        errors = (value - self.loc)[serial.order]
        rows = errors if serial.lever is None else jnp.stack([errors, serial.lever])
        rows = (rows / serial.scale).T
        expected, variance = self._filter(rows, False)
        white = (rows - expected).T / jnp.sqrt(variance)
        normal = dist.Normal()
        if serial.lever is not None:
            white, pull = white
            expected, extra = self._slope_filter(white, pull)
            normal = dist.Normal(expected, jnp.sqrt(extra))
        terms = normal.log_prob(white) - jnp.log(serial.scale * jnp.sqrt(variance))
        return jnp.zeros(terms.shape).at[serial.order].set(serial.weights * terms)
