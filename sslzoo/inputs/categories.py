"""Categorical columns, replaced by codes whose levels are kept for new rows."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sslzoo.inputs.responses import factorize, positions_in
from sslzoo.inputs.tables import find_columns

Levels = dict[Any, NDArray[Any]]  # by column label

# Numbers with separators, units or signs, and dates, which a reader left as text.
_NUMBER_LIKE = re.compile(r"\s*[-+−(]?\s*[$€£]?\s*[.,]?\d[\d\s.,'/:eE+T-]*\s*[%$€£)]?\s*")


def _frame(X: Any) -> Any:
    import pandas as pd

    if isinstance(X, pd.DataFrame):
        return X.copy(deep=False)
    array = np.array(X, dtype=object) if isinstance(X, list) else np.asarray(X)
    return pd.DataFrame(array, columns=getattr(X, "columns", None)).infer_objects()


def _check_text(column: Any, label: Any) -> None:
    distinct = column.dropna().unique()
    numbers = [value for value in distinct if _NUMBER_LIKE.fullmatch(str(value))]
    if 2 * len(numbers) > len(distinct):
        odd = next((value for value in distinct if value not in numbers), numbers[0])
        raise ValueError(
            f"Column {label!r} of X holds numbers or dates as text, such as {odd!r}. Convert it to "
            "numbers, or name it in categorical."
        )
    if len(distinct) > max(0.5 * len(column), 5):
        raise ValueError(
            f"Column {label!r} of X has a different text in most rows, such as {distinct[0]!r}, "
            "like an identifier. Drop it, or name it in categorical."
        )


def find_levels(X: Any, declared: Any) -> Levels:
    """The levels of the declared columns, and of a DataFrame's categorical and text columns."""
    if declared is None and not hasattr(X, "columns"):
        return {}
    frame, levels = _frame(X), {}
    labels = list(frame.columns)
    positions = find_columns(declared, labels, len(labels), "categorical")
    for j, (label, column) in enumerate(frame.items()):
        if j not in positions and column.dtype.name != "category":
            if column.dtype.kind != "O" or not any(isinstance(value, str) for value in column):
                continue
            _check_text(column, label)
        levels[label] = factorize(column, f"Column {label!r} of X")[1]
    return levels


def encode(X: Any, levels: Levels, labels: list[Any] | None) -> Any:
    """X with codes in its categorical columns. `labels` names the columns of an array."""
    if not levels:
        return X
    frame = _frame(X)
    if not hasattr(X, "columns") and labels is not None and len(labels) == frame.shape[1]:
        frame.columns = labels
    for label, known in levels.items():
        if label in frame:
            frame[label] = 1.0 * positions_in(frame[label], known, f"Column {label!r} of X")
    return frame if hasattr(X, "columns") else frame.to_numpy()
