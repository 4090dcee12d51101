"""Turning the user's tables and vectors into checked arrays of floats."""

import sys
import warnings
from collections import Counter
from collections.abc import Hashable, Sequence
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse
from sklearn.exceptions import DataConversionWarning

from sslzoo.numerics.compiled import Floats
from sslzoo.options import listing


class Table(NamedTuple):
    """A checked matrix. `values` may be the caller's own memory, so it is never written to."""

    values: Floats
    labels: list[Hashable] | None  # the column names, if it had any
    pandas_index: Any

    @property
    def names(self) -> list[Hashable]:
        """The labels, or x0, x1, ... without them."""
        return column_names(self.labels, self.values.shape[1])


def column_names(labels: list[Hashable] | None, p: int) -> list[Hashable]:
    """The labels, or x0, x1, ... without them."""
    return [f"x{j}" for j in range(p)] if labels is None else labels


def _pandas_index(data: object) -> Any:
    pandas = sys.modules.get("pandas")
    return data.index if pandas and isinstance(data, pandas.Series | pandas.DataFrame) else None


def _as_floats(data: Any, what: str) -> Floats:
    """One column or a whole array as floats. Text and dates are refused, never parsed."""
    if np.ma.isMaskedArray(data):
        return np.where(np.ma.getmaskarray(data), np.nan, _as_floats(data.data, what))
    array = np.asarray(data)
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {what} holds complex numbers.")
    first = array.flat[0] if array.size else None
    if array.dtype.kind in "mM" or isinstance(first, date | timedelta):
        raise ValueError(f"{what} holds dates or durations. Convert them to numbers, such as days.")
    if array.dtype.kind in "OSUT":
        text = [value for value in array.ravel().tolist() if isinstance(value, str | bytes)]
        if text:
            example = next((value for value in text if not _parses(value)), text[0])
            raise ValueError(
                f"{what} holds text, such as {example!r}. Convert it to numbers, or encode "
                "categories with pandas.get_dummies."
            )
        if pandas := sys.modules.get("pandas"):
            array = np.where(pandas.isna(array), np.nan, array)
    try:
        return array.astype(np.float64, copy=False)
    except TypeError as error:
        raise TypeError(f"{what} holds something other than numbers: {error}") from None


def _parses(text: str | bytes) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _matrix(data: Any, labels: list[Hashable] | None, name: str) -> Floats:
    try:
        array = data if np.ma.isMaskedArray(data) else np.asarray(data)
    except ValueError:
        raise ValueError(f"The rows of {name} differ in length.") from None
    if array.ndim != 2:
        raise ValueError(
            f"{name} must be a table of rows and columns, but it has {array.ndim} dimension(s). "
            f"Reshape your data: {name}.reshape(-1, 1) is one column, (1, -1) one row."
        )
    if array.dtype.kind in "biuf" or array.size == 0:
        return _as_floats(array, name) if array.size else np.empty(array.shape)
    if isinstance(data, list | tuple):
        array = np.array(data, dtype=object)  # so that one text cell does not make all cells text
    names = range(array.shape[1]) if labels is None else labels
    columns = [
        _as_floats(array[:, j], f"Column {label!r} of {name}") for j, label in enumerate(names)
    ]
    return np.column_stack(columns)


def _flaw(values: Floats) -> tuple[str, Any] | None:
    """The kind of non-finite value present, if any, and where."""
    if np.isfinite(values).all():
        return None
    missing = np.isnan(values)
    return ("missing values (NaN)", missing) if missing.any() else ("infinity", np.isinf(values))


def read_table(data: Any, name: str = "X", allow_nan: bool = False) -> Table:
    """Check a DataFrame, array or list of rows."""
    if issparse(data):
        raise TypeError(f"{name} is a sparse matrix, which is not supported. Use {name}.toarray().")
    labels = list(data.columns) if hasattr(data, "columns") else None
    if labels is not None and len(set(labels)) < len(labels):
        repeated = [label for label, count in Counter(labels).items() if count > 1]
        raise ValueError(f"{name} has more than one column named {listing(repeated)}.")
    values = _matrix(data, labels, name)
    for size, unit in zip(values.shape, ("sample", "feature"), strict=True):
        if size == 0:
            raise ValueError(
                f"{name} is empty: 0 {unit}(s) (shape={values.shape}) while a minimum of 1 is "
                "required."
            )
    if flaw := _flaw(np.where(np.isnan(values), 0.0, values) if allow_nan else values):
        kind, where = flaw
        columns = [j if labels is None else labels[j] for j in np.flatnonzero(where.any(axis=0))]
        raise ValueError(
            f"{name} has {kind} in column {listing(columns)}, first in row "
            f"{where.any(axis=1).argmax()} (counting from 0). Drop or fill those cells."
        )
    return Table(values, labels, _pandas_index(data))


