"""Making Ctrl-C, and any other signal with a Python handler, wait for a step that it would break.

Python runs a handler at the start of the next Python function. Numba calls such functions while it
turns a kernel's result into an object, does not expect them to raise, and crashes if they do. So a
`_Relay` stands in for each handler, and holds the signal back until the step has ended.
"""

import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import wraps
from types import FrameType
from typing import ParamSpec, TypeVar, TypeVarTuple

_P = ParamSpec("_P")
_T = TypeVar("_T")
_Arguments = TypeVarTuple("_Arguments")

_SIGNALS = tuple(signal.valid_signals())


class _Thread(threading.local):
    """Handlers run in the main thread alone, so no other has anything to hold."""

    def __init__(self) -> None:
        self.relaying = False
        self.holding = False
        self.replaced: set[int] = set()
        self.held: dict[int, tuple[_Relay, FrameType | None]] = {}


_THREAD = _Thread()


@dataclass(frozen=True)
class _Relay:
    handler: Callable[[int, FrameType | None], object]

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if _THREAD.holding:
            _THREAD.held[number] = self, frame
            return
        self.handler(number, frame)
        if _THREAD.relaying:  # the handler may have installed another
            uninterrupted(_install_relays)


def _install_relays() -> None:
    with suppress(ValueError):  # this is not the main thread
        for number in _SIGNALS:
            if callable(handler := signal.getsignal(number)):
                _THREAD.replaced.add(number)
                if not isinstance(handler, _Relay):
                    signal.signal(number, _Relay(handler))


def _remove_relays() -> None:
    with suppress(ValueError):  # they are the main thread's
        while _THREAD.replaced:
            if isinstance(relay := signal.getsignal(number := _THREAD.replaced.pop()), _Relay):
                signal.signal(number, relay.handler)


def _deliver() -> None:
    """Every held signal reaches its handler, even if an earlier handler raises."""
    if _THREAD.held:
        number, (relay, frame) = _THREAD.held.popitem()
        try:
            relay(number, frame)
        finally:
            _deliver()


def relayed(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Install the relays once for a function that calls many kernels, and not once for each.

    Signals still arrive between the kernels. Installing takes as long as a typical kernel does.
    """

    @wraps(function)
    def with_relays(*arguments: _P.args, **keywords: _P.kwargs) -> _T:
        if _THREAD.relaying:
            return function(*arguments, **keywords)
        try:
            _THREAD.relaying = True
            _install_relays()
            return function(*arguments, **keywords)
        finally:
            _THREAD.holding = True
            try:
                _remove_relays()
            finally:
                _THREAD.relaying = _THREAD.holding = False
                _deliver()

    return with_relays


def uninterrupted(function: Callable[[*_Arguments], _T], *arguments: *_Arguments) -> _T:
    """Call the function, and only then handle any signal that arrived meanwhile."""
    thread = _THREAD
    if not thread.relaying:
        return relayed(uninterrupted)(function, *arguments)
    if thread.holding:
        return function(*arguments)
    try:
        thread.holding = True
        return function(*arguments)
    finally:
        thread.holding = False
        if thread.held:
            _deliver()
