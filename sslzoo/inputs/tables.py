"""Turning the user's tables and vectors into checked arrays of floats."""

import sys
import warnings
from collections import Counter
from collections.abc import Hashable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from sklearn.exceptions import DataConversionWarning

from sslzoo.callers import sklearn_callers, users_level
from sslzoo.hints import Index, LabelArray, TableLike, VectorLike
from sslzoo.inputs.cells import as_floats, as_matrix
from sslzoo.inputs.sparse import read_sparse
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.options import listing

_T = TypeVar("_T")


class Table(NamedTuple):
    """A checked matrix. `values` may be the caller's own memory, so it is never written to."""

    values: Floats  # or `SparseRows`, for the models that take them
    labels: list[Hashable] | None  # the column names, if it had any
    pandas_index: Index | None
    # For each row, its level of each factor of random effects. A new level has a code of its own.
    clusters: Ints = np.zeros((0, 0), np.int64)

    def take(self, rows: Ints | Bools | slice) -> "Table":
        """Some of the rows."""
        clusters = self.clusters[rows] if self.clusters.size else self.clusters
        return Table(self.values[rows], self.labels, None, clusters)

    @property
    def names(self) -> list[Hashable]:
        """The labels, or x0, x1, ... without them."""
        return column_names(self.labels, self.values.shape[1])


def column_names(labels: list[Hashable] | None, p: int) -> list[Hashable]:
    """The labels, or x0, x1, ... without them."""
    return [f"x{j}" for j in range(p)] if labels is None else labels


def refuse_columns(flawed: ArrayLike, table: Table, name: str, flaw: str) -> None:
    """Raise an error that names the flawed columns, if there are any."""
    if (positions := np.flatnonzero(flawed)).size:
        names = listing(table.names[j] for j in positions)
        raise ValueError(f"Column {names} of {name} {flaw}.")


def _pandas_index(data: object) -> Index | None:
    pandas = sys.modules.get("pandas")
    return data.index if pandas and isinstance(data, pandas.Series | pandas.DataFrame) else None


def _flaw(values: Floats) -> tuple[str, Bools] | None:
    """The kind of non-finite value present, if any, and where."""
    if np.isfinite(values).all():
        return None
    missing = np.isnan(values)
    return ("missing values (NaN)", missing) if missing.any() else ("infinity", np.isinf(values))


def shape_of(data: TableLike) -> tuple[int, ...]:
    """The shape of a table in any form."""
    return np.shape(data)  # type: ignore[arg-type]  # NumPy reads a sparse matrix's too


def labels_of(data: object, name: str) -> list[Hashable] | None:
    """The column names of a frame, which must be distinct."""
    labels = list(data.columns) if hasattr(data, "columns") else None
    if labels is not None and len(set(labels)) < len(labels):
        repeated = [label for label, count in Counter(labels).items() if count > 1]
        raise ValueError(f"{name} has more than one column named {listing(repeated)}.")
    return labels


def _explain(kind: str, cells: tuple[Ints, ...], table: Table, name: str) -> str:
    n, p = table.values.shape
    labels = table.labels or range(p)
    in_row, in_column = (np.bincount(index) for index in cells)
    if "NaN" in kind and n > 1 and (empty := np.flatnonzero(in_column == n)).size:
        names = listing(labels[j] for j in empty)
        return f"Column {names} of {name} is empty: every value is missing (NaN). Drop it."
    if "NaN" in kind and p > 1 and (empty := np.flatnonzero(in_row == p)).size:
        return (
            f"Row {listing(empty)} of {name} (counting from 0) is empty: every value is missing "
            "(NaN). Drop it."
        )
    remedy = "Drop those rows, or fill the cells."
    if "NaN" in kind:
        remedy = (
            'Fit with missing="model", which assumes that cells are missing at random: the chance '
            "of a gap may depend on what was seen, but not on the missing value itself."
        )
    return (
        f"{name} has {kind} in column {listing(labels[j] for j in np.flatnonzero(in_column))}, "
        f"first in row {cells[0].min()} (counting from 0). {remedy}"
    )


