"""Running chains in parallel, with a progress bar and a prompt stop on Ctrl-C."""

import threading
import time
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import NDArray
from tqdm.auto import tqdm

# Arrays by name: one state, or draws along the leading axes.
Draws = dict[str, NDArray[Any]]

# Compiled code cannot be interrupted, so chains advance in calls that last about this long.
_CALL_SECONDS = 0.1


class Variable(NamedTuple):
    """An array, and the names of its axes other than chain and draw."""

    dims: tuple[str, ...]
    values: NDArray[Any]


class Chain(Protocol):
    """A picklable sampler. Its draws must not depend on how they are split between calls."""

    def advance(self, n: int) -> Draws:
        """The next n draws, along the first axis."""


class _Monitor:
    """What the chains share with the caller. A copy sent to another process shares nothing."""

    def __init__(self, bar: Any = None) -> None:
        self.bar, self.lock, self.stop = bar, threading.Lock(), threading.Event()
        self.kept: dict[int, tuple[Draws, int]] = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Monitor, ()

    def record(self, number: int, draws: Draws, n_kept: int, n_new: int) -> None:
        with self.lock:
            self.kept[number] = draws, n_kept
            if self.bar is not None:
                self.bar.update(n_new)


def _run(chain: Chain, number: int, warmup: int, draws: int, monitor: _Monitor) -> Draws:
    out: Draws = {}
    done, size = -warmup, 1
    while done < draws and not monitor.stop.is_set():
        n = min(size, (0 if done < 0 else draws) - done)
        began = time.perf_counter()
        new = chain.advance(n)
        elapsed = max(time.perf_counter() - began, 1e-9)
        size = max(1, min(2 * size, int(n * _CALL_SECONDS / elapsed)))
        if done == 0:
            out = {key: np.empty((draws, *x.shape[1:]), x.dtype) for key, x in new.items()}
        for key in out:
            out[key][done : done + n] = new[key]
        done += n
        monitor.record(number, out, max(done, 0), n)
    return out


def _stack(runs: Sequence[Draws], length: int) -> Draws:
    return {key: np.stack([run[key][:length] for run in runs]) for key in runs[0]}


def _salvage(monitor: _Monitor) -> Draws | None:
    """The largest block of chains by draws that an interrupted run has filled."""
    with monitor.lock:
        kept = [monitor.kept[number] for number in sorted(monitor.kept)]
    lengths = np.array([length for _, length in kept])
    if not lengths.any():
        return None
    length = int(max(lengths, key=lambda n: n * (lengths >= n).sum()))
    runs = [run for run, n in kept if n >= length]
    warnings.warn(
        f"Sampling was interrupted. The result holds {length} draws from {len(runs)} chain(s).",
        stacklevel=4,
    )
    return _stack(runs, length)


def run_chains(
    chains: Sequence[Chain], warmup: int, draws: int, n_jobs: int, progress: bool, label: str
) -> Draws:
    """The draws after warm-up, with axes (chain, draw, ...).

    Ctrl-C returns the draws made so far with a warning, or is raised again if there are none.
    """
    with tqdm(total=len(chains) * (warmup + draws), desc=label, disable=not progress) as bar:
        monitor = _Monitor(bar)
        try:
            runs = Parallel(n_jobs=n_jobs, prefer="threads")(
                delayed(_run)(chain, number, warmup, draws, monitor)
                for number, chain in enumerate(chains)
            )
        except KeyboardInterrupt:
            monitor.stop.set()
            if (partial := _salvage(monitor)) is None:
                raise
            return partial
        finally:
            monitor.stop.set()
        bar.update(bar.total - bar.n)
    return _stack(runs, draws)
