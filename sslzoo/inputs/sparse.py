"""SciPy sparse matrices: reading them, and standardising them without filling them in."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sslzoo.numerics.columns import CONSTANT, SparseColumns, diagonal_map
from sslzoo.numerics.compiled import Floats, Ints, kernel


class SparseRows(csr_array):
    """A sparse table that, like an array, has the length of its rows."""

    def __len__(self) -> int:
        return self.shape[0]


def read_sparse(data: Any, name: str) -> SparseRows:
    """Any sparse format, with repeated entries summed. It may share the caller's memory."""
    if data.ndim != 2 or data.dtype.kind == "c":
        raise ValueError(f"{name} must be a table of real numbers; got {data!r}.")
    rows = SparseRows(data.astype(np.float64, copy=False))
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    return rows


def product(coef: Floats, values: Floats | SparseRows) -> Floats:
    """coef · Xᵀ for dense or sparse rows. Leading axes of the coefficients are kept."""
    if not isinstance(values, SparseRows):
        return coef @ values.T
    return (values @ coef.reshape(-1, values.shape[1]).T).T.reshape(*coef.shape[:-1], -1)


@kernel
def _moments(
    starts: Ints, rows: Ints, values: Floats, share: Floats, centre: bool, rescale: bool
) -> tuple[Floats, Floats, Floats]:
    """Scale the values in place; return the centres, the spreads, and what is left to subtract."""
    p = starts.size - 1
    centres = np.zeros(p)
    spreads = np.zeros(p)
    left = np.zeros(p)
    for j in range(p):
        x = values[starts[j] : starts[j + 1]]
        w = share[rows[starts[j] : starts[j + 1]]]
        size = np.sum(w * np.abs(x))
        full = x.size == share.size
        if size < 1e-300:
            continue
        # A column with no zeros may lie far from them, so it is centred as a dense one is.
        for _ in range(2 * (centre and full)):
            mean = np.sum(w * x)
            x -= mean
            centres[j] += mean
        mean = np.sum(w * x) * (centre and not full)
        square = np.sum(w * ((x - mean) / size) ** 2) + max(1.0 - w.sum(), 0.0) * (mean / size) ** 2
        centres[j] += mean
        if math.sqrt(square) > CONSTANT:
            spreads[j] = size * math.sqrt(square)
            factor = 1.0 / spreads[j] if rescale else 1.0
            x *= factor
            left[j] = mean * factor
    return centres, spreads, left


def standardize_sparse(
    values: SparseRows, weights: Floats, centre: bool, rescale: bool
) -> tuple[SparseColumns, Floats, Floats]:
    """The columns, their centres, and their root mean squares, which are 0 if they are constant."""
    table = values.tocsc(copy=True)
    ones = np.ones(weights.size)
    starts = table.indptr.astype(np.int64)
    rows = table.indices.astype(np.int32, copy=False)
    share = weights / weights.sum()
    centres, spreads, left = _moments(starts, rows, table.data, share, centre, rescale)
    columns = SparseColumns(starts, rows, table.data, diagonal_map(ones), left[:, None], ones[None])
    return columns, centres, spreads
