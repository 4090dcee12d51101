"""Metropolis-Hastings jumps between the spike and the slab, guided by the gradient.

With the gradient g and a curvature h, the rest of the density is about exp(zβ − hβ²/2) in each
coefficient, where z = g + hβ. That gives every unit's slab odds, and a normal proposal in either
component. The guess affects only how often a jump is accepted.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sslzoo.core.jax_models.hmc.frame import Frame, Point, Space, component


class _Normals(NamedTuple):
    """A proposal for each coefficient."""

    mean: Array
    precision: Array

    def value(self, noise: Array) -> Array:
        return self.mean + noise / jnp.sqrt(self.precision)

    def noise(self, beta: Array) -> Array:
        return (beta - self.mean) * jnp.sqrt(self.precision)

    def log_prob(self, beta: Array) -> Array:
        return 0.5 * (jnp.log(self.precision) - self.precision * (beta - self.mean) ** 2)


class _Guess(NamedTuple):
    spike: _Normals
    slab: _Normals
    log_odds: Array


class Walker(NamedTuple):
    """What the jumps change, and what they know of it."""

    point: Point
    slab: Array
    guess: _Guess


def _choose(level: Array, weights: Array) -> Array:
    """The index at which the running total passes this share of the whole."""
    running = jnp.cumsum(weights)
    return jnp.argmax((running > level * running[-1]) & (weights > 0))


def _either(condition: Array, first: _Normals, second: _Normals) -> _Normals:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


class Jumps:
    """The flips and swaps at one curvature, which must not depend on what they change."""

    def __init__(self, space: Space, frame: Frame, curvature: Array) -> None:
        self.space = space
        self.model = space.model
        self.frame = frame
        self.curvature = curvature
        self.units = jnp.arange(self.model.sizes.size)

    def _approximate(self, z: Array, rate: Array) -> tuple[_Normals, Array]:
        """The posterior under one component, and its log evidence.

        The component is taken as a normal of its own variance, or for a unit far out in its tail,
        of the variance that gives it the right slope there.
        """
        model = self.model
        usual = rate**2 / (model.sizes + 1)
        size = model.norms(z / (self.curvature + model.spread(usual)))
        widening = jnp.maximum(rate * size / (model.sizes + 1), 1.0)
        precision = self.curvature + model.spread(usual / widening)
        evidence = model.total(z**2 / precision + jnp.log(model.spread(usual) / precision))
        evidence -= (model.sizes + 1) * (widening - 1)
        return _Normals(z / precision, precision), 0.5 * evidence

    def at(self, u: Array, slab: Array) -> Walker:
        """Evaluate a state, at the cost of one gradient."""
        point = self.space.point(self.frame, u)
        lambda0, lambda1, theta = point.rates
        z = point.gradient[: self.model.p] + self.curvature * u[: self.model.p]
        in_spike, against = self._approximate(z, lambda0)
        in_slab, evidence = self._approximate(z, lambda1)
        log_odds = jnp.log(theta / (1 - theta)) + evidence - against
        return Walker(point, slab, _Guess(in_spike, in_slab, log_odds))

    def _moved(self, walker: Walker, unit: Array, values: Array) -> Walker:
        """The state with a unit in its other component, at these values."""
        u = walker.point.u
        beta = jnp.where(self.model.unit == unit, values, u[: self.model.p])
        return self.at(jnp.append(beta, u[self.model.p :]), walker.slab ^ (self.units == unit))

    def _log_prob(self, normals: _Normals, walker: Walker, unit: Array) -> Array:
        """The density with which a unit's present values would be proposed."""
        terms = normals.log_prob(walker.point.u[: self.model.p])
        return jnp.sum(jnp.where(self.model.unit == unit, terms, 0.0))

    def _decide(self, level: Array, old: Walker, new: Walker, log_ratio: Array) -> Walker:
        """Accept or reject, given the log ratio of the reverse proposal's density to this one's."""
        was, first_rate = component(old.point.rates, old.slab)
        weight, rate = component(new.point.rates, new.slab)
        prior = jnp.log(weight / was) + self.model.sizes * jnp.log(rate / first_rate)
        prior += first_rate * self.model.norms(old.point.u) - rate * self.model.norms(new.point.u)
        gain = new.point.rest - old.point.rest + prior.sum() + log_ratio
        accepted = jnp.isfinite(gain) & (jnp.log(level) < gain)
        return jax.tree.map(lambda a, b: jnp.where(accepted, a, b), new, old)

    def _random(self, key: Array, n: int) -> tuple[Array, Array]:
        """n uniforms, and two sets of normals that serve whichever unit is chosen."""
        width = int(self.model.sizes.max())
        levels = jax.random.uniform(key, (n + 2 * width,), minval=1e-30)
        normals = jax.scipy.special.ndtri(levels[n:]).reshape(2, width)
        return levels[:n], normals[:, self.space.place] if width > 1 else normals

    @staticmethod
    def urges(walker: Walker) -> Array:
        """Each unit's guessed probability of its other component."""
        log_odds = walker.guess.log_odds
        return jax.nn.sigmoid(jnp.where(walker.slab, -log_odds, log_odds))

    def flip(self, key: Array, old: Walker) -> Walker:
        """Move one unit to its other component. It costs one gradient."""
        levels, noise = self._random(key, 2)
        urges = self.urges(old)
        unit = _choose(levels[0], urges)
        leaves = old.slab[unit]
        there = _either(leaves, old.guess.spike, old.guess.slab)
        new = self._moved(old, unit, there.value(noise[0]))
        back = _either(leaves, new.guess.slab, new.guess.spike)
        returns = self.urges(new)
        log_ratio = jnp.log(returns[unit] / returns.sum()) - jnp.log(urges[unit] / urges.sum())
        log_ratio += self._log_prob(back, old, unit) - self._log_prob(there, new, unit)
        return self._decide(levels[1], old, new, log_ratio)

    def _near_zero(self, walker: Walker) -> _Normals:
        """The spike, for a unit whose work another will take over."""
        usual = walker.point.rates.lambda0**2 / (self.model.sizes + 1)
        return _Normals(jnp.zeros(self.model.p), self.curvature + self.model.spread(usual))

    def swap(self, key: Array, old: Walker) -> Walker:
        """Replace one unit of the slab by another. It costs two gradients.

        The reverse swap passes through the same middle state, in which both are in the spike.
        """
        levels, noise = self._random(key, 3)
        leaver = _choose(levels[0], old.slab * 1.0)
        there = self._near_zero(old)
        middle = self._moved(old, leaver, there.value(noise[0]))
        guess = middle.guess

        def chances(barred: Array) -> Array:
            closed = middle.slab | (self.units == barred)
            return jax.nn.log_softmax(jnp.where(closed, -jnp.inf, guess.log_odds))

        forward = chances(leaver)
        entrant = _choose(levels[1], jnp.exp(forward))
        # One coefficient hands on its distance from the guess, so that a guess that is as wrong
        # for both, as between near copies of a column, does no harm.
        own = self.model.unit == leaver
        sign = jnp.where(guess.slab.mean < 0, -1.0, 1.0)
        distance = jnp.where(own, sign * guess.slab.noise(old.point.u[: self.model.p]), 0.0).sum()
        single = jnp.asarray(self.model.sizes == 1)
        handed = jnp.where(single[leaver] & single[entrant], sign * distance, noise[1])
        new = self._moved(middle, entrant, guess.slab.value(handed))

        log_ratio = chances(entrant)[leaver] - forward[entrant]
        log_ratio += self._log_prob(self._near_zero(new), old, entrant)
        log_ratio -= self._log_prob(there, new, leaver)
        log_ratio += self._log_prob(guess.slab, old, leaver)
        log_ratio -= self._log_prob(guess.slab, new, entrant)
        possible = old.slab[leaver] & ~old.slab[entrant]
        return self._decide(levels[2], old, new, jnp.where(possible, log_ratio, -jnp.inf))
