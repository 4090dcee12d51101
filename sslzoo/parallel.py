"""Running chains, folds and restarts through joblib, each with one BLAS thread.

Threads are the default, and ``joblib.parallel_config(backend=...)`` chooses processes or a cluster.
One BLAS thread keeps workers from competing, and results from depending on their number.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

_T = TypeVar("_T")

_LOCK = threading.Lock()
# The limit belongs to the process, so the first job sets it for all.
_LIMITS: list[threadpool_limits | None] = []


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


def _job(function: Callable[..., _T], *arguments: object) -> _T:
    with _one_thread():
        return function(*arguments)


def run_jobs(
    function: Callable[..., _T], jobs: Iterable[tuple[object, ...]], n_jobs: int | None
) -> list[_T]:
    """`function(*job)` for each job, in order."""
    with _one_thread():
        # By default a process would get large arrays read-only, and jobs write to their own.
        parallel = Parallel(n_jobs, prefer="threads", max_nbytes=None)
        return parallel(delayed(_job)(function, *job) for job in jobs)
