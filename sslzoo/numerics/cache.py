"""Keeping compiled code on disk without ever running that of another release.

Numba checks a cached function against its own file only. Yet its code holds the functions that it
calls, the constants that it reads and the layout of the named tuples that it is given, and those
may come from anywhere in the package. So a digest of the whole source is part of every cached
function's name, and thus of its files' names.
"""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import TYPE_CHECKING

import numba
import numpy as np
import scipy

from sslzoo._version import __version__

if TYPE_CHECKING:
    from numba.core.dispatcher import Dispatcher

_PACKAGE = Path(__file__).parent.parent
# Numba's files for this Python. Another Python that shares the folder looks after its own.
_FILES = f".py{sys.version_info.major}{sys.version_info.minor}*.nb[ic]"


def _source_digest() -> str:
    """NumPy and SciPy work out constants, and Numba compiles for the NumPy that it finds."""
    digest = hashlib.sha256()
    digest.update(
        repr([__version__, numba.__version__, np.__version__, scipy.__version__]).encode()
    )
    for path in sorted(_PACKAGE.rglob("*.py")):
        if path.stem.isidentifier():  # and so no editor's lock, which is a link to nothing
            digest.update(path.relative_to(_PACKAGE).as_posix().encode())
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:12]


# Taken on import: after an upgrade, a process that is still running has the old code.
_DIGEST = _source_digest()


@cache
def _remove_stale_files(folder: Path) -> None:
    for path in folder.rglob(f"*{_FILES}"):
        if _DIGEST not in path.name:
            with suppress(OSError):  # another process was first, or the file is another user's
                path.unlink()


def cached(
    compile_: Callable[..., Callable[[FunctionType], "Dispatcher"]],
    function: FunctionType,
    role: str,
) -> "Dispatcher":
    """Apply a form of ``njit``, with a cache for this role if there is a folder for one."""
    twin = FunctionType(function.__code__, function.__globals__)
    twin.__qualname__ += f"_{role}_{_DIGEST}"
    try:
        dispatcher = compile_(cache=True)(twin)
    except RuntimeError:  # Numba found no folder that it may write to
        return compile_()(twin)
    # Within the package, that also clears the folders which no longer have a kernel.
    folder = Path(dispatcher.stats.cache_path)
    _remove_stale_files(_PACKAGE if folder.is_relative_to(_PACKAGE) else folder)
    return dispatcher


def is_on_disk(dispatcher: "Dispatcher") -> bool:
    """Whether a function has been cached for any types at all."""
    folder = dispatcher.stats.cache_path
    return bool(folder) and any(Path(folder).glob(f"*.{dispatcher.__qualname__}-*{_FILES}"))
