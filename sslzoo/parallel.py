"""Running chains, folds and restarts through joblib, each with one BLAS thread.

Threads are the default, and ``joblib.parallel_config(backend=...)`` chooses processes or a cluster.
One BLAS thread keeps workers from competing, and results from depending on their number.
"""

import threading
from collections.abc import Callable, Iterable
from typing import TypeVar

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from sslzoo.interrupts import relayed, uninterrupted

_T = TypeVar("_T")

_LOCK = threading.Lock()
# The limit belongs to the process, so the first job sets it for all, and the last lifts it.
_JOBS: set[object] = set()
_LIMIT: list[threadpool_limits] = []


def _enter(job: object) -> None:
    with _LOCK:
        if not _JOBS:
            _LIMIT.append(threadpool_limits(1, "blas"))
        _JOBS.add(job)


def _leave(job: object) -> None:
    with _LOCK:
        _JOBS.discard(job)
        if _LIMIT and not _JOBS:
            _LIMIT.pop().restore_original_limits()


@relayed
def _on_one_thread(function: Callable[..., _T], *arguments: object) -> _T:
    job = object()
    try:
        uninterrupted(_enter, job)  # threadpoolctl would swallow a Ctrl-C, in a call back from C
        return function(*arguments)
    finally:
        uninterrupted(_leave, job)


def run_jobs(
    function: Callable[..., _T], jobs: Iterable[tuple[object, ...]], n_jobs: int | None
) -> list[_T]:
    """`function(*job)` for each job, in order."""
    # By default a process would get large arrays read-only, and jobs write to their own.
    parallel = Parallel(n_jobs, prefer="threads", max_nbytes=None)
    return _on_one_thread(parallel, (delayed(_on_one_thread)(function, *job) for job in jobs))
