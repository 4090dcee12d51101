"""The user's side of missing cells: the option, rows with no response, and the filled table."""

import warnings
from typing import Any, TypeVar

import numpy as np
from sklearn.utils import _safe_indexing

from sslzoo import options
from sslzoo.callers import users_level
from sslzoo.hints import DataFrame, LabelArray
from sslzoo.inputs.categories import series_of
from sslzoo.inputs.cells import as_floats
from sslzoo.inputs.names import column_order
from sslzoo.inputs.schema import Schema
from sslzoo.inputs.tables import labels_of
from sslzoo.numerics.compiled import Bools, Floats

_Y = TypeVar("_Y")


def models_gaps(missing: object) -> bool:
    """The option `missing`, checked."""
    return options.choice(missing, "missing", ("error", "model")) == "model"


def _unanswered(y: Any, table: bool) -> Bools:
    """The rows with no response. Of survival times, those whose event is unknown."""
    import pandas as pd

    cells = np.asarray(y, dtype=object if isinstance(y, list | tuple) else None)
    if cells.dtype.names:
        cells = pd.DataFrame(cells).to_numpy()
        return np.asarray(pd.isna(cells).all(axis=1))
    lacking = pd.isna(cells) | np.ma.getmask(y)
    if lacking.ndim != 2 or not lacking.size:
        return np.ravel(lacking)
    return lacking.all(axis=1) if table else lacking[:, -1]


def answered_rows(y: _Y, table: bool = False) -> tuple[_Y, Bools | None]:
    """y with a stand-in wherever it is missing, and which rows have their own, if not all do.

    A `table` of several responses lacks a row only if it lacks all of them.
    """
    if y is None or not (lacking := _unanswered(y, table)).any():
        return y, None
    if lacking.all():
        raise ValueError("y is missing in every row.")
    warnings.warn(
        f"y is missing in {lacking.sum()} of the {lacking.size} rows, which are left out.",
        stacklevel=users_level(),
    )
    present = np.flatnonzero(~lacking)
    cells = np.asarray(y)[present]
    least = cells.argmin() if cells.dtype.kind == "f" and cells.ndim == 1 else 0  # fits any trials
    filled = _safe_indexing(y, np.where(lacking, present[least], np.arange(lacking.size)))
    return (filled.set_axis(y.index) if hasattr(y, "set_axis") else filled), ~lacking  # type: ignore[attr-defined]


def _cells(schema: Schema, j: int, encoded: Floats) -> LabelArray:
    """One of the user's columns, from those that it is encoded as."""
    if j in schema.dummies:
        first = schema.dummies[j]
        return schema.levels[j][np.where(encoded.any(axis=1), first + encoded.argmax(axis=1), 0)]
    return schema.levels[j][encoded[:, 0].astype(int)] if j in schema.levels else encoded[:, 0]


def filled_table(X: Any, schema: Schema, given: Floats, filled: Floats) -> DataFrame | LabelArray:
    """A copy of X in its own form, whose encoded values were `given` and are now `filled`."""
    labels, source = labels_of(X, "X"), schema.source
    order = column_order(labels, schema.labels) or range(schema.p)
    out: Any
    if labels is None:
        kind = np.asarray(X).dtype.kind
        labelled = kind not in "biuf" and (schema.levels or schema.clusters)
        out = np.array(X, object) if labelled else np.array(X if kind == "f" else as_floats(X, "X"))
    else:
        out = X.copy() if hasattr(X, "iloc") else X.clone()
    for j in np.unique(source[np.isnan(given).any(axis=0)]).tolist():
        at, rows = order[j], np.flatnonzero(np.isnan(given[:, source == j][:, 0]))
        cells = _cells(schema, j, filled[np.ix_(rows, source == j)])
        if labels is None:
            out[rows, at] = cells
        else:
            out = _with_cells(out, at, rows, cells, j not in schema.levels)
    return out


def _with_cells(
    frame: Any, at: int, rows: np.ndarray, cells: LabelArray, numbers: bool
) -> DataFrame:
    """A pandas or polars frame with new cells in one column, which keeps its type."""
    import pandas as pd

    column = series_of(frame, at)
    values = column.to_numpy(dtype=object, copy=True)
    kind = str(frame.dtypes.iloc[at] if hasattr(frame, "iloc") else frame.dtypes[at]).lower()
    if numbers and (kind.startswith("bool") or pd.api.types.infer_dtype(values) == "boolean"):
        cells = cells > 0.5
    elif numbers and kind.startswith(("int", "uint")):
        cells = cells.round().astype(np.int64)
    values[rows] = cells.tolist()
    if not hasattr(frame, "iloc"):
        own = frame.to_series(at)
        new = type(own)(own.name, values.tolist(), strict=False)
        return frame.with_columns(new if kind == "null" else new.cast(own.dtype))
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.add_categories(
            pd.Index(cells).unique().difference(column.cat.categories)
        )
    # A column of nothing but NaN has no type to keep.
    kept = column.dtype if numbers or column.notna().any() or kind == "category" else None
    frame.isetitem(at, pd.Series(values, frame.index, dtype=kept))
    return frame
