"""Running chains, folds and restarts through joblib, each with one BLAS thread.

Threads are the default, and ``joblib.parallel_config(backend=...)`` chooses processes or a cluster.
One BLAS thread keeps workers from competing, and results from depending on their number.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

_LOCK = threading.Lock()
_LIMITS: list[Any] = []  # the limit belongs to the process, so the first job sets it for all


@contextmanager
def _one_thread() -> Iterator[None]:
    with _LOCK:
        _LIMITS.append(None if _LIMITS else threadpool_limits(1, "blas"))
    try:
        yield
    finally:
        with _LOCK:
            if (limit := _LIMITS.pop()) is not None:
                limit.restore_original_limits()


def _job(function: Callable[..., Any], *arguments: Any) -> Any:
    with _one_thread():
        return function(*arguments)


def run_jobs(
    function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> list[Any]:
    """`function(*job)` for each job, in order."""
    with _one_thread():
        return Parallel(n_jobs, prefer="threads")(delayed(_job)(function, *job) for job in jobs)
