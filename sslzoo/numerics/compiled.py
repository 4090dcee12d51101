"""Functions that Numba compiles, when that is worth the wait, and the array types they take.

Numba checks a cached function against its own file only. After editing a function that other
files call, delete the ``__pycache__`` folders.
"""

import threading
from collections.abc import Callable
from functools import cached_property, partial, update_wrapper
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit, typeof, types
from numba.core.compiler_machinery import PassManager
from numba.core.dispatcher import Dispatcher
from numba.extending import typeof_impl
from numpy.typing import NDArray

from sslzoo.numerics import interpreted
from sslzoo.numerics.borrowing import BorrowingCompiler
from sslzoo.progress import Notice

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

_F = TypeVar("_F", bound=Callable[..., object])

_REORDER = {"reassoc", "contract"}
_NOTICE = Notice(
    "sslzoo is compiling this step, which can take a minute. Later runs load it from disk, and "
    "sslzoo.precompile() does it ahead."
)


class _NotCompiled(Exception):
    """Neither memory nor the disk has the function for these types."""


class _Compilation(threading.Thread):
    """Numba can swallow a Ctrl-C, and cannot speak while it works, so it gets a thread."""

    def __init__(self, function: Dispatcher, arguments: tuple[object, ...]) -> None:
        super().__init__(daemon=True)
        self.work = partial(function.compile, tuple(map(typeof, arguments)))
        self.error: Exception | None = None

    def run(self) -> None:
        try:
            self.work()
        except Exception as error:
            self.error = error

    def finish(self) -> None:
        self.start()
        while self.is_alive():
            _NOTICE.still_waiting()
            self.join(0.1)
        if self.error is not None:
            raise self.error


class _OnRequest(BorrowingCompiler):
    """Numba's compiler, which a mere call does not start."""

    def define_pipelines(self) -> list[PassManager]:
        if not isinstance(threading.current_thread(), _Compilation):
            raise _NotCompiled
        return super().define_pipelines()


class _Kernel:
    """It is compiled apart for callers in Python and in compiled code.

    The glue that unpacks Python's arguments takes longer to compile than most functions do.
    """

    def __init__(self, function: FunctionType, fastmath: set[str] | bool, inline: bool) -> None:
        update_wrapper(self, function)
        self.function = function
        self.fastmath = fastmath
        self.inline = inline
        self.missed = False

    def _dispatcher(self, function: FunctionType, **options: object) -> Dispatcher:
        compile_ = partial(
            njit, nogil=True, error_model="numpy", fastmath=self.fastmath, no_cfunc_wrapper=True,
            **options,
        )  # fmt: skip
        try:
            return compile_(cache=True)(function)
        except RuntimeError:  # Numba found no folder that it may write to
            return compile_()(function)

    @cached_property
    def outer(self) -> Dispatcher:
        return self._dispatcher(self.function, pipeline_class=_OnRequest)

    @cached_property
    def inner(self) -> Dispatcher:
        twin = FunctionType(self.function.__code__, self.function.__globals__)
        twin.__qualname__ += "_inner"  # the cache tells functions apart by name
        return self._dispatcher(
            twin, pipeline_class=BorrowingCompiler, no_cpython_wrapper=True, forceinline=self.inline
        )

    def __call__(self, *arguments: object) -> object:
        if interpreted.is_running():
            return interpreted.step(self.function, arguments)
        outer = self.outer
        if not self.missed:
            try:
                return outer(*arguments)
            except _NotCompiled:
                self.missed = True
        try:
            return interpreted.attempt(self.function, arguments)
        except interpreted.Declined:
            pass
        _Compilation(outer, arguments).finish()
        self.missed = False
        return outer(*arguments)

    def __reduce__(self) -> str:
        return self.function.__qualname__


typeof_impl.register(_Kernel, lambda kernel, _: types.Dispatcher(kernel.inner))


def kernel(function: _F) -> _F:
    """Compile a function, free to run in threads, and cached on disk where that is possible."""
    return cast(_F, _Kernel(cast(FunctionType, function), False, False))


def vector_kernel(function: _F) -> _F:
    """Like `kernel`, but sums may be reordered, which lets their loops use SIMD."""
    return cast(_F, _Kernel(cast(FunctionType, function), _REORDER, False))


def inline_kernel(function: _F) -> _F:
    """A `vector_kernel` so short that a call, which counts references to its arrays, costs more."""
    return cast(_F, _Kernel(cast(FunctionType, function), _REORDER, True))
