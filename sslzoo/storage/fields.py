"""Declarations of what a file holds. One declaration writes a value, reads it, and checks it.

The axes of arrays have names. All the axes of one name, anywhere in a fit, must have one length.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, Self, TypeVar

import numpy as np
from scipy.sparse import csr_array

from sslzoo.storage.values import Record
from sslzoo.storage.withheld import Withheld

_T = TypeVar("_T")


@dataclass
class Reader:
    """The training rows of one file, if it has them, and what has been learned of its axes."""

    rows: Record | None
    lengths: dict[str, int] = field(default_factory=dict)
    largest: dict[str, int] = field(default_factory=dict)  # the largest index into each axis

    def agree(self, axes: tuple[str | int | None, ...], shape: tuple[int, ...]) -> None:
        """Check a shape against the names of its axes, or their lengths. None is any length."""
        if len(shape) != len(axes):
            raise ValueError(f"it has {len(shape)} axes, not {len(axes)}")
        for axis, length in zip(axes, shape, strict=True):
            known = self.lengths.setdefault(axis, length) if isinstance(axis, str) else axis
            if known is not None and length != known:
                raise ValueError(f"its axis {axis!r} has the length {length}, not {known}")

    def check_indices(self) -> None:
        """Once all is read, check that no index passes the end of its axis."""
        for axis, index in self.largest.items():
            if index >= self.lengths[axis]:
                raise ValueError(f"the index {index} is beyond the axis {axis!r}")


class Field:
    """One value in a record. This one is anything that `Encoder` takes, and is not checked."""

    def write(self, value: Any, rows: Record) -> object:
        """The value as a file holds it. Its parts by training row go to `rows`."""
        return value

    def read(self, saved: Any, reader: Reader) -> object:
        """The value again, or an error if the file's is not as declared."""
        return saved


@dataclass
class Scalar(Field):
    """A number, flag or word."""

    kind: type[float | int | bool | str]

    def write(self, value: Any, rows: Record) -> object:
        return self.kind(value)

    def read(self, saved: Any, reader: Reader) -> object:
        if not isinstance(saved, self.kind):
            raise ValueError(f"{saved!r} is no {self.kind.__name__}")
        return saved


NUMBER, WHOLE, FLAG, WORD = map(Scalar, (float, int, bool, str))


class Array(Field):
    """An array of floats, or of another `dtype`."""

    def __init__(self, *axes: str | int | None, dtype: type[np.generic] = np.float64) -> None:
        self.axes = axes
        self.dtype = dtype

    def read(self, saved: Any, reader: Reader) -> object:
        if not isinstance(saved, np.ndarray) or not np.issubdtype(saved.dtype, self.dtype):
            raise ValueError(f"it is no array of {self.dtype.__name__}")
        reader.agree(self.axes, saved.shape)
        return saved.astype(saved.dtype.newbyteorder("="), copy=False)


class Indices(Array):
    """Whole numbers, none negative. With `into`, they are positions along that axis."""

    def __init__(self, axis: str | None, into: str | None = None) -> None:
        super().__init__(axis, dtype=np.signedinteger)
        self.into = into

    def read(self, saved: Any, reader: Reader) -> object:
        indices = super().read(saved, reader)
        if saved.size and saved.min() < 0:
            raise ValueError(f"it holds the index {saved.min()}")
        if saved.size and self.into:
            reader.largest[self.into] = max(reader.largest.get(self.into, 0), saved.max())
        return indices


class SparseMatrix(Array):
    """A SciPy matrix in compressed rows."""

    def read(self, saved: Any, reader: Reader) -> object:
        csr_array.check_format(saved, full_check=True)
        reader.agree(self.axes, saved.shape)
        return saved


@dataclass
class LabelsOf(Field):
    """A list or array with a label of any type for each position along an axis."""

    axis: str

    def read(self, saved: Any, reader: Reader) -> object:
        if not isinstance(saved, list | np.ndarray):
            raise ValueError("it is no list of labels")
        reader.agree((self.axis,), (len(saved),))
        return saved


@dataclass
class Maybe(Field):
    """None, or a value."""

    given: Field

    def write(self, value: Any, rows: Record) -> object:
        return None if value is None else self.given.write(value, rows)

    def read(self, saved: Any, reader: Reader) -> object:
        return None if saved is None else self.given.read(saved, reader)


@dataclass
class ListOf(Field):
    """A list of values along an axis."""

    item: Field
    axis: str

    def write(self, value: Any, rows: Record) -> object:
        return [self.item.write(item, rows) for item in value]

    def read(self, saved: Any, reader: Reader) -> object:
        reader.agree((self.axis,), (len(saved),))
        return [self.item.read(item, reader) for item in saved]


