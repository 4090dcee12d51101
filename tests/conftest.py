import os

os.environ.setdefault("MPLBACKEND", "Agg")
# The tests run in parallel processes, which BLAS threads would only slow down.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Their JAX programs are small, and take far longer to optimise than to run.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")
# They test the compiled engines, whatever is in the cache, unless they say otherwise.
os.environ.setdefault("SSLZOO_INTERPRET", "0")

import gc
import signal
import sys
from pathlib import Path

import numpy as np

# Before ArviZ 1.x can load it lazily, after which `from numpyro.infer import ...` runs it twice.
import numpyro  # noqa: F401
import pytest
from hypothesis import settings

from sslzoo.core import focus

settings.register_profile("sslzoo", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("sslzoo")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def ctrl_c():
    """A process started in the background ignores SIGINT, and would never be interrupted."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def uneven_looks(monkeypatch):
    """Make a small problem's sweeps pass over some units, as a large one's do."""
    sound = focus.Focus

    def uneven(chances, shares, least, warmup, sweeps):
        return sound(np.resize([0.3, 1.0, 0.6, 0.2], chances.size), shares, 0.4, 0, sweeps)

    monkeypatch.setattr(focus, "Focus", uneven)


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True)
def _free_compiled_programs(request):
    """JAX keeps them all, and Linux allows a process only so many memory maps."""
    yield
    maps = Path("/proc/self/maps")
    compiles = "jax" in sys.modules and request.node.get_closest_marker("slow")
    if compiles and maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        sys.modules["jax"].clear_caches()
        gc.collect()
