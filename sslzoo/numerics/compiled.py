"""The Numba settings of every compiled function, and the array types they take.

Numba checks a cached function against its own file only. After editing a function that other
files call, delete the ``__pycache__`` folders.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

_F = TypeVar("_F", bound=Callable[..., object])


def _compiled(function: _F, fastmath: set[str] | bool) -> _F:
    compile_ = partial(njit, nogil=True, error_model="numpy", fastmath=fastmath)
    try:
        return cast(_F, compile_(cache=True)(function))
    except RuntimeError:  # Numba found no folder that it may write to
        return cast(_F, compile_()(function))


def kernel(function: _F) -> _F:
    """Compile a function, free to run in threads, and cached on disk where that is possible."""
    return _compiled(function, False)


def vector_kernel(function: _F) -> _F:
    """Like `kernel`, but sums may be reordered, which lets their loops use SIMD."""
    return _compiled(function, {"reassoc", "contract"})
