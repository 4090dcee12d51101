"""The standardised design matrix, and the way back to the user's units."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from sslzoo.inputs.sparse import SparseRows, standardize_sparse
from sslzoo.inputs.tables import Table
from sslzoo.numerics.batches import in_batches
from sslzoo.numerics.columns import (
    CONSTANT,
    Columns,
    SparseColumns,
    dense,
    dense_rows,
    diagonal_map,
    some_columns,
    squared_norms,
)
from sslzoo.numerics.compiled import Floats, Ints, vector_kernel
from sslzoo.options import listing
from sslzoo.storage.fields import FLAG, Array, ByRow, Either, Indices, Maybe, RecordOf, SparseMatrix

# A column with less than this share of its length outside the flat terms adds nothing to them.
_DEPENDENT = 1e-7


class Design(NamedTuple):
    """X, centred and scaled, split into penalised columns and *flat* terms, which have no prior.

    A column that is in neither part is constant, or a combination of the flat terms, and has the
    coefficient 0.
    """

    columns: Columns  # (p, rows): row j is the j-th penalised column
    flat: Floats  # (q, rows): ones for the intercept, if any, then the unpenalised columns
    weights: Floats  # all positive
    penalized: Ints  # where each row of `columns` stood in X
    unpenalized: Ints
    center: Floats  # for each column of X
    scale: Floats
    has_intercept: bool  # as the first flat term
    # For groups, a sparse matrix that has turned the penalised columns into orthonormal blocks.
    rotation: csr_array | None = None

    @property
    def free(self) -> Floats | None:
        """The unpenalised columns, with rows first as the NumPyro functions take them, if any."""
        return self.flat[int(self.has_intercept) :].T if self.unpenalized.size else None

    def dense(self, purpose: str) -> "Design":
        """The design itself, for a purpose that cannot use a sparse one."""
        if isinstance(self.columns, SparseColumns):
            raise ValueError(f"{purpose} does not take a sparse X. Fit with X.toarray().")
        return self

    def sources(self) -> Ints:
        """For each of the `columns`, where it stood in X; or one of those that it is made from."""
        turn = self.rotation
        return self.penalized if turn is None else self.penalized[turn.indices[turn.indptr[:-1]]]

    def unturned(self) -> "Design":
        """Without any rotation. It gives the same η, for any coefficients that `to_user` gives."""
        if (turn := self.rotation) is None:
            return self
        count, block = connected_components(abs(turn).T @ abs(turn))
        of_row = block[turn.indices[turn.indptr[:-1]]]
        columns = np.zeros((self.penalized.size, self.weights.size))
        for k in range(count):
            rows, own = np.flatnonzero(of_row == k), np.flatnonzero(block == k)
            inverse = np.linalg.pinv(turn[rows][:, own].toarray(), rtol=1e-12)
            columns[own] = inverse @ dense_rows(self.columns, rows)
        return self._replace(columns=columns, rotation=None)

    def typical_spread(self) -> float:
        """The root mean square of the penalised columns, or 1 if there are none."""
        squares = squared_norms(self.columns, self.weights)
        return math.sqrt(squares.mean() / self.weights.sum()) if squares.size else 1.0

    def scatter(self, penalized: Floats, unpenalized: Floats | float) -> Floats:
        """Values for the two kinds of column, in the order of X along the last axis."""
        if np.array_equal(self.penalized, np.arange(self.scale.size)):
            return np.array(penalized, dtype=float, order="C")
        out = np.zeros((*penalized.shape[:-1], self.scale.size))
        out[..., self.penalized] = penalized
        out[..., self.unpenalized] = unpenalized
        return out

    def to_user(self, beta: Floats, flat: Floats) -> tuple[Floats, Floats]:
        """The coefficients and intercept for the original X. Leading axes are kept."""
        if (rotation := self.rotation) is not None:
            beta = in_batches(lambda rows: rows @ rotation, beta, self.penalized.size)
        coef = self.scatter(beta, flat[..., int(self.has_intercept) :])
        coef /= self.scale
        if not self.has_intercept:
            return coef, np.zeros(coef.shape[:-1])
        return coef, flat[..., 0] - coef @ self.center

    def terms_at(self, values: Floats) -> tuple[Floats, Floats]:
        """The columns and the flat terms that other rows of X would have."""
        columns, flat = (
            np.empty((self.penalized.size, len(values))),
            np.ones((self.has_intercept + self.unpenalized.size, len(values))),
        )
        values = np.ascontiguousarray(values)
        _standardize_into(columns, values, self.penalized, self.center, self.scale)
        free = flat[int(self.has_intercept) :]
        _standardize_into(free, values, self.unpenalized, self.center, self.scale)
        return columns if self.rotation is None else self.rotation @ columns, flat

    def moved_to(self, values: Floats) -> "Design":
        """With other values in the same rows. It is centred again, but keeps its scales."""
        center = np.average(values, 0, self.weights) if self.has_intercept else self.center
        columns, flat = self._replace(center=center).terms_at(values)
        return self._replace(columns=columns, flat=flat, center=center)

    def on_rows(self, rows: Ints, weights: Floats) -> "Design":
        """These of its rows, with new weights."""
        columns, flat = (x.take(rows, axis=1) for x in (dense(self.columns), self.flat))
        return self._replace(columns=columns, flat=flat, weights=weights)

    def predictor(self, beta: Floats, flat: Floats) -> Floats:
        """The linear predictor of the training rows."""
        return beta @ self.columns + flat @ self.flat


@vector_kernel
def _standardize_into(
    out: Floats, values: Floats, index: Ints, center: Floats, scale: Floats
) -> None:
    for k, j in enumerate(index):
        unit = 1.0 / scale[j]
        for i in range(len(values)):
            out[k, i] = (values[i, j] - center[j]) * unit


def _sparse_design(
    starts: Ints, rows: Ints, values: Floats, offsets: Floats, basis: Floats
) -> SparseColumns:
    csr_array((values, rows, starts), (len(offsets), basis.size)).check_format(full_check=True)
    return SparseColumns(starts, rows, values, diagonal_map(np.ones(basis.size)), offsets, basis)


def _design_lengths(design: Design) -> dict[str, int]:
    turned = design.penalized.size if design.rotation is None else design.rotation.shape[0]
    return {"flat": design.has_intercept + design.unpenalized.size, "beta": turned}


_SPARSE_COLUMNS = RecordOf(
    "sparse columns",
    SparseColumns,
    starts=Indices("column boundary"),
    rows=Indices("nonzero", "row"),
    values=Array("nonzero"),
    offsets=Array("beta", 1),
    basis=Array(1, "row"),
).built_by(_sparse_design)

DESIGN = RecordOf(
    "design",
    Design,
    columns=ByRow(Either(_SPARSE_COLUMNS, Array("beta", "row"))),
    flat=ByRow(Array("flat", "row")),
    weights=ByRow(Array("row")),
    penalized=Indices("penalized", "column"),
    unpenalized=Indices("unpenalized", "column"),
    center=Array("column"),
    scale=Array("column"),
    has_intercept=FLAG,
    rotation=Maybe(SparseMatrix("beta", "penalized")),
).implying(_design_lengths)


@vector_kernel
def standardize_rows(
    rows: Floats, weights: Floats, centre: bool, rescale: bool
) -> tuple[Floats, Floats]:
    """Centre and scale each row in place; return the centres and the root mean squares.

    The root mean square is 0 for a row that is constant, if centred, or all zero.
    """
    share = weights / weights.sum()
    centres = np.zeros(len(rows))
    spreads = np.zeros(len(rows))
    for j in range(len(rows)):
        row = rows[j]
        size = 0.0
        for i in range(row.size):
            size += share[i] * abs(row[i])
        if size < 1e-300:
            continue
        # The second pass removes the first one's rounding error, which matters far from zero.
        for _ in range(2 * centre):
            mean = 0.0
            for i in range(row.size):
                mean += share[i] * row[i]
            for i in range(row.size):
                row[i] -= mean
            centres[j] += mean
        square = 0.0  # in units of its size, a row's squares cannot overflow
        unit = 1.0 / size
        for i in range(row.size):
            square += share[i] * (row[i] * unit) ** 2
        if math.sqrt(square) > CONSTANT:
            spreads[j] = size * math.sqrt(square)
            factor = 1.0 / spreads[j] if rescale else 1.0
            for i in range(row.size):
                row[i] *= factor
    return centres, spreads


def flat_basis(flat: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Q and R with √w · flatᵀ = QR."""
    return np.linalg.qr((flat * np.sqrt(weights)).T)


