"""A Gaussian response: its scaling, and the least-squares problem that it makes with a design."""

import math
from typing import NamedTuple

import numpy as np

from sslzoo.inputs.design import Design, standardize_rows
from sslzoo.numerics.columns import SparseColumns, dense, diagonal_map, mapped, squared_norms
from sslzoo.numerics.compiled import Floats
from sslzoo.numerics.least_squares import FlatTerms, LeastSquares, project_out
from sslzoo.numerics.rounding import distinct


class Scaled(NamedTuple):
    """The response as (y − center) / scale, which has the root mean square `spread`."""

    y: Floats
    center: float
    scale: float
    spread: float


def scale_response(y: Floats, design: Design, scale_y: bool) -> Scaled:
    """Centre y if there is an intercept, and scale it if asked."""
    rows = np.array(y, ndmin=2)
    center, spread = standardize_rows(rows, design.weights, design.has_intercept, scale_y)
    if spread[0] == 0 or distinct(y).size == 1:
        raise ValueError(f"y is constant ({y[0]:g} in every row), so there is nothing to explain.")
    if not scale_y and not 1e-100 < spread[0] < 1e100:
        raise ValueError("y is too large or small for scale_y=False.")
    scale = float(spread[0]) if scale_y else 1.0
    return Scaled(rows[0], float(center[0]), scale, float(spread[0]) / scale)


def least_squares(
    design: Design, y: Floats, sigma_scale: float, weights: Floats | None = None
) -> tuple[LeastSquares, FlatTerms]:
    """Absorb the weights, by default the design's, and project out the flat terms."""
    centred = weights is None and not design.unpenalized.size
    weights = design.weights if weights is None else weights
    columns = design.columns
    q = len(design.flat)
    root = np.sqrt(weights)
    n = float(weights.sum())
    if (q and not centred) or isinstance(columns, SparseColumns):
        weighted = mapped(columns, diagonal_map(root))
        return project_out(weighted, y * root, design.flat * root, n, sigma_scale)
    # Centred columns are orthogonal to the intercept already, and need no copy.
    if (weights != 1).any():
        columns = dense(columns) * root
        y = y * root
    at_zero = np.full(q, y @ root / n)
    flat = FlatTerms(at_zero, np.zeros((len(columns), q)), np.eye(q) / math.sqrt(n))
    y = y - root * flat.at_zero.sum()
    return LeastSquares(columns, y, squared_norms(columns), n, n - q, sigma_scale), flat


def distinct_rows(design: Design, y: Floats) -> int:
    """How many different rows there are. That many columns can fit y exactly."""
    if distinct(y).size == y.size:
        return y.size
    mixture = np.cos(np.arange(design.penalized.size)) @ design.columns + math.pi * y
    mixture = mixture + np.sin(np.arange(len(design.flat))) @ design.flat
    return 1 + int((np.diff(np.sort(mixture)) > 1e-11 * np.abs(mixture).max()).sum())
