"""The columns of a design as the engines use them: a dense (p, n) array, or a structured kind.

Compiled code reaches them through the functions here, which have a form for each kind that needs
one. The least-squares engines take `SparseColumns`, and the group engines `ClassColumns`.
"""

from collections.abc import Callable
from typing import Concatenate, NamedTuple, ParamSpec, TypeAlias, TypeVar, cast

import numpy as np
from numba import types
from numba.extending import overload
from scipy.sparse import csr_array

from sslzoo.numerics.class_columns import (
    ClassColumns,
    class_add,
    class_correlate,
    class_join,
    class_residual,
    class_span,
)
from sslzoo.numerics.compiled import Floats, Ints, inline_kernel, kernel, vector_kernel
from sslzoo.numerics.linalg import add_rows, add_scaled, assign, dense_correlate, dot

# A column whose spread is below this share of its size differs by rounding alone.
CONSTANT = 1e-15


class RowMap(NamedTuple):
    """A linear map W on vectors of rows: a scale for each, after any differences from means.

    With an `order`, entry k is scale_k (x[order_k] − m), and then m ← rest_k m + own_k x[order_k].
    That is the root of the Cox model's Hessian.
    """

    scale: Floats
    order: Ints
    own: Floats
    rest: Floats


@kernel
def diagonal_map(scale: Floats) -> RowMap:
    """The map that only scales."""
    return RowMap(scale, np.zeros(0, np.int64), np.zeros(0), np.zeros(0))


