"""Running chains in parallel, with a progress bar and a prompt stop on Ctrl-C."""

import threading
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from sslzoo.callers import users_level
from sslzoo.core.draws import MEAN, Draws
from sslzoo.numerics import interpreted
from sslzoo.parallel import run_jobs
from sslzoo.progress import is_shown, redraw_seconds, shown_if, tqdm

# Compiled code cannot be interrupted, so chains advance in calls that last about this long.
_CALL_SECONDS = 0.02
_CALL_BYTES = 2_000_000  # and that return no more than this, or else one transition


class Schedule(NamedTuple):
    """Transitions discarded, draws kept, and transitions for each draw."""

    warmup: int
    draws: int
    thin: int


class Pilot(NamedTuple):
    """The last draws of the warm-up, and the rule that turns them into a `thin`."""

    draws: int
    thin_for: Callable[[Draws], int]


class Run(NamedTuple):
    """The draws after warm-up, with the axes (chain, draw, ...), and the transitions for each."""

    draws: Draws
    thin: int
    chains: Sequence["Chain"] = ()  # as they ended, unless the run was interrupted


class Chain(Protocol):
    """A picklable sampler. Its draws must not depend on how they are split between calls."""

    def advance(self, n: int) -> Draws:
        """The next n draws, along the first axis."""


# Makes a chain from its start and its generator.
ChainMaker = Callable[[Draws, Generator], Chain]


class SweepChain(ABC):
    """A chain that makes its draws one at a time."""

    @abstractmethod
    def sweep(self) -> Draws:
        """The next draw, which later sweeps must not change."""

    def advance(self, n: int) -> Draws:
        """The next n draws."""
        return stack_draws([self.sweep() for _ in range(n)])


class _Monitor:
    """What the chains share with the caller. A copy sent to another process shares nothing."""

    def __init__(self, bar: tqdm | None = None, n_chains: int = 0) -> None:
        self.bar = bar
        self.n_chains = n_chains
        self.draws: Draws = {}  # of all the chains, which spares a copy at the end
        self.shown = bar is not None and not bar.disable
        self.lock = threading.Lock()
        self.stop = threading.Event()
        self.kept: dict[int, tuple[Draws, int]] = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Monitor, ()

    def room(self, number: int, like: Draws, length: int) -> Draws:
        """Zeros, in which one chain keeps `length` draws like these."""

        def zeros(*lead: int) -> Draws:
            return {
                key: np.zeros((*lead, 1 if key.startswith(MEAN) else length, *x.shape[1:]), x.dtype)
                for key, x in like.items()
            }

        if not self.n_chains:  # it is a copy
            return zeros()
        with self.lock:
            self.draws = self.draws or zeros(self.n_chains)
        return {key: x[number] for key, x in self.draws.items()}

    def record(self, number: int, draws: Draws, n_kept: int, n_new: int) -> None:
        with self.lock:
            self.kept[number] = draws, n_kept
            if self.bar is not None:
                self.bar.update(n_new)


def _transitions(chain: Chain, count: int, monitor: _Monitor) -> Iterator[tuple[int, Draws]]:
    """The next transitions in short batches, each with its length."""
    size = 1
    while count and not monitor.stop.is_set():
        n = min(size, count)
        began = time.perf_counter()
        batch = chain.advance(n)
        elapsed = max(time.perf_counter() - began, 1e-9)
        room = min(_CALL_SECONDS / elapsed, _CALL_BYTES / sum(x.nbytes for x in batch.values()))
        size = max(1, min(2 * size, int(n * room)))
        count -= n
        yield n, batch


