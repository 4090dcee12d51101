"""Measurements of the model's curvature, which give the frame, the mass and the jumps' guesses.

Each is the fall in the gradient across a few standard errors. A second derivative would be of no
use with a likelihood made of straight pieces, as in quantile regression.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints

from sslzoo.core.jax_models.hmc.frame import Frame, Point, Space, component

_MAX_MEASURED = 1024  # coefficients in one survey, and as many other entries
_BATCH = 16
_REACH = 2.0  # each way, in standard errors

_Gradient = Callable[[Array], Array]


class Survey(NamedTuple):
    """The model's shape near one draw."""

    frame: Frame
    curvature: Array  # of each coefficient, in the frame
    reach: Array  # how far to step along each of the model's own axes
    anchor: Array  # the coefficients of that draw
    probe: Array  # a step in all of them
    response: Array  # the curvature along it, in each SSL site


def blank(space: Space, lambda0: Array) -> Survey:
    """What a first survey starts from."""
    model = space.model
    zeros = jnp.zeros(model.p)
    reach = jnp.append(_REACH / model.spread(lambda0), jnp.full(model.size - model.p, 0.1))
    return Survey(space.plain(), zeros, reach, zeros, zeros, jnp.ones(len(model.blocks)))


def variances(space: Space, survey: Survey) -> Array:
    """The variance of each other entry, given all the rest."""
    return (survey.reach[space.model.p :] / _REACH) ** 2


def _fall(gradient: _Gradient, u: Array, step: Array) -> Array:
    """About −H · step."""
    ends = jax.vmap(gradient)(jnp.stack([u - step, u + step]))
    return 0.5 * (ends[0] - ends[1])


def _entries(gradient: _Gradient, u: Array, reach: Array, rows: Array, columns: Array) -> Array:
    """Some entries in each of some rows of −H."""

    def entries(pair: tuple[Array, Array]) -> Array:
        j, wanted = pair
        return _fall(gradient, u, jnp.where(jnp.arange(u.size) == j, reach, 0.0))[wanted] / reach[j]

    if not len(rows):
        return jnp.zeros(columns.shape)
    batch = min(_BATCH, len(rows))
    whole = np.arange(len(rows) + -len(rows) % batch) % len(rows)  # a short batch compiles again
    return jax.lax.map(entries, (rows[whole], columns[whole]), batch_size=batch)[: len(rows)]


def _usable(curvature: Array, reach: Array) -> Array:
    """A step so long that it overflowed counts as ten times too long."""
    return jnp.where(jnp.isfinite(curvature), jnp.abs(curvature), (10 * _REACH / reach) ** 2)


def _shear(space: Space, gradient: _Gradient, x: Array, reach: Array) -> Array:
    """The regression of each coefficient's column on those of the locations."""
    p = space.model.p
    if not space.locations.size:
        return jnp.zeros((0, p))
    columns = jnp.tile(jnp.append(jnp.arange(p), space.locations), (space.locations.size, 1))
    # Only ratios are needed, so a longer step can average over more of a rough likelihood.
    rows = _entries(gradient, x, 4 * reach, jnp.asarray(space.locations), columns)
    own = rows[:, p:]
    shear = jnp.linalg.solve(own + 1e-5 * jnp.diag(jnp.diag(own)), rows[:, :p])
    scale = jnp.sqrt(jnp.diag(own))
    concave = jnp.isfinite(
        jnp.linalg.cholesky(own / scale / scale[:, None] + 0.1 * jnp.eye(len(own)))
    )
    return jnp.where(concave.all() & jnp.isfinite(shear).all(), shear, 0.0)


def _other_reach(space: Space, gradient: _Gradient, x: Array, reach: Array) -> Array:
    """`reach`, brought up to date for the entries that are not coefficients."""
    rows = jnp.asarray(space.others[:_MAX_MEASURED])
    curvature = _usable(_entries(gradient, x, reach, rows, rows), reach[rows])
    # A scale on its log axis can be nearly linear, which says nothing of how far it may go.
    free = space.model.supported_on(constraints.real)[space.others[:_MAX_MEASURED]]
    limit = jnp.where(free, 30 * reach[rows], _REACH)
    return reach.at[rows].set(jnp.minimum(_REACH / jnp.sqrt(curvature), limit))


