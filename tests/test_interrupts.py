"""Ctrl-C, and other signals, at any moment of a fit."""

import ctypes
import signal
import sys
import threading
import time
import warnings
from contextlib import contextmanager, suppress

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_info

import sslzoo
from sslzoo import progress
from sslzoo.core.estimator import SSLEstimator
from sslzoo.interrupts import relayed, uninterrupted
from sslzoo.loading import estimator_classes
from sslzoo.numerics.compiled import kernel
from tests.contract.zoo import ZOO, every_model
from tests.helpers import sparse_problem

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals"),
    pytest.mark.usefixtures("ctrl_c"),
]

# It has no file, and so no cache, which could not hold the C function.
SIGNALLING = """
from collections import namedtuple
Pair = namedtuple("Pair", "x count")
def f(number, x):
    send(number)
    return Pair(2 * x, x.size)
"""


@pytest.fixture(scope="module")
def signalling():
    """A kernel that leaves a signal pending while Numba makes objects of its result."""
    send = getattr(ctypes.CDLL(None), "raise")
    send.argtypes = [ctypes.c_int]
    names = {"send": send, "__name__": __name__}
    exec(SIGNALLING, names)
    globals()["Pair"] = names["Pair"]
    return kernel(names["f"])


@contextmanager
def handling(number, handler):
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)


def time_is_up(number, frame):
    raise TimeoutError


@pytest.mark.parametrize("scope", [relayed, lambda function: function], ids=["in a fit", "alone"])
def test_a_signal_that_is_pending_when_a_kernel_returns_is_raised(signalling, scope):
    call = scope(lambda number: signalling(int(number), np.ones(3)))
    with pytest.raises(KeyboardInterrupt):
        call(signal.SIGINT)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with handling(signal.SIGUSR1, time_is_up), pytest.raises(TimeoutError):
        call(signal.SIGUSR1)


def test_the_users_handler_hears_each_signal_once_and_the_work_goes_on(signalling):
    heard = []

    @relayed
    def work():
        results = [(signalling(int(signal.SIGINT), np.ones(1)).x[0], len(heard)) for _ in range(2)]
        signal.raise_signal(signal.SIGINT)
        return results

    with handling(signal.SIGINT, handler := lambda number, frame: heard.append(number)):
        assert work() == [(2, 1), (2, 2)]
        assert signal.getsignal(signal.SIGINT) is handler
    assert heard == [signal.SIGINT] * 3
    with handling(signal.SIGINT, signal.SIG_IGN):
        assert work() == [(2, 3), (2, 3)]


def test_a_handler_may_hand_over_to_another(signalling):
    """Many programs ask for a second Ctrl-C in this way."""
    calls = []

    @relayed
    def work():
        for _ in range(3):
            calls.append(signalling(int(signal.SIGINT), np.ones(1)))

    with handling(signal.SIGINT, lambda number, frame: signal.signal(number, time_is_up)):
        with pytest.raises(TimeoutError):
            work()
        assert signal.getsignal(signal.SIGINT) is time_is_up
    assert len(calls) == 1


def test_a_handler_that_raises_costs_no_other_its_signal():
    heard = []
    numbers = signal.SIGUSR1, signal.SIGINT, signal.SIGUSR2
    with (
        handling(signal.SIGUSR1, lambda number, frame: heard.append(number)),
        handling(signal.SIGUSR2, lambda number, frame: heard.append(number)),
        pytest.raises(KeyboardInterrupt),
    ):
        uninterrupted(lambda: [signal.raise_signal(number) for number in numbers])
    assert sorted(heard) == [signal.SIGUSR1, signal.SIGUSR2]


def test_an_interrupt_that_python_drops_in_a_finaliser_is_raised_again(monkeypatch):
    class Finalised:
        def __init__(self, action):
            self.action = action

        def __del__(self):
            self.action()

    @relayed
    def work():
        Finalised(lambda: 1 / 0)
        Finalised(lambda: signal.raise_signal(signal.SIGINT))

    dropped = []
    monkeypatch.setattr(sys, "unraisablehook", hook := lambda x: dropped.append(x.exc_type))
    with pytest.raises(KeyboardInterrupt):
        work()
    assert dropped == [ZeroDivisionError]
    assert sys.unraisablehook is hook


