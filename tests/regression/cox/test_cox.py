import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

from sslzoo import SSLCox
from sslzoo.numerics.columns import mapped_rows
from sslzoo.regression.likelihoods.risk_sets import (
    partial_likelihood,
    risk_map,
    risk_residual,
    risk_sets,
)
from tests.contract.entries.cox import simulate
from tests.helpers import quick_sample


@pytest.fixture
def data(rng):
    data = simulate(rng, 200, 5, 1.0)
    return data.X + 3, data.y


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_with_every_column_unpenalised_it_matches_statsmodels(data, rng, ties):
    (X, y), rows = data, {"strata": rng.choice(list("abc"), 200), "offset": rng.random(200)}
    ours = SSLCox(ties=ties, unpenalized=range(5)).fit(X, y, **rows)
    assert_allclose(
        ours.coef_, PHReg(y[:, 0], X, y[:, 1], ties=ties, **rows).fit().params, atol=1e-6
    )


def test_breslow_weights_count_copies(data, rng):
    (X, y), w = data, rng.integers(0, 3, 200)
    one, other = (
        SSLCox(ties="breslow").fit(X, y, w),
        SSLCox(ties="breslow").fit(X.repeat(w, 0), y.repeat(w, 0)),
    )
    assert_allclose(one.predict_survival_function(X), other.predict_survival_function(X), atol=1e-6)


@given(st.integers(0, 10**6))
def test_whitening_is_a_square_root_of_the_hessian(seed):
    rng = np.random.default_rng(seed)
    time, event = rng.integers(0, 6, 12).astype(float), 1.0 * (rng.random(12) < 0.7)
    sets, w, eta = (
        risk_sets(time, rng.integers(0, 2, 12), False),
        rng.random(12) + 0.1,
        rng.normal(size=12),
    )
    _, expected, risk, _ = partial_likelihood(sets, event, w, eta)
    root = mapped_rows(np.eye(12), risk_map(sets, expected, risk))
    moved = np.array([partial_likelihood(sets, event, w, eta + 1e-7 * e)[1] for e in np.eye(12)])
    assert_allclose(root @ root.T, (moved - expected) / 1e-7, atol=1e-5)
    score = w * event - expected
    assert_allclose(root @ risk_residual(sets, expected, risk, score), score, atol=1e-9)


def test_the_baseline_is_breslows(data, rng):
    (X, y), strata = data, rng.choice(["u", "v"], 200)
    fit = SSLCox(ties="breslow").fit(X, y, strata=strata)
    (time, event), risk = y.T, np.exp((X - X.mean(axis=0)) @ fit.coef_)
    at_risk = ((time >= time[:, None]) & (strata == strata[:, None])) @ risk
    for label, baseline in zip(fit.strata_, fit.cumulative_baseline_hazard_, strict=True):
        expected = (time <= fit.unique_times_[:, None]) @ ((strata == label) * event / at_risk)
        assert_allclose(baseline, expected)
        curves = fit.predict_survival_function(X[:3], strata=label)
        assert_allclose(curves, np.exp(-np.outer(risk[:3], expected)))
    assert_array_equal(fit.predict_survival_function(X[:1], [0.0], strata="u"), 1)
    with pytest.raises(ValueError, match="strata has 'w'"):
        fit.predict_survival_function(X[:1], strata=["w"])
    with pytest.raises(ValueError, match="strata must be given"):
        fit.predict_survival_function(X)


def test_rows_of_the_survival_function_are_step_functions(data):
    fit, times = SSLCox().fit(*data), [0.0, 1.0, 2.5, 1e9]
    called = [curve(times) for curve in fit.predict_survival_function(data[0][:3])]
    assert_allclose(called, fit.predict_survival_function(data[0][:3], times))


def test_concordance_counts_pairs(data, rng):
    X, y = data[0].round(), data[1]
    fit, w, strata = SSLCox().fit(X, y), rng.random(200), rng.integers(0, 3, 200)
    (time, event), risk = y.T, fit.predict(X).round(9)
    outlasts = (time > time[:, None]) | ((time == time[:, None]) & (event == 0))
    usable = np.outer(w * event, w) * outlasts * (strata == strata[:, None])
    expected = (usable * (1 + np.sign(risk[:, None] - risk)) / 2).sum() / usable.sum()
    assert_allclose(fit.score(X, y, w, strata=strata), expected)


