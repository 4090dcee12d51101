"""What a fit remembers of its table: the columns' names, and how categories become columns."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence, Sized
from typing import Literal, NamedTuple

import numpy as np

from sslzoo.hints import ColumnsLike, GroupsLike, LabelArray, TableLike, VectorLike
from sslzoo.inputs.categories import Levels, find_levels, level_codes, series_of
from sslzoo.inputs.clusters import (
    cluster_codes,
    cluster_labels,
    drop_weightless_clusters,
    training_clusters,
)
from sslzoo.inputs.labels import UNSEEN
from sslzoo.inputs.names import column_groups, column_order, find_columns, is_keyed, is_mask, listed
from sslzoo.inputs.tables import (
    Table,
    check_alignment,
    column_names,
    labels_of,
    read_table,
    read_weights,
    shape_of,
)
from sslzoo.memory import require_memory
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.options import listing
from sslzoo.storage.fields import WHOLE, Added, Array, DictOf, Field, LabelsOf, Maybe, RecordOf

# What categorical columns become: "contrasts" with the first level; the same but "all" levels of
# the first category, as a model with no intercept needs; "codes"; or with "none" an error. The last
# is for a table Y of variables that are all modelled.
Coding = Literal["contrasts", "all", "codes", "none"]

_ENCODING = 3  # copies of the 0/1 columns that exist while they are made


def coding_for(fit_intercept: bool) -> Coding:
    """The coding of a regression."""
    return "contrasts" if fit_intercept else "all"


class Schema(NamedTuple):
    """The user's p columns, and the *encoded* ones that have coefficients."""

    labels: list[Hashable] | None
    p: int
    levels: Levels
    # For each category that becomes 0/1 columns, the first level that gets one. Others stay codes.
    dummies: dict[int, int]
    cells: int = 1  # how many the encoded training table stores
    # For each category, each level's share of the training rows. Without them all count alike.
    shares: Mapping[int, Floats] = {}
    # The levels of the columns that name clusters. Those have no encoded column.
    clusters: Mapping[int, LabelArray] = {}

    @property
    def is_plain(self) -> bool:
        """Whether the encoded columns are the user's."""
        return not (self.dummies or self.clusters)

    @property
    def names(self) -> list[Hashable]:
        """Of the user's columns."""
        return column_names(self.labels, self.p)

    @property
    def width(self) -> int:
        """The number of encoded columns."""
        added = sum(self.levels[j].size - first - 1 for j, first in self.dummies.items())
        return self.p + added - len(self.clusters)

    @property
    def source(self) -> Ints:
        """For each encoded column, the user's column that it comes from."""
        sizes = np.ones(self.p, dtype=np.int64)
        for j, first in self.dummies.items():
            sizes[j] = self.levels[j].size - first
        sizes[list(self.clusters)] = 0
        return np.arange(self.p).repeat(sizes)

    @property
    def coded_levels(self) -> Levels:
        """The levels of the encoded columns that hold a category's codes."""
        coded = (j for j in self.levels if j not in self.dummies)
        return {int(self.source.searchsorted(j)): self.levels[j] for j in coded}

    @property
    def encoded_labels(self) -> list[Hashable] | None:
        """Such as ``colour[red]``."""
        if self.is_plain:
            return self.labels
        out: list[Hashable] = []
        for j, name in enumerate(self.names):
            own = self.levels[j][self.dummies[j] :] if j in self.dummies else None
            if j not in self.clusters:
                out += [name] if own is None else [f"{name}[{level}]" for level in own]
        return out

    @property
    def encoded_names(self) -> list[Hashable]:
        """The encoded labels, or x0, x1, ... without them."""
        return column_names(self.encoded_labels, self.width)

    def require_room(self, rows: int, copies: float, advice: str) -> None:
        """Refuse categories whose 0/1 columns would not fit in memory this many times."""
        if self.levels:
            sizes = {j: known.size for j, known in self.levels.items()}
            widest = max(sizes, key=sizes.__getitem__)
            require_memory(
                copies * rows * (sum(sizes.values()) - len(sizes)),
                f"X, with {rows:,} rows and the {sizes[widest]:,} levels of column "
                f"{self.names[widest]!r},",
                advice,
            )

    def encode(self, table: Table) -> Table:
        """A table of the user's columns, with codes for categories, as the encoded columns."""
        if self.is_plain:
            return table._replace(labels=self.labels)
        source = self.source
        values = table.values[:, source]
        for j, first in self.dummies.items():
            codes = table.values[:, [j]]
            size = self.levels[j].size
            average = self.shares.get(j, np.full(size, 1 / size))[first:]
            dummies = np.where(codes == UNSEEN, average, codes == np.arange(first, size))
            values[:, source == j] = np.where(np.isnan(codes), np.nan, dummies)
        clusters = table.values[:, sorted(self.clusters)].astype(np.int64)
        return Table(values, self.encoded_labels, table.pandas_index, clusters)

    def read_new(
        self, X: TableLike, owner: str, allow_nan: bool, allow_sparse: bool, graded: bool = False
    ) -> Table:
        """New rows, encoded: matched by name if both tables have names, and otherwise in order.

        If the categories are `graded`, a new level has no place, and is refused.
        """
        labels = labels_of(X, "X")
        order = column_order(labels, self.labels)
        codes = {}
        shape = shape_of(X) if labels is None and (self.levels or self.clusters) else (0, self.p)
        if shape[1:] == (self.p,) and len(labels or self.names) == self.p:
            for j, levels in self.levels.items():
                at = j if order is None else order[j]
                codes[at] = level_codes(X, at, levels, self.names[j], graded)
            for j, levels in self.clusters.items():
                at, what = j if order is None else order[j], f"Column {self.names[j]!r} of X"
                given = cluster_labels(X, at, what)
                codes[at] = 1.0 * cluster_codes(given, levels, f"{what}:", levels.size)
        table = read_table(X, "X", allow_nan, allow_sparse, codes)
        if table.values.shape[1] != self.p:
            raise ValueError(
                f"X has {table.values.shape[1]} features, but {owner} is expecting {self.p} "
                "features as input."
            )
        if self.dummies:
            self.require_room(len(table.values), _ENCODING, "Pass fewer rows at a time.")
        return self.encode(
            table if order is None else table._replace(values=table.values[:, order])
        )

    def find(self, wanted: ColumnsLike, name: str) -> list[int]:
        """Encoded positions, from the user's columns or from encoded names. A category is whole."""
        if wanted is None:
            return []
        if self.is_plain:
            return find_columns(wanted, self.names, self.p, name)
        encoded = self.encoded_labels or []
        source = self.source
        items = listed(wanted, [*self.names, *encoded])
        if len(items) == source.size and is_mask(items):
            return find_columns(items, None, source.size, name)
        own = {label: k for k, label in enumerate(encoded) if source[k] in self.dummies}
        if self.labels is None:  # x0, x1, ... are then the only names that results have
            own = {label: k for k, label in enumerate(encoded)}
        whole = find_columns([x for x in items if x not in own], self.labels, self.p, name)
        if labelled := [self.names[j] for j in whole if j in self.clusters]:
            raise ValueError(
                f"{name} names {listing(labelled)}, which is in random_effects and so has no "
                "coefficient."
            )
        found = [k for j in whole for k in np.flatnonzero(source == j).tolist()]
        return list(dict.fromkeys(found + [own[x] for x in items if x in own]))

    def spread(self, groups: GroupsLike, name: str) -> list[Hashable]:
        """A label for each encoded column, from one for each of the user's. Clusters need none."""
        names = self.names
        if isinstance(groups, Mapping):  # a category is a group of its own unless it is given one
            groups = {names[j]: names[j] for j in self.dummies} | dict(groups)
        asked = [j for j in range(self.p) if j not in self.clusters]
        if not is_keyed(groups, names) and isinstance(groups, Sized) and len(groups) == self.p:
            asked = list(range(self.p))
        labels = dict(
            zip(asked, column_groups(groups, [names[j] for j in asked], name), strict=True)
        )
        return [labels[j] for j in self.source.tolist()]


