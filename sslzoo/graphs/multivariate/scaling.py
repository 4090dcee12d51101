"""Several Gaussian responses: their scaling, and the problem that they make with a design."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from sslzoo.graphs.multivariate.gaps import ResponseGaps, gap_patterns
from sslzoo.graphs.multivariate.problem import MultivariateProblem
from sslzoo.graphs.scaling import refuse_copies, require_room_for_graph
from sslzoo.hints import TableLike
from sslzoo.inputs.design import Design, standardize_rows
from sslzoo.inputs.gaussian import least_squares
from sslzoo.inputs.tables import Table, check_alignment, read_table, refuse_columns, require_y
from sslzoo.numerics.compiled import Bools, Floats
from sslzoo.numerics.least_squares import LeastSquares
from sslzoo.numerics.rounding import distinct
from sslzoo.regression.linear.mode import LinearRung

# In units of a response's standard deviation. A smaller noise would leave Ω to rounding error.
_LEAST_NOISE = 1e-5


def unnamed_responses(q: int) -> list[Hashable]:
    """The names of responses that came without any."""
    return [f"y{k}" for k in range(q)]


def read_responses(Y: TableLike | None, table: Table) -> tuple[Table, bool]:
    """Y as a table whose columns have names, and whether it was given as a vector."""
    Y = require_y(Y)
    vector = np.asarray(Y).ndim == 1
    if vector and hasattr(Y, "to_frame") and getattr(Y, "name", None) is not None:
        responses = read_table(Y.to_frame(), "Y")
    else:
        responses = read_table(
            np.asarray(Y)[:, None] if vector else Y,
            "Y",
            allow_nan=not vector and np.shape(np.asarray(Y))[1:] != (1,),
        )
    check_alignment(Y, len(responses.values), "Y", table)
    refuse_columns(np.isnan(responses.values).all(axis=0), responses, "Y", "is empty (all NaN)")
    require_room_for_graph(q := responses.values.shape[1])
    return responses._replace(labels=responses.labels or unnamed_responses(q)), vector


class ScaledResponses(NamedTuple):
    """Y as (Y − center) / scale, in which the noise of each response is about `noise`."""

    y: Floats  # (q, rows), with NaN in missing cells
    center: Floats
    scale: Floats
    noise: Floats
    slabs: Floats  # the slab's rate in these units, over its rate in those of the option

    def problem(self, design: Design) -> MultivariateProblem:
        """Absorb the weights and project out the flat terms. Gaps start at zero."""
        responses = np.empty(self.y.shape)
        flats = []
        for k, y in enumerate(np.nan_to_num(self.y)):
            shared, flat = least_squares(design, y, 1.0)
            responses[k] = shared.y
            flats.append(flat)
        gaps = None
        if (missing := np.isnan(self.y)).any():
            basis = (design.flat * np.sqrt(design.weights)).T @ flat.root
            incomplete = [(lacks, rows) for lacks, rows in gap_patterns(missing) if lacks.any()]
            gaps = ResponseGaps(incomplete, design.weights, basis, flat.root)
        return MultivariateProblem(shared, responses, flats, self.slabs, gaps)


def _one_response(design: Design, y: Floats, seen: Bools) -> LeastSquares:
    """The linear model of one response, on the rows that have it.

    The other rows keep a tiny weight, so that no column becomes all zero.
    """
    weights = None if seen.all() else design.weights * np.where(seen, 1.0, 1e-10)
    return least_squares(design, y, 1.0, weights)[0]


def scale_responses(
    Y: Table, design: Design, scale_y: bool, fit_alone: Callable[[LeastSquares, Bools], LinearRung]
) -> tuple[ScaledResponses, Floats]:
    """Centre the responses, and scale each by its noise when it is fitted alone.

    Also returns the coefficients of those fits, on the new scale.
    """
    seen = ~np.isnan(Y.values.T)
    y = np.array(np.nan_to_num(Y.values.T), order="C")
    few = ~seen.all(axis=1) & (seen.sum(axis=1) < len(design.flat) + 2)
    refuse_columns(few, Y, "Y", "has too few values that are not missing")
    center, spread = np.hstack(
        [
            standardize_rows(y[k : k + 1], design.weights * seen[k], design.has_intercept, True)
            for k in range(len(y))
        ]
    )
    y *= seen
    constant = (spread == 0) | [
        distinct(x[own]).size == 1 for x, own in zip(Y.values.T, seen, strict=True)
    ]
    refuse_columns(constant, Y, "Y", "is constant, so there is nothing to explain")
    extreme = (spread > 1e100) | (spread < 1e-100)
    refuse_columns(extreme, Y, "Y", "is too large or small for its precision to be held")
    refuse_copies((y * design.weights) @ y.T, Y.names)
    fits = [
        fit_alone(_one_response(design, row, own), own) for row, own in zip(y, seen, strict=True)
    ]
    y[~seen] = np.nan
    noise = np.array([max(fit.sigma, _LEAST_NOISE) for fit in fits])
    beta = np.array([fit.beta for fit in fits])
    ones = np.ones(noise.size)
    if scale_y:
        scaled = ScaledResponses(
            y / noise[:, None], center, spread * noise, ones, noise.clip(max=1)
        )
        return scaled, beta / noise[:, None]
    scaled = ScaledResponses(y * spread[:, None], center, ones, spread * noise, ones)
    return scaled, beta * spread[:, None]