def test_a_fit_in_another_thread_touches_no_handler(rng):
    X, y = sparse_problem(rng)
    fit = sslzoo.SSLRegressor()
    thread = threading.Thread(target=fit.fit, args=(X, y))
    thread.start()
    thread.join()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert_array_equal(np.flatnonzero(fit.support_), [0, 3, 6])


def results_of(fit):
    return {name for name in vars(fit) if name.endswith("_") or name == "_state"}


def settings():
    return np.geterr(), np.geterrcall(), list(warnings.filters), sklearn.get_config()


@pytest.mark.slow
@every_model
def test_an_interrupt_at_the_edge_of_any_with_block_changes_no_setting(entry, rng):
    data = entry.simulate(rng, 60, 6, 1.0)
    entry.fit(data)  # so that nothing is left to import or compile
    edges = {("return", "__enter__"), ("call", "__exit__")}
    tried = set()

    def interrupt_at_a_new_edge(frame, event, _):
        if (event, frame.f_code.co_name) in edges:
            place = event, frame.f_code, frame.f_back.f_code, frame.f_back.f_lineno
            if place not in tried:
                tried.add(place)
                signal.raise_signal(signal.SIGINT)

    before, fit = settings(), None
    while fit is None:
        with suppress(KeyboardInterrupt):
            sys.setprofile(interrupt_at_a_new_edge)
            try:
                fit = entry.fit(data)
            finally:
                sys.setprofile(None)
        assert settings() == before
    assert tried


@pytest.mark.slow
@every_model
def test_real_interrupts_end_in_keyboard_interrupt_and_leave_no_half_fit(entry, rng):
    data = entry.simulate(rng, 60, 6, 1.0)
    whole = entry.fit(data)
    fit = entry.make(6)
    began = time.perf_counter()
    fit.fit(data.X, data.y, **data.rows)
    seconds = time.perf_counter() - began

    def fit_until_interrupted(delay):
        signal.setitimer(signal.ITIMER_REAL, delay)
        for _ in range(1000):
            fit.fit(data.X, data.y, **data.rows)

    try:
        with handling(signal.SIGALRM, signal.default_int_handler):
            for delay in 1e-4 + rng.uniform(0, seconds, 500 // len(ZOO) + 1):
                with pytest.raises(KeyboardInterrupt):
                    fit_until_interrupted(delay)
                assert results_of(fit) in (set(), results_of(whole))
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    assert fit.fit(data.X, data.y, **data.rows).log_posterior_ == whole.log_posterior_


@every_model
def test_an_interrupt_after_the_state_is_kept_leaves_the_estimator_unfitted(
    entry, rng, monkeypatch
):
    data = entry.simulate(rng, 60, 6, 1.0)
    fit = entry.fit(data)
    end_fit = SSLEstimator._end_fit
    monkeypatch.setattr(
        SSLEstimator, "_end_fit", lambda *x: (end_fit(*x), signal.raise_signal(signal.SIGINT))
    )
    with pytest.raises(KeyboardInterrupt):
        fit.fit(data.X, data.y, **data.rows)
    assert not results_of(fit)


def test_the_zoo_has_every_estimator():
    assert {type(entry.make(6)) for entry in ZOO} == set(estimator_classes())


def test_a_warning_that_is_made_an_error_leaves_the_fit_to_look_at(rng):
    fit = sslzoo.SSLRegressor(max_iter=1)
    with warnings.catch_warnings(action="error"), pytest.raises(ConvergenceWarning):
        fit.fit(*sparse_problem(rng))
    assert fit.coef_.shape == (30,)


def test_an_interrupt_while_the_display_starts_frees_it(monkeypatch):
    monkeypatch.delenv("SSLZOO_PROGRESS", raising=False)
    start = threading.Thread.start
    monkeypatch.setattr(
        threading.Thread, "start", lambda self: (signal.raise_signal(signal.SIGINT), start(self))
    )
    with pytest.raises(KeyboardInterrupt), progress.waiting("fitting"):
        pass
    assert not progress._DISPLAY.taken.locked()


def test_an_interrupt_while_blas_is_limited_lifts_the_limit(monkeypatch):
    limit = sslzoo.parallel.threadpool_limits
    monkeypatch.setattr(
        "sslzoo.parallel.threadpool_limits",
        lambda *x: (limit(*x), signal.raise_signal(signal.SIGINT))[0],
    )
    with limit(2, "blas"):
        before = threadpool_info()
        with pytest.raises(KeyboardInterrupt):
            sslzoo.parallel.run_jobs(print, [()], 1)
        assert threadpool_info() == before
