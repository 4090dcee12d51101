"""What is too large is refused at once and by name. A small answer takes little memory."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sslzoo
from sslzoo.numerics import batches
from tests.contract.entries.causal import BINARY_OUTCOME
from tests.contract.entries.cox import COX
from tests.contract.entries.group import ADDITIVE, VARYING
from tests.contract.zoo import every_model, every_regression
from tests.helpers import quick_sample, sparse_problem


@pytest.fixture
def small_machine(monkeypatch):
    monkeypatch.setattr("sslzoo.memory.total_memory", lambda: 5e7)


def peak_of(function):
    """The result, and the most bytes that were in use for it."""
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def refusal(function):
    """The message of the MemoryError, which must come before much is allocated."""

    def message():
        with pytest.raises(MemoryError, match="would need about") as error:
            function()
        return str(error.value)

    text, peak = peak_of(message)
    assert peak < 2e7
    return text


@every_regression
@pytest.mark.usefixtures("small_machine")
def test_a_category_of_too_many_levels_is_named(entry, rng):
    data = entry.simulate(rng, 60, 6, 1.0).take(np.arange(6000) % 60)
    X = pd.DataFrame(data.X[:, :5]).add_prefix("x")
    X["postcode"] = [f"AB{i % 97} {i // 97}XY" for i in np.arange(6000) % 2000]
    text = refusal(lambda: entry.make(6).fit(X, data.y, **data.rows))
    assert "the 2,000 levels of column 'postcode'" in text


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_limit_on_the_process_counts():
    code = """
