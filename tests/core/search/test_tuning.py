import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Lasso, LassoCV
from sklearn.model_selection import GroupKFold, KFold, ShuffleSplit
from sklearn.preprocessing import scale

from sslzoo import SSLRegressor
from tests.helpers import correlated, quick_sample, sparse_problem


def dense_problem(rng, n):
    X = correlated(rng, n, 120)
    return X, X[:, :60] @ np.full(60, 0.15) + rng.standard_normal(n)


def test_folds_are_fits_to_their_own_rows(rng):
    (X, y), w, ladder = sparse_problem(rng), rng.integers(1, 4, 80), [5.0, 20.0, 80.0]
    fit = SSLRegressor(lambda0=ladder, tune="cv", cv=4).fit(X, y, w)
    total = np.zeros(3)
    for train, test in KFold(4).split(X):
        path = SSLRegressor(lambda0=ladder).fit(X[train], y[train], w[train]).path_
        total += (y[test] - path.coef @ X[test].T - path.intercept[:, None]) ** 2 @ w[test]
    assert_allclose(fit.tuning_.loss, total / w.sum())
    assert fit.lambda0_ == ladder[fit.tuning_.best]
    assert_array_equal(fit.coef_, fit.path_.coef[fit.tuning_.best])


def test_on_a_dense_truth_cv_is_as_good_as_the_lasso(rng):
    (X, y), (new_X, new_y) = dense_problem(rng, 80), dense_problem(rng, 3000)
    fits = SSLRegressor(tune="cv"), LassoCV(max_iter=10**5), SSLRegressor()
    cv, lasso, last = (np.mean((fit.fit(X, y).predict(new_X) - new_y) ** 2) for fit in fits)
    assert cv < 1.05 * lasso
    assert cv < 0.8 * last


def test_a_chosen_lasso_is_the_lasso_that_its_rates_describe(rng):
    X, y = map(scale, dense_problem(rng, 80))
    fit = SSLRegressor(tune="cv").fit(X, y)
    assert fit.lambda0_ == fit.lambda1_
    lasso = Lasso(fit.lambda0_ * fit.sigma_**2 / 80, tol=1e-12, max_iter=10**5).fit(X, y)
    assert_allclose(fit.coef_, lasso.coef_, atol=1e-5)


@pytest.mark.parametrize("tune", ["cv", "bic"])
def test_on_a_sparse_truth_tuning_stays_sparse(rng, tune):
    fit = SSLRegressor(tune=tune).fit(*sparse_problem(rng, p=300))
    assert fit.support_[[0, 3, 6]].all()
    assert fit.support_.sum() <= 5
    assert "chosen" in fit.plot_tuning().get_legend_handles_labels()[1]


def test_with_few_columns_bic_is_the_ordinary_one(rng):
    X, y = sparse_problem(rng, n=100, p=8, sd=2.0)
    fit = SSLRegressor(tune="bic").fit(X, y)
    rss = ((y - fit.path_.coef @ X.T - fit.path_.intercept[:, None]) ** 2).sum(axis=1)
    bic = 100 * np.log(rss / 100 / y.var()) + np.log(100) * (fit.path_.coef != 0).sum(axis=1)
    assert_allclose(fit.tuning_.loss, bic)


def test_splitters_workers_and_units(rng):
    X, y = sparse_problem(rng)
    splits = list(GroupKFold(3).split(X, groups=np.arange(80) % 7))
    one = SSLRegressor(tune="cv", cv=splits).fit(X, y)
    two = SSLRegressor(tune="cv", cv=iter(splits), n_jobs=2).fit(X, 1e3 * y)
    assert_allclose(1e6 * one.tuning_.loss, two.tuning_.loss, rtol=1e-4)
    single = SSLRegressor(tune="cv", cv=ShuffleSplit(1, random_state=0)).fit(X, y)
    assert np.isfinite(single.tuning_.std_error).all()


def test_errors(rng):
    X, y = sparse_problem(rng)
    with pytest.raises(ValueError, match=r"training fold.*y is constant"):
        SSLRegressor(tune="cv").fit(X, np.arange(80) == 0)
    with pytest.raises(ValueError, match="tune must be"):
        SSLRegressor(tune="aic").fit(X, y)
    with pytest.raises(ValueError, match="Nothing was tuned"):
        SSLRegressor().fit(X, y).plot_tuning()


def test_sampling_after_tuning_uses_the_top_rung(rng):
    X, y = dense_problem(rng, 80)
    tuned, plain = (quick_sample(SSLRegressor(tune=tune).fit(X, y)) for tune in ("cv", "last"))
    assert_array_equal(tuned.posterior["beta"], plain.posterior["beta"])
