"""A regression table with missing cells, standardised by the cells that it has."""

from typing import NamedTuple

import numpy as np

from sslzoo.inputs.design import standardize_rows
from sslzoo.inputs.tables import Table, refuse_columns
from sslzoo.numerics.compiled import Floats, Ints


class IncompleteScale(NamedTuple):
    """Column j of X is center_j + scale_j · its standardised form. Constant ones are not kept."""

    kept: Ints
    center: Floats
    scale: Floats

    def standardize(self, values: Floats) -> Floats:
        """Drop the constant columns of some rows of X, and standardise the others."""
        return (values[:, self.kept] - self.center[self.kept]) / self.scale[self.kept]

    def scatter(self, values: Floats) -> Floats:
        """Values of the kept columns among zeros, along the last axis."""
        out = np.zeros((*values.shape[:-1], self.scale.size))
        out[..., self.kept] = values
        return out


def scale_incomplete(table: Table, centre: bool) -> IncompleteScale:
    """The means and standard deviations of the observed cells."""
    seen = ~np.isnan(table.values)
    p = table.values.shape[1]
    refuse_columns(~seen.any(axis=0), table, "X", "is empty: every value is missing (NaN). Drop it")
    center = np.empty(p)
    spread = np.empty(p)
    for j in range(p):
        values = table.values[seen[:, j], j][None]
        (center[j],), (spread[j],) = standardize_rows(values, np.ones(values.size), centre, False)
    return IncompleteScale(np.flatnonzero(spread), center, np.where(spread > 0, spread, 1.0))
