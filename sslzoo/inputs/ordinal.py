"""Which columns of a table Y are ordinal, and which only look so."""

import warnings

import numpy as np

from sslzoo.callers import users_level
from sslzoo.hints import ColumnsLike, Names, TableLike
from sslzoo.inputs.categories import series_of
from sslzoo.inputs.names import find_columns
from sslzoo.inputs.tables import labels_of, shape_of
from sslzoo.numerics.compiled import Floats
from sslzoo.options import listing

_FEW = 7  # values
_LEAST_ROWS = 30
_MOST_ROWS = 2000  # that are looked at


def _ordered_categories(Y: TableLike) -> list[int]:
    kinds = enumerate(getattr(Y, "dtypes", []) if hasattr(Y, "columns") else [])
    return [j for j, x in kinds if getattr(x, "ordered", False) or str(x).startswith("Enum")]


def ordinal_columns(ordinal: bool | ColumnsLike, Y: TableLike) -> tuple[list[int], list[int]]:
    """Their positions; and those of the ones whose labels are no rising numbers, but need codes."""
    is_flag = isinstance(ordinal, bool | np.bool_)
    if is_flag and not ordinal:
        return [], []
    ordered = _ordered_categories(Y)
    if is_flag:
        named = list(range(shape_of(Y)[-1] if shape_of(Y) else 0))
    elif ordinal is not None:
        named = find_columns(ordinal, labels_of(Y, "Y"), shape_of(Y)[-1], "ordinal")
    else:
        named = []
    labels = {j: series_of(Y, j).cat.categories for j in ordered}
    coded = [
        j for j, x in labels.items() if x.dtype.kind not in "biuf" or not x.is_monotonic_increasing
    ]
    return sorted({*named, *ordered}), coded


def warn_if_graded(values: Floats, names: Names, ordinal: list[int]) -> None:
    """Warn if several columns that are not `ordinal` have few values, or mostly one."""
    if len(values) < _LEAST_ROWS:
        return
    values = values[:: len(values) // _MOST_ROWS + 1]
    steps = np.diff(np.sort(values, axis=0), axis=0)  # any NaN comes last, and is no step
    seen = np.count_nonzero(~np.isnan(values), axis=0)
    distinct = 1 + np.count_nonzero(steps > 0, axis=0)
    graded = (distinct <= _FEW) & (seen >= _LEAST_ROWS)
    for j in np.flatnonzero(~graded & (2 * distinct <= seen + 2) & (seen >= _LEAST_ROWS)):
        graded[j] = 2 * np.count_nonzero(values[:, j] == np.nanmedian(values[:, j])) > seen[j]
    graded[ordinal] = False
    if graded.sum() >= min(max(2, 0.2 * graded.size), 5):
        warnings.warn(
            f"Column {listing(names[j] for j in np.flatnonzero(graded).tolist())} of Y has few "
            "values, or mostly one, as questionnaire items and counts of zeros do. Read as normal "
            "measurements, such columns bring in false links and factors. Name them in ordinal, "
            "or set ordinal=False to keep this reading.",
            stacklevel=users_level(),
        )