def require_y(y: Any) -> Any:
    """The response, which must be given."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    return y


def aligned_vector(data: Any, name: str, table: Table) -> Any:
    """`data` as an array of any type, with one entry for each row of the table."""
    array = data if np.ma.isMaskedArray(data) else np.asarray(data)
    if array.ndim == 2 and array.shape[1] == 1 and name == "y":
        warnings.warn(
            "A column-vector y was passed when a 1d array was expected. It is read as one.",
            DataConversionWarning,
            stacklevel=4,
        )
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{name} must have one value for each row, but has shape {array.shape}.")
    check_alignment(data, array.size, name, table)
    return array


def check_alignment(data: Any, length: int, name: str, table: Table) -> None:
    """Check that `data`, which has `length` rows, lines up with the table."""
    if length != len(table.values):
        raise ValueError(f"X has {len(table.values)} rows but {name} has {length}.")
    index = _pandas_index(data)
    if not (index is None or table.pandas_index is None or index.equals(table.pandas_index)):
        raise ValueError(
            f"X and {name} have different pandas indexes, so their rows may not match. Align "
            f"them, or pass {name}.to_numpy() to pair rows by position."
        )


def read_vector(data: Any, name: str, table: Table) -> Floats:
    """Check a vector of finite numbers that goes with the rows of the table."""
    values = _as_floats(aligned_vector(data, name, table), name)
    if flaw := _flaw(values):
        kind, where = flaw
        raise ValueError(
            f"{name} has {kind} in row {listing(np.flatnonzero(where))} (counting from 0)."
        )
    return np.array(values)


def read_optional(data: Any, name: str, table: Table, default: float) -> Floats:
    """A vector by row, which may be given as one number or left out."""
    if data is None or np.isscalar(data):
        data = np.full(len(table.values), default if data is None else data)
    return read_vector(data, name, table)


def read_weights(data: Any, table: Table) -> Floats:
    """Check `sample_weight`; None gives every row the weight 1."""
    weights = read_optional(data, "sample_weight", table, 1.0)
    if (weights < 0).any():
        raise ValueError(
            f"sample_weight is negative in row {listing(np.flatnonzero(weights < 0))}."
        )
    if not weights.any():
        raise ValueError("sample_weight is zero in every row.")
    return weights


def match_columns(table: Table, labels: list[Hashable] | None, p: int, owner: str) -> Floats:
    """New data with its columns in the order of the fit: by name where both have names."""
    if labels is not None and table.labels is not None and table.labels != labels:
        position = {label: j for j, label in enumerate(table.labels)}
        if missing := [label for label in labels if label not in position]:
            raise ValueError(f"X lacks the column {listing(missing)}, which the fit had.")
        if len(position) > p:
            known = set(labels)
            extra = [label for label in position if label not in known]
            raise ValueError(f"X has the column {listing(extra)}, which the fit did not have.")
        return table.values[:, [position[label] for label in labels]]
    if table.values.shape[1] != p:
        raise ValueError(
            f"X has {table.values.shape[1]} features, but {owner} is expecting {p} features as "
            "input."
        )
    return table.values


def find_columns(wanted: Any, labels: Sequence[Hashable] | None, p: int, name: str) -> list[int]:
    """The positions of columns given by name, by position or as a boolean mask.

    An integer that is one of the names means that name.
    """
    if wanted is None:
        return []
    items = [wanted] if np.isscalar(wanted) else list(wanted)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != p:
            raise ValueError(f"{name} is a mask of length {len(items)}, but X has {p} columns.")
        return [j for j, item in enumerate(items) if item]
    position = {label: j for j, label in enumerate(labels or [])}
    found = []
    for item in items:
        if item in position:
            found.append(position[item])
        elif isinstance(item, int | np.integer) and -p <= item < p:
            found.append(int(item) % p)
        else:
            raise ValueError(f"{name} names {listing([item])}, which is not a column of X.")
    return list(dict.fromkeys(found))
