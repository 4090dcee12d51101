"""The columns of the outcome model: X, the treatment, and perhaps products of the two."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from sslzoo.hints import Dataset, Names
from sslzoo.inputs.schema import CLUSTERED_SCHEMA
from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.regression.causal.treatment import Treatment
from sslzoo.regression.parts.bases import Basis, FixedBasis
from sslzoo.regression.state import Coefficients
from sslzoo.storage.fields import FLAG, Array, ByRow, Field, RecordOf


@dataclass(frozen=True, eq=False)
class TreatmentBasis(Basis):
    """Its rows are [X, treatment]."""

    treatment: Treatment
    binary: bool  # whether the outcome is
    heterogeneous: bool
    center: Floats
    favoured: Bools  # by covariate
    training: Floats  # the rows of positive weight

    def expand(self, table: Table, weights: Floats, free: list[int]) -> FixedBasis[Self]:
        """The treatment is never penalised."""
        columns = Table(self.features(table.values), list(self.names()), None)
        fixed = replace(self, training=np.ascontiguousarray(table.values))
        return FixedBasis(fixed, columns, [*free, self.schema.width])

    def features(self, values: Floats) -> Floats:
        if not self.heterogeneous:
            return values
        centred = values - self.center
        return np.hstack([values, centred[:, :-1] * centred[:, -1:]])

    def names(self) -> Names:
        names = self.schema.encoded_names
        return [
            *names,
            "treatment",
            *[f"{name} × treatment" for name in names] * self.heterogeneous,
        ]

    def terms(self) -> Ints:
        return np.arange(len(self.names()))

    def used_columns(self, selected: Bools) -> Bools:
        p = self.schema.width
        return selected[:p] | selected[p + 1 :] if self.heterogeneous else selected[:p]

    def inclusion_draws(self, group: Dataset) -> Floats:
        covariates = group["inclusion"].values
        products = [group["interaction_inclusion"].values] if self.heterogeneous else []
        return np.concatenate([covariates, np.ones((*covariates.shape[:2], 1)), *products], -1)

    def favoured_columns(self) -> Bools:
        """A product is favoured with its covariate."""
        return np.concatenate([self.favoured, [False], *[self.favoured] * self.heterogeneous])

    def layout(self) -> Sequence[ArrayLike]:
        levels, contrast = self.treatment
        flipped = levels is not None and str(levels[0]) > str(levels[1])
        return [self.center if self.heterogeneous else [], contrast or [], [flipped, self.binary]]

    def effects(self, rows: Floats, clusters: Ints, coefficients: Coefficients) -> Floats:
        """The treatment's effect in each row. Leading axes of the coefficients are kept."""
        coef, intercept, random = coefficients
        X = rows[:, :-1]
        p = self.schema.width
        contrast = self.treatment.contrast
        slope = coef[..., p, None] + np.zeros(len(X))
        if self.heterogeneous:
            slope += coef[..., p + 1 :] @ (X - self.center[:-1]).T

        def shift(dose: Floats) -> Floats | float:
            table = Table(np.column_stack([X, dose]), None, None, clusters)
            return 0.0 if random is None else random.part(table)

        if random and any(p in factor.slopes for factor in random.dependence.factors):
            slope += shift(np.ones(len(X))) - shift(np.zeros(len(X)))
        if not self.binary:
            return slope * (1.0 if contrast is None else contrast[1] - contrast[0])
        if contrast is not None:
            rows = np.column_stack([X, np.full(len(X), contrast[0])])
        eta = coef @ self.features(rows).T + intercept[..., None] + shift(rows[:, -1])
        if contrast is None:
            return slope * expit(eta) * expit(-eta)
        return expit(eta + slope * (contrast[1] - contrast[0])) - expit(eta)

    def populations(self) -> dict[str, Floats]:
        """Which training rows each average effect is over: ``ate``, and for two arms ``att``."""
        found: dict[str, Floats] = {"ate": np.ones(len(self.training))}
        return found if self.treatment.levels is None else found | {"att": self.training[:, -1]}


def _lengths(basis: TreatmentBasis) -> dict[str, int]:
    columns = dict.fromkeys(("column", "term"), basis.favoured_columns().size)
    return columns | {"feature or treatment": basis.schema.width + 1}


_TREATMENT = RecordOf("treatment", Treatment, levels=Field(), contrast=Field())

TREATMENT_BASIS = RecordOf(
    "treatment and columns",
    TreatmentBasis,
    schema=CLUSTERED_SCHEMA,
    treatment=_TREATMENT.such_that(lambda both: all(x is None or len(x) == 2 for x in both)),
    binary=FLAG,
    heterogeneous=FLAG,
    center=Array("feature or treatment"),
    favoured=Array("feature", dtype=np.bool_),
    training=ByRow(Array("row", "feature or treatment")),
).implying(_lengths)
