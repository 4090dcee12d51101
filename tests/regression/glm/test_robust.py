"""Student-t errors and quantiles."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning

import sslzoo
from sslzoo import SSLAdditive, SSLCausal, SSLGeneralizedLinear, SSLGroup, SSLRegressor
from sslzoo.inputs.robust import weighted_quantiles
from tests.helpers import quick_sample

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
both = pytest.mark.parametrize("family", ["student", "quantile"])


def problem(rng, n=200, p=8):
    X = rng.standard_normal((n, p))
    return X, X[:, 0] - X[:, 3] + rng.standard_normal(n)


@given(st.integers(0, 2**32 - 1))
def test_a_weighted_median_is_that_of_the_copies(seed):
    rng = np.random.default_rng(seed)
    values, counts = rng.standard_normal(7), rng.integers(1, 4, 7)
    assert_allclose(weighted_quantiles(values, 0.5, 0.1 * counts), np.median(values.repeat(counts)))


@both
@pytest.mark.parametrize("kind", [SSLGeneralizedLinear, SSLGroup, SSLAdditive])
def test_wild_values_hardly_move_the_fit(kind, family, rng):
    X, y = problem(rng)
    y[:3] = [1e9, -999, 50]
    fit = kind(family=family).fit(X, y)
    assert fit.support_[[0, 3]].all()
    assert np.std(fit.predict(X) - X[:, 0] + X[:, 3]) < 0.35


@both
def test_a_large_effect_on_a_few_rows_is_not_taken_for_wild_rows(family, rng):
    X, y = problem(rng)
    X[:, 5] = np.arange(200) % 10 == 0
    fit = SSLGeneralizedLinear(family=family).fit(X, y + 100 * X[:, 5])
    assert_allclose(fit.coef_[5], 100, atol=1)


def test_a_third_of_the_rows_may_be_far_to_one_side(rng):
    X, y = problem(rng)
    fit = SSLGeneralizedLinear(family="student").fit(X, y + 50 * (rng.random(200) < 0.3))
    assert_allclose(fit.coef_[[0, 3]], [1, -1], atol=0.3)


def test_the_discounted_rows_are_shown_and_withheld_with_the_data(rng, tmp_path):
    X, y = problem(rng)
    y[[4, 9]] += 30
    fit = SSLGeneralizedLinear(family="student").fit(X, y, np.arange(200) > 0)
    squares = ((y - fit.predict(X)) / fit.sigma_) ** 2
    assert_allclose(fit.row_weights_[1:], ((fit.df_ + 1) / (fit.df_ + squares))[1:])
    assert_array_equal(np.flatnonzero(fit.row_weights_ < 0.05), [0, 4, 9])
    fit.save(tmp_path / "fit", data=False)
    with pytest.raises(ValueError, match="data=False"):
        np.asarray(sslzoo.load(tmp_path / "fit").row_weights_)


def test_the_unpenalised_student_fit_is_about_maximum_likelihood(rng):
    X = rng.standard_normal((4000, 2))
    y = 3 + X @ [1, -2] + 2 * rng.standard_t(3, 4000)
    fit = SSLGeneralizedLinear(family="student", unpenalized=[0, 1]).fit(X, y)
    best = minimize(
        lambda v: -stats.t.logpdf(y, np.exp(v[4]), v[2] + X @ v[:2], np.exp(v[3])).sum(),
        [1, -2, 3, 0.7, 1],
    ).x
    assert_allclose([*fit.coef_, fit.intercept_], best[:3], atol=2e-3)
    assert_allclose([fit.sigma_, fit.df_], np.exp(best[3:]), rtol=0.03)


def test_a_treatment_effect_survives_wild_outcomes(rng):
    X, y = problem(rng, 400)
    treated = X[:, 0] + rng.logistic(size=400) > 0
    y = y + treated + 300 * (treated & (rng.random(400) < 0.05))
    fit = SSLCausal(family="student").fit(X, y, treatment=treated)
    row = fit.summary(quick_sample(fit, draws=200)).loc["ate"]
    assert abs(row["mean"] - 1) < 3 * row["sd"] < 0.5
    with pytest.raises(ValueError, match="a Gaussian outcome"):
        SSLCausal(family="student", equal_variance=False).fit(X, y, treatment=treated)


def test_the_warning_of_wild_rows_names_the_family(rng):
    X, y = problem(rng)
    with pytest.warns(UserWarning, match='family="student"'):
        SSLRegressor().fit(X, y + 999 * (np.arange(200) < 2))


@pytest.mark.parametrize("tau", [0.1, 0.5, 0.8])
def test_the_unpenalised_quantile_is_that_of_statsmodels(tau, rng):
    X, y = problem(rng, 301, 4)
    fit = SSLGeneralizedLinear(family="quantile", quantile=tau, unpenalized=range(4)).fit(X, y)
    theirs = sm.QuantReg(y, sm.add_constant(X)).fit(tau, p_tol=1e-9, max_iter=10_000).params
    assert_allclose([fit.intercept_, *fit.coef_], theirs, atol=1e-3)


@pytest.mark.parametrize(("errors", "tau"), [(stats.norm(), 0.9), (stats.t(2), 0.5)])
def test_a_quantiles_posterior_is_as_wide_as_its_sampling_error(errors, tau, rng):
    X = rng.standard_normal((5000, 1))
    y = X[:, 0] + errors.rvs(5000, random_state=rng)
    fit = SSLGeneralizedLinear(family="quantile", quantile=tau).fit(X, y)
    error = np.sqrt(tau * (1 - tau) / 5000) / errors.pdf(errors.ppf(tau))
    assert_allclose(quick_sample(fit, draws=500).posterior["beta"].std(), error, rtol=0.25)


def test_a_column_that_sets_the_spread_moves_only_the_outer_quantiles(rng):
    X = rng.uniform(-1, 1, (2000, 4))
    y = (1 + 0.5 * X[:, 2]) * rng.standard_normal(2000)
    for tau in (0.1, 0.5, 0.9):
        fit = SSLGeneralizedLinear(family="quantile", quantile=tau).fit(X, y)
        assert_allclose(fit.coef_, [0, 0, 0.5 * stats.norm.ppf(tau), 0], atol=0.2)
    loss = [np.maximum(0.9 * r, -0.1 * r).sum() for r in (y - fit.predict(X), y - np.sort(y)[1799])]
    assert_allclose(fit.score(X, y), 1 - loss[0] / loss[1], atol=1e-4)
    with pytest.raises(ValueError, match="Use the fit's own"):
        fit.summary(quick_sample(SSLGeneralizedLinear(family="quantile").fit(X, y)))


def test_intervals_that_cannot_be_trusted_are_warned_of(rng):
    X, y = problem(rng, 400)
    median = SSLGeneralizedLinear(family="quantile")
    with pytest.warns(UserWarning, match="row.s. lie beyond the quantile 0.995"):
        SSLGeneralizedLinear(family="quantile", quantile=0.995).fit(X, y)
    with pytest.warns(UserWarning, match="tied exactly at the fitted quantile"):
        median.fit(X, y * (rng.random(400) < 0.3))
    X[:, 0] = rng.lognormal(0, 0.8, 400)
    with pytest.warns(UserWarning, match="far larger at extreme values of 'x0'"):
        median.fit(X, X[:, 0] * (1 + 0.3 * rng.standard_normal(400)))


@both
def test_an_exact_fit_has_no_posterior(family, rng):
    X, _ = problem(rng)
    with pytest.warns(ConvergenceWarning, match="exactly"):
        fit = SSLGeneralizedLinear(family=family).fit(X, 2 * X[:, 0])
    with pytest.raises(ValueError, match="exactly"):
        fit.sample()


@both
def test_cross_validation_and_weights(family, rng):
    X, y = problem(rng, 120, 4)
    counts = rng.integers(0, 3, 120)
    weighted = SSLGeneralizedLinear(family=family).fit(X, y, counts)
    copied = SSLGeneralizedLinear(family=family).fit(X.repeat(counts, 0), y.repeat(counts))
    assert_allclose(weighted.coef_, copied.coef_, atol=1e-3)
    tuned = SSLGeneralizedLinear(family=family, tune="cv", cv=3).fit(X, y + 1e4 * (y > 3.5))
    assert_allclose(tuned.coef_[[0, 3]], [1, -1], atol=0.45)


@pytest.mark.slow
@both
def test_clusters_with_wild_rows(family, rng):
    X, y = problem(rng, 300, 4)
    site = np.arange(300) % 15
    effects = 2 * rng.standard_normal(15)
    y = y + effects[site] + 100 * (rng.random(300) < 0.03)
    fit = SSLGeneralizedLinear(family=family, random_effects=[4]).fit(np.c_[X, site], y)
    assert_allclose(fit.coef_[[0, 3]], [1, -1], atol=0.25)
    assert_allclose(fit.random_sd_["x4"], effects.std(ddof=1), rtol=0.25)
    drawn = quick_sample(fit, draws=200, warmup=100).posterior["random_sd"]
    assert_allclose(drawn.median(), effects.std(ddof=1), rtol=0.25)


@pytest.mark.parametrize(
    ("options", "wild", "message"),
    [
        ({"family": "quantile", "quantile": 90}, 0, "quantile must be"),
        ({"quantile": 0.9}, 0, 'quantile is for family="quantile"'),
        ({"family": "student", "autoregressive": 1}, 0, "is for a Gaussian response"),
        ({"family": "quantile"}, 1e30, "too far from its other values"),
        ({"family": "student"}, 1e200, "too far from its other values"),
    ],
)
def test_what_cannot_work_is_refused(options, wild, message, rng):
    X, y = problem(rng)
    with pytest.raises(ValueError, match=message):
        SSLGeneralizedLinear(**options).fit(X, y + wild * (np.arange(200) == 7))
