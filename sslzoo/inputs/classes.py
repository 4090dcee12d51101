"""A response that is one of a few classes, in order or not."""

from typing import NamedTuple

import numpy as np

from sslzoo.hints import LabelArray, VectorLike
from sslzoo.inputs.labels import factorize, match, warn_of_typos
from sslzoo.inputs.tables import Table, aligned_vector, read_vector, require_y
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.numerics.rounding import distinct, whole
from sslzoo.options import listing

MOST_CLASSES = 100


class Classes(NamedTuple):
    """The labels that rows of positive weight have, and each row's position among them."""

    codes: Ints  # 0 for any other label
    labels: LabelArray


def _counted(codes: Ints, labels: LabelArray, weights: Floats) -> Classes:
    present = np.unique(codes[weights > 0])
    if present.size < 2:
        raise ValueError(f"y has only one class, {listing(labels[present])}; two are needed.")
    if present.size > MOST_CLASSES:
        raise ValueError(
            f"y has {present.size:,} different values, and at most {MOST_CLASSES} can be classes. "
            "Merge the rare ones, or if y is an amount, use SSLRegressor."
        )
    if present.size > 2:
        warn_of_typos(codes, labels, "y")
    return Classes(present.searchsorted(codes) * np.isin(codes, present), labels[present])


def read_classes(y: VectorLike, table: Table, weights: Floats) -> Classes:
    """Labels of any kind, sorted."""
    values = aligned_vector(require_y(y), "y", table)
    numbers = read_vector(values, "y", table) if values.dtype.kind == "f" else np.zeros(1)
    if distinct(whole(numbers) % 1).size > 2:
        raise ValueError("y is continuous, not a set of labels. Use SSLRegressor.")
    codes, labels = factorize(values, "y")
    return _counted(codes, labels.astype(values.dtype), weights)


def _declared_order(y: VectorLike) -> LabelArray | None:
    """The categories of an ordered pandas category, or of a Polars Enum."""
    kinds = getattr(y, "dtypes", [None]) if hasattr(y, "columns") else [getattr(y, "dtype", None)]
    kind = next(iter(kinds))
    if getattr(kind, "ordered", False) or str(kind).startswith("Enum"):
        return np.asarray(getattr(kind, "categories", ()))
    return None


def read_grades(y: VectorLike, table: Table, weights: Floats) -> Classes:
    """Labels in the order of an ordered category, or of numbers."""
    values = aligned_vector(require_y(y), "y", table)
    if values.dtype.kind == "f":
        read_vector(values, "y", table)
    codes, labels = factorize(values, "y")
    if (declared := _declared_order(y)) is not None:
        order = np.argsort(match(labels, declared, "y")[0])
        codes, labels = np.argsort(order)[codes], labels[order]
    elif text := [x for x in labels if isinstance(x, str | bytes)]:
        raise ValueError(
            f"y is text with no order: {listing(text)}. Give it as numbers, or as "
            "pandas.Categorical(y, categories=[lowest, ..., highest], ordered=True)."
        )
    elif labels.size > max(0.5 * values.size, 20) or (
        labels.size > 20 and distinct(whole(labels.astype(float)) % 1).size > 10
    ):
        raise ValueError("y is continuous, not a set of grades. Use SSLRegressor.")
    return _counted(codes, labels.astype(values.dtype), weights)
