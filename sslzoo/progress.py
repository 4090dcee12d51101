"""Saying what a long wait is for. ``SSLZOO_PROGRESS=0`` in the environment silences all of it."""

import os
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from sslzoo.interrupts import uninterrupted

with warnings.catch_warnings():
    # In a notebook without ipywidgets, tqdm falls back to a bar of text, which serves as well.
    warnings.filterwarnings("ignore", "IProgress not found")
    from tqdm.auto import tqdm

PATIENCE = 1.5  # the seconds for which a wait goes unexplained
_REFRESH = 0.25
_FORGOTTEN = 10.0  # seconds without compiling, after which more of it is a new wait

_THREAD = threading.local()


def is_shown() -> bool:
    """Whether this thread's waits are explained."""
    return os.environ.get("SSLZOO_PROGRESS") != "0" and not getattr(_THREAD, "silent", False)


def redraw_seconds() -> float:
    """The time between drawings of a bar. A log file keeps every one, so it gets few."""
    watched = getattr(sys.stderr, "isatty", bool)() or "ipykernel" in sys.modules
    return 0.1 if watched else 10.0


@contextmanager
def shown_if(progress: bool) -> Iterator[None]:
    """Silence this thread's waits, unless `progress` is True."""
    before = getattr(_THREAD, "silent", False)
    _THREAD.silent = before or not progress
    try:
        yield
    finally:
        _THREAD.silent = before


@dataclass
class _Count:
    unit: str = ""
    total: int | None = None
    done: int = 0


class _Display:
    """The one line that the process shows. A thread draws it, since a single step may be long."""

    def __init__(self) -> None:
        self.taken = threading.Lock()
        self.count = _Count()

    def draw(self, label: str, over: threading.Event) -> None:
        began = time.time()
        if over.wait(PATIENCE):
            return
        tick = max(1.0, redraw_seconds())
        drawn = None
        with tqdm(desc=label, leave=False, bar_format="{desc}") as bar:
            bar.start_t = began
            while not over.is_set():
                count = self.count
                if (now := (count.unit, count.done, (time.time() - began) // tick)) != drawn:
                    drawn = now
                    bar.n, bar.total = count.done, count.total
                    steps = "{n}" if count.total is None else "|{bar}| {n}/{total}"
                    shown = f": {steps} {count.unit}" if count.unit else ""
                    bar.bar_format = f"{{desc}}{shown} [{{elapsed}}]"
                    bar.refresh()
                over.wait(_REFRESH)


_DISPLAY = _Display()


@contextmanager
def waiting(label: str) -> Iterator[None]:
    """Show the label and the time that has passed, if the block is long and is in no other."""
    over = threading.Event()
    painter = threading.Thread(target=_DISPLAY.draw, args=(label, over), daemon=True)

    def begin() -> None:
        if is_shown() and _DISPLAY.taken.acquire(blocking=False):
            painter.start()

    def end() -> None:
        if painter.ident is not None:  # it was started
            over.set()
            _DISPLAY.count = _Count()
            _DISPLAY.taken.release()
            painter.join()

    try:
        uninterrupted(begin)
        yield
    finally:
        uninterrupted(end)


@contextmanager
def counting(unit: str, total: int | None = None) -> Iterator[None]:
    """Show how many of these steps are done, unless larger ones are being counted."""
    if _DISPLAY.count.unit or not _DISPLAY.taken.locked():
        yield
        return
    _DISPLAY.count = _Count(unit, total)
    try:
        yield
    finally:
        _DISPLAY.count = _Count()


def finished(unit: str) -> None:
    """Count one step."""
    if (count := _DISPLAY.count).unit == unit:
        count.done += 1


def say(message: str) -> None:
    """Print a line above any bars."""
    if is_shown() and sys.stderr is not None:
        tqdm.write(message, file=sys.stderr)


class Notice:
    """A line that is said once for each long run of short waits."""

    def __init__(self, message: str) -> None:
        self.message = message
        self.began = self.last = -float("inf")
        self.said = False

    def still_waiting(self) -> None:
        """Call this often during each wait."""
        now = time.monotonic()
        if now - self.last > _FORGOTTEN:
            self.began = now
            self.said = False
        self.last = now
        if now - self.began > PATIENCE and not self.said:
            self.said = True
            say(self.message)
