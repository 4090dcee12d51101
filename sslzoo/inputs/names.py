"""Finding columns by name: in new tables, and in the options that refer to them."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sslzoo.hints import ColumnsLike, Names
from sslzoo.options import listing


def column_order(
    given: list[Hashable] | None, fitted: list[Hashable] | None, name: str = "X"
) -> list[int] | None:
    """Where a fit's columns stand in new data, if both have names and their order differs."""
    if given is None or fitted is None or given == fitted:
        return None
    position = {label: j for j, label in enumerate(given)}
    known = set(fitted)
    if missing := [label for label in fitted if label not in position]:
        raise ValueError(f"{name} lacks the column {listing(missing)}, which the fit had.")
    if extra := [label for label in given if label not in known]:
        raise ValueError(f"{name} has the column {listing(extra)}, which the fit did not have.")
    return [position[label] for label in fitted]


def permuted_order(given: list[Hashable] | None, fitted: list[Hashable] | None) -> list[int] | None:
    """`column_order` if the names are the fit's in another order, and otherwise None."""
    return column_order(given, fitted) if set(given or ()) == set(fitted or ()) else None


def is_keyed(values: object, names: Names) -> bool:
    """Whether values go by the columns' names, as a dict's do and a Series' may, or by position."""
    if not (hasattr(values, "loc") and hasattr(values, "index")):
        return isinstance(values, Mapping)
    keys = list(values.index)
    if keys == list(range(len(keys))):  # pandas' default, which may overlap integer names by chance
        return bool(names) and set(names) <= set(keys)
    return not set(names).isdisjoint(keys)


def is_mask(items: Sequence[object]) -> bool:
    """Whether there are items, and all are booleans."""
    return bool(items) and all(isinstance(item, bool | np.bool_) for item in items)


def listed(wanted: Any, names: Names) -> list[Hashable]:
    """One column or several as a list. A mask that goes by name becomes the names it marks."""
    if is_keyed(wanted, names) and is_mask([marked for _, marked in wanted.items()]):
        return [name for name, marked in wanted.items() if marked]
    return [wanted] if np.isscalar(wanted) else list(wanted)


def find_columns(wanted: ColumnsLike, labels: Names | None, p: int, name: str) -> list[int]:
    """The positions of columns given by name, by position or as a boolean mask.

    An integer that is one of the names means that name.
    """
    if wanted is None:
        return []
    items = listed(wanted, labels or [])
    if is_mask(items):
        if len(items) != p:
            raise ValueError(f"{name} is a mask of length {len(items)}, but X has {p} columns.")
        return [j for j, item in enumerate(items) if item]
    position = {label: j for j, label in enumerate(labels or [])}
    found = []
    for item in items:
        if item in position:
            found.append(position[item])
        elif isinstance(item, int | np.integer) and -p <= item < p:
            found.append(int(item) % p)
        else:
            raise ValueError(f"{name} names {listing([item])}, which is not a column of X.")
    return list(dict.fromkeys(found))


def column_groups(groups: Any, names: Names, name: str) -> list[Hashable]:
    """A label for each column, from a sequence of them or a mapping from the columns' names."""
    if is_keyed(groups, names):
        if absent := [column for column in names if column not in groups]:
            raise ValueError(f"{name} gives no group for the column {listing(absent)}.")
        return [groups[column] for column in names]
    if np.isscalar(groups) or len(groups) != len(names):
        given = "one value" if np.isscalar(groups) else f"{len(groups)} labels"
        raise ValueError(f"{name} has {given}, but X has {len(names)} columns.")
    return list(groups)


def told_apart(names: Iterable[Hashable], kind: str) -> list[Hashable]:
    """The names, with `kind` in brackets after any that an earlier one has taken."""
    out: dict[Hashable, None] = {}
    for name in names:
        while name in out:
            name = f"{name} ({kind})"
        out[name] = None
    return list(out)
