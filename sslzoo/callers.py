"""What the call stack tells: which of scikit-learn's tools is calling, and the user's line."""

import inspect
from collections.abc import Iterator
from itertools import islice, takewhile
from types import FrameType

_OURS = ("sslzoo.", "sklearn.utils.")  # the second wraps some of our methods


def _frames() -> Iterator[FrameType]:
    """The stack, innermost first, from the function that called into this module."""
    frame = inspect.currentframe()
    while frame is not None:
        if _module(frame) != __name__:
            yield frame
        frame = frame.f_back


def _module(frame: FrameType) -> str:
    return frame.f_globals.get("__name__", "")


def sklearn_callers() -> Iterator[str]:
    """The functions of scikit-learn that the present call is inside, innermost first.

    Some of its tools leave an estimator no other way to tell.
    """
    for frame in _frames():
        if _module(frame).startswith("sklearn.") and not _module(frame).startswith(_OURS):
            yield frame.f_code.co_name


def sklearn_reader() -> str | None:
    """For a descriptor: the function of scikit-learn that is reading it, if one is itself.

    It may do so through wrappers that pass attributes on, such as ``FrozenEstimator``.
    """
    for frame in islice(_frames(), 1, None):
        if not _module(frame).startswith("sklearn."):
            break
        if frame.f_code.co_name != "__getattr__":
            return frame.f_code.co_name
    return None


def sklearn_fits() -> Iterator[tuple[object, object]]:
    """Each of scikit-learn's tools that is being fitted, with the X that it was given.

    They are read from the decorator of its `fit`, since the method itself overwrites X.
    """
    for frame in _frames():
        if frame.f_code.co_name == "wrapper" and _module(frame) == "sklearn.base":
            names = frame.f_locals
            given = names.get("args") or [names.get("kwargs", {}).get("X")]
            yield names.get("estimator"), given[0]


def users_level() -> int:
    """The `stacklevel` at which the caller's warning names the line that called into sslzoo."""
    ours = takewhile(lambda frame: f"{_module(frame)}.".startswith(_OURS), _frames())
    return 1 + len(list(ours))
