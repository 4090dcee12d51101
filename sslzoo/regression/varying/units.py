"""The units of a varying-coefficient model: one for each column of X."""

import numpy as np

from sslzoo.inputs.design import Design
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.group.units import TermColumns, balanced, comparable
from sslzoo.regression.varying.basis import CurveBasis


def curve_units(block: TermColumns, design: Design, basis: CurveBasis) -> list[Floats]:
    """The `Shaper`. A curve is expected to be as large at one knot as at another.

    So it stays small at times when its column hardly varies, as a rare level's does.
    """
    own = np.flatnonzero(basis.schema.source == block.term)
    varies = basis.varies[own]
    rows = (basis.training[:, own] - basis.center[own]).T[varies]
    columns = comparable(rows, design.weights, True) @ np.eye(own.size)[varies]
    functions = np.kron(columns, np.eye(basis.size))
    return [balanced(block.combine(functions), block.rows, design.weights)]
