"""Functions that Numba compiles, when that is worth the wait, and the array types they take."""

import threading
from collections.abc import Callable
from functools import cached_property, partial, update_wrapper
from types import FunctionType
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numba
import numpy as np
from numba import njit, typeof, types
from numba.extending import typeof_impl
from numpy.typing import NDArray

from sslzoo.interrupts import uninterrupted
from sslzoo.numerics import interpreted
from sslzoo.numerics.cache import cached, is_on_disk
from sslzoo.progress import Notice

if TYPE_CHECKING:
    from numba.core.dispatcher import Dispatcher

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

_F = TypeVar("_F", bound=Callable[..., object])

# `borrowing` reaches into Numba's private modules, so other releases get the stock compiler.
TESTED_NUMBA = ("0.61.2", "0.62.1", "0.63.1", "0.64.0", "0.65.1", "0.66.0", "0.67.0", "0.68.1")

_REORDER = {"reassoc", "contract"}
_NOTICE = Notice(
    "sslzoo is compiling this step, which can take a minute. Later runs load it from disk, and "
    "sslzoo.precompile() does it ahead."
)


class _NotCompiled(Exception):
    """Neither memory nor the disk has the function for these types."""


class _Compilation(threading.Thread):
    """Numba can swallow a Ctrl-C, and cannot speak while it works, so it gets a thread."""

    def __init__(self, function: "Dispatcher", arguments: tuple[object, ...]) -> None:
        super().__init__(daemon=True)
        self.work = partial(function.compile, tuple(map(typeof, arguments)))
        self.error: Exception | None = None
        self.over = threading.Event()  # a Ctrl-C during `join` would mark the thread as ended

    def run(self) -> None:
        _RUNNING.add(self)
        try:
            self.work()
        except Exception as error:
            self.error = error
        finally:
            _RUNNING.remove(self)
            self.over.set()

    def wait(self) -> None:
        while not self.over.is_set():
            _NOTICE.still_waiting()
            self.over.wait(0.1)

    def finish(self) -> None:
        uninterrupted(self.start)
        self.wait()
        if self.error is not None:
            raise self.error


_RUNNING: set[_Compilation] = set()  # one goes on after the Ctrl-C that ended the wait for it


def _only_on_request() -> None:
    if not isinstance(threading.current_thread(), _Compilation):
        raise _NotCompiled


def _private_options() -> tuple[dict[str, object], dict[str, object]]:
    """What ``njit`` is given beyond its documented options: for outer kernels, and for inner."""
    if numba.__version__ not in TESTED_NUMBA:
        return {}, {}
    from sslzoo.numerics.borrowing import BorrowingCompiler, guarded_compiler

    return (
        {"no_cfunc_wrapper": True, "pipeline_class": guarded_compiler(_only_on_request)},
        {"no_cfunc_wrapper": True, "pipeline_class": BorrowingCompiler, "no_cpython_wrapper": True},
    )


_OUTER, _INNER = _private_options()


class _Kernel:
    """It is compiled apart for callers in Python and in compiled code.

    The glue that unpacks Python's arguments takes longer to compile than most functions do.
    """

    def __init__(self, function: FunctionType, fastmath: set[str] | bool, inline: bool) -> None:
        update_wrapper(self, function)
        self.function = function
        self.compile = partial(njit, nogil=True, error_model="numpy", fastmath=fastmath)
        self.inline = inline
        self.missed = False

    @cached_property
    def outer(self) -> "Dispatcher":
        dispatcher = cached(partial(self.compile, **_OUTER), self.function, "outer")
        # The stock compiler starts at any call, and cannot say that the cache has missed.
        self.missed = not (_OUTER or is_on_disk(dispatcher))
        return dispatcher

    @cached_property
    def inner(self) -> "Dispatcher":
        compile_ = partial(self.compile, forceinline=self.inline, **_INNER)
        return cached(compile_, self.function, "inner")

    def __call__(self, *arguments: object) -> object:
        if interpreted.is_running():
            return interpreted.step(self.function, arguments)
        outer = self.outer
        if not self.missed:
            # Loading waits for the compiler's lock, and would do so with Ctrl-C held back.
            if _RUNNING and not outer.signatures:
                for compilation in _RUNNING.copy():
                    compilation.wait()
            try:
                return uninterrupted(outer, *arguments)
            except _NotCompiled:
                self.missed = True
        try:
            return interpreted.attempt(self.function, arguments)
        except interpreted.Declined:
            pass
        _Compilation(outer, arguments).finish()
        self.missed = False
        return uninterrupted(outer, *arguments)

    def __reduce__(self) -> str:
        return self.function.__qualname__


typeof_impl.register(_Kernel, lambda kernel, _: types.Dispatcher(kernel.inner))


def _as_kernel(function: _F, fastmath: set[str] | bool, inline: bool) -> _F:
    plain = cast(FunctionType, function)
    if numba.config.DISABLE_JIT:
        return cast(_F, interpreted.always(plain))
    return cast(_F, _Kernel(plain, fastmath, inline))


def kernel(function: _F) -> _F:
    """Compile a function, free to run in threads, and cached on disk where that is possible."""
    return _as_kernel(function, False, False)


def vector_kernel(function: _F) -> _F:
    """Like `kernel`, but sums may be reordered, which lets their loops use SIMD."""
    return _as_kernel(function, _REORDER, False)


def inline_kernel(function: _F) -> _F:
    """A `vector_kernel` so short that a call, which counts references to its arrays, costs more."""
    return _as_kernel(function, _REORDER, True)
