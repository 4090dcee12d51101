"""Which of scikit-learn's tools is calling. Two of them leave an estimator no other way to tell."""

import inspect
from collections.abc import Iterator


def sklearn_callers() -> Iterator[str]:
    """The functions of scikit-learn that the present call is inside, innermost first."""
    frame = inspect.currentframe()
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if module.startswith("sklearn.") and not module.startswith("sklearn.utils."):
            yield frame.f_code.co_name
        frame = frame.f_back
