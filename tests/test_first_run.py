"""What happens before the engines are compiled, and what is said during a long wait."""

import _thread
import math
import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from numba.core.event import Listener, install_listener
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_diabetes

import sslzoo
from sslzoo import progress
from sslzoo.numerics import compiled, interpreted
from tests.contract.entries.glm import LOGISTIC
from tests.contract.entries.group import GROUP
from tests.contract.entries.linear import LINEAR
from tests.contract.zoo import every_model
from tests.helpers import sparse_problem


def fresh_kernel(source, monkeypatch):
    """A kernel with no file, and so with no cache, and three seconds to run it as Python."""
    monkeypatch.setenv("SSLZOO_INTERPRET", "1")
    monkeypatch.setattr(interpreted.ALLOWANCE, "seconds", 3.0)
    names = {"math": math}
    exec(source, names)
    return compiled.kernel(names["f"])


def is_compiled(function):
    return bool(function.outer.signatures)


def test_only_a_small_problem_outside_a_sampler_runs_as_python(monkeypatch):
    add = "def f(x): return x.sum()"
    small = fresh_kernel(add, monkeypatch)
    assert small(np.ones(5)) == 5
    assert not is_compiled(small)
    with interpreted.permitted(False):
        assert small(np.ones(5)) == 5
    assert is_compiled(small)
    large = fresh_kernel(add, monkeypatch)
    assert large(np.ones(100_000)) == 100_000
    assert is_compiled(large)


def test_arithmetic_that_python_refuses_is_taken_back_and_compiled(monkeypatch):
    function = fresh_kernel("def f(x):\n x[0] += 1\n return math.exp(1000 * x[0])", monkeypatch)
    x = np.zeros(1)
    assert function(x) == np.inf
    assert x[0] == 1


def test_a_call_that_outlasts_the_allowance_is_taken_back_and_compiled(monkeypatch):
    source = """
from sslzoo.numerics.linalg import dot
def f(x):
    for _ in range(10**7):
        x[0] += dot(x[1:], x[1:])
"""
    function = fresh_kernel(source, monkeypatch)
    interpreted.ALLOWANCE.seconds = 0.05
    x = np.array([0.0, 1.0])
    function(x)
    assert_array_equal(x, [10**7, 1])
    assert interpreted.ALLOWANCE.seconds <= 0


@every_model
def test_python_finds_the_mode_that_compiled_code_does(entry, rng, monkeypatch):
    data = entry.simulate(rng, 40, 5, 1.0)
    expected = entry.fit(data)
    monkeypatch.setattr(compiled._Kernel, "__call__", lambda self, *x: self.function(*x))
    with np.errstate(all="ignore"):
        found = entry.fit(data)
    assert_array_equal(entry.selection(found), entry.selection(expected))
    assert_allclose(found.log_posterior_, expected.log_posterior_, rtol=1e-6)


class SlowCompiler(Listener):
    def __init__(self, action):
        self.action = action

    def on_start(self, event):
        if isinstance(threading.current_thread(), compiled._Compilation):
            self.action()

    def on_end(self, event):
        pass


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.delenv("SSLZOO_PROGRESS", raising=False)
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    monkeypatch.setattr(progress, "_REFRESH", 0.001)
    monkeypatch.setattr(compiled, "_NOTICE", progress.Notice("is compiling"))


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("shown", [True, False])
def test_compiling_is_announced_once(monkeypatch, capsys, shown):
    function = fresh_kernel("def f(x): return x", monkeypatch)
    slow = install_listener("numba:compile", SlowCompiler(lambda: time.sleep(0.3)))
    with slow, interpreted.permitted(False), progress.shown_if(shown):
        assert (function(1), function(1j)) == (1, 1j)
    assert capsys.readouterr().err.count("is compiling") == shown


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_does_not_wait_for_the_compiler(monkeypatch):
    function = fresh_kernel("def f(x): return x", monkeypatch)
    heard = threading.Event()

    def press_ctrl_c():
        threading.Timer(0.2, _thread.interrupt_main).start()

    stalled = SlowCompiler(lambda: heard.is_set() or (press_ctrl_c(), heard.wait(60)))
    with install_listener("numba:compile", stalled), interpreted.permitted(False):
        with pytest.raises(KeyboardInterrupt):
            function(1)
        assert not is_compiled(function)
        press_ctrl_c()
        with pytest.raises(KeyboardInterrupt):  # nor for the lock that the compiler still holds
            fresh_kernel("def f(x): return x", monkeypatch)(1)
        assert not is_compiled(function)
        heard.set()
        assert function(2) == 2


