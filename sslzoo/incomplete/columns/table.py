"""What a regression keeps for the gaps in X, and what those do to a linear predictor."""

from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.random import Generator

from sslzoo.hints import DataFrame
from sslzoo.incomplete.columns.model import COLUMN_MODEL, ColumnModel, fit_columns
from sslzoo.incomplete.columns.prior import SCENARIOS, Features, TableGaps
from sslzoo.inputs.schema import Schema, Training
from sslzoo.inputs.tables import refuse_columns
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.storage.fields import Array, ByRow, RecordOf


def as_given(values: Floats) -> Floats:
    """The `Features` that are the columns themselves."""
    return values


def categories_of(schema: Schema) -> list[Ints]:
    """The encoded columns of each category that has 0/1 columns."""
    source = schema.source
    return [np.flatnonzero(source == j) for j in schema.dummies]


def missing_shares(training: Training, name: str = "X") -> Floats:
    """Each column's share of gaps. A column that has nothing else is refused."""
    _, table, weights = training
    missing = np.isnan(table.values)
    empty = missing[weights > 0].all(axis=0)
    refuse_columns(empty, table, name, "is empty: every value is missing (NaN). Drop it")
    return weights @ missing / weights.sum()


def with_shares(table: DataFrame, schema: Schema, shares: Floats) -> DataFrame:
    """A summary, with the share of gaps beside each row that names a column, if there were any."""
    if not shares.any():
        return table
    known: dict[Hashable, float] = dict(zip(schema.encoded_names, shares, strict=False))
    known |= {schema.names[j]: share for j, share in zip(schema.source, shares, strict=False)}
    table["missing"] = [known.get(x, np.nan) for x in table.index.get_level_values("feature")]
    return table


@dataclass(frozen=True, eq=False)
class IncompleteTable:
    """The encoded columns of X, and then any that the model adds, such as a treatment."""

    model: ColumnModel
    shares: Floats  # of gaps in each column
    values: Floats  # the training rows with their NaN, or no rows if they have none

    @classmethod
    def of(cls, training: Training, response: Floats, classes: bool = False) -> Self:
        """Model the table of a fit. The response has a column for each of its parts.

        If it holds `classes`, the first of those has their codes.
        """
        schema, table, weights = training
        shares, counted = missing_shares(training), weights > 0
        coded: Collection[int] = {*schema.coded_levels, *[shares.size] * classes}
        model = fit_columns(
            table.values[counted], weights[counted], response[counted], categories_of(schema), coded
        )
        return cls(model, shares, np.array(table.values))

    def take(self, rows: Ints) -> Self:
        """With only these training rows."""
        values = self.values[rows]
        if np.isnan(values).any():
            return replace(self, values=values)
        return replace(self, shares=0.0 * self.shares, values=values[:0].copy())

    def gaps(self, values: Floats) -> TableGaps:
        """Those of some rows. Any last columns that the rows lack are gaps too."""
        lacking = self.shares.size - values.shape[1]
        padded = np.pad(values, ((0, 0), (0, lacking)), constant_values=np.nan)
        return TableGaps.of(padded, self.model)

    def expected(self, values: Floats, features: Features = as_given) -> Floats:
        """The mean of each row's features, given its cells."""
        if not np.isnan(values).any():
            return features(values)
        return self.gaps(values).expected(features)

    def tables(self, values: Floats) -> Iterator[Floats]:
        """Some rows as each of the even scenarios fills them."""
        gaps = self.gaps(values)
        for _, _, batch in gaps.scenarios():
            for rows in batch:
                table = np.array(values)
                table[gaps.rows] = rows
                yield table

    def _changes(
        self, gaps: TableGaps, features: Features, count: int, rng: Generator | None
    ) -> Iterator[tuple[slice, Floats]]:
        """Batches of scenarios, as the features of the rows with gaps less their means."""
        mean = gaps.expected(features)[gaps.rows]
        return ((batch, x - mean) for batch, x in gaps.features(features, count, rng))

    def variance(self, features: Features, beta: Floats) -> Floats:
        """That of each training row's η over the even scenarios, summed over the rows of β."""
        gaps, out = self.gaps(self.values), np.zeros(len(self.values))
        used = np.flatnonzero(beta.any(axis=0))
        etas = [
            np.einsum("sij,kj->sik", x[..., used], beta[:, used])
            for _, x in gaps.features(features)
        ]
        # Less one scenario, so that a row whose η no gap bears on has exactly 0.
        out[gaps.rows] = (np.concatenate(etas) - etas[0][0]).var(axis=0).sum(axis=-1)
        return out

    def shifts(self, values: Floats, features: Features, beta: Floats) -> Iterator[Floats]:
        """What each of the even scenarios adds to the rows' mean η. Leading axes of β are kept."""
        gaps = self.gaps(values)
        for _, batch in self._changes(gaps, features, SCENARIOS, None):
            for change in batch:
                out = np.zeros((*beta.shape[:-1], len(values)))
                out[..., gaps.rows] = beta @ change.T
                yield out

    def drawn_shifts(
        self, values: Floats, features: Features, beta: Floats, rng: Generator | None
    ) -> Floats | float:
        """The same with one scenario for each draw of β, whose axes are (chain, draw, ...).

        Without a generator the draws take the even scenarios in turn, and a lone one takes all.
        """
        if not np.isnan(values).any():
            return 0.0
        if rng is None and beta.shape[:2] == (1, 1):
            beta = np.broadcast_to(beta, (1, SCENARIOS, *beta.shape[2:]))
        gaps, draws = self.gaps(values), beta.reshape(-1, *beta.shape[2:])
        out = np.zeros((*draws.shape[:-1], len(values)))
        for batch, change in self._changes(gaps, features, len(draws), rng):
            out[batch][..., gaps.rows] = np.einsum("d...j,dij->d...i", draws[batch], change)
        return out.reshape(*beta.shape[:-1], -1)


INCOMPLETE_TABLE = (
    RecordOf(
        "incomplete columns",
        IncompleteTable,
        model=COLUMN_MODEL,
        shares=Array("modelled column"),
        with_gaps=ByRow(Array(None, "modelled column")),
    )
    .held_as(with_gaps="values")
    .such_that(lambda table: np.unique(table.model.scores.column).size == table.shares.size)
)
