"""What the factor and bicluster models both keep."""

from dataclasses import dataclass, field

import numpy as np

from sslzoo.incomplete.cells.levels import CELLS, Cells
from sslzoo.inputs.schema import SCHEMA, Schema
from sslzoo.latent.prior import LatentProblem
from sslzoo.latent.scaling import ScaledColumns
from sslzoo.numerics.compiled import Floats
from sslzoo.storage.fields import FLAG, Added, Array, ByRow, Field, Maybe, RecordOf


def leading_signs(loadings: Floats) -> Floats:
    """For each column, the sign that makes its large loadings mostly positive."""
    return np.where((loadings**3).sum(axis=0) < 0, -1.0, 1.0)


@dataclass(frozen=True, eq=False)
class LatentState:
    """Y = intercept + scores · loadings + noise, on the standardised scale."""

    schema: Schema
    data: ScaledColumns
    loadings: Floats  # components by features, as they are reported
    cells: Cells | None = field(default=None, kw_only=True)  # if any are hidden

    @property
    def reader(self) -> Cells:
        """For new rows, which may have gaps in any case."""
        return self.cells or Cells.measured(self.schema.p)

    def answers(self, rows: Floats) -> Floats:
        """Rows in the user's units, with any latent columns cut into levels in place."""
        return self.reader.answers(rows, np.zeros(rows.shape[-2], np.int64))


_PROBLEM = RecordOf(
    "table",
    LatentProblem,
    rows=ByRow(Array("row", "input")),
    noise_scale=Array("input"),
    fit_intercept=FLAG,
)
LATENT_FIELDS: dict[str, Field] = {
    "schema": SCHEMA,
    "data": RecordOf(
        "scaled table", ScaledColumns, problem=_PROBLEM, center=Array("input"), scale=Array("input")
    ),
    "loadings": Array("component", "input"),
    "cells": Added(Maybe(CELLS), None),
}
