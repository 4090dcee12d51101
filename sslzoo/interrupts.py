"""Making Ctrl-C, and any other signal with a Python handler, wait for a step that it would break.

Python runs a handler at the start of the next Python function. Numba calls such functions while it
turns a kernel's result into an object, does not expect them to raise, and crashes if they do. So a
`_Relay` stands in for each handler, and holds the signal back until the step has ended.

Python itself drops an exception that is raised inside a finaliser or a call back from C. If that
befalls a handler's, it is held in the same way, and raised again.

A handler that raises just as a `with` block begins or ends makes Python skip the block's clean-up.
NumPy's linear algebra would then keep its way of treating errors, or warnings would stay silenced,
for the rest of the process. So both settings are put back.
"""

import signal
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial, wraps
from types import FrameType
from typing import ParamSpec, TypeVar, TypeVarTuple

import numpy as np

_P = ParamSpec("_P")
_T = TypeVar("_T")
_Arguments = TypeVarTuple("_Arguments")

_SIGNALS = tuple(signal.valid_signals())
_NO_SIGNAL = 0


class _ThreadSignals(threading.local):
    """Handlers run in the main thread alone, so no other has anything to hold."""

    def __init__(self) -> None:
        self.relaying = False
        self.holding = False
        self.replaced: set[int] = set()
        self.held: dict[int, Callable[[], object]] = {}  # like Python, one of each signal
        self.raised: BaseException | None = None  # by a handler, most recently


_THREAD = _ThreadSignals()


@dataclass(frozen=True)
class _Relay:
    handler: Callable[[int, FrameType | None], object]

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if _THREAD.holding:
            _THREAD.held[number] = partial(self, number, frame)
            return
        try:
            self.handler(number, frame)
        except BaseException as error:
            _THREAD.raised = error if _THREAD.relaying else None
            raise
        if _THREAD.relaying:  # the handler may have installed another
            uninterrupted(_install)


@dataclass(frozen=True)
class _Rescue:
    """Stands in for the hook that is told of dropped exceptions."""

    hook: Callable[["sys.UnraisableHookArgs"], object]

    def __call__(self, dropped: "sys.UnraisableHookArgs") -> None:
        if _THREAD.raised is not None and dropped.exc_value is _THREAD.raised:
            _THREAD.held[_NO_SIGNAL] = partial(_raise, _THREAD.raised)
        else:
            self.hook(dropped)


def _raise(error: BaseException) -> None:
    raise error


def _install() -> None:
    if threading.current_thread() is not threading.main_thread():
        return
    with suppress(ValueError):  # an embedded interpreter may not set handlers
        for number in _SIGNALS:
            if callable(handler := signal.getsignal(number)):
                _THREAD.replaced.add(number)
                if not isinstance(handler, _Relay):
                    signal.signal(number, _Relay(handler))
    if _THREAD.replaced and not isinstance(sys.unraisablehook, _Rescue):
        sys.unraisablehook = _Rescue(sys.unraisablehook)


def _remove() -> None:
    _THREAD.raised = None
    if _THREAD.replaced and isinstance(sys.unraisablehook, _Rescue):
        sys.unraisablehook = sys.unraisablehook.hook
    while _THREAD.replaced:
        if isinstance(relay := signal.getsignal(number := _THREAD.replaced.pop()), _Relay):
            signal.signal(number, relay.handler)


def _deliver() -> None:
    """Every held signal reaches its handler, even if an earlier handler raises."""
    if _THREAD.held:
        try:
            _THREAD.held.popitem()[1]()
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
        filters = warnings.filters  # catch_warnings sets this list aside, and changes a copy
        try:
            _THREAD.relaying = True
            _install()
            with np.errstate():
                return function(*arguments, **keywords)
        finally:
            _THREAD.holding = True
            try:
                if _THREAD.raised is not None:
                    warnings.filters = filters
                _remove()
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