@pytest.mark.usefixtures("impatient")
def test_a_long_fit_shows_its_progress_unless_silenced(rng, capsys, monkeypatch):
    def folds():
        for fold in np.arange(80).reshape(2, -1):
            yield np.setdiff1d(np.arange(80), fold), fold

    def slowly(unit):
        progress.finished(unit)
        time.sleep(0.05)

    monkeypatch.setattr("sslzoo.core.search.tuning.finished", slowly)
    X, y = sparse_problem(rng)
    sslzoo.SSLRegressor(tune="cv", cv=folds()).fit(X, y)
    assert "1/2 folds" in capsys.readouterr().err
    monkeypatch.setenv("SSLZOO_PROGRESS", "0")
    sslzoo.SSLRegressor(tune="cv", cv=folds()).fit(X, y)
    assert not capsys.readouterr().err


@pytest.mark.usefixtures("impatient")
@every_model
def test_every_fit_says_that_it_is_at_work(entry, rng, monkeypatch):
    labels = []
    monkeypatch.setattr(progress._Display, "draw", lambda self, label, over: labels.append(label))
    entry.fit(entry.simulate(rng, 60, 6, 1.0))
    assert set(labels) == {"fitting"}


def test_a_quick_wait_prints_nothing_and_an_error_frees_the_display(capsys):
    with pytest.raises(ZeroDivisionError), progress.waiting("dividing"):
        _ = 1 / 0
    assert not capsys.readouterr().err
    assert not progress._DISPLAY.taken.locked()


def run(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, text=True, env=os.environ | environment).split()


def test_the_first_mode_of_a_small_table_compiles_nothing(tmp_path):
    code = """
import sslzoo
from sklearn.datasets import load_diabetes
sslzoo.numerics.interpreted.ALLOWANCE.seconds = 600  # however busy the machine
print(*sslzoo.SSLRegressor().fit(*load_diabetes(return_X_y=True)).coef_)
"""
    cold = np.array(run(code, NUMBA_CACHE_DIR=str(tmp_path), SSLZOO_INTERPRET="1"), dtype=float)
    assert not list(tmp_path.rglob("*.nbc"))
    assert_allclose(cold, sslzoo.SSLRegressor().fit(*load_diabetes(return_X_y=True)).coef_, 1e-6)


@pytest.mark.parametrize("entry", [LINEAR, LOGISTIC, GROUP], ids=lambda entry: entry.name)
def test_python_gives_the_second_chain_the_very_start_that_compiled_code_does(
    entry, rng, monkeypatch
):
    posterior = entry.fit(entry.simulate(rng, 40, 6, 1.0))._posterior()
    expected = posterior.rival_start(np.random.default_rng(1))
    monkeypatch.setattr(compiled._Kernel, "__call__", lambda self, *x: self.function(*x))
    np.testing.assert_equal(posterior.rival_start(np.random.default_rng(1)), expected)


@pytest.mark.slow
def test_after_precompile_another_process_compiles_nothing(tmp_path):
    def kernels_of_regressions():
        folders = "search", "sampler", "linear"
        return {path for name in folders for path in tmp_path.rglob(f"{name}_*/*.nbc")}

    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    run("import sslzoo; sslzoo.precompile(sslzoo.SSLRegressor)", **cache)
    files = kernels_of_regressions()
    code = """
import sslzoo
from sklearn.datasets import load_diabetes
X, y = load_diabetes(return_X_y=True, as_frame=True)
sslzoo.SSLRegressor().fit(X, y).sample(progress=False)
"""
    run(code, **cache)
    assert files
    assert kernels_of_regressions() == files


def test_precompile_takes_every_estimator_and_nothing_else(capsys):
    assert sslzoo.precompile(progress=False) is None
    assert not capsys.readouterr().err
    for wrong in ("linear", sslzoo.SSLRegressor()):
        with pytest.raises(TypeError, match="classes such as"):
            sslzoo.precompile(wrong)
