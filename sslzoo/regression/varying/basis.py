"""The varying-coefficient basis: each column times a spline in time, which is the last column."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sslzoo.hints import Names
from sslzoo.inputs.design import standardize_rows
from sslzoo.inputs.names import told_apart
from sslzoo.inputs.schema import Schema
from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.numerics.rounding import distinct
from sslzoo.regression.group.sizing import SPLINE_FIELDS, SplineBasis
from sslzoo.regression.parts.bases import FixedBasis
from sslzoo.regression.parts.splines import knots_for, natural_spline, require_basis_memory
from sslzoo.regression.state import Coefficients
from sslzoo.storage.fields import Array, RecordOf

# Besides a column's position: the curve of the intercept at X = 0, and of y at the means of X.
INTERCEPT = -1
AT_MEANS = -2


@dataclass(frozen=True, eq=False)
class CurveBasis(SplineBasis):
    """The intercept's curve comes first, less the function that the intercept itself supplies."""

    knots: Floats
    center: (
        Floats  # centring moves a column's mean into the intercept curve, so shifts change nothing
    )
    varies: Bools

    axes = ("basis", "feature")

    def features(self, values: Floats) -> Floats:
        spline = natural_spline(values[:, -1], self.knots)
        centred = (values[:, :-1] - self.center) * self.varies
        products = centred[:, :, None] * spline[:, None]
        return np.hstack([spline[:, 1:], products.reshape(len(values), -1)])

    def names(self) -> Names:
        curves = told_apart(["(intercept)", *self.schema.encoded_names], "column")
        return [f"{name}[{k}]" for name in curves for k in range(self.size)][1:]

    def terms(self) -> Ints:
        return np.append(-1, self.schema.source).repeat(self.size)[1:]

    def term_names(self) -> Names:
        return self.schema.names

    def used_columns(self, selected: Bools) -> Bools:
        return selected[self.schema.source]

    def layout(self) -> Sequence[ArrayLike]:
        return [self.knots, self.center]

    def curves(self, draws: Coefficients, times: Floats, wanted: Iterable[int]) -> Iterator[Floats]:
        """Each wanted curve, with the axes (chain, draw, time)."""
        beta, intercept, _ = draws
        blocks = np.insert(beta, 0, 0.0, axis=-1).reshape(*beta.shape[:2], -1, self.size)
        at_means = blocks[..., 0, :] + intercept[..., None]
        levels = {AT_MEANS: at_means, INTERCEPT: at_means - self.center @ blocks[..., 1:, :]}
        spline = natural_spline(times, self.knots).T
        return ((levels[k] if k < 0 else blocks[..., k + 1, :]) @ spline for k in wanted)


def curve_basis(
    schema: Schema, size: int, table: Table, weights: Floats, free: list[int]
) -> FixedBasis[CurveBasis]:
    """Place the knots on the training times."""
    time = table.values[:, -1]
    if (count := distinct(time).size) < max(size, 2):
        raise ValueError(
            f"time has {count} distinct value(s) in {weights.size} sample(s), too few for "
            f"curves with n_basis={size}: at least {max(size, 2)} are needed."
        )
    width = size * (schema.width + 1)
    require_basis_memory(weights.size, width, size, "columns")
    center, spread = standardize_rows(table.values[:, :-1].T.copy(), weights, True, False)
    basis = CurveBasis(
        schema, size, np.array(table.values), knots_for(time, size), center, spread > 0
    )
    free = np.flatnonzero(np.isin(basis.terms(), [-1, *schema.source[free]])).tolist()
    return FixedBasis(basis, Table(basis.features(table.values), list(basis.names()), None), free)


def _lengths(basis: CurveBasis) -> dict[str, int]:
    curves = basis.schema.width + 1
    terms = dict.fromkeys(("term", "spline term"), basis.schema.p)
    return terms | {"knot": basis.size, "spline input": curves, "column": curves * basis.size - 1}


CURVE_BASIS = RecordOf(
    "curves",
    CurveBasis,
    **SPLINE_FIELDS,
    knots=Array("knot"),
    center=Array("feature"),
    varies=Array("feature", dtype=np.bool_),
).implying(_lengths)
