"""The spline columns of the model functions, recorded so that new rows get the same functions."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.core import Tracer
from jax.typing import ArrayLike

from sslzoo.core.jax_models.handler_values import supplied, warn_if_predicting_without
from sslzoo.core.jax_models.observe import in_two_parts
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.parts.splines import natural_spline, orthonormal_blocks


def _spline(x: Array, knots: Array, values: Array) -> Array:
    """The natural cubic spline through these points, which is straight beyond them."""
    x, knots = (z / knots[-1] for z in (x, knots))
    gaps = jnp.diff(knots)
    slopes = jnp.diff(values) / gaps
    inner = gaps[1:-1]
    bends = jnp.zeros(knots.size)
    if knots.size > 2:
        system = jnp.diag(2 * (gaps[1:] + gaps[:-1])) + jnp.diag(inner, 1) + jnp.diag(inner, -1)
        bends = bends.at[1:-1].set(jnp.linalg.solve(system, 6 * jnp.diff(slopes)))
    inside = jnp.clip(x, 0.0, 1.0)
    k = (inside[:, None] > knots[1:-1]).sum(axis=1)
    t = inside - knots[k]
    first = slopes[k] - gaps[k] * (2 * bends[k] + bends[k + 1]) / 6
    third = (bends[k + 1] - bends[k]) / gaps[k]
    value = values[k] + t * (first + t * (bends[k] / 2 + t * third / 6))
    return value + (x - inside) * (first + t * (bends[k] + t * third / 2))


class BasisSites(NamedTuple):
    """Each basis column is a natural spline in one input. The fields are the sites ``basis_*``."""

    origin: ArrayLike  # each input's first knot, in two parts
    knots: ArrayLike  # (inputs, K), measured from the origin
    values: ArrayLike  # (columns, K), at the knots
    terms: ArrayLike  # the column of X that each belongs to

    def record(self) -> None:
        """Declare the deterministic sites."""
        for name, value in self._asdict().items():
            numpyro.deterministic(f"basis_{name}", jnp.asarray(value))

    def at(self, inputs: ArrayLike, which: ArrayLike, values: ArrayLike) -> Array:
        """A column for each row of `values`: its spline, in the input that `which` names."""
        x = (in_two_parts(inputs) - jnp.asarray(self.origin)[:, None]).sum(axis=0)
        knots = jnp.asarray(self.knots)[which]
        return jax.vmap(_spline, (1, 0, 0), 1)(x[:, which], knots, jnp.asarray(values))

    def groups(self, own: "BasisSites | None") -> list[int]:
        """The terms as plain numbers. Traced draws hide them, but then only the prior needs them.

        They are those of `own`, the basis of the present rows, if it has as many columns.
        """
        if not isinstance(self.terms, Tracer):
            return np.asarray(self.terms).astype(int).tolist()
        size = self.terms.size
        return own.groups(None) if own and np.size(own.terms) == size else list(range(size))


def supplied_basis() -> BasisSites | None:
    """The basis in the draws, if they hold one."""
    parts = {name: supplied(f"basis_{name}") for name in BasisSites._fields}
    found = {name: x for name, x in parts.items() if x is not None}
    if len(found) == len(parts):
        return BasisSites(**found | {"terms": found["terms"].astype(int)})
    for name in parts:
        if name not in found:
            consequence = "the spline basis is built from the present rows"
            warn_if_predicting_without(f"basis_{name}", "beta", consequence)
            break
    return None


def _padded(knots: Floats, size: int) -> Floats:
    """Further knots on the straight part, which leave each spline as it is."""
    step = np.ptp(knots) or 1.0 + abs(knots[0])
    return np.append(knots, knots[-1] + step * np.arange(1, size - knots.size + 1))


def orthonormal_basis(
    blocks: list[Floats], knots: list[Floats], values: list[Floats], counted: Floats
) -> tuple[Floats, BasisSites]:
    """The blocks side by side, each made orthonormal over the rows counted, and their basis.

    Block j comes from the splines that take the columns of `values[j]` at `knots[j]`. One entry in
    those lists serves all blocks.
    """
    size = max(2, *map(len, knots))
    padded = np.array([_padded(x, size) for x in knots])
    parts = [natural_spline(*pair) @ x for *pair, x in zip(padded, knots, values, strict=True)]
    rows = np.hstack(blocks).T
    codes = np.arange(len(blocks)).repeat([block.shape[1] for block in blocks])
    transform, starts, present = orthonormal_blocks(rows, codes, counted)
    at_knots = transform @ np.hstack(parts * (len(blocks) // len(parts))).T
    origin = in_two_parts(padded[:, 0])
    basis = BasisSites(origin, padded - padded[:, :1], at_knots, present.repeat(np.diff(starts)))
    return (transform @ rows).T, basis