def _schema_record(**further: Field) -> RecordOf[Schema]:
    fields = {
        "labels": Maybe(LabelsOf("input")),
        "n_columns": WHOLE,
        "levels": DictOf(Field(), "input"),
        "dummies": DictOf(WHOLE, "input"),
        "cells": WHOLE,
        "shares": Added(DictOf(Array(None), "input"), {}),
    }
    return (
        RecordOf("schema", Schema, **fields, **further)
        .held_as(n_columns="p")
        .such_that(lambda schema: schema.cells > 0 and set(schema.dummies.values()) <= {0, 1})
        .implying(lambda schema: {"input": schema.p, "feature": schema.width})
    )


SCHEMA = _schema_record()
CLUSTERED_SCHEMA = _schema_record(clusters=Added(DictOf(Field(), "input"), {}))


class Training(NamedTuple):
    """The encoded table of a fit, and the weights of its rows."""

    schema: Schema
    table: Table
    weights: Floats


def _drop_weightless_levels(table: Table, levels: Levels, counted: Bools) -> None:
    """Recode in place, so that a level in no counted row cannot be the reference."""
    for j, known in levels.items():
        codes = table.values[:, j]
        given = ~np.isnan(codes)
        if (used := np.unique(codes[counted & given]).astype(np.int64)).size:
            codes[given] = np.minimum(used.searchsorted(codes[given]), used.size - 1)
            levels[j] = known[used]


