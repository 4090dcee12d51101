"""Responses other than a Gaussian one."""

import warnings

import numpy as np

from sslzoo.hints import TableLike, VectorLike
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


def read_trials(trials: VectorLike | None, family: str, table: Table) -> Floats:
    """The binomial's numbers of trials, by default 1."""
    if trials is not None and family != "binomial":
        raise ValueError(f'trials is for family="binomial", not "{family}".')
    counts = whole(read_optional(trials, "trials", table, 1.0))
    refuse((counts < 1) | (counts % 1 != 0), counts, "trials must be positive whole numbers")
    return counts


def check_support(y: Floats, trials: Floats, family: str) -> None:
    """Check that the family can produce y."""
    if family == "gamma":
        refuse(y <= 0, y, "y must be positive for the gamma family")
    elif family != "gaussian":
        refuse(y < 0, y, "y holds counts, which cannot be negative")
        if family == "binomial":
            refuse(y > trials, y, "y counts successes, and cannot exceed trials (1 by default)")
            refuse(y % 1 != 0, y, "y must count successes; give the totals as trials")
        elif (y % 1 != 0).any():
            warnings.warn(
                "y is not all whole numbers, so intervals will depend on its units. For rates, "
                "give the counts as y and the log of the exposure as offset.",
                stacklevel=4,
            )


def read_survival(y: TableLike, table: Table) -> tuple[Floats, Floats]:
    """Times and event indicators, from a structured array or from two columns."""
    array = np.asarray(y)
    if array.dtype.names and len(array.dtype.names) == 2:
        first, second = array.dtype.names
        # scikit-survival puts the event first. A boolean field or one named time decides it.
        time_first = array[second].dtype == bool or (array[first].dtype != bool and first == "time")
        time, event = (array[first], array[second]) if time_first else (array[second], array[first])
    elif array.ndim == 2 and array.shape[1] == 2:
        time, event = array.T
    else:
        raise ValueError(
            "y must have two columns, time and then event, or be scikit-survival's structured "
            f"array; it has shape {array.shape}."
        )
    check_alignment(y, len(array), "y", table)
    time = merged(read_vector(time, "y's time", table))
    event = whole(read_vector(event, "y's event", table))
    refuse(~np.isin(event, (0, 1)), event, "y's event, its second column, must be 0/1 or boolean")
    refuse(time < 0, time, "y's time cannot be negative")
    return time, event
