import os

os.environ.setdefault("MPLBACKEND", "Agg")
# The tests run in parallel processes, which BLAS threads would only slow down.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Their JAX programs are small, and take far longer to optimise than to run.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")

import gc
import sys
from pathlib import Path

import numpy as np

# Before ArviZ 1.x can load it lazily, after which `from numpyro.infer import ...` runs it twice.
import numpyro  # noqa: F401
import pytest
from hypothesis import settings

settings.register_profile("sslzoo", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("sslzoo")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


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
