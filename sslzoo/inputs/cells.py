"""Turning cells into floats. Text and dates are refused, never parsed."""

import sys
from collections.abc import Hashable
from datetime import date, time, timedelta
from typing import Any

import numpy as np

from sslzoo.hints import LabelArray
from sslzoo.numerics.compiled import Floats


def _parses(text: str | bytes) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _refuse_objects(array: LabelArray, what: str) -> None:
    cells = array.ravel().tolist() if array.dtype.kind not in "mM" else []
    period = getattr(sys.modules.get("pandas"), "Period", date)
    kinds = date, time, timedelta, np.datetime64, np.timedelta64, period
    dates = [x for x in cells if isinstance(x, kinds)]
    if not cells:  # NumPy's own dates or durations
        dates = list(array.ravel()[:1])
    if dates:
        raise ValueError(
            f"{what} holds dates or durations, such as {str(dates[0])!r}. Convert them to numbers, "
            "such as days."
        )
    if text := [x for x in cells if isinstance(x, str | bytes)]:
        example = next((x for x in text if not _parses(x)), text[0])
        raise ValueError(
            f"{what} holds text, such as {example!r}. Convert it to numbers. Categories are read "
            "only from a DataFrame of predictors."
        )


def as_floats(data: object, what: str) -> Floats:
    """One column or a whole array as floats, with NaN for what is missing."""
    if isinstance(data, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(data), np.nan, as_floats(data.data, what))
    array = np.asarray(data)
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {what} holds complex numbers.")
    if array.dtype.kind in "OSUTmM":
        _refuse_objects(array, what)
        if pandas := sys.modules.get("pandas"):
            array = np.where(pandas.isna(array), np.nan, array)
    try:
        return array.astype(np.float64, copy=False)
    except TypeError as error:
        raise TypeError(f"{what} holds something other than numbers: {error}") from None


def is_plain(dtype: Any) -> bool:
    """Whether a pandas or polars type is one of NumPy's numbers."""
    if isinstance(dtype, np.dtype):
        return dtype.kind in "biuf"
    return type(dtype).__module__.startswith("polars") and (dtype.is_float() or dtype.is_integer())


def column_of(frame: Any, j: int) -> Any:
    """A column of a pandas or polars frame, by position."""
    return frame.iloc[:, j] if hasattr(frame, "iloc") else frame.to_series(j)


def as_matrix(
    data: Any, labels: list[Hashable] | None, name: str, codes: dict[int, Floats]
) -> Floats:
    """A frame, array or list of rows as floats. `codes` stand in for the columns that they name."""
    if framed := hasattr(data, "dtypes") and labels is not None:
        if not codes and all(map(is_plain, data.dtypes)):
            return np.asarray(data, dtype=np.float64).reshape(data.shape)
    else:
        try:
            array = data if np.ma.isMaskedArray(data) else np.asarray(data)
        except ValueError:
            raise ValueError(f"The rows of {name} differ in length.") from None
        if array.ndim != 2:
            raise ValueError(
                f"{name} must be a table of rows and columns, but it has {array.ndim} dimension(s)."
                f" Reshape your data: {name}.reshape(-1, 1) is one column, (1, -1) one row."
            )
        if not codes and (array.dtype.kind in "biuf" or array.size == 0):
            return as_floats(array, name) if array.size else np.empty(array.shape)
        # Objects, so that one text cell does not make all cells text.
        data = np.array(data, dtype=object) if isinstance(data, list | tuple) else array
    out = np.empty(data.shape, order="F")
    for j, label in enumerate(labels or range(data.shape[1])):
        column = codes[j] if j in codes else column_of(data, j) if framed else data[:, j]
        out[:, j] = as_floats(column, f"Column {label!r} of {name}")
    return out
