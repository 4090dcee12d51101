"""Any NumPyro model as a function of one flat vector, with its SSL priors taken apart."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.flatten_util import ravel_pytree
from numpy.typing import NDArray
from numpyro import handlers
from numpyro.distributions.transforms import biject_to
from numpyro.infer.util import constrain_fn, potential_energy
from numpyro.primitives import Messenger

from sslzoo.core.stretch import STRETCHES, Site, Stretch
from sslzoo.distributions import GroupSpikeSlabLaplace, SpikeSlabLaplace
from sslzoo.numerics.compiled import Floats


def _ssl_site(site: Site) -> tuple[str, SpikeSlabLaplace] | None:
    """The name of the coefficients and their prior, if this is a latent SSL site."""
    if site["type"] != "sample" or site["is_observed"]:
        return None
    fn = site["fn"]
    stretched = site["infer"].get(STRETCHES)
    wrappers = (dist.Independent, dist.ExpandedDistribution)
    while isinstance(fn, wrappers) or (stretched and isinstance(fn, dist.TransformedDistribution)):
        fn = fn.base_dist
    if isinstance(fn, GroupSpikeSlabLaplace):
        raise ValueError(f"Site {site['name']!r} has the group prior. Use SSLGroup for its mode.")
    if not isinstance(fn, SpikeSlabLaplace):
        return None
    return site["name"].removesuffix(stretched[0] if stretched else ""), fn


class _Coefficients(Messenger):
    """Gives the SSL sites their values, and takes their priors out of the density into `priors`."""

    def __init__(self, fn: Callable[[], object], values: dict[str, Array]) -> None:
        super().__init__(fn)
        self.values = values
        self.priors: dict[str, SpikeSlabLaplace] = {}
        self.stretches: dict[str, tuple[str, Stretch]] = {}

    def process_message(self, msg: Site) -> None:
        if found := _ssl_site(msg):
            name, self.priors[name] = found
            if msg["scale"] is not None:
                raise ValueError(f"The prior of {name!r} is scaled. Scale only the likelihood.")
            if stretched := msg["infer"].get(STRETCHES):
                self.stretches[msg["name"]] = name, stretched[1]
            msg["fn"] = msg["fn"].mask(False)
            msg["value"] = self.values[name]
        elif msg["type"] == "deterministic" and msg["name"] in self.priors:
            msg["value"] = self.values[msg["name"]]


class Rates(NamedTuple):
    """For each coefficient its λ0, λ1 and θ, and the slope λ* of its penalty."""

    lambda0: Array | Floats
    lambda1: Array | Floats
    theta: Array | Floats
    slope: Array | Floats


class TracedModel:
    """The vector holds the SSL coefficients, then the other sites on their unconstrained scales.

    `cap` holds, for each coefficient, an upper limit on its spike rate: the rung of the ladder.
    """

    def __init__(self, model: Callable[[], object]) -> None:
        self.model = model
        coefficients = {}
        others = {}
        bounded = {}

        def at_origin(site: Site) -> Array | None:
            if site["type"] == "param":
                raise ValueError(f"Site {site['name']!r} is a numpyro.param. Give it a prior.")
            if site["type"] != "sample" or site["is_observed"]:
                return None
            name = site["name"]
            fn = site["fn"]
            if fn.support.is_discrete:
                raise ValueError(f"Site {name!r} is discrete. Observe it or sum it out.")
            bijection = biject_to(fn.support)
            origin = jnp.zeros(bijection.inverse_shape(fn.shape(site["kwargs"]["sample_shape"])))
            if found := _ssl_site(site):
                coefficients[found[0]] = origin
            else:
                others[name] = origin
                bounded[name] = jnp.not_equal(jnp.sum(bijection(origin - 1)), -origin.size) + origin
            return bijection(origin)

        handlers.substitute(handlers.seed(model, 0), substitute_fn=at_origin)()
        if not coefficients:
            raise ValueError("The model has no coefficients declared with sslzoo.ssl_prior.")
        origin, self.unravel = ravel_pytree((coefficients, others))
        self.size = origin.size
        self.bounded = np.asarray(ravel_pytree((coefficients, bounded))[0]) > 0
        ends = np.cumsum([coefficients[name].size for name in sorted(coefficients)])
        self.p = int(ends[-1])
        self.blocks = np.split(np.arange(self.p), ends[:-1])

    def log_density(self, x: Array, cap: Array) -> tuple[Array, Rates]:
        """The log posterior and the rates. Its gradient leaves out the penalty's slope in β."""
        coefficients, others = self.unravel(x)
        model = _Coefficients(self.model, coefficients)
        value = -potential_energy(model, (), {}, others)

        def gather(parameter: str) -> Array:
            parts = {
                name: jnp.broadcast_to(getattr(model.priors[name], parameter), beta.shape) * 1.0
                for name, beta in coefficients.items()
            }
            return ravel_pytree(parts)[0]

        lambda1 = gather("lambda1")
        theta = gather("theta")
        lambda0 = jnp.minimum(gather("lambda0"), jnp.maximum(cap, lambda1))
        prior = SpikeSlabLaplace(lambda0, lambda1, theta, validate_args=False)
        beta = jax.lax.stop_gradient(x[: self.p])
        slope = lambda0 - (lambda0 - lambda1) * prior.slab_probability(beta)
        return value + prior.log_prob(beta).sum(), Rates(lambda0, lambda1, theta, slope)

    def sites(self, x: Floats) -> dict[str, NDArray[Any]]:
        """The latent and deterministic sites, on their own scales."""
        coefficients, others = self.unravel(jnp.asarray(x))
        model = _Coefficients(self.model, coefficients)
        values = constrain_fn(model, (), {}, others, return_deterministic=True) | coefficients
        for base, (name, stretch) in model.stretches.items():
            values[base] = stretch(coefficients[name])
        return {name: np.array(value) for name, value in values.items()}
