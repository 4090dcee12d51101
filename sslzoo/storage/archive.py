"""The saved file: a ZIP archive of ``fit.json`` and ``.npy`` arrays."""

import json
import math
import os
import stat
import uuid
import zipfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import IO

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from sslzoo._version import __version__
from sslzoo.hints import FilePath
from sslzoo.storage import format1
from sslzoo.storage.values import BUILDERS, Builders, Encoder, Record, decode

# Of the archive and its JSON. What a kind of fit holds has a version of its own, in its record.
FORMAT = 2

_CHUNK = 2**20  # bytes


class NewerFile(Exception):
    """A file from a later release. Its text says what the file has, and what this release reads."""


def _copy_access(old: Path, new: Path) -> None:
    """Give an empty new file the old one's owner, group and permissions, as far as is allowed."""
    status = old.stat()
    mode = stat.S_IMODE(status.st_mode)
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(new, status.st_uid, -1)
        try:
            os.chown(new, -1, status.st_gid)
        except OSError:  # the old group's rights must not pass to another group
            mode &= ~stat.S_IRWXG
    new.chmod(mode)


def write_fit(
    fit: BaseEstimator, path: FilePath, record_of: Callable[[BaseEstimator], Record]
) -> None:
    """Write to a neighbouring file and rename it, so that a failure leaves any old file whole."""
    encoder = Encoder(record_of)
    if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
        raise ValueError(
            f"{os.fspath(path)!r} is a pipe, a socket or a device, which saving would replace. "
            "Save to an ordinary file, and copy that."
        )
    path = Path(os.path.realpath(path))  # a symbolic link stays, and its target is replaced
    header = {"library": "sslzoo", "format": FORMAT, "version": __version__}
    header["fit"] = encoder(record_of(fit))
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {str(path.parent)!r} does not exist.")
    scratch = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with scratch.open("xb") as file:
            if path.exists():
                _copy_access(path, scratch)
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr("fit.json", json.dumps(header), zipfile.ZIP_DEFLATED)
                for number, array in enumerate(encoder.arrays):
                    large = array.nbytes > 2**30
                    with archive.open(f"{number}.npy", "w", force_zip64=large) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def _checked_length(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> int:
    """The bytes that a member really has. Its checksum is tested only once its end is read."""
    with archive.open(member) as file:
        return sum(map(len, iter(partial(file.read, _CHUNK), b"")))


def _read_array(file: IO[bytes], length: int) -> np.ndarray:
    """NumPy allocates whatever a header claims, and ignores any bytes that are left over."""
    if np.lib.format.read_magic(file) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:  # version 3 differs from 2 only in the encoding of fields' names
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    if file.tell() + math.prod(shape) * dtype.itemsize != length:
        raise ValueError(f"an array of {length} bytes claims the shape {shape}")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _read(archive: zipfile.ZipFile, fit_of: Callable[[Record], BaseEstimator]) -> BaseEstimator:
    lengths = {member.filename: _checked_length(archive, member) for member in archive.infolist()}

    @cache
    def array(number: int) -> np.ndarray:
        with archive.open(name := f"{number}.npy") as member:
            return _read_array(member, lengths[name])

    header = json.loads(archive.read("fit.json"))
    if header["format"] > FORMAT:
        raise NewerFile(
            f"format {header['format']}, from sslzoo {header['version']}, and sslzoo "
            f"{__version__} reads up to format {FORMAT}"
        )
    builders: Builders = {**BUILDERS, "array": array, "fit": fit_of}
    if header["format"] == 1:
        fit = format1.read(header["fit"], builders)
    else:
        fit = fit_of(decode(header["fit"], builders))
    check_is_fitted(fit)
    return fit


def read_fit(path: FilePath, fit_of: Callable[[Record], BaseEstimator]) -> BaseEstimator:
    """The fit in a file of any format. Any fault in the file becomes a ValueError."""
    name = repr(os.fspath(path))
    with Path(path).open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(archive, fit_of)
        except NewerFile as error:
            raise ValueError(f"{name} has {error}. Upgrade sslzoo.") from None
        except MemoryError:  # the file is whole, and too large for this machine
            raise
        # Damage reaches ZIP, its codecs, JSON and NumPy, and each has errors of its own.
        except Exception as error:
            raise ValueError(
                f"{name} is not a whole sslzoo fit: it is truncated, damaged or another kind of "
                f"file ({type(error).__name__}: {error})."
            ) from error
