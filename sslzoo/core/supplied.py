"""What the handlers around a model hold for a site, asked before the site is declared.

NumPyro's ``Predictive`` works a deterministic site out afresh, whatever the draws hold. That is
wrong for a site that was worked out from the training rows, which the model no longer has.
"""

import warnings

import jax.numpy as jnp
import numpyro
from jax import Array
from numpyro import handlers
from numpyro.primitives import _PYRO_STACK

from sslzoo.callers import users_level
from sslzoo.core.stretch import Site


def _ask(name: str) -> Site:
    """A message that only the handlers which rename, hide or fill in a site have seen."""
    message: Site = {"type": "mutable", "name": name, "value": None, "is_observed": False}
    for handler in reversed(_PYRO_STACK):
        if isinstance(handler, handlers.substitute | handlers.scope | handlers.block):
            handler.process_message(message)
        elif isinstance(handler, handlers.condition | handlers.do):
            message["is_observed"] |= message["name"] in (handler.data or {})
        if message.get("stop"):
            break
    return message


def supplied(name: str) -> Array | None:
    """The value that ``Predictive``, ``log_likelihood`` or ``substitute`` was given, or None."""
    value = _ask(name)["value"]
    return None if value is None else jnp.asarray(value)


def conditioned(name: str) -> bool:
    """Whether ``condition`` or ``do`` names this site."""
    return bool(_ask(name)["is_observed"])


def warn_if_predicting_without(needed: str, given: str, consequence: str) -> None:
    """Warn if ``Predictive`` has draws of `given`, which mean something only beside `needed`."""
    if supplied(given) is not None and supplied(needed) is None and numpyro.get_mask() is False:
        warnings.warn(
            f"The draws hold {given!r} but not {needed!r}, so {consequence}. That is right only "
            "for the training rows. Pass all of get_samples().",
            stacklevel=users_level(),
        )
