"""Running a kernel as plain Python, for a small problem that is solved before it would compile.

A process spends only a few seconds so. After that, or once it meets a large array, it compiles.
The results agree with the compiled ones up to rounding. ``SSLZOO_INTERPRET=0`` in the environment
turns it off. Numba's own ``NUMBA_DISABLE_JIT=1``, which is for debugging, runs every kernel so.
"""

import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, wraps
from types import FunctionType, SimpleNamespace

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

_MOST_CELLS = 30_000  # in any one array

# Compiled, these give an infinity or a NaN where Python's raise. So do NumPy's.
_UFUNCS = {name: vars(np)[name] for name in ("exp", "expm1", "log", "log1p", "sqrt", "sin", "cos")}
_COMPILED_MATH = SimpleNamespace(**{**vars(math), **_UFUNCS, "lgamma": gammaln})


@dataclass
class _Allowance:
    seconds: float


class _Thread(threading.local):
    permitted = True
    deadline: float | None = None  # of the outermost kernel, while one runs


ALLOWANCE = _Allowance(3.0)
_THREAD = _Thread()


class Declined(Exception):
    """The call must be compiled. Its arguments are as they were."""


@contextmanager
def permitted(flag: bool) -> Iterator[None]:
    """Whether this thread may run kernels as Python. A sampler may not, or draws would vary."""
    before = _THREAD.permitted
    _THREAD.permitted = flag
    try:
        yield
    finally:
        _THREAD.permitted = before


def is_running() -> bool:
    """Whether the caller is a kernel that runs as Python."""
    return _THREAD.deadline is not None


def step(function: Callable[..., object], arguments: tuple[object, ...]) -> object:
    """A call from one kernel to another."""
    if time.perf_counter() > (_THREAD.deadline or 0.0):
        raise Declined
    return function(*arguments)


def _arrays_in(value: object) -> Iterator[NDArray[np.generic]]:
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for part in value:
            yield from _arrays_in(part)


def attempt(function: Callable[..., object], arguments: tuple[object, ...]) -> object:
    """The function's result, unless it raises `Declined`."""
    allowed = _THREAD.permitted and os.environ.get("SSLZOO_INTERPRET") != "0"
    if not allowed or any(isinstance(x, np.random.Generator) for x in arguments):
        raise Declined
    arrays = list(_arrays_in(arguments))
    if any(array.size > _MOST_CELLS for array in arrays):
        ALLOWANCE.seconds = 0.0
    if ALLOWANCE.seconds <= 0.0:
        raise Declined
    copies = [(array, array.copy()) for array in arrays if array.flags.writeable]
    began = time.perf_counter()
    _THREAD.deadline = began + ALLOWANCE.seconds
    try:
        with np.errstate(all="ignore"):
            return function(*arguments)
    # Python raises where compiled arithmetic gives an infinity or a NaN.
    except (Declined, ArithmeticError, ValueError):
        for array, copy in copies:
            # Another thread may be reading an array that this kernel has not changed.
            if array.tobytes() != copy.tobytes():
                array[...] = copy
        raise Declined from None
    finally:
        _THREAD.deadline = None
        ALLOWANCE.seconds -= time.perf_counter() - began


def always(function: FunctionType) -> Callable[..., object]:
    """The function with the arithmetic of compiled code, since there is none to fall back on."""

    @cache
    def twin() -> FunctionType:  # not made yet, because its module is only part-way through
        return FunctionType(function.__code__, function.__globals__ | {"math": _COMPILED_MATH})

    @wraps(function)
    def run(*arguments: object) -> object:
        with np.errstate(all="ignore"):
            return twin()(*(np.float64(x) if type(x) is float else x for x in arguments))

    return run