def test_forms_of_y_and_grid_search(data):
    X, y = data
    time, event = y[:, 0], y[:, 1] > 0
    structured = np.rec.fromarrays([event, time], names="dead,days")
    for form in (
        structured,
        np.rec.fromarrays([time, event]),
        pd.DataFrame({"t": time, "e": event}),
    ):
        assert_array_equal(SSLCox().fit(X, form).coef_, SSLCox().fit(X, y).coef_)
    search = GridSearchCV(SSLCox(), {"lambda0": [20, 80]}, error_score="raise").fit(X, structured)
    assert search.best_score_ > 0.7


def test_tuning_keeps_the_signals(data, rng):
    for tune in ("cv", "bic"):
        assert (
            SSLCox(tune=tune).fit(*data, strata=rng.integers(0, 2, 200)).support_[[0, 2, 3]].all()
        )


def test_huge_predictors_and_perfect_ordering(rng):
    X = rng.standard_normal((50, 4))
    fit = SSLCox().fit(X + 1e6, np.c_[np.exp(-X[:, 0]), np.ones(50)], offset=1e4)
    assert_array_equal(np.flatnonzero(fit.support_), [0])
    curves = fit.predict_survival_function(1e3 * X + 1e6, offset=1e4)
    assert ((curves >= 0) & (curves <= 1)).all()


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([[1, 0], [2, 0], [3, 0]], "no events"),
        ([[1, 1], [-2, 0], [3, 1]], "time cannot be negative; row 1"),
        ([[1, 1], [2, 2], [3, 1]], "0/1 or boolean; row 1 .* has 2"),
        ([[1, 1], [np.nan, 1], [3, 1]], "time has missing"),
        ([1, 2, 3], "two columns"),
    ],
)
def test_bad_responses_are_explained(y, message):
    with pytest.raises(ValueError, match=message):
        SSLCox().fit([[0], [1], [3]], y)


def test_with_no_signal_the_bands_are_close_to_greenwoods(rng):
    data = simulate(rng, 400, 4, 0.0)
    fit = SSLCox(lambda0=1e3).fit(data.X, data.y)
    result, km = quick_sample(fit, draws=1000), SurvfuncRight(*data.y.T)
    times, row = km.surv_times[:15], np.zeros((1, 4))
    bands = fit.survival_bands(result, row, times)
    assert_allclose(bands.mean[0], km.surv_prob[:15], atol=0.01)
    assert_allclose((bands.upper - bands.lower)[0], 3.92 * km.surv_prob_se[:15], rtol=0.12)
    draws = fit.sample_predictive(result, row.repeat(10, axis=0), random_state=0).values
    assert_allclose((draws.reshape(-1, 1) > times).mean(axis=0), bands.mean[0], atol=0.015)
    assert len(fit.plot_survival(data.X[:2], result).collections) == 2


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_the_numpyro_partial_likelihood_against_statsmodels(data, rng, ties):
    from sslzoo.regression.cox.model import log_partial_likelihood

    (X, y), strata, beta = data, rng.integers(0, 3, 200), rng.standard_normal(5)
    ours = log_partial_likelihood(X @ beta, *y.T, strata, np.ones(200), ties == "efron").sum()
    assert_allclose(ours, PHReg(y[:, 0], X, y[:, 1], ties=ties, strata=strata).loglike(beta))
    w = rng.random(200)
    compiled = partial_likelihood(
        risk_sets(y[:, 0], strata, ties == "efron"), y[:, 1].copy(), w, X @ beta
    )
    terms = log_partial_likelihood(X @ beta, *y.T, strata, w, ties == "efron")
    assert_allclose(terms.sum(), compiled[0])


def test_a_stratified_fit_is_not_scored_across_strata(rng):
    X, strata = rng.standard_normal((60, 3)), np.arange(60) % 2
    y = np.column_stack([rng.exponential(np.exp(-X[:, 0])), np.ones(60)])
    with pytest.raises(ValueError, match="strata is needed"):
        SSLCox().fit(X, y, strata=strata).score(X, y)