@dataclass
class DictOf(Field):
    """Values by position along an axis, for some of the positions."""

    item: Field
    into: str

    def write(self, value: Any, rows: Record) -> object:
        return {int(key): self.item.write(item, rows) for key, item in value.items()}

    def read(self, saved: Any, reader: Reader) -> object:
        Indices(None, self.into).read(np.array([*saved], np.int64), reader)
        return {key: self.item.read(item, reader) for key, item in saved.items()}


@dataclass
class Added(Field):
    """A field that earlier versions of its record lack. There it stands for the value `before`."""

    field: Field
    before: object

    def write(self, value: Any, rows: Record) -> object:
        return self.field.write(value, rows)

    def read(self, saved: Any, reader: Reader) -> object:
        return self.field.read(saved, reader)


@dataclass
class ByRow:
    """A field that holds training data. It is kept in the file's rows, which may be left out."""

    field: Field


def _is_added_row(declared: Field | ByRow, name: str, reader: Reader) -> bool:
    """Whether this is a field by row that the file's rows, being older, do not hold."""
    added = isinstance(declared, ByRow) and isinstance(declared.field, Added)
    return added and reader.rows is not None and name not in reader.rows


class RecordOf(Field, Generic[_T]):
    """A named tuple or dataclass, as a record of the given kind with the given fields.

    `kind` and the fields' names belong to the file format. The class's name and its attributes' do
    not: after renaming an attribute, say so with `held_as`.
    """

    def __init__(self, kind: str, of: type[_T], /, **fields: Field | ByRow) -> None:
        self.kind = kind
        self.of = of
        self.fields = fields
        self.attributes = {name: name for name in fields}
        self.parts: Callable[[_T], Mapping[str, object]] | None = None
        self.build: Callable[..., _T] = of
        self.lengths: Callable[[_T], Mapping[str, int]] = lambda value: {}
        self.rule: Callable[[_T], bool | np.bool_] = lambda value: True

    def held_as(self, **attributes: str) -> Self:
        """Give the attributes that have other names than their fields."""
        self.attributes |= attributes
        return self

    def written_from(self, parts: Callable[[_T], Mapping[str, object]]) -> Self:
        """Take the fields from this function, where they are not all attributes of the value."""
        self.parts = parts
        return self

    def built_by(self, build: Callable[..., _T]) -> Self:
        """Make the value with this function, which supplies what the file does not hold."""
        self.build = build
        return self

    def implying(self, lengths: Callable[[_T], Mapping[str, int]]) -> Self:
        """Give the lengths of axes that follow from the value."""
        self.lengths = lengths
        return self

    def such_that(self, rule: Callable[[_T], bool | np.bool_]) -> Self:
        """Give a condition that shapes and indices alone do not express."""
        self.rule = rule
        return self

    def write(self, value: _T, rows: Record) -> Record:
        record = Record(kind=self.kind)
        part_of = self.parts(value).__getitem__ if self.parts else partial(getattr, value)
        for name, declared in self.fields.items():
            part = part_of(self.attributes[name])
            if not isinstance(declared, ByRow):
                record[name] = declared.write(part, rows)
            else:
                rows[name] = part if type(part) is Withheld else declared.field.write(part, rows)
        return record

    def read(self, saved: Record, reader: Reader) -> _T:
        if saved["kind"] != self.kind:
            raise ValueError(f"its kind is {saved['kind']!r}, not {self.kind!r}")
        parts = {}
        for name, declared in self.fields.items():
            try:
                if isinstance(declared, Added) and name not in saved:
                    part = declared.before
                elif _is_added_row(declared, name, reader):
                    part = declared.field.before  # type: ignore[union-attr]
                elif not isinstance(declared, ByRow):
                    part = declared.read(saved[name], reader)
                elif reader.rows is not None:
                    part = declared.field.read(reader.rows[name], reader)
                else:
                    part = Withheld()
            except ValueError as error:
                raise ValueError(f"in {name}, {error}") from None
            parts[self.attributes[name]] = part
        value = self.build(**parts)
        if not self.rule(value):
            raise ValueError(f"the parts of the {self.kind} do not agree")
        for axis, length in self.lengths(value).items():
            reader.agree((axis,), (length,))
        return value


@dataclass
class Either(Field):
    """A record of one kind, or else another field."""

    first: RecordOf[Any]
    second: Field

    def write(self, value: Any, rows: Record) -> object:
        return (self.first if type(value) is self.first.of else self.second).write(value, rows)

    def read(self, saved: Any, reader: Reader) -> object:
        is_first = isinstance(saved, Record) and saved["kind"] == self.first.kind
        return (self.first if is_first else self.second).read(saved, reader)