def _shares(codes: Floats, weights: Floats, size: int) -> Floats:
    given = ~np.isnan(codes)
    totals = np.bincount(codes[given].astype(np.int64), weights[given], size)
    return totals / (totals.sum() or 1.0)


def read_training(
    X: TableLike,
    coding: Coding,
    declared: ColumnsLike,
    allow_nan: bool,
    allow_sparse: bool,
    sample_weight: VectorLike | None,
    copies: float,
    labelled: Sequence[int] = (),
    answered: Bools | None = None,
) -> Training:
    """Read the table of a fit, which will hold about this many `copies` of it once it is encoded.

    The `declared` columns are categories, whatever their type; in a table Y, ordered ones. The
    `labelled` ones name clusters. Any row that is not `answered` gets the weight 0.
    """
    name = "Y" if coding == "none" else "X"
    labels = labels_of(X, name)
    levels = {}
    if coding != "none" and (labels is not None or declared is not None):
        positions = find_columns(declared, labels, shape_of(X)[-1], "categorical")
        levels = find_levels(X, labels, positions, labelled)
    elif coding == "none" and declared:
        positions = find_columns(declared, None, shape_of(X)[-1], "ordinal")
        levels = {j: series_of(X, j).cat.categories.to_numpy() for j in positions}
    codes = {j: level_codes(X, j, known, j) for j, known in levels.items()}
    clusters = {}
    for j in labelled:
        found, clusters[j] = training_clusters(X, j, j if labels is None else labels[j])
        codes[j] = 1.0 * found
    table = read_table(X, name, allow_nan, allow_sparse, codes)
    weights = read_weights(sample_weight, table)
    if answered is not None:
        check_alignment(answered, answered.size, "y", table)
        weights = read_weights(weights * answered, table)
    if sample_weight is not None or answered is not None:
        _drop_weightless_levels(table, levels, weights > 0)
        drop_weightless_clusters(table, clusters, weights > 0)
    dummies = {
        j: int(known.size > 1) for j, known in levels.items() if coding in ("contrasts", "all")
    }
    if coding == "all" and dummies:
        dummies[min(dummies)] = 0
    shares = {j: _shares(table.values[:, j], weights, levels[j].size) for j in dummies}
    schema = Schema(
        labels, table.values.shape[1], levels, dummies, shares=shares, clusters=clusters
    )
    if coding != "none":
        schema.require_room(
            weights.size, copies, "Merge its rare levels, drop it, or see random_effects."
        )
    table = schema.encode(table)
    if dummies and (twice := [x for x, count in Counter(table.labels).items() if count > 1]):
        raise ValueError(
            f"A category's level would have the name {listing(twice)}, which is taken."
        )
    return Training(schema._replace(cells=max(table.values.size, 1)), table, weights)
