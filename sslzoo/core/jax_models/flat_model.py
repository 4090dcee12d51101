"""Any NumPyro model as a function of one flat vector, with its SSL priors taken apart.

A unit is what lies in the spike or the slab as a whole: one coefficient, or one group of them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike
from numpyro import handlers
from numpyro.distributions import constraints
from numpyro.distributions.transforms import biject_to
from numpyro.infer.util import constrain_fn, potential_energy
from numpyro.primitives import Messenger

from sslzoo.core.jax_models.reparam import STRETCHES, Site, Stretch
from sslzoo.distributions import GroupSpikeSlabLaplace, SpikeSlabLaplace, log_weights
from sslzoo.numerics.compiled import Bools, Ints
from sslzoo.numerics.evidence import log_group_constant

Sites = dict[str, Array]
_Prior = SpikeSlabLaplace | GroupSpikeSlabLaplace


def ssl_site(site: Site) -> tuple[str, _Prior] | None:
    """The name of the coefficients and their prior, if this is a latent SSL site."""
    if site["type"] != "sample" or site["is_observed"]:
        return None
    fn = site["fn"]
    stretched = site["infer"].get(STRETCHES)
    wrappers = (dist.Independent, dist.ExpandedDistribution)
    while isinstance(fn, wrappers) or (stretched and isinstance(fn, dist.TransformedDistribution)):
        fn = fn.base_dist
    if not isinstance(fn, _Prior):
        return None
    return site["name"].removesuffix(stretched[0] if stretched else ""), fn


class _Coefficients(Messenger):
    """Gives the SSL sites their values, and takes their priors out of the density into `priors`."""

    def __init__(self, fn: Callable[[], object], values: Sites) -> None:
        super().__init__(fn)
        self.values = values
        self.priors: dict[str, _Prior] = {}
        self.stretches: dict[str, tuple[str, Stretch]] = {}

    def process_message(self, msg: Site) -> None:
        if found := ssl_site(msg):
            name, self.priors[name] = found
            if stretched := msg["infer"].get(STRETCHES):
                self.stretches[msg["name"]] = name, stretched[1]
            msg["fn"] = msg["fn"].mask(False)
            msg["value"] = self.values[name]
        elif msg["type"] == "deterministic" and msg["name"] in self.priors:
            msg["value"] = self.values[msg["name"]]


class Rates(NamedTuple):
    """For each unit its λ0, λ1 and θ."""

    lambda0: Array
    lambda1: Array
    theta: Array


class _Latent(NamedTuple):
    """The form of a latent site, on its unconstrained scale."""

    shape: tuple[int, ...]
    support: constraints.Constraint
    codes: tuple[int, ...] | None = None  # under the group prior, the groups along the last axis

    def units(self) -> Ints:
        """The unit of each entry, in row-major order."""
        if self.codes is None:
            return np.arange(math.prod(self.shape))
        rows = np.arange(math.prod(self.shape[:-1]))[:, None]
        return (rows * len(set(self.codes)) + np.array(self.codes, dtype=int)).ravel()

    def unit_shape(self) -> tuple[int, ...]:
        return self.shape if self.codes is None else (*self.shape[:-1], len(set(self.codes)))


def _latent_sites(model: Callable[[], object]) -> tuple[dict[str, _Latent], dict[str, _Latent]]:
    """The SSL sites, under their coefficients' names, and the others."""
    coefficients = {}
    others = {}

    def at_origin(site: Site) -> Array | None:
        if site["type"] == "param":
            raise ValueError(f"Site {site['name']!r} is a numpyro.param. Give it a prior.")
        if site["type"] == "plate" and site["args"][1] not in (None, site["args"][0]):
            raise ValueError(f"Plate {site['name']!r} subsamples its rows. Use all of them.")
        if site["type"] != "sample" or site["is_observed"]:
            return None
        name = site["name"]
        support = site["fn"].support
        if support.is_discrete:
            raise ValueError(f"Site {name!r} is discrete. Observe it or sum it out.")
        bijection = biject_to(support)
        shape = bijection.inverse_shape(site["fn"].shape(site["kwargs"]["sample_shape"]))
        if found := ssl_site(site):
            name, prior = found
            if site["scale"] is not None:
                raise ValueError(f"The prior of {name!r} is scaled. Scale only the likelihood.")
            coefficients[name] = _Latent(shape, support, getattr(prior, "codes", None))
        else:
            others[name] = _Latent(shape, support)
        return bijection(jnp.zeros(shape))

    handlers.substitute(handlers.seed(model, 0), substitute_fn=at_origin)()
    if not coefficients:
        raise ValueError(
            "The model has no coefficients declared with ssl_prior or ssl_group_prior."
        )
    return dict(sorted(coefficients.items())), dict(sorted(others.items()))


