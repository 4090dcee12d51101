import _thread
import sys
import time
from copy import deepcopy

import joblib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from sslzoo import SSLRegressor
from sslzoo.core.sampling.chains import Pilot, Schedule, run_chains
from tests.helpers import quick_sample, sparse_problem


class Counter:
    """Counts its transitions, and presses Ctrl-C when it passes `interrupt_at`."""

    def __init__(self, interrupt_at=np.inf, pause=0.0):
        self.done, self.interrupt_at, self.pause = 0, interrupt_at, pause

    def advance(self, n):
        time.sleep(self.pause * n)
        steps = self.done + 1 + np.arange(n)
        self.done += n
        if steps[0] <= self.interrupt_at <= steps[-1]:
            _thread.interrupt_main()
        return {"step": steps, "diverging": steps == 9}


def test_warmup_and_thinning(capsys):
    draws = run_chains([Counter(), Counter()], Schedule(5, 4, 3), 2, True, "label").draws
    assert_array_equal(draws["step"], [[8, 11, 14, 17]] * 2)
    assert_array_equal(draws["diverging"][0], [False, True, False, False])
    assert "18/18" in capsys.readouterr().err


@given(st.integers(0, 12), st.integers(1, 12), st.integers(1, 40))
def test_any_schedule_keeps_the_last_transition_of_each_draw(warmup, length, thin):
    draws = run_chains([Counter()], Schedule(warmup, length, thin), 1, False, "").draws
    last = warmup + thin * np.arange(1, length + 1)
    assert_array_equal(draws["step"], [last])
    assert_array_equal(draws["diverging"], [(last - thin < 9) & (last >= 9)])


def test_a_log_gets_few_drawings_of_the_bar(capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    run_chains([Counter(pause=1e-3)], Schedule(0, 600, 1), 1, True, "label")
    assert capsys.readouterr().err.count("label") == 2  # its start and its end


def test_no_chain_is_lost_when_only_some_jobs_are_copied(monkeypatch):
    def half_elsewhere(function, jobs, n_jobs):
        return [function(*(deepcopy(job) if i % 2 else job)) for i, job in enumerate(jobs)]

    monkeypatch.setattr("sslzoo.core.sampling.chains.run_jobs", half_elsewhere)
    draws = run_chains([Counter(), Counter()], Schedule(5, 4, 3), 2, False, "").draws
    assert_array_equal(draws["step"], [[8, 11, 14, 17]] * 2)


def test_a_pilot_sees_the_end_of_the_warmup_and_sets_the_thinning():
    seen = []
    pilot = Pilot(2, lambda draws: seen.append(draws["step"]) or 4)
    draws, thin, _ = run_chains([Counter(), Counter()], Schedule(5, 3, 1), 2, False, "", pilot)
    assert_array_equal(seen, [[[4, 5]] * 2])
    assert_array_equal(draws["step"], [[9, 13, 17]] * 2)
    assert thin == 4


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_stops_the_chains_and_keeps_their_draws(n_jobs):
    chains = [Counter(50, 1e-3), Counter(pause=1e-3), Counter(pause=1e-3)]
    with pytest.warns(UserWarning, match="interrupted"):
        steps = run_chains(chains, Schedule(5, 10**6, 1), n_jobs, False, "").draws["step"]
    assert (steps == 6 + np.arange(steps.shape[1])).all()
    time.sleep(0.5)
    stopped = [chain.done for chain in chains]
    time.sleep(0.3)
    assert [chain.done for chain in chains] == stopped


@pytest.mark.parametrize("pilot", [None, Pilot(10**6, len)])
@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_during_warmup_is_raised(pilot):
    with pytest.raises(KeyboardInterrupt):
        run_chains([Counter(20, 1e-3)], Schedule(10**6, 10, 1), 2, False, "", pilot)


def test_processes_give_the_same_draws_as_threads(rng):
    fit = SSLRegressor().fit(*sparse_problem(rng))
    with joblib.parallel_config(backend="loky"):
        remote = quick_sample(fit, n_jobs=2, warmup=200)  # long enough to choose its thinning
    assert_array_equal(remote.posterior["beta"], quick_sample(fit, warmup=200).posterior["beta"])


@pytest.mark.arviz
@pytest.mark.slow
def test_nuts_repeats_compiles_once_and_leaves_jax_settings_alone(rng):
    import jax

    from sslzoo.core.jax_models.model_chain import _compile

    fit = SSLRegressor(unpenalized=[1]).fit(*sparse_problem(rng, p=8))
    first = quick_sample(fit, "nuts", n_jobs=1)
    compilations = _compile.cache_info().misses
    assert_array_equal(
        quick_sample(fit, "nuts", n_jobs=2).posterior["beta"], first.posterior["beta"]
    )
    quick_sample(fit.fit(*sparse_problem(rng, p=8)), "nuts", lambda0=33.0)
    assert _compile.cache_info().misses == compilations
    assert first.sample_stats["diverging"].shape == (2, 30)
    assert jax.numpy.zeros(1).dtype == np.float32


def test_a_short_run_warns_with_names_and_advice(rng):
    fit = SSLRegressor().fit(*sparse_problem(rng))
    with pytest.warns(
        ConvergenceWarning, match=r"ESS is below 400 for (beta|sigma|theta).*Try more"
    ):
        fit.sample(draws=20, progress=False, random_state=0)
