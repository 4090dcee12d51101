"""Spike-and-slab LASSO models: posterior modes in milliseconds, and full posteriors from them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sslzoo._version import __version__
from sslzoo.ahead import precompile
from sslzoo.graphs.graphical.estimator import SSLGraphical
from sslzoo.graphs.joint.estimator import SSLJointGraphical
from sslzoo.graphs.multivariate.estimator import SSLMultivariate
from sslzoo.latent.bicluster.estimator import SSLBiclustering
from sslzoo.latent.factor.estimator import SSLFactor
from sslzoo.loading import load
from sslzoo.regression.additive.estimator import SSLAdditive
from sslzoo.regression.causal.estimator import SSLCausal
from sslzoo.regression.classifier.estimator import SSLClassifier
from sslzoo.regression.cox.estimator import SSLCox
from sslzoo.regression.glm.estimator import SSLGeneralizedLinear
from sslzoo.regression.group.estimator import SSLGroup
from sslzoo.regression.linear.estimator import SSLRegressor
from sslzoo.regression.varying.estimator import SSLVaryingCoefficient
from sslzoo.slope.estimator import SSLSlope

if TYPE_CHECKING:
    from sslzoo import distributions, models
    from sslzoo.core.jax_models.sites import ssl_group_prior, ssl_prior
    from sslzoo.custom.kernel import SpikeSlabHMC
    from sslzoo.custom.mode import find_mode
    from sslzoo.incomplete.columns.sites import fill_gaps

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
    "SpikeSlabHMC",
    "__version__",
    "distributions",
    "fill_gaps",
    "find_mode",
    "load",
    "models",
    "precompile",
    "ssl_group_prior",
    "ssl_prior",
]

_LAZY = {
    "fill_gaps": "sslzoo.incomplete.columns.sites",
    "SpikeSlabHMC": "sslzoo.custom.kernel",
    "find_mode": "sslzoo.custom.mode",
    "ssl_group_prior": "sslzoo.core.jax_models.sites",
    "ssl_prior": "sslzoo.core.jax_models.sites",
}


def __getattr__(name: str) -> Any:
    # These import JAX, which takes seconds, so they load on first use.
    if name in ("distributions", "models", *_LAZY):
        # ArviZ 1.x leaves a lazy stand-in, through which a subpackage would be imported twice.
        vars(import_module("numpyro"))
    if name in ("distributions", "models"):
        return import_module(f"sslzoo.{name}")
    if name in _LAZY:
        return getattr(import_module(_LAZY[name]), name)
    raise AttributeError(f"module 'sslzoo' has no attribute {name!r}")