def _draw(chain: Chain, number: int, schedule: Schedule, monitor: _Monitor) -> Draws:
    """Every `thin`-th draw. It is marked as diverging if any transition since the last one was."""
    out: Draws = {}
    warmup, draws, thin = schedule
    for n, _ in _transitions(chain, warmup, monitor):
        monitor.record(number, out, 0, n)
    made = 0
    for n, batch in _transitions(chain, draws * thin, monitor):
        out = out or monitor.room(number, batch, draws)
        before, after = made // thin, (made + n) // thin
        for key, kept in out.items():
            new = batch[key][thin - 1 - made % thin :: thin]
            if key == "diverging":
                kept[(made + np.flatnonzero(batch[key])) // thin] = True
            elif key.startswith(MEAN):
                for count, x in enumerate(new, before + 1):
                    kept += (x - kept) / count
            else:
                kept[before:after] = new
        made += n
        monitor.record(number, out, after, after - before)
    return out


def _run(chain: Chain, number: int, schedule: Schedule, monitor: _Monitor) -> tuple[Chain, Draws]:
    """The chain is returned too, since a worker in another process advances a copy of it."""
    with interpreted.permitted(False), shown_if(monitor.shown):
        return chain, _draw(chain, number, schedule, monitor)


def stack_draws(states: Sequence[Draws]) -> Draws:
    """Single draws as arrays along a new first axis."""
    return {name: np.array([state[name] for state in states]) for name in states[0]}


def _stack(runs: Sequence[Draws], length: int) -> Draws:
    return stack_draws([{key: x[:length] for key, x in run.items()} for run in runs])


def _salvage(monitor: _Monitor) -> Draws | None:
    """The largest block of chains by draws that an interrupted run has filled."""
    with monitor.lock:
        kept = [monitor.kept[number] for number in sorted(monitor.kept)]
    lengths = np.array([length for _, length in kept])
    if not lengths.any():
        return None
    length = int(max(lengths, key=lambda n: n * (lengths >= n).sum()))
    return _stack([run for run, n in kept if n >= length], length)


def _run_all(chains: Sequence[Chain], schedule: Schedule, monitor: _Monitor, n_jobs: int) -> Run:
    jobs = [(chain, number, schedule, monitor) for number, chain in enumerate(chains)]
    try:
        ended, runs = zip(*run_jobs(_run, jobs, n_jobs), strict=True)
    finally:
        monitor.stop.set()
    all_here = len(monitor.kept) == len(chains)
    draws = monitor.draws if all_here else _stack(runs, schedule.draws)
    return Run(draws, schedule.thin, ended)


def run_chains(
    chains: Sequence[Chain],
    schedule: Schedule,
    n_jobs: int,
    progress: bool,
    label: str,
    pilot: Pilot | None = None,
    earlier: Run | None = None,
) -> Run:
    """Run the schedule, with the `thin` that any pilot chooses.

    Ctrl-C returns an `earlier` run or else the draws made so far, with a warning. It is raised
    again if there are none.
    """
    total = len(chains) * (schedule.warmup + schedule.draws)
    hidden = not (progress and is_shown())
    with tqdm(total=total, desc=label, disable=hidden, mininterval=redraw_seconds()) as bar:
        monitor = _Monitor(bar, len(chains))
        try:
            if pilot is not None:
                first = Schedule(schedule.warmup - pilot.draws, pilot.draws, 1)
                draws, _, chains = _run_all(chains, first, _Monitor(bar, len(chains)), n_jobs)
                schedule = Schedule(0, schedule.draws, pilot.thin_for(draws))
                del draws
                bar.set_postfix_str(f"thin={schedule.thin}")
            run = _run_all(chains, schedule, monitor, n_jobs)
        except KeyboardInterrupt:
            partial = earlier.draws if earlier else _salvage(monitor)
            if partial is None:
                raise
            n_chains = len(next(iter(partial.values())))
            length = max(x.shape[1] for x in partial.values())
            warnings.warn(
                f"Sampling was interrupted. The result holds {length} draws from {n_chains} "
                "chain(s).",
                stacklevel=users_level(),
            )
            return Run(partial, (earlier or schedule).thin)
        bar.update(bar.total - bar.n)
    return run