def _blocks(
    space: Space, key: Array, gradient: _Gradient, u: Array, reach: Array, slab: Array
) -> Array:
    """Each coefficient's curvature with each member of its group, or alone if it is not turned."""
    model = space.model
    p = model.p
    width = max((rows.shape[1] for rows in space.groups), default=0)
    mates = np.tile(np.arange(p)[:, None], (1, 1 + width))
    for rows in space.groups:
        mates[rows, 1 : 1 + rows.shape[1]] = rows[:, None, :]
    if p <= _MAX_MEASURED:
        return _entries(gradient, u, reach, jnp.arange(p), jnp.asarray(mates))

    # The response to random steps follows each column's scale. It picks the coefficients worth
    # measuring, and stands in for the curvature of the rest.
    signs = jax.random.rademacher(key, (2 * _BATCH, p), float) * reach[:p] / np.sqrt(p)
    steps = jnp.pad(signs, ((0, 0), (0, model.size - p)))
    proxy = jnp.mean(jax.vmap(lambda step: _fall(gradient, u, step)[:p])(steps) ** 2, axis=0)
    promise = model.total(jnp.nan_to_num(gradient(u)[:p] ** 2 / proxy)) / model.sizes
    chosen = jax.lax.top_k(model.spread(jnp.where(slab, jnp.inf, promise)), _MAX_MEASURED)[1]
    measured = _entries(gradient, u, reach, chosen, jnp.asarray(mates)[chosen])
    guessed = proxy * jnp.nanmedian(measured[:, 0] / proxy[chosen])
    return (guessed[:, None] * (mates == mates[:, :1])).at[chosen].set(measured)


def _response(space: Space, survey: Survey, u: Array) -> Array:
    """The curvature along the probe at the anchor, with the other sites as in `u`."""
    model = space.model
    step = jnp.pad(survey.probe, (0, model.size - model.p))
    at = jnp.append(survey.anchor, u[model.p :])
    terms = step * _fall(lambda u: space.point(survey.frame, u).gradient, at, step)
    return jnp.stack([terms[model.places[name]].sum() for name in model.coefficients])


def curvature_at(space: Space, survey: Survey, u: Array) -> Array:
    """The coefficients' curvature, scaled to follow the other sites, such as a noise level.

    It does not depend on the coefficients in `u`, so the jumps leave it as it is.
    """
    ratio = _response(space, survey, u) / survey.response
    ratio = jnp.where(ratio > 0, jnp.clip(ratio, 1e-4, 1e4), 1.0)
    lengths = np.array([block.size for block in space.model.blocks])
    return survey.curvature * ratio[np.arange(lengths.size).repeat(lengths)]


def survey_at(space: Space, key: Array, x: Array, slab: Array, reach: Array) -> Survey:
    """Measure the model at its vector `x`, with the steps that the last survey suggested."""
    model = space.model
    p = model.p
    keys = jax.random.split(key)

    def given_slab(x: Array) -> Array:
        rest, rates = space.rest(x)
        weight, rate = component(rates, slab)
        norms = jax.lax.stop_gradient(model.norms(x))
        return rest + jnp.sum(jnp.log(weight) + model.sizes * jnp.log(rate) - rate * norms)

    frame = Frame(_shear(space, jax.grad(given_slab), x, reach), ())
    reach = _other_reach(space, jax.grad(given_slab), x, reach)

    def sheared(u: Array) -> Point:
        return space.point(frame, u)

    blocks = _blocks(
        space, keys[0], lambda u: sheared(u).gradient, space.from_model(frame, x), reach, slab
    )
    curvature = _usable(blocks[:, 0], reach[:p])
    widest = model.spread(space.rest(x)[1].lambda1 ** 2 / (model.sizes + 1))
    reach = reach.at[:p].set(_REACH / jnp.sqrt(curvature + widest))
    turns = []
    for rows in space.groups:
        block = blocks[rows, 1 : 1 + rows.shape[1]]
        finite = jnp.isfinite(block).all(axis=(1, 2), keepdims=True)
        diagonal = curvature[rows][:, None] * jnp.eye(rows.shape[1])
        values, turn = jnp.linalg.eigh(jnp.where(finite, block, diagonal))
        curvature = curvature.at[rows].set(jnp.abs(values))
        turns.append(turn)

    turned = Frame(frame.shear, tuple(turns))
    u = space.from_model(turned, x)
    probe = jax.random.rademacher(keys[1], (p,), float) / jnp.sqrt(p * (curvature + widest))
    survey = Survey(turned, curvature, reach, u[:p], 2 * _REACH * probe, jnp.ones(()))
    return survey._replace(response=_response(space, survey, u))
