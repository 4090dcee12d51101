"""The change of variables that gives the spike and the slab similar widths for NUTS."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from numpyro import handlers
from numpyro.distributions import TransformedDistribution, constraints
from numpyro.distributions.batch_util import promote_batch_shape
from numpyro.distributions.transforms import Transform, biject_to

# NumPyro's record of one statement in a model.
Site = dict[str, Any]

# The key, in a site's `infer` dictionary, of the name of the coefficients that it stretches.
STRETCHES = "sslzoo_stretches"


class Stretch(Transform):
    """β ↦ u, with du/dβ = k exp(−k|β|) and k = λ0/2, until that slope has fallen √(λ0/λ1) times.

    The spike becomes a triangle on (−1, 1). Beyond it u is linear in β: a map that kept on
    compressing, such as asinh, would squeeze a well-determined coefficient into a sliver, where
    NUTS diverges.
    """

    domain = constraints.real
    codomain = constraints.real
    sign = 1

    def __init__(self, lambda0: ArrayLike, lambda1: ArrayLike) -> None:
        self.lambda0 = lambda0
        self.lambda1 = lambda1

    def _constants(self) -> tuple[Array, Array]:
        """k, and the factor by which the slope falls."""
        fall = jnp.sqrt(jnp.maximum(jnp.divide(self.lambda0, self.lambda1), 1.0))
        return jnp.multiply(0.5, self.lambda0), fall

    def __call__(self, beta: Array) -> Array:
        k, fall = self._constants()
        inner = jnp.clip(k * beta, -jnp.log(fall), jnp.log(fall))
        curved = jnp.where(inner < 0, jnp.expm1(inner), -jnp.expm1(-inner))
        return curved + (k * beta - inner) / fall

    def _inverse(self, u: Array) -> Array:
        k, fall = self._constants()
        inner = jnp.clip(u, 1 / fall - 1, 1 - 1 / fall)
        sign = jnp.where(inner < 0, -1, 1)
        return (fall * (u - inner) - sign * jnp.log1p(-sign * inner)) / k

    def log_abs_det_jacobian(self, beta: Array, u: Array, intermediates: object = None) -> Array:
        """log du/dβ."""
        k, fall = self._constants()
        return jnp.log(k) - jnp.minimum(k * jnp.abs(beta), jnp.log(fall))

    def tree_flatten(self) -> tuple[tuple[ArrayLike, ...], object]:
        """Describe the transform to JAX."""
        return (self.lambda0, self.lambda1), (("lambda0", "lambda1"), {})


class PinnedStretch(Stretch):
    """The same map for a given β, at which the copy has the density of β itself.

    Its log Jacobian is less by a constant, so a sampler that moves the copy sees no difference.
    """

    def __init__(self, lambda0: ArrayLike, lambda1: ArrayLike, given: Array) -> None:
        super().__init__(lambda0, lambda1)
        self.given = given

    def log_abs_det_jacobian(self, beta: Array, u: Array, intermediates: object = None) -> Array:
        """log du/dβ, less its value at the given β."""
        return super().log_abs_det_jacobian(beta, u) - super().log_abs_det_jacobian(self.given, u)

    def tree_flatten(self) -> tuple[tuple[ArrayLike, ...], object]:
        """Describe the transform to JAX."""
        return (self.lambda0, self.lambda1, self.given), (("lambda0", "lambda1", "given"), {})


class Stretched(TransformedDistribution):
    """The distribution of a copy. Unlike its base class, it keeps its density through a scan."""

    def expand(self, batch_shape: tuple[int, ...]) -> "Stretched":
        """The copy of the expanded prior, which a plate asks for."""
        return Stretched(self.base_dist.expand(batch_shape), self.transforms)


@promote_batch_shape.register(Stretched)
def _after_a_scan(stretched: Stretched) -> Stretched:
    """Each of its arrays has gained a first axis for the steps, which must meet the values'."""
    prior = promote_batch_shape(stretched.base_dist)

    def with_all_axes(x: Array) -> Array:
        return jnp.expand_dims(x, tuple(range(1, 1 + len(prior.shape()) - x.ndim)))

    return Stretched(prior, jax.tree.map(with_all_axes, stretched.transforms))


def site_value(site: Site, values: Mapping[str, ArrayLike]) -> Array | None:
    """The value of a latent site, or None, from values that name coefficients unstretched."""
    if site["type"] != "sample" or site["is_observed"]:
        return None
    if (stretched := site["infer"].get(STRETCHES)) is None:
        return jnp.asarray(values[site["name"]]) if site["name"] in values else None
    suffix, stretch = stretched
    beta = values.get(site["name"].removesuffix(suffix))
    return None if beta is None else stretch(jnp.asarray(beta))


def unconstrained(model: Callable[[], None], values: Mapping[str, ArrayLike]) -> dict[str, Array]:
    """Every latent site on the scale that NUTS moves in, from values as `site_value` takes them."""
    started = handlers.substitute(model, substitute_fn=partial(site_value, values=values))
    return {
        name: biject_to(site["fn"].support).inv(site["value"])
        for name, site in handlers.trace(started).get_trace().items()
        if site["type"] == "sample" and not site["is_observed"]
    }