def _innermost(support: constraints.Constraint) -> constraints.Constraint:
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    return support


def _rates(prior: _Prior, shape: tuple[int, ...]) -> list[Array]:
    grouped = isinstance(prior, GroupSpikeSlabLaplace)
    values = prior._by_group()[2:] if grouped else (prior.lambda0, prior.lambda1, prior.theta)
    return [jnp.broadcast_to(jnp.asarray(x, float), shape).ravel() for x in values]


class TracedModel:
    """The vector holds the `p` SSL coefficients, then the other sites on unconstrained scales.

    Attributes
    ----------
    places : dict of slice
        Where each latent site lies in the vector.
    unit : ndarray of shape (p,)
        Each coefficient's unit.
    sizes : ndarray
        The number of coefficients in each unit.
    """

    def __init__(self, model: Callable[[], object]) -> None:
        self.model = model
        self.coefficients, self.others = _latent_sites(model)
        self.places = {}
        self.size = 0
        for name, site in (self.coefficients | self.others).items():
            self.places[name] = slice(self.size, self.size + math.prod(site.shape))
            self.size = self.places[name].stop
        self.blocks = [np.arange(self.size)[self.places[name]] for name in self.coefficients]
        self.unit = np.zeros(0, dtype=int)
        for site in self.coefficients.values():
            self.unit = np.append(self.unit, self.unit.max(initial=-1) + 1 + site.units())
        self.p = self.unit.size
        self.sizes = np.bincount(self.unit)
        self.ungrouped = np.array_equal(self.unit, np.arange(self.p))

    def supported_on(self, *supports: constraints.Constraint) -> Bools:
        """Which entries of the vector belong to sites with one of these supports."""
        found = np.zeros(self.size, dtype=bool)
        for name, site in (self.coefficients | self.others).items():
            found[self.places[name]] = isinstance(
                _innermost(site.support), tuple(map(type, supports))
            )
        return found

    def unravel(self, x: Array) -> tuple[Sites, Sites]:
        """The coefficients, and the other sites."""
        coefficients, others = (
            {name: x[self.places[name]].reshape(site.shape) for name, site in sites.items()}
            for sites in (self.coefficients, self.others)
        )
        return coefficients, others

    def ravel(self, sites: Sites) -> Array:
        """The vector of all these sites."""
        return jnp.concatenate([jnp.asarray(sites[name], float).ravel() for name in self.places])

    def total(self, values: Array) -> Array:
        """The sum over each unit, of a value for each coefficient."""
        return values if self.ungrouped else jax.ops.segment_sum(values, self.unit, self.sizes.size)

    def spread(self, values: ArrayLike) -> Array:
        """For each coefficient, the value of its unit."""
        return jnp.asarray(values) if self.ungrouped else jnp.asarray(values)[self.unit]

    def norms(self, x: Array) -> Array:
        """‖β‖ of each unit."""
        beta = x[: self.p]
        return jnp.abs(beta) if self.ungrouped else jnp.sqrt(self.total(beta**2))

    def rest(self, x: Array) -> tuple[Array, Rates]:
        """The log density of everything but the SSL priors, and the parameters of those."""
        coefficients, others = self.unravel(x)
        model = _Coefficients(self.model, coefficients)
        value = -potential_energy(model, (), {}, others)
        parts = [
            _rates(model.priors[name], site.unit_shape())
            for name, site in self.coefficients.items()
        ]
        return value, Rates(*map(jnp.concatenate, zip(*parts, strict=True)))

    def log_components(self, x: Array, rates: Rates) -> tuple[Array, Array]:
        """For each unit, the log of weight times density in the spike, and in the slab."""
        norms = self.norms(x)
        constant = log_group_constant(self.sizes)
        spike = self.sizes * jnp.log(rates.lambda0) - rates.lambda0 * norms
        slab = self.sizes * jnp.log(rates.lambda1) - rates.lambda1 * norms
        in_spike, in_slab = log_weights(rates.theta)
        return in_spike + constant + spike, in_slab + constant + slab

    def sites(self, x: Array) -> Sites:
        """The latent and deterministic sites, on their own scales."""
        coefficients, others = self.unravel(x)
        model = _Coefficients(self.model, coefficients)
        values = constrain_fn(model, (), {}, others, return_deterministic=True) | coefficients
        for base, (name, stretch) in model.stretches.items():
            values[base] = stretch(coefficients[name])
        return values

    def inclusion(self, x: Array) -> Sites:
        """The slab probabilities p* of each SSL site's units."""
        spike, slab = self.log_components(x, self.rest(x)[1])
        shapes = {name: site.unit_shape() for name, site in self.coefficients.items()}
        ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
        parts = jnp.split(jax.nn.sigmoid(slab - spike), ends[:-1])
        return {name: x.reshape(shapes[name]) for name, x in zip(shapes, parts, strict=True)}
