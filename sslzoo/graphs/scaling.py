"""The rows of a graphical model: centred within their classes, and scaled alike in all."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from sslzoo.graphs.prior import GraphProblem
from sslzoo.hints import LabelArray
from sslzoo.inputs.design import standardize_rows
from sslzoo.inputs.tables import Table, refuse_columns
from sslzoo.memory import require_memory
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.options import listing

_LEAST_ROWS = 3  # two rows make every pair of columns perfectly correlated
_MATRICES = 45  # held at once by a fit, for each class: two on each rung, and working copies


class ClassRows(NamedTuple):
    """Y as (Y − center[codes]) / scale."""

    rows: Floats
    codes: Ints
    center: Floats  # (G, p)
    scale: Floats
    centred: bool

    def problem(self) -> GraphProblem:
        """The covariances of the classes."""
        parts = [self.rows[self.codes == g] for g in range(len(self.center))]
        n = np.array([len(part) for part in parts], dtype=float)
        covariance = np.array([part.T @ part / len(part) for part in parts])
        return GraphProblem(covariance, n, n - self.centred)


def require_room_for_graph(p: int, n_classes: int = 1) -> None:
    """Refuse a graph that is too large for the machine."""
    require_memory(_MATRICES * n_classes * p**2, f"A graph on {p:,} variables", "Use fewer.")


def refuse_copies(covariance: Floats, names: Sequence[Hashable], where: str = "") -> None:
    """Name the first two columns of Y that are perfectly correlated."""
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
