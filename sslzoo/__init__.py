"""Spike-and-slab LASSO models: posterior modes in milliseconds, and full posteriors from them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sslzoo._version import __version__
from sslzoo.estimators.linear import SSLRegressor

if TYPE_CHECKING:
    from sslzoo import distributions, models

__all__ = ["SSLRegressor", "__version__", "distributions", "models"]


def __getattr__(name: str) -> Any:
    # These import JAX, which takes seconds, so they load on first use.
    if name in ("distributions", "models"):
        return import_module(f"sslzoo.{name}")
    raise AttributeError(f"module 'sslzoo' has no attribute {name!r}")
