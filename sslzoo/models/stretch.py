"""The change of variables that gives the spike and the slab similar widths for NUTS."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import constraints
from numpyro.distributions.transforms import Transform

# The key, in a site's `infer` dictionary, of the name of the coefficients that it stretches.
STRETCHES = "sslzoo_stretches"


def _bend(x: Array, slope: Array) -> Array:
    """asinh(slope · sinh x). Far out it is a straight line, which sinh would overflow to find."""
    inner = jnp.clip(x, -25.0, 25.0)
    return jnp.arcsinh(slope * jnp.sinh(inner)) + (x - inner)


def _log_cosh(x: Array) -> Array:
    return jnp.logaddexp(x, -x)


class Stretch(Transform):
    """β ↦ u, where β = s asinh(sinh(u) / (λ0 s)) and s = 1/√(λ0 λ1).

    Near zero β = sinh(u)/λ0, so the spike has width 1 in u. Plain sinh would go on to squeeze a
    large, well-determined coefficient into a sliver, where NUTS diverges. Here β becomes linear
    in u instead.
    """

    domain = constraints.real
    codomain = constraints.real
    sign = 1

    def __init__(self, lambda0: ArrayLike, lambda1: ArrayLike) -> None:
        self.lambda0, self.lambda1 = lambda0, lambda1

    def _constants(self) -> tuple[Array, Array]:
        """1/s and λ0 s."""
        spike, slab = jnp.sqrt(self.lambda0), jnp.sqrt(self.lambda1)
        return spike * slab, spike / slab

    def __call__(self, beta: Array) -> Array:
        rate, slope = self._constants()
        return _bend(rate * beta, slope)

    def _inverse(self, u: Array) -> Array:
        rate, slope = self._constants()
        return _bend(u, 1 / slope) / rate

    def log_abs_det_jacobian(self, beta: Array, u: Array, intermediates: Any = None) -> Array:
        """log du/dβ."""
        return jnp.log(self.lambda0) + _log_cosh(self._constants()[0] * beta) - _log_cosh(u)

    def tree_flatten(self) -> tuple[Any, Any]:
        """Describe the transform to JAX."""
        return (self.lambda0, self.lambda1), (("lambda0", "lambda1"), {})


def site_value(site: Mapping[str, Any], values: Mapping[str, Any]) -> Any:
    """The value of a latent site, or None, from values that name coefficients unstretched."""
    if site["type"] != "sample" or site["is_observed"]:
        return None
    if (stretched := site["infer"].get(STRETCHES)) is None:
        return values.get(site["name"])
    suffix, stretch = stretched
    beta = values.get(site["name"].removesuffix(suffix))
    return None if beta is None else stretch(jnp.asarray(beta))
