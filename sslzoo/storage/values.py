"""Records and the plain values in them, as JSON and arrays, and back."""

import datetime
import inspect
from collections.abc import Callable, Mapping
from decimal import Decimal
from importlib import import_module
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from sklearn import model_selection
from sklearn.base import BaseEstimator
from sklearn.utils import Bunch

_TIMES = {"date": datetime.date, "datetime": datetime.datetime, "time": datetime.time}
_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
_SEQUENCES = {"tuple": tuple, "set": set, "frozenset": frozenset}
_SPLITTERS = {
    name: kind
    for name, kind in vars(model_selection).items()
    if name.endswith(("Fold", "Split", "Out"))
}

# What makes a value from its decoded parts, by the tag that they stand under.
Builders = Mapping[str, Callable[[Any], object]]


class Record(dict[str, Any]):
    """Named values, among them the word ``kind``. In JSON it is an object with those names."""


class Encoder:
    """Encodes values as JSON, and collects the arrays that the JSON refers to by number."""

    def __init__(self, record_of: Callable[[BaseEstimator], Record]) -> None:
        self.record_of = record_of
        self.arrays: list[np.ndarray] = []
        self.numbers: dict[int, int] = {}

    def __call__(self, value: object) -> object:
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
        if isinstance(value, BaseEstimator):
            return {"fit": self(self.record_of(value))}
        if isinstance(value, Record):
            return {name: self._named(name, item) for name, item in value.items()}
        if isinstance(value, Mapping):
            tag = "bunch" if isinstance(value, Bunch) else "dict"
            return {tag: [[self(key), self._named(key, item)] for key, item in value.items()]}
        tag, content = _parts(value)
        return {tag: self(content)}

    def _array(self, array: np.ndarray) -> object:
        if array.dtype.kind in "OT":
            return {"objects": [list(array.shape), self(list(array.flat))]}
        if id(array) not in self.numbers:
            self.numbers[id(array)] = len(self.arrays)
            self.arrays.append(array)
        return {"array": self.numbers[id(array)]}

    def _named(self, name: object, value: object) -> object:
        try:
            return self(value)
        except TypeError as error:
            raise TypeError(f"In {name}: {error}") from None


def splitter_arguments(name: str, attributes: Mapping[str, Any]) -> dict[str, object]:
    """The arguments that made one of scikit-learn's splitters. A repeated one nests some."""
    known = {**attributes, **attributes.get("cvargs", {})}
    return {key: known[key] for key in inspect.signature(_SPLITTERS[name]).parameters}


def splitter(name: str, arguments: Mapping[str, object]) -> object:
    """One of scikit-learn's splitters."""
    return _SPLITTERS[name](**arguments)


def _parts(value: Any) -> tuple[str, object]:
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
    if _SPLITTERS.get(kind.__name__) is kind:
        return "splitter", [kind.__name__, splitter_arguments(kind.__name__, vars(value))]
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


def _generator(state: dict[str, Any]) -> np.random.Generator:
    bits = getattr(np.random, _GENERATORS[_GENERATORS.index(state["bit_generator"])])()
    bits.state = state
    return np.random.Generator(bits)


def _random_state(state: dict[str, Any]) -> np.random.RandomState:
    rng = np.random.RandomState()
    rng.set_state(state)
    return rng


BUILDERS: Builders = {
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
    "splitter": lambda parts: splitter(*parts),
    "generator": _generator,
    "random_state": _random_state,
    "series": lambda parts: import_module("pandas").Series(*parts),
    "interval": lambda parts: import_module("pandas").Interval(*parts),
    "timestamp": lambda text: import_module("pandas").Timestamp(text),
    "period": lambda parts: import_module("pandas").Period(*parts),
    "plain": lambda array: array,
}


def decode(node: object, builders: Builders) -> Any:
    """The value that `Encoder` made this JSON from. The builder ``array`` reads one by number."""
    if isinstance(node, list):
        return [decode(item, builders) for item in node]
    if not isinstance(node, dict):
        return node
    if "kind" in node:
        return Record({name: decode(item, builders) for name, item in node.items()})
    ((tag, content),) = node.items()
    return builders[tag](decode(content, builders))
