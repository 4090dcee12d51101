"""Some of a design's columns, with no copy made, and the products of a column with the others."""

from typing import NamedTuple

import numpy as np
from numba.extending import overload

from sslzoo.numerics.columns import Columns, column, column_dot, correlate
from sslzoo.numerics.compiled import Floats, Ints, kernel

_MOST_GRAM_COLUMNS = 2048  # for which XᵀX takes 34 MB
NO_GRAM = np.zeros((0, 0))


class View(NamedTuple):
    """Its column i is column positions[i] of the design."""

    columns: Columns
    gram: Floats  # XᵀX of all the columns, or empty
    positions: Ints


def gram_of(columns: Columns) -> Floats:
    """XᵀX, where that is small."""
    if not isinstance(columns, np.ndarray) or len(columns) > _MOST_GRAM_COLUMNS:
        return NO_GRAM
    return columns @ columns.T


@kernel
def view_scores(view: View, vector: Floats, out: Floats) -> None:
    """out = Xᵀv over the view, for a v that is orthogonal to what was projected out of X."""
    columns, _, positions = view
    no_drift = vector[:0]
    for i in range(positions.size):
        out[i] = column_dot(columns, positions[i], vector, no_drift)


@kernel
def _view_products(view: View, j: int, out: Floats) -> None:
    columns, gram, positions = view
    if gram.size == 0:
        view_scores(view, column(columns, positions[j]), out)
        return
    row = gram[positions[j]]
    for i in range(positions.size):
        out[i] = row[positions[i]]


def cross_products(columns: Columns | View, j: int, out: Floats) -> None:
    """out = Xᵀx_j."""
    if isinstance(columns, View):
        _view_products(columns, j, out)
    else:
        correlate(columns, column(columns, j), out)


@overload(cross_products)
def _compiled_products(columns, j, out):  # type: ignore[no-untyped-def]  # Numba compares them
    if getattr(columns, "instance_class", None) is View:
        return lambda columns, j, out: _view_products(columns, j, out)
    return lambda columns, j, out: correlate(columns, column(columns, j), out)
