import os
from importlib.metadata import version

os.environ.setdefault("MPLBACKEND", "Agg")
# The tests run in parallel processes, which BLAS threads would only slow down.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Most of their JAX programs are small, and take far longer to optimise than to run.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
XLA_FLAGS = "--xla_cpu_parallel_codegen_split_count=1"
if version("jaxlib").startswith("0.10."):  # this halves compile times, but later releases lack it
    XLA_FLAGS += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", XLA_FLAGS)
# They test the compiled engines, whatever is in the cache, unless they say otherwise.
os.environ.setdefault("SSLZOO_INTERPRET", "0")

import gc
import re
import signal
import sys
from pathlib import Path

import numpy as np

# Before ArviZ 1.x can load it lazily, after which `from numpyro.infer import ...` runs it twice.
import numpyro  # noqa: F401
import pytest
from hypothesis import settings

from sslzoo.core.sampling import scan_weights
from sslzoo.loading import estimator_classes

# Numba and JAX make millions of lasting objects, which the collector would keep going over.
gc.set_threshold(100_000, 20, 20)

settings.register_profile("sslzoo", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("sslzoo")

_OTHER_FAMILIES = re.compile("graph|joint|multivariate|latent|factor|bicluster|slope")


def pytest_collection_modifyitems(items):
    """Put the regressions last, so that two workers start by compiling different kernels.

    Each begins with one half of this list, and later loads what the other has left on disk.
    """
    items.sort(key=lambda item: not _OTHER_FAMILIES.search(item.nodeid))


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
    sound = scan_weights.new_scan_weights

    def uneven(units, *arguments, **keywords):
        chances = np.resize([0.3, 1.0, 0.6, 0.2], units)
        return sound(units, *arguments, **keywords)._replace(chances=chances, least=0.4, warmup=0)

    # Replacing the class would hide it from Numba's cache, and every sampler would compile again.
    estimator_classes()
    users = [x for name, x in sys.modules.items() if name.startswith("sslzoo.")]
    for module in users:
        if vars(module).get("new_scan_weights") is sound:
            monkeypatch.setattr(module, "new_scan_weights", uneven)


@pytest.fixture
def optimised():
    """For a JAX program that runs for much longer than it compiles."""
    import jax

    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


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
