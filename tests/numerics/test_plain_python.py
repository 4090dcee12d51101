"""Under ``NUMBA_DISABLE_JIT=1`` every kernel runs as Python."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sslzoo.numerics import interpreted


def edges(zero, large):
    return math.log(zero), math.exp(large), math.sqrt(-large), math.lgamma(zero), 1.0 / zero


def test_arithmetic_gives_the_infinities_of_ieee_754():
    assert_array_equal(
        interpreted.always(edges)(0.0, 1e3), [-np.inf, np.inf, np.nan, np.inf, np.inf]
    )


def run_without_jit(code):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    return subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).split()


@pytest.mark.slow
def test_the_readmes_analysis_runs():
    """Least squares gives bmi the coefficient 5.6, with a standard error of 0.7."""
    code = """
import sslzoo
from sklearn.datasets import load_diabetes
fit = sslzoo.SSLRegressor().fit(*load_diabetes(return_X_y=True, as_frame=True, scaled=False))
posterior = fit.sample(draws=150, warmup=50, chains=2, random_state=0)
print(fit.summary(posterior).loc["bmi", "mean"])
"""
    assert float(*run_without_jit(code)) == pytest.approx(5.6, abs=0.5)


@pytest.mark.slow
def test_every_model_fits_and_samples(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    code = """
from sslzoo import ahead
tall = next(ahead._problems())
ahead._problems = lambda: [tall]
ahead.precompile()
"""
    run_without_jit(code)
    assert not list(tmp_path.iterdir())  # so nothing was compiled