def read_table(
    data: TableLike,
    name: str = "X",
    allow_nan: bool = False,
    allow_sparse: bool = False,
    codes: dict[int, Floats] | None = None,
) -> Table:
    """Check a frame, array or list of rows. `codes` stand in for its categorical columns."""
    labels = labels_of(data, name)
    sparse = issparse(data)
    if sparse and not allow_sparse:
        raise TypeError(
            f"{name} is a sparse matrix, which only SSLRegressor, SSLClassifier, "
            f'SSLGeneralizedLinear and SSLCox take, and not with missing="model". Use '
            f"{name}.toarray()."
        )
    values: Any = read_sparse(data, name) if sparse else as_matrix(data, labels, name, codes or {})
    for size, unit in zip(values.shape, ("sample", "feature"), strict=True):
        if size == 0:
            raise ValueError(
                f"{name} is empty: 0 {unit}(s) (shape={values.shape}) while a minimum of 1 is "
                "required."
            )
    table = Table(values, labels, _pandas_index(data))
    cells = values.data if sparse else values
    if flaw := _flaw(np.where(np.isnan(cells), 0.0, cells) if allow_nan else cells):
        kind, where = flaw
        at = tuple(index[where] for index in values.tocoo().coords) if sparse else where.nonzero()
        raise ValueError(_explain(kind, at, table, name))
    return table


def require_y(y: _T | None) -> _T:
    """The response, which must be given."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    return y


def aligned_vector(data: VectorLike, name: str, table: Table) -> LabelArray:
    """`data` as an array of any type, with one entry for each row of the table."""
    array = data if isinstance(data, np.ma.MaskedArray) else np.asarray(data)
    if array.ndim == 2 and array.shape[1] == 1:
        if name == "y":  # as scikit-learn's conventions ask
            warnings.warn(
                "A column-vector y was passed when a 1d array was expected. It is read as one.",
                DataConversionWarning,
                stacklevel=users_level(),
            )
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{name} must have one value for each row, but has shape {array.shape}.")
    check_alignment(data, array.size, name, table)
    return array


def check_alignment(data: object, length: int, name: str, table: Table) -> None:
    """Check that `data`, which has `length` rows, lines up with the table."""
    if length != len(table.values):
        raise ValueError(f"X has {len(table.values)} rows but {name} has {length}.")
    _check_index(table.pandas_index, data, name)


def check_indexes(X: object, **others: object) -> None:
    """Check that whichever of these have pandas indexes have that of X."""
    for name, data in others.items():
        _check_index(_pandas_index(X), data, name)


def _check_index(expected: Index | None, data: object, name: str) -> None:
    index = _pandas_index(data)
    if index is None or expected is None or index.equals(expected):
        return
    problem = f"X and {name} have different pandas indexes, so their rows may not match."
    callers = set(sklearn_callers())
    if not callers:
        raise ValueError(
            f"{problem} Align them, or pass {name}.to_numpy() to pair rows by position."
        )
    # A step of a pipeline may have renumbered the rows. A permutation test shuffles y on purpose.
    if "_permutation_test_score" not in callers:
        warnings.warn(f"{problem} scikit-learn pairs them by position.", stacklevel=users_level())


def read_vector(data: VectorLike, name: str, table: Table) -> Floats:
    """Check a vector of finite numbers that goes with the rows of the table."""
    values = as_floats(aligned_vector(data, name, table), name)
    if flaw := _flaw(values):
        kind, where = flaw
        rows = listing(np.flatnonzero(where))
        raise ValueError(f"{name} has {kind} in row {rows} (counting from 0).")
    return np.array(values)


def read_optional(data: VectorLike | None, name: str, table: Table, default: float) -> Floats:
    """A vector by row, which may be given as one number or left out."""
    if data is None or np.isscalar(data):
        data = np.full(len(table.values), default if data is None else data)
    return read_vector(data, name, table)


def read_weights(data: VectorLike | None, table: Table) -> Floats:
    """Check `sample_weight`; None gives every row the weight 1."""
    weights = read_optional(data, "sample_weight", table, 1.0)
    if (negative := np.flatnonzero(weights < 0)).size:
        raise ValueError(f"sample_weight is negative in row {listing(negative)}.")
    if not weights.any():
        raise ValueError("sample_weight is zero in every row.")
    return weights
