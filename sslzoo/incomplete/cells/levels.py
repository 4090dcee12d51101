"""What is known of each cell: its value, an interval, or nothing.

An ordinal column is a standard normal *latent* column, cut at the normal quantiles of its levels'
shares. Those *thresholds* are held at that estimate, as in a two-step polychoric correlation. Where
the rows are in classes, each has thresholds of its own.
"""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr, ndtri

from sslzoo.hints import Names
from sslzoo.incomplete.hidden import Hidden, conditional
from sslzoo.inputs.tables import Table, refuse_columns
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.numerics.rounding import merged
from sslzoo.storage.fields import Array, ByRow, Indices, ListOf, RecordOf


class Cuts(NamedTuple):
    """One ordinal column. A value that is none of its levels counts as the nearest."""

    levels: Floats
    thresholds: Floats  # between them

    @classmethod
    def of(cls, values: Floats) -> Self:
        """From a column, which may have gaps."""
        levels, counts = np.unique(merged(values[~np.isnan(values)]), return_counts=True)
        return cls(levels, ndtri(counts.cumsum()[:-1] / counts.sum()))

    def bounds(self, values: Floats) -> tuple[Floats, Floats]:
        """The interval of each cell, which for NaN is the whole line."""
        ends = np.pad(self.thresholds, 1, constant_values=(-np.inf, np.inf))
        codes = (0.5 * (self.levels[1:] + self.levels[:-1])).searchsorted(values)
        gaps = np.isnan(values)
        return np.where(gaps, -np.inf, ends[codes]), np.where(gaps, np.inf, ends[codes + 1])


def interval_means(lower: Floats, upper: Floats) -> Floats:
    """The mean of a standard normal within each interval."""
    heights = np.exp(-0.5 * lower**2) - np.exp(-0.5 * upper**2)
    return heights / (math.sqrt(2.0 * math.pi) * (ndtr(upper) - ndtr(lower)))


@dataclass(frozen=True, eq=False)
class Cells:
    """How a fit reads a table. `codes` give each row's class, and are all 0 without classes."""

    ordinal: Ints  # the columns
    cuts: list[list[Cuts]]  # by class, and then by ordinal column
    shares: Floats  # of gaps in each column
    values: Floats  # the training rows as given

    @classmethod
    def of(cls, table: Table, codes: Ints, ordinal: list[int] | Ints) -> Self | None:
        """None if every cell was measured."""
        missing = np.isnan(table.values)
        if not (len(ordinal) or missing.any()):
            return None
        cuts = []
        for g in range(codes.max() + 1):
            where = " in a class" if codes.any() else ""
            flaw = f"is empty{where}: every value is missing (NaN). Drop it"
            refuse_columns(missing[codes == g].all(axis=0), table, "Y", flaw)
            cuts.append([Cuts.of(table.values[codes == g, j]) for j in ordinal])
        return cls(np.array(ordinal, np.int64), cuts, missing.mean(axis=0), np.array(table.values))

    @classmethod
    def measured(cls, p: int, classes: int = 1) -> Self:
        """For the new rows of a fit that had no hidden cell."""
        return cls(np.zeros(0, np.int64), [[]] * classes, np.zeros(p), np.zeros((0, p)))

    @property
    def is_ordinal(self) -> Bools:
        """By column."""
        return np.isin(np.arange(self.shares.size), self.ordinal)

    def layout(self) -> list[Ints]:
        """What tells a posterior of latent columns from one of measurements: `Labels.layout`."""
        return [self.ordinal + 1]

    def _each(self, codes: Ints) -> Iterator[tuple[Ints, int, Cuts]]:
        for g, own in enumerate(self.cuts):
            rows = np.flatnonzero(codes == g)
            yield from ((rows, j, cuts) for j, cuts in zip(self.ordinal.tolist(), own, strict=True))

    def thresholds(self, names: Names) -> list[dict[Hashable, Floats]]:
        """For each class, by the names of the columns."""
        keys = [names[j] for j in self.ordinal.tolist()]
        return [
            {k: x.thresholds.copy() for k, x in zip(keys, own, strict=True)} for own in self.cuts
        ]

    def hidden(self, values: Floats, codes: Ints) -> Hidden:
        """The hidden cells of some rows."""
        lower, upper = np.full(values.shape, -np.inf), np.full(values.shape, np.inf)
        for rows, j, cuts in self._each(codes):
            lower[rows, j], upper[rows, j] = cuts.bounds(values[rows, j])
        rows, columns, *_ = Hidden.gaps(np.isnan(values) | self.is_ordinal)
        return Hidden(rows, columns, lower[rows, columns], upper[rows, columns])

    def stand_in(self, codes: Ints) -> Floats:
        """A complete table whose columns, each taken alone, are like the training table's."""
        out = np.array(self.values)
        for g, j in np.ndindex(len(self.cuts), out.shape[1]):
            column = out[codes == g, j]
            if count := np.count_nonzero(gaps := np.isnan(column)):
                levels = (np.arange(count) + 0.5) / count
                column[gaps] = np.quantile(column[~gaps], levels)
                out[codes == g, j] = column
        for rows, j, cuts in self._each(codes):
            out[rows, j] = interval_means(*cuts.bounds(out[rows, j]))
        return out

    def answers(self, latent: Floats, codes: Ints) -> Floats:
        """Rows along the last axis but one, with their latent columns cut into levels in place."""
        for rows, j, cuts in self._each(codes):
            latent[..., rows, j] = cuts.levels[cuts.thresholds.searchsorted(latent[..., rows, j])]
        return latent

    def given(
        self, values: Floats, codes: Ints, mean: Floats, precision: Floats
    ) -> tuple[Floats, Floats]:
        """Some rows with the means of their hidden cells, and the log likelihood of each.

        The rows are normal, with a mean and a precision matrix for each class.
        """
        filled, log_density = np.empty(values.shape), np.empty(len(values))
        for g in np.unique(codes):
            own = codes == g
            hidden = self.hidden(values[own], codes[own])
            filled[own], _, terms = conditional(
                values[own], hidden, mean[g], csr_array(precision[g])
            )
            log_density[own] = terms + 0.5 * np.linalg.slogdet(precision[g] / (2.0 * math.pi))[1]
        return filled, log_density

    def imputed(self, values: Floats, codes: Ints, mean: Floats, precision: Floats) -> Floats:
        """Some rows, with a measurement's mean or an answer's median in each gap."""
        filled = self.answers(self.given(values, codes, mean, precision)[0], codes)
        return np.where(np.isnan(values), filled, values)


_CUTS = RecordOf("cuts", Cuts, levels=Array(None), thresholds=Array(None)).such_that(
    lambda cuts: cuts.levels.size == cuts.thresholds.size + 1
)
CELLS = RecordOf(
    "cells",
    Cells,
    ordinal=Indices("ordinal", "input"),
    cuts=ListOf(ListOf(_CUTS, "ordinal"), "class"),
    shares=Array("input"),
    as_given=ByRow(Array("row", "input")),
).held_as(as_given="values")
