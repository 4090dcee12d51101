"""Spike-and-slab LASSO models: posterior modes in milliseconds, and full posteriors from them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sslzoo._version import __version__
from sslzoo.estimators.additive import SSLAdditive
from sslzoo.estimators.bicluster import SSLBiclustering
from sslzoo.estimators.causal import SSLCausal
from sslzoo.estimators.classifier import SSLClassifier
from sslzoo.estimators.cox import SSLCox
from sslzoo.estimators.factor import SSLFactor
from sslzoo.estimators.generalized import SSLGeneralizedLinear
from sslzoo.estimators.graphical import SSLGraphical
from sslzoo.estimators.group import SSLGroup
from sslzoo.estimators.joint_graphical import SSLJointGraphical
from sslzoo.estimators.linear import SSLRegressor
from sslzoo.estimators.multivariate import SSLMultivariate
from sslzoo.estimators.saved import load
from sslzoo.estimators.slope import SSLSlope
from sslzoo.estimators.varying import SSLVaryingCoefficient

if TYPE_CHECKING:
    from sslzoo import distributions, models
    from sslzoo.core.sites import ssl_prior
    from sslzoo.custom.mode import find_mode

__all__ = [
    "SSLAdditive",
    "SSLBiclustering",
    "SSLCausal",
    "SSLClassifier",
    "SSLCox",
    "SSLFactor",
    "SSLGeneralizedLinear",
    "SSLGraphical",
    "SSLGroup",
    "SSLJointGraphical",
    "SSLMultivariate",
    "SSLRegressor",
    "SSLSlope",
    "SSLVaryingCoefficient",
    "__version__",
    "distributions",
    "find_mode",
    "load",
    "models",
    "ssl_prior",
]

_LAZY = {"find_mode": "sslzoo.custom.mode", "ssl_prior": "sslzoo.core.sites"}


def __getattr__(name: str) -> Any:
    # These import JAX, which takes seconds, so they load on first use.
    if name in ("distributions", "models"):
        return import_module(f"sslzoo.{name}")
    if name in _LAZY:
        return getattr(import_module(_LAZY[name]), name)
    raise AttributeError(f"module 'sslzoo' has no attribute {name!r}")