class SparseColumns(NamedTuple):
    """Column j is W x_j − offsets_j · basis, for a sparse x_j. The difference is never stored."""

    starts: Ints  # x_j is values[starts[j] : starts[j + 1]], in those `rows`
    rows: Ints
    values: Floats
    map: RowMap
    offsets: Floats  # (p, q)
    basis: Floats  # (q, n)

    @property
    def shape(self) -> tuple[int, int]:
        """(p, n), as for dense columns."""
        return len(self.offsets), self.map.scale.size

    def raw(self) -> csr_array:
        """The x_j, as the rows of a SciPy matrix."""
        return csr_array((self.values, self.rows, self.starts), shape=self.shape)

    def __matmul__(self, vectors: Floats) -> Floats:
        out = np.empty((vectors.size // len(vectors), self.shape[0]))
        for vector, scores in zip(vectors.reshape(len(vectors), -1).T, out, strict=True):
            _sparse_correlate(self, np.array(vector), scores)
        return out.T.reshape(self.shape[0], *vectors.shape[1:])

    def __rmatmul__(self, beta: Floats) -> Floats:
        out = np.zeros((*beta.shape[:-1], self.shape[1]))
        for at in np.ndindex(beta.shape[:-1]):
            out[at] = _sparse_residual(self, out[at], -beta[at])
        return out


SparseColumns.__array_ufunc__ = None  # type: ignore[attr-defined]  # array @ it is __rmatmul__
Columns: TypeAlias = Floats | SparseColumns | ClassColumns
_Rest = ParamSpec("_Rest")
_T = TypeVar("_T")


def dense(columns: Columns) -> Floats:
    """The columns, for an engine that is never given another kind."""
    if not isinstance(columns, np.ndarray):
        raise TypeError("This engine needs dense columns.")
    return columns


overload(dense)(lambda columns: lambda columns: columns)  # its form in compiled code


def by_kind(
    for_dense: Callable[Concatenate[Floats, _Rest], _T],
    for_sparse: Callable[Concatenate[SparseColumns, _Rest], _T] | None = None,
    for_classes: Callable[Concatenate[ClassColumns, _Rest], _T] | None = None,
) -> Callable[Concatenate[Columns, _Rest], _T]:
    """One function of several kernels, chosen by the type of the first argument."""
    others = {SparseColumns: for_sparse, ClassColumns: for_classes}

    def choose(columns, *rest):  # type: ignore[no-untyped-def]
        return others.get(type(columns), for_dense)(columns, *rest)

    @overload(choose, jit_options={"forceinline": True})
    def compiled(columns, *rest):  # type: ignore[no-untyped-def]  # Numba compares the signatures
        chosen = for_dense if isinstance(columns, types.Array) else others[columns.instance_class]
        return lambda columns, *rest: chosen(columns, *rest)

    return cast("Callable[Concatenate[Columns, _Rest], _T]", choose)


@kernel
def apply_map(by: RowMap, x: Floats) -> Floats:
    """Wx."""
    if not by.order.size:
        return by.scale * x
    out = np.empty(x.size)
    mean = 0.0
    for k in range(x.size):
        out[k] = by.scale[k] * (x[by.order[k]] - mean)
        mean = by.rest[k] * mean + by.own[k] * x[by.order[k]]
    return out


@kernel
def apply_transpose(by: RowMap, v: Floats) -> Floats:
    """Wᵀv."""
    if not by.order.size:
        return by.scale * v
    out = np.empty(v.size)
    carried = 0.0
    for k in range(v.size - 1, -1, -1):
        out[by.order[k]] = by.scale[k] * v[k] - by.own[k] * carried
        carried = by.rest[k] * carried + by.scale[k] * v[k]
    return out


@kernel
def _sparse_correlate(columns: SparseColumns, vector: Floats, out: Floats) -> None:
    """out = Xᵀv."""
    starts, rows, values, by, offsets, basis = columns
    mapped = apply_transpose(by, vector)
    along = np.empty(len(basis))
    dense_correlate(basis, vector, along)
    for j in range(out.size):
        total = 0.0
        for at in range(starts[j], starts[j + 1]):
            total += values[at] * mapped[rows[at]]
        for k in range(along.size):
            total -= offsets[j, k] * along[k]
        out[j] = total


@vector_kernel
def _dense_residual(columns: Floats, y: Floats, beta: Floats) -> Floats:
    residual = y.copy()
    for j in range(beta.size):
        if beta[j] != 0.0:
            add_scaled(residual, -beta[j], columns[j])
    return residual


@kernel
def _sparse_residual(columns: SparseColumns, y: Floats, beta: Floats) -> Floats:
    """y − Xβ, skipping the zeros of β."""
    starts, rows, values, by, offsets, basis = columns
    total = np.zeros(y.size)
    along = np.zeros(len(basis))
    for j in range(beta.size):
        if beta[j] != 0.0:
            for at in range(starts[j], starts[j + 1]):
                total[rows[at]] += beta[j] * values[at]
            for k in range(along.size):
                along[k] -= beta[j] * offsets[j, k]
    return _dense_residual(basis, y - apply_map(by, total), along)


@kernel
def _dense_column(columns: Floats, j: int) -> Floats:
    return columns[j]


@kernel
def _sparse_column(columns: SparseColumns, j: int) -> Floats:
    """Column j as a dense vector, which must not be written to."""
    starts, rows, values, by, offsets, basis = columns
    x = np.zeros(by.scale.size)
    for at in range(starts[j], starts[j + 1]):
        x[rows[at]] = values[at]
    return _dense_residual(basis, apply_map(by, x), offsets[j])


# The next two serve least squares, where W only scales, the basis is orthonormal, and the columns
# are orthogonal to it. A vector's part along the basis is then of no account, and `add_column`
# leaves it wrong; `drift` records by how much, so that neither costs more than a column's nonzeros.


@inline_kernel
def _dense_dot(columns: Floats, j: int, vector: Floats, drift: Floats) -> float:
    return dot(columns[j], vector)


@kernel
def _sparse_dot(columns: SparseColumns, j: int, vector: Floats, drift: Floats) -> float:
    """x_jᵀv. `drift` may be empty if v has no part along the basis."""
    total = 0.0
    for at in range(columns.starts[j], columns.starts[j + 1]):
        i = columns.rows[at]
        total += columns.values[at] * columns.map.scale[i] * vector[i]
    for k in range(drift.size):
        total -= columns.offsets[j, k] * drift[k]
    return total


@inline_kernel
def _dense_add(columns: Floats, j: int, scale: float, vector: Floats, drift: Floats) -> None:
    add_scaled(vector, scale, columns[j])


@kernel
def _sparse_add(
    columns: SparseColumns, j: int, scale: float, vector: Floats, drift: Floats
) -> None:
    """v += scale · x_j, where the true v is the vector less drift · basis."""
    for at in range(columns.starts[j], columns.starts[j + 1]):
        i = columns.rows[at]
        vector[i] += scale * columns.values[at] * columns.map.scale[i]
    for k in range(drift.size):
        drift[k] += scale * columns.offsets[j, k]


@kernel
def _no_basis(columns: Floats) -> Floats:
    return columns[:0]


@kernel
def _own_basis(columns: SparseColumns) -> Floats:
    """The basis that a drift refers to."""
    return columns.basis


@inline_kernel
def _dense_add_many(columns: Floats, target: Floats, scales: Floats, which: Ints) -> None:
    add_rows(target, scales, columns, which)


@inline_kernel
def _dense_span(columns: Floats, first: int, end: int) -> Columns:
    return columns[first:end]


@kernel
def _dense_join(columns: Floats, index: Ints, flat: Floats) -> Columns:
    rows = np.empty((index.size + len(flat), columns.shape[1]))
    for j in range(len(rows)):
        assign(rows[j], columns[index[j]] if j < index.size else flat[j - index.size])
    return rows


correlate = by_kind(dense_correlate, _sparse_correlate, class_correlate)
residual_of = by_kind(_dense_residual, _sparse_residual, class_residual)
add_columns = by_kind(_dense_add_many, for_classes=class_add)
span = by_kind(_dense_span, for_classes=class_span)
joined = by_kind(_dense_join, for_classes=class_join)
column = by_kind(_dense_column, _sparse_column)
column_dot = by_kind(_dense_dot, _sparse_dot)
add_column = by_kind(_dense_add, _sparse_add)
basis_of = by_kind(_no_basis, _own_basis)


def dense_rows(columns: Columns, index: Ints) -> Floats:
    """A few columns, as the rows of an array."""
    if not isinstance(columns, SparseColumns):
        return dense(columns)[index]
    return np.array([column(columns, j) for j in index]).reshape(len(index), columns.shape[1])


def some_columns(columns: Columns, index: Ints) -> Columns:
    """Some columns, in the same form."""
    if not isinstance(columns, SparseColumns):
        return dense(columns)[index]
    part = columns.raw()[index]
    return columns._replace(
        starts=part.indptr.astype(np.int64), rows=part.indices.astype(np.int32), values=part.data,
        offsets=columns.offsets[index],
    )  # fmt: skip


@kernel
def _sparse_norms(columns: SparseColumns, weights: Floats) -> Floats:
    starts, rows, values, by, offsets, basis = columns
    out = np.zeros(len(offsets))
    gram = np.empty((len(basis), len(basis)))
    for k in range(len(basis)):
        dense_correlate(basis, weights * basis[k], gram[k])
    for j in range(out.size):
        if by.order.size:
            x = _sparse_column(columns, j)
            out[j] = dot(weights * x, x)
            continue
        for k in range(len(basis)):
            out[j] += offsets[j, k] * dot(offsets[j], gram[k])
        for at in range(starts[j], starts[j + 1]):
            i = rows[at]
            shift = 0.0
            for k in range(len(basis)):
                shift += offsets[j, k] * basis[k, i]
            value = by.scale[i] * values[at]
            out[j] += weights[i] * value * (value - 2.0 * shift)
    return np.maximum(out, 1e-300)


def squared_norms(columns: Columns, weights: Floats | None = None) -> Floats:
    """Σ_i weight_i x_ij² for each column."""
    if isinstance(columns, ClassColumns):  # whose weights are the same in every class
        once = None if weights is None else weights[: columns.base.shape[1]]
        return np.outer(squared_norms(columns.base, once), squared_norms(columns.contrasts)).ravel()
    if isinstance(columns, SparseColumns):
        return _sparse_norms(columns, np.ones(columns.shape[1]) if weights is None else weights)
    if weights is None:
        return np.einsum("ji,ji->j", columns, columns)
    return np.einsum("ji,ji,i->j", columns, columns, weights)


def mapped(columns: Columns, by: RowMap) -> Columns:
    """A new copy of the columns of a design, with W applied to each."""
    if isinstance(columns, SparseColumns):
        return columns._replace(map=by, basis=mapped_rows(columns.basis, by))
    return mapped_rows(dense(columns), by)


@kernel
def mapped_rows(rows: Floats, by: RowMap) -> Floats:
    """Wx for each row x."""
    out = np.empty(rows.shape)
    for j in range(len(rows)):
        if not by.order.size:
            for i in range(by.scale.size):
                out[j, i] = by.scale[i] * rows[j, i]
            continue
        x = apply_map(by, rows[j])
        for i in range(x.size):
            out[j, i] = x[i]
    return out


def projected(columns: Columns, basis: Floats) -> tuple[Columns, Floats]:
    """The columns less their parts along an orthonormal (n, q) basis, and those parts.

    Dense columns are changed in place. A sparse design's centring must lie in the basis's span.
    """
    parts = columns @ basis
    rows = np.ascontiguousarray(basis.T)
    if isinstance(columns, SparseColumns):
        offsets = np.ascontiguousarray(parts + columns.offsets @ (columns.basis @ basis))
        return columns._replace(offsets=offsets, basis=rows), parts
    _subtract_product(dense(columns), parts, rows)
    return columns, parts


@vector_kernel
def _subtract_product(target: Floats, left: Floats, right: Floats) -> None:
    for j in range(len(target)):
        for k in range(len(right)):
            add_scaled(target[j], -left[j, k], right[k])
