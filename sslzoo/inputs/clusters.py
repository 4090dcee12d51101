"""Columns of labels that say which cluster a row is in. They get no coefficient."""

from collections.abc import Hashable, Iterable, Mapping, Sized

import numpy as np
from scipy.sparse import issparse

from sslzoo.hints import ColumnsLike, LabelArray, Names, RandomEffectsLike, TableLike
from sslzoo.inputs.categories import are_present, series_of
from sslzoo.inputs.labels import UNSEEN, factorize, match, refuse_retyped, warn_of_typos
from sslzoo.inputs.names import find_columns
from sslzoo.inputs.tables import Table, labels_of, read_table, shape_of
from sslzoo.numerics.compiled import Bools, Ints

Slopes = dict[int, ColumnsLike]


def read_random_effects(option: RandomEffectsLike, labels: Names | None, p: int) -> Slopes:
    """The position of each column of labels, in the option's order, and its columns of slopes."""
    if not isinstance(option, Mapping):
        wanted = list(option) if isinstance(option, list | tuple) else []
        if any(isinstance(item, Mapping | list) for item in wanted):
            raise TypeError(
                'random_effects must be a list of columns, or one dict such as {"school": [], '
                f'"pupil": ["age"]}}; got {option!r}.'
            )
        return dict.fromkeys(find_columns(option, labels, p, "random_effects"))
    return {
        find_columns([key], labels, p, "random_effects")[0]: slopes
        for key, slopes in option.items()
    }


def labelled_columns(option: RandomEffectsLike, X: TableLike) -> list[int]:
    """The positions in a table that has yet to be read."""
    if option is None:
        return []
    if len(shape := shape_of(X)) != 2 or not all(shape):
        read_table(X)  # which says what is wrong
    if (
        isinstance(option, Sized)
        and len(option) == shape[0] > shape[1]
        and not isinstance(option, str)
    ):
        raise TypeError(
            "random_effects names columns of X, and does not take the labels themselves. Put "
            "those in X, and give the name of their column."
        )
    return list(read_random_effects(option, labels_of(X, "X"), shape[1]))


def cluster_labels(X: TableLike, j: int, what: str) -> LabelArray:
    """A column's cells. Whole numbers are made integers, as an array of floats cannot hold them."""
    if issparse(X):
        raise TypeError("random_effects does not take a sparse X. Use X.toarray().")
    column = series_of(X, j)
    if not (present := are_present(column)).all():
        raise ValueError(
            f"{what} has no label in row {present.argmin()} (counting from 0). Drop the rows "
            "whose cluster is unknown, or give each a label of its own."
        )
    cells = np.asarray(column)
    if cells.dtype.kind == "f" and (np.abs(cells) < 2.0**63).all() and not (cells % 1).any():
        return cells.astype(np.int64)
    return cells


def training_clusters(X: TableLike, j: int, name: Hashable) -> tuple[Ints, LabelArray]:
    """The codes and the levels of a column of labels."""
    what = f"Column {name!r} of X"
    codes, levels = factorize(cluster_labels(X, j, what), what)
    warn_of_typos(codes, levels, what)
    return codes, levels


def cluster_codes(labels: Iterable[Hashable], levels: LabelArray, name: str, first: int) -> Ints:
    """Each label's position among the levels. New ones are numbered from `first` up."""
    codes, found = factorize(labels, name)
    known, unseen = match(found, levels, name)
    refuse_retyped(unseen, levels, name)
    return np.where(known == UNSEEN, first + np.arange(found.size), known)[codes]


def drop_weightless_clusters(table: Table, clusters: dict[int, LabelArray], counted: Bools) -> None:
    """Recode in place, so that a cluster with no counted row is one that the fit does not know."""
    for j, levels in clusters.items():
        codes = table.values[:, j].astype(np.int64)
        used = np.bincount(codes[counted], minlength=levels.size) > 0
        table.values[:, j] = np.argsort(np.argsort(~used, kind="stable"))[codes]
        clusters[j] = levels[used]