def build_design(
    table: Table,
    weights: Floats,
    unpenalized: Sequence[int],
    fit_intercept: bool,
    standardize: bool,
    fold: bool = False,
) -> Design:
    """Standardise a table whose rows all have positive weight.

    In a `fold`, which may lack a level, an unpenalised column that repeats others is dropped.
    """
    columns: Columns
    if isinstance(table.values, SparseRows):
        columns, center, spread = standardize_sparse(
            table.values, weights, fit_intercept, standardize
        )
    else:
        columns = np.array(table.values.T, order="C")
        center, spread = standardize_rows(columns, weights, fit_intercept, standardize)
    varies = spread > 0
    scale = np.where(varies & standardize, spread, 1.0)
    if not standardize and (extreme := varies & ((spread > 1e100) | (spread < 1e-100))).any():
        names = listing(table.names[j] for j in np.flatnonzero(extreme))
        raise ValueError(f"Column {names} of X is too large or small for standardize=False.")

    free = np.array([j for j in unpenalized if varies[j]], dtype=np.int64)
    flat = np.vstack([np.ones((int(fit_intercept), weights.size)), dense_rows(columns, free)])
    _check_rows(weights, len(flat))
    varies[free] = False
    if free.size:
        lengths = spread / scale * math.sqrt(weights.sum())
        basis, triangle = flat_basis(flat, weights)
        repeats = np.abs(triangle.diagonal()[-free.size :]) < _DEPENDENT * lengths[free]
        if repeats.any() and fold:
            rest = np.delete(free, repeats.argmax()).tolist()
            return build_design(table, weights, rest, fit_intercept, standardize, fold)
        if repeats.any():
            raise ValueError(
                f"The unpenalized column {listing(table.names[j] for j in free[repeats])} is a "
                "combination of the intercept and earlier unpenalized columns, so its coefficient "
                "is not determined. Remove it."
            )
        explained = np.square(columns @ (basis * np.sqrt(weights)[:, None])).sum(axis=1)
        varies &= explained < (1.0 - _DEPENDENT**2 * weights.size) * lengths**2
    penalized = np.flatnonzero(varies)
    columns = _kept(columns, penalized)
    return Design(columns, flat, weights, penalized, free, center, scale, fit_intercept)


def _kept(columns: Columns, index: Ints) -> Columns:
    """Some columns, in rising order. Dense ones move up in place, to save a copy of X."""
    if index.size == columns.shape[0]:
        return columns
    if isinstance(columns, SparseColumns):
        return some_columns(columns, index)
    columns = dense(columns)
    for first in range(0, index.size, 1024):
        part = index[first : first + 1024]
        columns[first : first + part.size] = columns[part]
    return columns[: index.size]


def _check_rows(weights: Floats, n_flat: int) -> None:
    needed = max(n_flat + 1, 2)
    if weights.size < needed:
        raise ValueError(
            f"X has {weights.size} sample(s) with positive weight, but the intercept and "
            f"unpenalized columns call for at least {needed}."
        )
    if weights.sum() < needed * (1.0 - 1e-9):
        raise ValueError(
            f"sample_weight sums to {weights.sum():g}. A weight counts copies of a row, and at "
            f"least {needed} are needed. For relative weights, set relative_weights=True."
        )
