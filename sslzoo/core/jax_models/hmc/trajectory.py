"""The Hamiltonian move of every continuous site, given which units are in the slab.

A unit of m coefficients with the rate λ is Normal(0, e/λ²) given e ~ Gamma((m + 1)/2, rate 1/2).
Given e the prior has no kink, and the mass h + λ²/e fits the spike and the slab alike.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sslzoo.core.jax_models.flat_model import Rates
from sslzoo.core.jax_models.hmc.frame import Frame, Space, component

_DIVERGENT = 1000.0  # the error in energy, as in NUTS


class Metric(NamedTuple):
    """The parts of the mass that stay fixed."""

    curvature: Array  # h, for each coefficient
    rates: Rates  # typical ones: a mass that followed the moving sites would not be reversible
    variance: Array  # of each other site


class Trajectory(NamedTuple):
    """Where the move ended, and how it went."""

    u: Array
    accept_prob: Array
    diverging: Array
    energy: Array  # kinetic, at the end


def mixing_variables(key: Array, size: Array) -> Array:
    """Draw each e given λ‖β‖, for which 1/e is inverse Gaussian."""
    first, second = jax.random.split(key)
    square = jax.random.normal(first, size.shape) ** 2
    root = size + 0.5 * square + jnp.sqrt(square * (size + 0.25 * square)) + 1e-20
    larger = jax.random.uniform(second, size.shape) * (root + size) <= root
    return jnp.maximum(jnp.where(larger, root, size**2 / root), 1e-20)


def travel(
    space: Space,
    frame: Frame,
    metric: Metric,
    key: Array,
    u: Array,
    rates: Rates,
    slab: Array,
    step_size: Array,
    steps: Array,
) -> Trajectory:
    """Take leapfrog steps from `u`, where the priors have these `rates`, and accept or reject."""
    model = space.model
    keys = jax.random.split(key, 3)
    first_weight, first_rate = component(rates, slab)
    mixing = mixing_variables(keys[0], first_rate * model.norms(u))
    precision = model.spread(component(metric.rates, slab)[1] ** 2 / mixing)
    inverse_mass = jnp.append(1 / (metric.curvature + precision), metric.variance)

    def log_density(u: Array) -> Array:
        rest, rates = space.density(frame, u)
        weight, rate = component(rates, slab)
        # Ratios keep the sum small enough for 32 bits.
        constants = jnp.log(weight / first_weight) + model.sizes * jnp.log(rate / first_rate)
        return rest + jnp.sum(constants - 0.5 * rate**2 / mixing * model.total(u[: model.p] ** 2))

    def kinetic(momentum: Array) -> Array:
        return 0.5 * inverse_mass @ momentum**2

    def leap(i: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        """Pass 0 only evaluates the start, so that the gradient is compiled once."""
        u, momentum, first, _ = carry
        u = u + jnp.where(i > 0, step_size, 0.0) * inverse_mass * momentum
        value, gradient = jax.value_and_grad(log_density)(u)
        momentum = momentum + jnp.where((i == 0) | (i == steps), 0.5, 1.0) * step_size * gradient
        return u, momentum, jnp.where(i == 0, value, first), value

    momentum = jax.random.normal(keys[1], u.shape) / jnp.sqrt(inverse_mass)
    start = u, momentum, jnp.zeros(()), jnp.zeros(())
    end, final, first, last = jax.lax.fori_loop(0, steps + 1, leap, start)
    gain = last - first + kinetic(momentum) - kinetic(final)
    gain = jnp.where(jnp.isfinite(gain), gain, -jnp.inf)
    accepted = jnp.log(jax.random.uniform(keys[2])) < gain
    return Trajectory(
        jnp.where(accepted, end, u),
        jnp.exp(jnp.minimum(gain, 0.0)),
        gain < -_DIVERGENT,
        kinetic(jnp.where(accepted, final, momentum)),
    )
