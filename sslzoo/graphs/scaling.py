"""The rows of a graphical model: centred within their classes, and scaled alike in all."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from sslzoo.graphs.prior import GraphProblem
from sslzoo.hints import LabelArray
from sslzoo.inputs.design import standardize_rows
from sslzoo.inputs.surprises import warn_if_determined
from sslzoo.inputs.tables import Table, refuse_columns
from sslzoo.memory import require_memory
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.options import listing

_LEAST_ROWS = 3  # two rows make every pair of columns perfectly correlated
_MATRICES = 45  # held at once by a fit, for each class: two on each rung, and working copies


class ClassRows(NamedTuple):
    """The standardised rows, (Y − center[codes]) / scale, where `codes` gives each one's class."""

    rows: Floats
    codes: Ints
    center: Floats  # (G, p)
    scale: Floats
    centred: bool
    # If not 0, the number of rows of a fit to a covariance matrix. `rows` are then a stand-in whose
    # mean squares and products are that matrix.
    n_rows: int = 0

    def pooled(self) -> Floats:
        """The rows, with each class scaled to unit variance."""
        spreads = [self.rows[self.codes == g].std(axis=0) for g in range(len(self.center))]
        return self.rows / np.array(spreads).clip(min=1e-300)[self.codes]

    def problem(self) -> GraphProblem:
        """Reduce the rows to each class's covariance matrix and count."""
        parts = [self.rows[self.codes == g] for g in range(len(self.center))]
        n = np.array([self.n_rows or len(part) for part in parts], dtype=float)
        covariance = np.array([part.T @ part / len(part) for part in parts])
        return GraphProblem(covariance, n, n - self.centred)


class RowSummary(NamedTuple):
    """The number and the mean of the rows behind a covariance matrix."""

    n_rows: int
    mean: Floats


def require_room_for_graph(p: int, n_classes: int = 1) -> None:
    """Refuse a graph that is too large for the machine."""
    require_memory(_MATRICES * n_classes * p**2, f"A graph on {p:,} variables", "Use fewer.")


def refuse_copies(covariance: Floats, names: Sequence[Hashable], where: str = "") -> None:
    """Raise an error that names the first two perfectly correlated columns of Y, if any."""
    spread = np.sqrt(covariance.diagonal())
    copies = np.argwhere(np.tril(np.abs(covariance / spread / spread[:, None]) > 1 - 1e-12, -1))
    if copies.size:
        second, first = (listing([names[j]]) for j in copies[0])
        raise ValueError(
            f"Columns {first} and {second} of Y are perfectly correlated{where}, so there is no "
            "precision matrix. Drop one of them."
        )


def standardize_classes(
    table: Table, codes: Ints, classes: LabelArray | None, centre: bool, rescale: bool
) -> ClassRows:
    """Check each class, and scale by the pooled standard deviation so that equal edges stay so."""
    n, p = table.values.shape
    size = 1 if classes is None else len(classes)
    require_room_for_graph(p, size)
    rows = np.empty((n, p))
    center = np.empty((size, p))
    spread = np.empty((size, p))
    counts = np.bincount(codes, minlength=size)
    for g in range(size):
        where = "" if classes is None else f" in class {listing([classes[g]])}"
        if counts[g] < _LEAST_ROWS:
            raise ValueError(
                f"Y has {counts[g]} sample(s){where}, and a graph needs at least {_LEAST_ROWS}."
            )
        part = np.array(table.values[codes == g].T, order="C")
        center[g], spread[g] = standardize_rows(part, np.ones(counts[g]), centre, True)
        flaw = f"is constant{where}, so it has no precision. Drop it"
        refuse_columns(spread[g] == 0, table, "Y", flaw)
        # Among a handful of rows, two columns of few values agree by chance.
        if counts[g] >= 10 or classes is None:
            refuse_copies(part @ part.T, table.names, where)
        rows[codes == g] = part.T
    extreme = ((spread > 1e100) | (spread < 1e-100)).any(axis=0)
    refuse_columns(extreme, table, "Y", "is too large or small for its precision to be held")
    scale = np.sqrt(counts @ spread**2 / n) if rescale else np.ones(p)
    rows *= (spread / scale)[codes]
    return ClassRows(rows, codes, center, scale, centre)


def standardize_covariance(
    table: Table, summary: RowSummary, centre: bool, rescale: bool
) -> ClassRows:
    """Check a covariance matrix, whose divisor is n − 1 if the means were fitted."""
    matrix = table.values
    p = matrix.shape[1]
    if len(matrix) != p:
        raise ValueError(f"covariance must be square, but has the shape {matrix.shape}.")
    require_room_for_graph(p)
    refuse_columns(matrix.diagonal() <= 0, table, "covariance", "has no positive variance")
    spread = np.sqrt(matrix.diagonal())
    correlation = matrix / spread / spread[:, None]
    if np.abs(correlation - correlation.T).max() > 1e-6:
        raise ValueError("covariance is not symmetric. Give its rows and columns in one order.")
    variances, axes = np.linalg.eigh(correlation)
    if variances[0] < -1e-6 * variances[-1]:
        raise ValueError(
            f"covariance is that of no data: as correlations it has the eigenvalue "
            f"{variances[0]:.2g}. Rounding or pairwise deletion can cause that."
        )
    refuse_copies(correlation, table.names)
    spread *= np.sqrt(1 - centre / summary.n_rows)
    scale = spread if rescale else np.ones(p)
    rows = (axes * np.sqrt(p * variances.clip(min=0))).T * (spread / scale)
    if summary.n_rows >= p + 10:
        warn_if_determined(np.vstack([rows, -rows] * (1 + 10 // p)), table.names)
    codes = np.zeros(p, dtype=np.int64)
    return ClassRows(
        np.ascontiguousarray(rows), codes, summary.mean[None], scale, centre, summary.n_rows
    )
