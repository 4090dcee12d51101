"""Where a chain on a user's own model starts."""

from collections.abc import Callable
from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array
from numpyro import handlers
from numpyro.distributions.transforms import biject_to
from numpyro.infer import init_to_uniform

from sslzoo.core.jax_models.flat_model import TracedModel, ssl_site
from sslzoo.core.jax_models.reparam import STRETCHES, Site, site_value

Strategy = Callable[..., Array | None]

_TRIES = 100


def _propose(model: TracedModel, strategy: Strategy | None, key: Array) -> Array:
    """The vector that a strategy gives. Coefficients that it leaves open are zero."""
    if strategy is not None and not isinstance(strategy, partial):
        strategy = cast(Strategy, strategy())  # NumPyro's may be given with or without the call
    named = getattr(strategy, "keywords", {}).get("values")
    sites = {}

    def choose(site: Site) -> Array | None:
        if site["type"] != "sample" or site["is_observed"]:
            return None
        if not (found := ssl_site(site)):
            value = None if strategy is None else strategy(site)
            value = init_to_uniform(site) if value is None else jnp.asarray(value, float)
            sites[site["name"]] = biject_to(site["fn"].support).inv(value)
            return value
        if named is None:
            value = None if strategy is None else strategy(site)
        elif (value := site_value(site, named)) is None:
            value = named.get(site["name"])
        shape = model.coefficients[found[0]].shape
        value = jnp.broadcast_to(jnp.asarray(0.0 if value is None else value, float), shape)
        stretched = site["infer"].get(STRETCHES)
        sites[found[0]] = stretched[1].inv(value) if stretched else value
        return value

    handlers.substitute(handlers.seed(model.model, key), substitute_fn=choose)()
    return model.ravel(sites)


def find_start(model: TracedModel, strategy: Strategy | None, key: Array) -> Array:
    """A vector at which the density and its gradient are finite, or NaN if none is found."""

    def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        count, _ = carry
        x = _propose(model, strategy, jax.random.fold_in(key, count))
        (value, rates), gradient = jax.value_and_grad(model.rest, has_aux=True)(x)
        value += jnp.logaddexp(*model.log_components(x, rates)).sum()
        return count + 1, jnp.where(jnp.isfinite(value) & jnp.isfinite(gradient).all(), x, jnp.nan)

    def failing(carry: tuple[Array, Array]) -> Array:
        return (carry[0] < _TRIES) & jnp.isnan(carry[1]).any()

    return jax.lax.while_loop(
        failing, attempt, (jnp.zeros((), int), jnp.full(model.size, jnp.nan))
    )[1]
