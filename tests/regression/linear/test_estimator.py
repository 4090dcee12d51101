import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import LinearRegression

from sslzoo import SSLRegressor
from tests.helpers import quick_sample, sparse_problem


@pytest.fixture
def frame(rng):
    X, y = sparse_problem(rng, p=8)
    return pd.DataFrame(X * np.arange(1, 9) + 10, columns=list("abcdefgh")), 50 * y


def test_names_and_units(frame):
    fit = SSLRegressor().fit(*frame)
    table = fit.summary()
    assert list(table.index[table["selected"]]) == ["a", "d", "g"]
    assert_allclose(table["coef"][["a", "d", "g"]], [100, -75 / 4, 50 / 7], rtol=0.15)
    assert_allclose(fit.sigma_, 25, rtol=0.2)
    assert_array_equal(fit.path_.coef[-1], fit.coef_)
    assert [text.get_text() for text in fit.plot_path().get_legend().get_texts()] == ["a", "g", "d"]


def test_weights_count_copies_of_rows(frame, rng):
    (X, y), w = frame, rng.integers(0, 4, 80)
    weighted = SSLRegressor(unpenalized=["b"]).fit(X, y, sample_weight=w)
    copied = SSLRegressor(unpenalized=["b"]).fit(X.loc[X.index.repeat(w)], y.repeat(w))
    for name in ("coef_", "intercept_", "sigma_", "theta_", "log_posterior_"):
        assert_allclose(getattr(weighted, name), getattr(copied, name), rtol=1e-5)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_with_every_column_unpenalised_it_is_least_squares(frame, rng, fit_intercept):
    w = rng.uniform(0.5, 2, 80)
    ours = SSLRegressor(unpenalized=range(8), fit_intercept=fit_intercept).fit(*frame, w)
    theirs = LinearRegression(fit_intercept=fit_intercept).fit(*frame, w)
    assert_allclose(ours.coef_, theirs.coef_)
    assert_allclose(ours.intercept_, theirs.intercept_)
    assert ours.support_.all()


def test_an_unpenalised_column_is_orthogonal_to_the_residual(frame):
    X, y = frame
    fit = SSLRegressor(unpenalized="c").fit(X, y)
    assert_array_equal(np.flatnonzero(fit.support_), [0, 2, 3, 6])
    assert abs(X["c"] @ (y - fit.predict(X))) < 1e-6


@pytest.mark.parametrize("constant", [0.0, 0.1, 1e300])
def test_a_constant_column_gets_zero_and_changes_nothing(frame, constant):
    X, y = frame
    fit = SSLRegressor().fit(X.assign(z=constant), y)
    assert_allclose(fit.coef_, [*SSLRegressor().fit(X, y).coef_, 0])
    assert not fit.support_[-1]


def test_copies_of_a_column_give_the_signal_to_the_first(frame):
    X, y = frame
    assert_array_equal(SSLRegressor().fit(X.assign(z=X["a"]), y).support_[[0, -1]], [True, False])


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_extreme_units(frame, unit):
    X, y = frame
    assert_allclose(
        SSLRegressor().fit(X * unit, y * unit).coef_, SSLRegressor().fit(X, y).coef_, rtol=1e-6
    )


def test_known_sigma_and_theta_are_kept(frame):
    fit = SSLRegressor(sigma=20.0, theta=0.25).fit(*frame)
    assert_allclose([fit.sigma_, fit.theta_], [20.0, 0.25])


def test_an_exact_fit_is_recovered_but_has_no_posterior(frame):
    X, _ = frame
    fit = SSLRegressor().fit(X, 1 + 2 * X["a"] - X["c"])
    assert_allclose(fit.coef_, [2, 0, -1, 0, 0, 0, 0, 0], atol=1e-9)
    with pytest.raises(ValueError, match="fit y exactly"):
        fit.sample(progress=False)


def test_warnings_when_the_fit_saturates_or_is_cut_short(rng):
    X, y = sparse_problem(rng, n=20, p=200)
    with pytest.warns(ConvergenceWarning, match="σ could not be estimated"):
        SSLRegressor(lambda0=1.5).fit(X, y)
    with pytest.warns(ConvergenceWarning, match="max_iter=1 "):
        assert not SSLRegressor(lambda0=[5], sigma=0.5, max_iter=1).fit(X, y).converged_


def test_a_failed_refit_leaves_no_results(frame):
    fit = SSLRegressor().fit(*frame)
    with pytest.raises(ValueError, match="y is constant"):
        fit.fit(frame[0], np.full(80, 0.1))
    with pytest.raises(NotFittedError):
        fit.predict(frame[0])


@pytest.mark.parametrize(
    "options",
    [
        {"lambda0": -1}, {"lambda0": np.nan}, {"lambda0": [5, 3]}, {"lambda0": []},
        {"lambda0": "auto"}, {"lambda1": 0}, {"theta": 1}, {"a": 0}, {"b": np.inf}, {"sigma": -1},
        {"sigma": 1e-30}, {"tol": 0}, {"max_iter": 0.5}, {"standardize": "no"},
        {"unpenalized": ["z"]}, {"unpenalized": [8]}, {"unpenalized": [True]},
    ],
    ids=str,
)  # fmt: skip
def test_a_bad_option_is_named(frame, options):
    with pytest.raises(ValueError, match=rf"^{next(iter(options))}\b"):
        SSLRegressor(**options).fit(*frame)


class TestPosterior:
    @pytest.mark.parametrize(
        "options",
        [
            {"method": "mcmc"},
            {"draws": 0},
            {"warmup": -1},
            {"chains": 1.5},
            {"lambda0": 0.1},
            {"thin": 0},
        ],
        ids=str,
    )
    def test_a_bad_option_is_named(self, frame, options):
        with pytest.raises(ValueError, match=rf"^{next(iter(options))}\b"):
            SSLRegressor().fit(*frame).sample(**options)

    def test_the_log_likelihood_is_in_the_users_units(self, frame):
        X, y = frame
        result = quick_sample(SSLRegressor(unpenalized=["b"]).fit(X, y), log_likelihood=True)
        draw = {name: x.values[1, 7] for name, x in result.posterior.data_vars.items()}
        expected = stats.norm.logpdf(y, draw["intercept"] + X @ draw["beta"], draw["sigma"])
        assert_allclose(result.log_likelihood["y"][1, 7], expected)
        assert list(result.posterior["feature"].values) == list(X.columns)

    def test_predictive_intervals_cover_new_data(self, rng):
        X, y = sparse_problem(rng, n=1500)
        fit = SSLRegressor().fit(X[:500], y[:500])
        result = fit.sample(progress=False, random_state=0)
        draws = fit.sample_predictive(result, X[500:], random_state=0).values
        lower, upper = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
        assert 0.86 < np.mean((lower < y[500:]) & (y[500:] < upper)) < 0.94
        assert_allclose(fit.predict(X[500:], posterior=result), draws.mean(axis=(0, 1)), atol=0.04)

    def test_the_recorded_seed_repeats_the_run(self, frame):
        fit = SSLRegressor().fit(*frame)
        first = quick_sample(fit, random_state=None).posterior
        again = quick_sample(fit, random_state=first.attrs["seed"]).posterior
        assert_array_equal(first["beta"], again["beta"])

    def test_another_fits_posterior_is_refused(self, frame):
        X, y = frame
        result = quick_sample(SSLRegressor().fit(X.iloc[:, ::-1], y))
        with pytest.raises(ValueError, match="other features"):
            SSLRegressor().fit(X, y).summary(result)
