"""A fit as JSON and plain arrays, and back. Only listed classes are ever built."""

import datetime
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from sklearn.utils import Bunch

from sslzoo.estimators.storage.withheld import Withheld, row_fields

_TIMES = {"date": datetime.date, "datetime": datetime.datetime, "time": datetime.time}
_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
_SEQUENCES = {"tuple": tuple, "set": set, "frozenset": frozenset}


class Encoder:
    """Encodes values as JSON, and collects the arrays that the JSON refers to by number."""

    def __init__(self, classes: Mapping[str, type], data: bool) -> None:
        self.names = {kind: name for name, kind in classes.items()}
        self.data = data
        self.arrays: list[Any] = []
        self.seen: dict[int, int] = {}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            return {"scalar": self(np.asarray(value))}
        if value is None or type(value) in (bool, int, str):
            return value
        if type(value) is float:
            return value if np.isfinite(value) else {"float": repr(value)}
        if isinstance(value, list):
            return [self(item) for item in value]
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, type) and value in self.names:
            return {"class": self.names[value]}
        if type(value) in self.names:
            return {"object": [self.names[type(value)], self._fields(value)]}
        if isinstance(value, Mapping):
            kind = "bunch" if isinstance(value, Bunch) else "dict"
            return {kind: [[self(key), self(item)] for key, item in value.items()]}
        kind, content = _parts(value)
        return {kind: self(content)}

    def _array(self, array: Any) -> Any:
        if array.dtype.kind in "OT":
            return {"objects": [list(array.shape), self(list(array.flat))]}
        if id(array) not in self.seen:
            self.seen[id(array)] = len(self.arrays)
            self.arrays.append(array)
        return {"array": self.seen[id(array)]}

    def _fields(self, value: Any) -> dict[str, Any]:
        fields = value._asdict() if hasattr(value, "_asdict") else dict(vars(value))
        for name in () if self.data else row_fields(value) & set(fields):
            fields[name] = Withheld(len(fields[name]) if name == "flat" else 0)
        out = {}
        for name, item in fields.items():
            try:
                out[name] = self(item)
            except TypeError as error:
                raise TypeError(f"In {name}: {error}") from None
        return out


def _parts(value: Any) -> tuple[str, Any]:
    """The tag and contents of the rarer kinds of value, which options and labels may be."""
    kind = type(value)
    if kind in _SEQUENCES.values():
        return kind.__name__, list(value)
    if kind in _TIMES.values():
        return kind.__name__, value.isoformat()
    if kind is range:
        return "range", [value.start, value.stop, value.step]
    if kind in (bytes, Decimal):
        return kind.__name__, value.hex() if kind is bytes else str(value)
    if kind is csr_array:
        return "csr", [value.data, value.indices, value.indptr, value.shape]
    if kind is np.random.Generator:
        return "generator", value.bit_generator.state
    if kind is np.random.RandomState:
        return "random_state", value.get_state()
    if kind.__module__.startswith("pandas"):
        if kind.__name__ == "Series":
            return "series", [value.tolist(), value.index.tolist()]
        if kind.__name__ == "Interval":
            return "interval", [value.left, value.right, value.closed]
        if kind.__name__ == "Timestamp":
            return "timestamp", value.isoformat()
        if kind.__name__ == "Period":
            return "period", [str(value), value.freqstr]
    if (
        kind.__module__.startswith(("pandas", "polars"))
        and getattr(value, "ndim", 1) == 1
        and hasattr(value, "to_numpy")
    ):
        return "plain", value.to_numpy()
    raise TypeError(
        f"a {kind.__name__} cannot be saved. Give numbers, text or lists in its place, with "
        "set_params if it is an option."
    )


def _pandas(name: str) -> Any:
    import pandas

    return getattr(pandas, name)


def _generator(state: dict[str, Any]) -> Any:
    bits = getattr(np.random, _GENERATORS[_GENERATORS.index(state["bit_generator"])])()
    bits.state = state
    return np.random.Generator(bits)


def _random_state(state: Any) -> Any:
    rng = np.random.RandomState()
    rng.set_state(state)
    return rng


_BUILDERS: dict[str, Callable[[Any], Any]] = {
    **_SEQUENCES,
    **{name: kind.fromisoformat for name, kind in _TIMES.items()},  # type: ignore[attr-defined]
    "scalar": lambda array: array[()],
    "float": float,
    "objects": lambda parts: np.fromiter(parts[1], dtype=object).reshape(parts[0]),
    "dict": dict,
    "bunch": lambda items: Bunch(**dict(items)),
    "range": lambda parts: range(*parts),
    "bytes": bytes.fromhex,
    "Decimal": Decimal,
    "csr": lambda parts: csr_array(tuple(parts[:3]), shape=parts[3]),
    "generator": _generator,
    "random_state": _random_state,
    "series": lambda parts: _pandas("Series")(*parts),
    "interval": lambda parts: _pandas("Interval")(*parts),
    "timestamp": lambda text: _pandas("Timestamp")(text),
    "period": lambda parts: _pandas("Period")(*parts),
    "plain": lambda array: array,
}


def decode(node: Any, classes: Mapping[str, type], array: Callable[[int], Any]) -> Any:
    """The value that `Encoder` made this JSON from. `array` reads an array by its number."""
    if isinstance(node, list):
        return [decode(item, classes, array) for item in node]
    if not isinstance(node, dict):
        return node
    ((tag, content),) = node.items()
    if tag in ("array", "class"):
        return array(content) if tag == "array" else classes[content]
    if tag != "object":
        return _BUILDERS[tag](decode(content, classes, array))
    kind = classes[content[0]]
    fields = {name: decode(item, classes, array) for name, item in content[1].items()}
    if content[0] == "Design":
        fields.setdefault("has_intercept", len(fields["flat"]) > fields["unpenalized"].size)
    if issubclass(kind, tuple):
        return kind(**fields)
    value: Any = object.__new__(kind)
    vars(value).update(fields)
    return value
