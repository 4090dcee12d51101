"""The Numba settings of every compiled function, and the array types they take.

Numba checks a cached function against its own file only. After editing a function that other
files call, delete the ``__pycache__`` folders.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

_F = TypeVar("_F", bound=Callable[..., object])


def kernel(function: _F) -> _F:
    """Compile a function, cached on disk and free to run in threads."""
    return cast(_F, njit(cache=True, nogil=True, error_model="numpy")(function))


def vector_kernel(function: _F) -> _F:
    """Like `kernel`, but sums may be reordered, which lets their loops use SIMD."""
    compile_ = njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
    return cast(_F, compile_(function))
