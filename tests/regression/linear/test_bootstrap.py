import numpy as np
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

from sslzoo import SSLRegressor
from tests.helpers import quick_sample, sparse_problem


def test_signals_spread_like_the_sandwich_and_nulls_like_the_spike(rng):
    X, y = sparse_problem(rng, n=400, p=12)
    X += 2
    fit = SSLRegressor(lambda0=5000.0).fit(X, y)
    group = quick_sample(fit, "bootstrap", draws=1000, warmup=None).posterior
    beta, ols = group["beta"].values[0], sm.OLS(y, sm.add_constant(X[:, [0, 3, 6]])).fit()
    draws = np.column_stack([group["intercept"].values[0], beta[:, [0, 3, 6]]])
    assert_allclose(draws.mean(axis=0), ols.params, atol=0.01)
    assert_allclose(draws.std(axis=0), ols.HC0_se, rtol=0.08)
    spike_median = np.log(2) / 5000 * y.std() / X[:, 9].std()
    assert_allclose(np.median(np.abs(beta[:, 9])), spike_median, rtol=0.1)


def test_it_is_labelled_approximate_and_shows_no_r_hat(rng):
    X, y = sparse_problem(rng)
    fit = SSLRegressor().fit(X, y)
    result = fit.sample("bootstrap", draws=5, random_state=0, progress=False, log_likelihood=True)
    assert result.posterior.attrs["approximate"] == 1
    assert result.posterior["beta"].shape == (1, 20, 30)
    assert not {"r_hat", "ess_bulk"} & set(fit.summary(result))
    assert fit.sample_predictive(result, X[:2]).shape == (1, 20, 2)
    serial = fit.sample("bootstrap", draws=5, random_state=0, progress=False, n_jobs=1)
    assert_array_equal(serial.posterior["beta"], result.posterior["beta"])


def test_without_an_intercept(rng):
    X, y = sparse_problem(rng, n=400, p=12)
    group = quick_sample(SSLRegressor(fit_intercept=False).fit(X, y - 3), "bootstrap").posterior
    assert "intercept" not in group
    assert_allclose(group["beta"].mean(["chain", "draw"])[[0, 3, 6]], [2, -1.5, 1], atol=0.15)
