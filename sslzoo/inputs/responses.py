"""Responses other than a Gaussian one."""

import numpy as np

from sslzoo.hints import LabelArray, TableLike, VectorLike
from sslzoo.inputs.tables import Table, check_alignment, read_optional, read_vector
from sslzoo.numerics.compiled import Bools, Floats
from sslzoo.numerics.rounding import merged, whole


def refuse(wrong: Bools, values: Floats, message: str) -> None:
    """Raise the message, with the first wrong value, if there is one."""
    if wrong.any():
        row = wrong.argmax()
        raise ValueError(f"{message}; row {row} (counting from 0) has {values[row]:g}.")


def read_offset(offset: VectorLike | None, table: Table, required: bool) -> Floats:
    """The offset, by default 0. It is `required` for new rows when the fit had one."""
    if offset is None and required:
        raise ValueError("offset is needed here, since the fit had one. Pass offset=0 for none.")
    return read_optional(offset, "offset", table, 0.0)


def read_trials(trials: VectorLike | None, table: Table) -> Floats:
    """The binomial's numbers of trials, by default 1."""
    counts = whole(read_optional(trials, "trials", table, 1.0))
    refuse((counts < 1) | (counts % 1 != 0), counts, "trials must be positive whole numbers")
    return counts


def _survival_columns(y: TableLike) -> list[LabelArray]:
    """Any entry times, the exit times and the events."""
    array = np.asarray(y)
    names = array.dtype.names or ()
    if len(names) in (2, 3):
        # scikit-survival puts the event first. A boolean field or one named time decides it.
        first, last = array[names[0]], array[names[-1]]
        timed = len(names) == 3 or names[0] == "time"
        event_last = last.dtype == bool or (first.dtype != bool and timed)
        return [array[name] for name in (names if event_last else names[1:] + names[:1])]
    if array.ndim == 2 and array.shape[1] in (2, 3):
        return list(array.T)
    raise ValueError(
        "y must have two columns, time and then event, or three, as (entry, exit, event), or be "
        f"scikit-survival's structured array; it has shape {array.shape}."
    )


def read_survival(y: TableLike, table: Table) -> tuple[Floats, Floats, Floats]:
    """Entry times, which are empty unless given, exit times, and event indicators."""
    *times, flags = _survival_columns(y)
    check_alignment(y, len(flags), "y", table)
    joint = merged(np.concatenate([read_vector(x, "y's time", table) for x in times]))
    entry, time = np.split(joint, [joint.size - len(flags)])
    event = whole(read_vector(flags, "y's event", table))
    which = ("second", "third")[len(times) - 1]
    refuse(~np.isin(event, (0, 1)), event, f"y's event, its {which} column, must be 0/1 or boolean")
    refuse(time < 0, time, "y's time cannot be negative")
    if entry.size:
        empty = (entry > time) | ((entry == time) & (event > 0))
        refuse(empty, entry, "y's entry, its first column, must come before the exit")
    return entry, time, event
