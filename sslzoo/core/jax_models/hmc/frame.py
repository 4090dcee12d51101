"""The coordinates in which the sampler moves, and the model's density in them.

They are a linear map of the model's own, with a Jacobian of 1. Each group is turned to the axes of
its curvature, which its prior does not notice. Intercepts and other locations are measured from the
values that best offset the coefficients, so that a column need not be centred.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints

from sslzoo.core.jax_models.flat_model import Rates, TracedModel

_MAX_LOCATIONS = 64  # each costs a row of p numbers in every gradient
_MAX_TURNED = 64  # a larger group keeps its own axes


class Frame(NamedTuple):
    """What the warm-up learns of the map."""

    shear: Array  # how far each location falls for a unit rise in each coefficient
    turns: tuple[Array, ...]  # for each size of group, their orthogonal matrices


class Point(NamedTuple):
    """A position, with `TracedModel.rest` and its gradient there."""

    u: Array
    rest: Array
    rates: Rates
    gradient: Array


class Space:
    """The parts of the map that the model's form settles.

    Attributes
    ----------
    others : ndarray
        The entries that are not coefficients: the locations, then the rest, small sites first.
    locations : ndarray
        The entries that are sheared.
    groups : list of ndarray
        For each size of group that is turned, a row of entries for each group.
    place : ndarray of shape (p,)
        Each coefficient's position within its unit.
    """

    def __init__(self, model: TracedModel) -> None:
        self.model = model
        entries = np.arange(model.size)
        sites = sorted((entries[model.places[name]] for name in model.others), key=len)
        others = np.concatenate([entries[:0], *sites])
        shifts = model.supported_on(constraints.real, constraints.ordered_vector)
        self.locations = others[shifts[others]][:_MAX_LOCATIONS]
        self.others = np.append(self.locations, others[~np.isin(others, self.locations)])
        order = np.argsort(model.unit, kind="stable")
        firsts = np.cumsum(model.sizes) - model.sizes
        self.place = np.argsort(order) - firsts[model.unit]
        self.groups = [
            order[firsts[model.sizes == m, None] + np.arange(m)]
            for m in np.unique(model.sizes)
            if 1 < m <= _MAX_TURNED
        ]
        self.rest = jax.jit(
            model.rest
        )  # so that the model is traced once, however often it is used

    def plain(self) -> Frame:
        """The model's own coordinates."""
        turns = (jnp.tile(jnp.eye(rows.shape[1]), (len(rows), 1, 1)) for rows in self.groups)
        return Frame(jnp.zeros((self.locations.size, self.model.p)), tuple(turns))

    def to_model(self, frame: Frame, u: Array) -> Array:
        """The model's vector at a position."""
        for rows, turn in zip(self.groups, frame.turns, strict=False):
            u = u.at[rows].set(jnp.einsum("gij,gj->gi", turn, u[rows]))
        return u.at[self.locations].add(-frame.shear @ u[: self.model.p])

    def from_model(self, frame: Frame, x: Array) -> Array:
        """The position of a model's vector."""
        x = x.at[self.locations].add(frame.shear @ x[: self.model.p])
        for rows, turn in zip(self.groups, frame.turns, strict=False):
            x = x.at[rows].set(jnp.einsum("gij,gi->gj", turn, x[rows]))
        return x

    def density(self, frame: Frame, u: Array) -> tuple[Array, Rates]:
        """`TracedModel.rest` at a position."""
        return self.rest(self.to_model(frame, u))

    def point(self, frame: Frame, u: Array) -> Point:
        """Evaluate a position, at the cost of one gradient."""
        (rest, rates), gradient = jax.value_and_grad(self.density, 1, has_aux=True)(frame, u)
        return Point(u, rest, rates, gradient)


def component(rates: Rates, slab: Array) -> tuple[Array, Array]:
    """For each unit, the weight and the rate of the component that it is in."""
    weight = jnp.where(slab, rates.theta, 1 - rates.theta)
    return weight, jnp.where(slab, rates.lambda1, rates.lambda0)
