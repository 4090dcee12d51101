"""A copy of the package, with a warm cache, is upgraded in place. Numba may be of any release."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sslzoo

TYPES = """
from typing import NamedTuple
class Pair(NamedTuple):
    a: float
    b: float
"""
CALLEE = """
from sslzoo.numerics.compiled import kernel
@kernel
def callee(pair):
    return 1.0 * pair.a
"""
CALLER = """
from sslzoo.numerics.compiled import kernel
from sslzoo._callee import callee
@kernel
def caller(pair):
    return callee(pair)
"""
SCRIPT = """
from sslzoo._caller import caller
from sslzoo._types import Pair
print(caller(Pair(a=1.0, b=5.0)), sum(caller.outer.stats.cache_hits.values()))
"""


class Release:
    def __init__(self, folder):
        self.folder = folder
        self.package = folder / "sslzoo"
        skipped = shutil.ignore_patterns("__pycache__")
        shutil.copytree(Path(sslzoo.__file__).parent, self.package, ignore=skipped)
        for name, text in {"_types": TYPES, "_callee": CALLEE, "_caller": CALLER}.items():
            (self.package / f"{name}.py").write_text(text)
        self.environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        self.environment.pop("NUMBA_CACHE_DIR", None)

    def edit(self, name, old, new):
        path = self.package / name
        path.write_text(path.read_text().replace(old, new))

    def run(self, script=SCRIPT):
        command = [sys.executable, "-c", script]
        return subprocess.check_output(command, cwd=self.folder, env=self.environment, text=True)

    def cached(self):
        return set(self.folder.rglob("*.nb[ic]"))


@pytest.fixture
def release(tmp_path):
    """One that imports only what its kernels need, which saves seconds in each run."""
    release = Release(tmp_path)
    (release.package / "__init__.py").write_text("")
    return release


def test_an_upgrade_runs_the_new_code_and_leaves_no_old_files(release):
    """The caller's own file never changes, and nor does the version."""
    retired = release.package / "retired" / "__pycache__"
    retired.mkdir(parents=True)
    (retired / f"old.f-1.py{sys.version_info.major}{sys.version_info.minor}.nbi").touch()
    assert release.run() == "1.0 0\n"
    first = release.cached()
    assert not list(retired.iterdir())
    assert release.run() == "1.0 1\n"

    release.edit("_callee.py", "1.0 *", "2.0 *")
    assert release.run() == "2.0 0\n"
    release.edit("_types.py", "a: float\n    b: float", "b: float\n    a: float")
    assert release.run() == "2.0 0\n"
    release.edit("_types.py", "Pair", "Couple")
    assert release.run(SCRIPT.replace("Pair", "Couple")) == "2.0 0\n"
    assert len(release.cached()) == len(first) == 4
    assert not release.cached() & first


def test_a_process_that_outlives_an_upgrade_does_not_cache_old_code_as_new(release):
    release.environment["NUMBA_CACHE_DIR"] = str(release.folder / "elsewhere")
    upgrade = """
import pathlib, sslzoo._callee
path = pathlib.Path(sslzoo._callee.__file__)
path.write_text(path.read_text().replace("1.0 *", "2.0 *"))
"""
    assert release.run(upgrade + SCRIPT) == "1.0 0\n"
    assert release.run() == "2.0 0\n"
    assert len(release.cached()) == 4


@pytest.mark.slow
def test_an_untested_numba_gets_the_stock_compiler(tmp_path):
    """A small first call still runs as Python, and a later process still loads from the disk."""
    release = Release(tmp_path)
    future = """
import numba, numba.core.typed_passes
numba.__version__ = "9.0.0"
del numba.core.typed_passes.NativeLowering
"""
    for interpret, expected, files in (
        ("1", "1.0 0\n", 0),
        ("0", "1.0 0\n", 4),
        ("1", "1.0 1\n", 4),
    ):
        release.environment["SSLZOO_INTERPRET"] = interpret
        assert release.run(future + SCRIPT) == expected
        assert len(release.cached()) == files
