"""What the call stack tells: which of scikit-learn's tools is calling, and the user's line."""

import inspect
from collections.abc import Iterator

_OURS = ("sslzoo.", "sklearn.utils.")  # the second wraps some of our methods


def sklearn_callers() -> Iterator[str]:
    """The functions of scikit-learn that the present call is inside, innermost first.

    Two of its tools leave an estimator no other way to tell.
    """
    frame = inspect.currentframe()
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if module.startswith("sklearn.") and not module.startswith("sklearn.utils."):
            yield frame.f_code.co_name
        frame = frame.f_back


def users_level() -> int:
    """The `stacklevel` at which the caller's warning names the line that called into sslzoo."""
    level = 0
    frame = inspect.currentframe()
    while frame is not None and f"{frame.f_globals.get('__name__')}.".startswith(_OURS):
        level += 1
        frame = frame.f_back
    return level
