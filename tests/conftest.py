import os

os.environ.setdefault("MPLBACKEND", "Agg")
# The tests run in parallel processes, which BLAS threads would only slow down.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys

import numpy as np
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
