"""Spline bases that keep their knots, and orthonormal blocks of columns."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from sslzoo.memory import require_memory
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.numerics.rounding import distinct

if TYPE_CHECKING:
    from scipy.interpolate import CubicSpline

# A direction with less than this share of its block's largest variance is taken as dependent.
_DEPENDENT = 1e-11
_COPIES = 5.0  # of a basis, at the measured peak of a fit


def require_basis_memory(rows: int, width: int, size: int, fewer: str) -> None:
    """Refuse a basis that is too large. `fewer` names what the user could give fewer of."""
    what = f"A basis of {width:,} functions on {rows:,} rows"
    require_memory(
        _COPIES * rows * width, what, f"Give an n_basis below {size}, or use fewer {fewer}."
    )


def knots_for(x: Floats, n_knots: int) -> Floats:
    """Knots at quantiles of the distinct values, or those values if there are no more than that."""
    values = distinct(x)
    if values.size <= n_knots:
        return values
    return np.interp(np.linspace(0, values.size - 1, n_knots), np.arange(values.size), values)


@lru_cache(maxsize=2048)
def _cardinal_splines(knots: tuple[float, ...]) -> "CubicSpline":
    """A sampler of gaps asks for the same ones in every sweep."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(knots, np.eye(len(knots)), bc_type="natural")


def natural_spline(x: Floats, knots: Floats) -> Floats:
    """A column for each knot: the natural cubic spline that is 1 there and 0 at the others.

    Beyond the outer knots the columns are straight lines. They always sum to 1.
    """
    if knots.size == 1:
        return np.ones((x.size, 1))
    x, knots = ((values - knots[0]) / (knots[-1] - knots[0]) for values in (x, knots))
    spline = _cardinal_splines(tuple(knots.tolist()))
    inside = np.clip(x, 0, 1)
    values, beyond = spline(inside), np.flatnonzero(x != inside)
    if beyond.size:
        values[beyond] += (x - inside)[beyond, None] * spline(inside[beyond], 1)
    return values


def principal_axes(rows: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The rising mean squares of the rows' principal components, less any of 0, and their axes."""
    variance, axes = np.linalg.eigh(rows * (weights / weights.sum()) @ rows.T)
    kept = variance > _DEPENDENT * variance[-1]
    return variance[kept], axes[:, kept]


def orthonormal_blocks(
    rows: Floats, codes: Ints, weights: Floats, rescale: bool = True
) -> tuple[csr_array, Ints, Ints]:
    """A sparse T such that each group's rows of T · rows are orthonormal under the mean.

    A group gets as many rows as it has rank. Also returns where each group's rows start in T,
    and the codes of those groups. Without `rescale`, T only rotates each group.
    """
    order = np.argsort(codes, kind="stable")
    present, firsts = np.unique(codes[order], return_index=True)
    values = [np.zeros(0)]
    where = [order[:0]]
    sizes = []
    widths = []
    for members in np.split(order, firsts[1:]) if order.size else []:
        variance, axes = principal_axes(rows[members], weights)
        values.append((axes / np.sqrt(variance if rescale else 1.0)).T.ravel())
        where.append(np.tile(members, variance.size))
        sizes.append(variance.size)
        widths += [members.size] * sizes[-1]
    pointers = np.append(0, np.cumsum(widths, dtype=np.int64))
    shape = len(widths), len(rows)
    transform = csr_array((np.concatenate(values), np.concatenate(where), pointers), shape=shape)
    return transform, np.append(0, np.cumsum(sizes, dtype=np.int64)), present