import resource, sslzoo.memory
resource.setrlimit(resource.RLIMIT_AS, (5 * 10**9, resource.getrlimit(resource.RLIMIT_AS)[1]))
print(sslzoo.memory.total_memory())
"""
    assert 1e9 < float(subprocess.check_output([sys.executable, "-c", code])) < 5e9


@pytest.mark.usefixtures("small_machine")
def test_a_fit_that_is_too_large_names_the_argument(rng):
    X = rng.standard_normal((10_000, 20))
    y, rows = X[:, 0], np.arange(10_000)
    varying, times = sslzoo.SSLVaryingCoefficient(n_basis=20), np.c_[np.exp(y), rows % 2]
    for argument, function in [
        ("n_basis", lambda: sslzoo.SSLAdditive().fit(X, y)),
        ("n_basis", lambda: varying.fit(X, y, time=rows)),
        ("strata", lambda: sslzoo.SSLCox().fit(X, times, strata=rows // 4)),
        ("sample_weight", lambda: sslzoo.SSLSlope().fit(X, y, sample_weight=np.full(10_000, 1e9))),
        ("groups", lambda: sslzoo.SSLGroup(groups=0 * rows).fit(X.T, y[:20])),
        ("n_init", lambda: sslzoo.SSLBiclustering(n_init=10**9).fit(X)),
    ]:
        assert argument in refusal(function)


@every_model
def test_too_many_chains_or_new_rows_are_refused(entry, rng, monkeypatch):
    data = entry.simulate(rng, 60, 6, 1.0)
    fit = entry.fit(data)
    posterior = quick_sample(fit, draws=100, n_jobs=1)
    monkeypatch.setattr("sslzoo.memory.total_memory", lambda: 5e7)
    assert "Lower chains" in refusal(lambda: fit.sample(chains=10**9))
    assert "Lower chains" in refusal(lambda: fit.sample(chains=10**5, draws=1))
    many = data.take(np.arange(20_000) % 60)
    assert "20,000 new rows" in refusal(lambda: entry.predictive(fit, posterior, many))
    fewer = posterior.isel(draw=slice(0, None, 10))  # as the message advises
    assert entry.predictive(fit, fewer, data).shape[:3] == (2, 10, 60)


def test_thinning_costs_no_memory(rng):
    fit = sslzoo.SSLRegressor().fit(*sparse_problem(rng, n=50, p=300))
    peaks = [
        peak_of(lambda thin=thin: quick_sample(fit, draws=1, chains=1, thin=thin))[1]
        for thin in (1, 1, 10_000)
    ]
    assert peaks[2] < peaks[1] + 6e6  # all its transitions would take 24 MB


@pytest.mark.usefixtures("small_machine")
def test_survival_curves_name_times_and_are_made_for_a_few(rng):
    X = rng.standard_normal((5000, 2))
    fit = sslzoo.SSLCox().fit(X, np.c_[rng.exponential(np.exp(-X[:, 0])), np.ones(5000)])
    assert "times=" in refusal(lambda: fit.predict_survival_function(X))
    expected = np.exp(-np.exp(X[:, :1]) * [0.5, 1.0])
    assert_allclose(fit.predict_survival_function(X, [0.5, 1.0]), expected, atol=0.04)


def test_a_plot_of_many_times_has_a_share_of_them(rng):
    X, time = rng.standard_normal((5000, 2)), rng.exponential(size=5000)
    fit = sslzoo.SSLCox().fit(X, np.c_[time, np.ones(5000)])
    times, survival = fit.plot_survival(X[:1]).lines[0].get_data()
    assert 1000 < times.size <= 2001
    assert times[-1] == time.max()
    assert_allclose(survival, np.exp(-times), atol=0.03)


def test_a_survival_curve_does_not_depend_on_the_origin_of_the_offset(rng):
    data = COX.simulate(rng, 60, 6, 1.0)
    first, second = (
        sslzoo.SSLCox().fit(data.X, data.y, offset=x).predict_survival_function(data.X, offset=x)
        for x in (0.0, -200.0)
    )
    assert_allclose(first, second, atol=1e-6)


def survival_bands(fit, posterior, new):
    return fit.survival_bands(posterior, new.X, [0.5, 1.0], **new.rows).upper


SMALL_ANSWERS = {
    "curves": (COX, survival_bands),
    "terms": (ADDITIVE, lambda fit, posterior, new: fit.predict_terms(new.X, posterior)),
    "term bands": (ADDITIVE, lambda fit, posterior, new: fit.term_bands(posterior, new.X).lower),
    "additive": (ADDITIVE, lambda fit, posterior, new: fit.predict(new.X, posterior)),
    "effects": (BINARY_OUTCOME, lambda fit, posterior, new: fit.effect(new.X, posterior)),
    "visits": (VARYING, lambda fit, posterior, new: fit.predict(new.X, posterior, **new.rows)),
    "time": (
        VARYING,
        lambda fit, posterior, new: fit.coef_bands(posterior, new.rows["time"]).upper,
    ),
}


@pytest.mark.parametrize("name", SMALL_ANSWERS)
def test_a_small_answer_is_the_same_in_blocks_and_takes_little_memory(name, rng, monkeypatch):
    entry, answer = SMALL_ANSWERS[name]
    data = entry.simulate(rng, 60, 6, 1.0)
    fit = entry.fit(data)
    posterior = quick_sample(fit, draws=100, n_jobs=1)
    many = data.take(np.arange(3000) % 60)
    monkeypatch.setattr(batches, "_BLOCK_CELLS", 10**9)
    expected = answer(fit, posterior, many)
    monkeypatch.setattr(batches, "_BLOCK_CELLS", 20_000)
    found, peak = peak_of(lambda: answer(fit, posterior, many))
    assert_allclose(found, expected, atol=1e-9)
    assert peak < 8 * 200 * 3000  # a number for each draw and row


def test_new_visits_are_the_same_when_drawn_in_blocks(rng, monkeypatch):
    data = VARYING.simulate(rng, 60, 6, 1.0)
    fit = VARYING.fit(data)
    posterior = quick_sample(fit)
    expected = fit.sample_predictive(posterior, data.X, **data.rows, random_state=0)
    for cells in (60 * 7, 60 * 40):  # part of a chain, and one whole chain
        monkeypatch.setattr(batches, "_BLOCK_CELLS", cells)
        found = fit.sample_predictive(posterior, data.X, **data.rows, random_state=0)
        assert_allclose(found, expected, atol=1e-9)


@given(st.integers(0, 20), st.integers(0, 5_000_000), st.sampled_from([0, 1, -1]))
def test_blocks_join_up(n, cells, axis):
    whole = np.moveaxis(np.arange(6.0 * n).reshape(n, 2, 3), 0, axis)
    found = batches.by_blocks(lambda s: whole.take(np.arange(n)[s], axis), n, cells, axis)
    assert_array_equal(found, whole)
