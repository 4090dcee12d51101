"""The saved file: a ZIP archive of ``fit.json`` and ``.npy`` arrays."""

import json
import os
import stat
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from sslzoo._version import __version__
from sslzoo.estimators.storage.encoding import Encoder, decode
from sslzoo.estimators.storage.requests import restore_requests, with_plain_requests

# Raise this, and add a migration to `read_fit`, whenever a saved class or field changes its name
# or meaning. The fixtures of every earlier format must still open.
FORMAT = 1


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


def write_fit(fit: Any, path: Any, classes: Mapping[str, type], data: bool) -> None:
    """Write to a neighbouring file and rename it, so that a failure leaves any old file whole."""
    encoder = Encoder(classes, data)
    path = Path(os.path.realpath(path))  # a symbolic link stays, and its target is replaced
    fit = with_plain_requests(fit)
    header = {"library": "sslzoo", "format": FORMAT, "version": __version__, "fit": encoder(fit)}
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
                    with archive.open(
                        f"{number}.npy", "w", force_zip64=array.nbytes > 2**30
                    ) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


class _NewerFormat(ValueError):
    pass


def read_fit(path: Any, classes: Mapping[str, type]) -> Any:
    """The fit in a file."""
    name = repr(os.fspath(path))
    with Path(path).open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                header = json.loads(archive.read("fit.json"))
                if header["format"] > FORMAT:
                    raise _NewerFormat(
                        f"{name} has format {header['format']}, from sslzoo {header['version']}, "
                        f"and sslzoo {__version__} reads up to format {FORMAT}. Upgrade sslzoo."
                    )

                @cache
                def array(number: int) -> Any:
                    with archive.open(f"{number}.npy") as member:
                        return np.lib.format.read_array(member, allow_pickle=False)

                return restore_requests(decode(header["fit"], classes, array))
        except _NewerFormat as error:
            raise ValueError(str(error)) from None
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            OSError,
            AttributeError,
            LookupError,
            TypeError,
            ValueError,
            NotImplementedError,
        ) as error:
            raise ValueError(
                f"{name} is not a whole sslzoo fit: it is truncated, damaged or another kind of "
                f"file ({type(error).__name__}: {error})."
            ) from error
