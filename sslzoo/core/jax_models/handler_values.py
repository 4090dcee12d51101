"""What the handlers around a model hold for a site, asked before the site is declared.

Two kinds of site need this. Coefficients are sampled through a stretched copy, while users give
values for the coefficients. And NumPyro's ``Predictive`` works a deterministic site out afresh,
which is wrong for one that came from the training rows, since the model no longer has those.
"""

import copy
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpyro
from jax import Array
from numpyro import handlers
from numpyro.distributions import Distribution
from numpyro.infer import init_to_value
from numpyro.primitives import _PYRO_STACK, Messenger

from sslzoo.callers import users_level
from sslzoo.core.jax_models.reparam import STRETCHES, Site

# Where ``condition`` and ``substitute`` take their values from.
_Source = Mapping[str, Array] | Callable[[Site], Array | None]
_CONTROL_FLOW = "numpyro.contrib.control_flow"


class Claim(NamedTuple):
    """What the handlers would make of the coefficients if those were an ordinary site."""

    plain: bool  # whether one observes or replays them, for which they must be such a site
    value: Array | None  # otherwise, what one substitutes for them
    giver: Messenger | None  # and which one that is


def _seen_by_each(*messages: Site) -> Iterator[Messenger]:
    """The handlers that would see these messages, which are renamed and shaped on the way."""
    for handler in _PYRO_STACK[::-1]:
        if isinstance(handler, handlers.block) and handler.hide_fn(messages[0]):
            return
        if isinstance(handler, handlers.scope | handlers.seed | numpyro.plate):
            for message in messages:
                copy.copy(handler).process_message(message)  # a copy uses up no random key
        yield handler


def _by_name(name: str) -> Site:
    """A message that strategies such as ``init_to_median`` pass over, and look-ups answer."""
    return {"type": "mutable", "name": name, "value": None, "is_observed": False}


def _latent(name: str, prior: Distribution, infer: Site) -> Site:
    """The message of ``numpyro.sample``."""
    keywords = {"rng_key": None, "sample_shape": ()}
    own = {"type": "sample", "fn": prior, "args": (), "kwargs": keywords, "infer": infer}
    return _by_name(name) | own | {"scale": None, "intermediates": [], "cond_indep_stack": []}


def _answer(source: _Source, message: Site) -> Array | None:
    if isinstance(source, Mapping):
        return source.get(message["name"])
    try:
        return source(message)
    except KeyError:  # a look-up that knows only the sites which the model does declare
        return None


def _value_for(source: _Source, site: Site, stretched: Site) -> Array | None:
    """What a source gives to the coefficients in particular.

    One that answers for any latent site, as a strategy does, is left to answer for the copy.
    """
    if isinstance(source, partial) and source.func is init_to_value:
        source = source.keywords.get("values", {})
    if isinstance(source, partial) and _CONTROL_FLOW in str(getattr(source.func, "__module__", "")):
        # It wraps the user's own source and, in a scan, takes this step's part of the value.
        return None if _value_for(source.args[0], site, stretched) is None else source(site)
    if (value := _answer(source, site | {"type": "mutable"})) is not None:
        return value
    value = _answer(source, site)
    return value if value is not None and _answer(source, stretched) is None else None


def _source(handler: handlers.condition | handlers.substitute) -> _Source:
    if handler.data is not None:
        return handler.data
    observes = isinstance(handler, handlers.condition)
    return handler.condition_fn if observes else handler.substitute_fn


def claim_on(name: str, prior: Distribution, stretched: Distribution, infer: Site) -> Claim:
    """Ask about the coefficients `name`, whose copy has that distribution and that `infer`."""
    site, other = _latent(name, prior, {}), _latent(name + infer[STRETCHES][0], stretched, infer)
    claim = Claim(False, None, None)
    for handler in _seen_by_each(site, other):
        # This one traces the graph for ``render_model``, with a value for every site.
        if type(handler).__name__ == "substitute_deterministic":
            break
        if isinstance(handler, handlers.substitute):
            if (value := _value_for(_source(handler), site, other)) is not None:
                claim = Claim(False, jnp.asarray(value), handler)
        elif _needs_a_plain_site(handler, site, other):
            return Claim(True, None, None)
    return claim


def _needs_a_plain_site(handler: Messenger, site: Site, stretched: Site) -> bool:
    if isinstance(handler, handlers.condition):
        return _value_for(_source(handler), site, stretched) is not None
    if isinstance(handler, handlers.replay):  # the model's own trace has it as deterministic
        return handler.trace.get(site["name"], {}).get("type") == "sample"
    return isinstance(handler, handlers.do) and site["name"] in (handler.data or {})


@contextmanager
def overriding(giver: Messenger, value: Array) -> Iterator[None]:
    """Give a copy this value in the giver's stead, whatever that holds for the copy itself."""
    after = handlers.substitute(substitute_fn=lambda site: value if _is_copy(site) else None)
    _PYRO_STACK.insert(_PYRO_STACK.index(giver), after)
    try:
        yield
    finally:
        _PYRO_STACK.remove(after)


def _is_copy(site: Site) -> bool:
    return STRETCHES in site.get("infer", {})


def supplied(name: str) -> Array | None:
    """The value that ``Predictive``, ``log_likelihood`` or ``substitute`` was given, or None."""
    message = _by_name(name)
    for handler in _seen_by_each(message):
        if isinstance(handler, handlers.substitute):
            handler.process_message(message)
    return None if message["value"] is None else jnp.asarray(message["value"])


def warn_if_predicting_without(needed: str, given: str, consequence: str) -> None:
    """Warn if ``Predictive`` has draws of `given`, which mean something only beside `needed`."""
    if supplied(given) is not None and supplied(needed) is None and numpyro.get_mask() is False:
        warnings.warn(
            f"The draws hold {given!r} but not {needed!r}, so {consequence}. That is right only "
            "for the training rows. Pass all of get_samples().",
            stacklevel=users_level(),
        )
