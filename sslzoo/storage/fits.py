"""A fitted estimator as a record of its options, results, state and training rows, and back."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator

from sslzoo._version import __version__
from sslzoo.storage.archive import NewerFile
from sslzoo.storage.fields import Field, Reader
from sslzoo.storage.values import Record
from sslzoo.storage.withheld import Withheld

# The attributes of a fit that are neither options nor results.
_STATE = "_state"
_REQUESTS = "_metadata_request"
_OUTPUT = "_sklearn_output_config"


class FitRecord(NamedTuple):
    """How one kind of fit is saved.

    Raise `version` when the state gains a field, which is then declared as `Added`, or the
    estimator gains an option. The fixtures of every earlier version must still open.
    """

    kind: str
    state: Field
    results: Mapping[str, tuple[str | int, ...]]  # the axes of the results that methods read
    row_results: tuple[str, ...] = ()  # the results that are left out with the training rows
    version: int = 1
    # For options that earlier versions lack, the values that do what those versions did.
    added_options: Mapping[str, object] = {}
    # Any that only some fits have. A file lists its row results, if it may have these.
    optional_row_results: tuple[str, ...] = ()

    def read_state(self, record: Record) -> object:
        """The state, checked against itself, the rows and the results."""
        reader = Reader(record["rows"])
        state = self.state.read(record["state"], reader)
        reader.check_indices()
        # By size alone: a user may have put a list, or an array for a number, in a result's place.
        for name, axes in {"converged_": (), "lambda0_": (), **self.results}.items():
            size = math.prod(reader.lengths[x] if isinstance(x, str) else x for x in axes)
            if np.size(record["results"][name]) != size:
                raise ValueError(f"{name} does not have {size} value(s)")
        return state


def _requests(fit: BaseEstimator) -> dict[str, dict[str, object]]:
    """scikit-learn's metadata requests, as the arguments of the calls that would make them."""
    if _REQUESTS not in vars(fit):
        return {}
    routing = fit.get_metadata_routing()
    setters = [name for name in dir(fit) if name.startswith("set_") and name.endswith("_request")]
    methods = [name.removeprefix("set_").removesuffix("_request") for name in setters]
    return {method: dict(getattr(routing, method).requests) for method in methods}


def to_record(fit: BaseEstimator, data: bool) -> Record:
    """The record of an estimator. Attributes that the user has added count as results."""
    if not isinstance(declared := vars(type(fit)).get("_record"), FitRecord):
        raise TypeError(f"A {type(fit).__name__} cannot be saved: only sslzoo's own classes can.")
    options = fit.get_params(deep=False)
    row_results = declared.row_results + declared.optional_row_results
    others = {*options, _STATE, _REQUESTS, _OUTPUT, *row_results}
    record = Record(
        kind=declared.kind,
        version=declared.version,
        options=options,
        results={name: value for name, value in vars(fit).items() if name not in others},
        state=None,
        rows=None,
        requests=_requests(fit),
        output=vars(fit).get(_OUTPUT, {}),
    )
    if _STATE not in vars(fit):  # an unfitted estimator that is an attribute of a fit
        return record
    by_row = {name: vars(fit)[name] for name in row_results if name in vars(fit)}
    rows = Record(kind="rows", **by_row)
    if declared.optional_row_results:
        record["row_results"] = list(by_row)
    record["state"] = declared.state.write(vars(fit)[_STATE], rows)
    if data and not any(isinstance(part, Withheld) for part in rows.values()):
        record["rows"] = rows
    try:
        declared.read_state(record)
    except (KeyError, ValueError) as error:
        raise ValueError(f"A result of this fit was changed or removed: {error}.") from None
    return record


def from_record(record: Record, classes: Iterable[type[BaseEstimator]]) -> BaseEstimator:
    """The estimator in a record, which is of one of these classes."""
    kind = {vars(one)["_record"].kind: one for one in classes}[record["kind"]]
    declared: FitRecord = vars(kind)["_record"]
    if record["version"] > declared.version:
        raise NewerFile(
            f"version {record['version']} of a {declared.kind} fit, and sslzoo {__version__} reads "
            f"up to version {declared.version}"
        )
    fit = kind(**{**declared.added_options, **record["options"]})
    rows = record["rows"]
    vars(fit).update(record["results"])
    if record["state"] is not None:
        by_row = record.get("row_results", declared.row_results)
        vars(fit).update({x: rows[x] if rows else Withheld() for x in by_row})
        vars(fit)[_STATE] = declared.read_state(record)
    if record["output"]:
        vars(fit)[_OUTPUT] = record["output"]
    with config_context(enable_metadata_routing=True):
        for method, requests in record["requests"].items():
            if made := {name: alias for name, alias in requests.items() if alias is not None}:
                getattr(fit, f"set_{method}_request")(**made)
    return fit
