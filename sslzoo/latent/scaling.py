"""A table whose columns are all modelled, each with its own noise: centred and scaled."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sslzoo.incomplete.cells.em import standardised
from sslzoo.incomplete.cells.levels import Cells
from sslzoo.incomplete.hidden import Hidden
from sslzoo.inputs.design import standardize_rows
from sslzoo.inputs.tables import Table, refuse_columns
from sslzoo.latent.prior import NOISE_SHARE, LatentProblem
from sslzoo.numerics.compiled import Floats


class ScaledColumns(NamedTuple):
    """The standardised table, where Y = center + scale · problem.rows."""

    problem: LatentProblem
    center: Floats
    scale: Floats

    def hidden(self, cells: Cells) -> Hidden:
        """The training table's hidden cells, on this scale."""
        hidden = cells.hidden(cells.values, np.zeros(len(cells.values), np.int64))
        return standardised(hidden, self.center, self.scale)


def scale_columns(table: Table, centre: bool, rescale: bool, robust: bool) -> ScaledColumns:
    """Standardise by means and standard deviations or, if `robust`, by medians and MADs."""
    n = len(table.values)
    if n < 3:
        raise ValueError(f"Y has {n} sample(s), and at least 3 are needed.")
    columns = np.array(table.values.T, order="C")
    center, spread = standardize_rows(columns, np.ones(n), centre, True)
    refuse_columns(spread == 0, table, "Y", "is constant, so it has no noise variance. Drop it")
    extreme = (spread > 1e100) | (spread < 1e-100)
    refuse_columns(extreme, table, "Y", "is too large or small for its variance to be held")
    if robust:
        middle = np.median(columns, axis=1) * centre
        columns -= middle[:, None]
        share = np.median(np.abs(columns), axis=1) / ndtri(0.75)
        share[share < 1e-6] = 1.0  # most of the column is one value
        columns /= share[:, None]
        center = center + spread * middle
        spread = spread * share
    scale = spread if rescale else np.ones(spread.size)
    rows = np.ascontiguousarray(columns.T) * (spread / scale)
    problem = LatentProblem(rows, NOISE_SHARE * (spread / scale) ** 2, centre)
    return ScaledColumns(problem, center, scale)
