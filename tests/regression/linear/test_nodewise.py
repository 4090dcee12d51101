import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from sslzoo import SSLRegressor
from tests.helpers import sparse_problem


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_with_few_columns_it_is_least_squares(rng, fit_intercept):
    (X, y), w = sparse_problem(rng, p=9), rng.integers(1, 4, 80)
    fit = SSLRegressor(unpenalized=[4], fit_intercept=fit_intercept).fit(5 * X + 1, y, w)
    Z = (5 * X + 1).repeat(w, axis=0)
    ols = sm.OLS(y.repeat(w), sm.add_constant(Z) if fit_intercept else Z).fit()
    expected = np.column_stack([ols.params, ols.bse, ols.conf_int(0.1), ols.pvalues])
    assert_allclose(fit.conf_int(0.1), expected[-9:], rtol=1e-6)


def test_coverage_and_null_p_values_when_columns_outnumber_rows(rng):
    covered, null = [], []
    truth = np.array([2, -1.5, 1])
    for _ in range(150):
        table = SSLRegressor().fit(*sparse_problem(rng, 70, 120)).conf_int(columns=[0, 3, 6, 1, 50])
        covered.append((table["lower"][:3] < truth) & (truth < table["upper"][:3]))
        null.append(table["p_value"][3:])
    assert 0.92 < np.mean(covered) < 0.98
    assert stats.kstest(np.ravel(null), "uniform").pvalue > 0.01


def test_chosen_columns_match_the_whole_table(rng):
    X, y = sparse_problem(rng, 50, 150)
    fit = SSLRegressor(n_jobs=2).fit(pd.DataFrame(X).add_prefix("g"), y)
    assert_allclose(fit.conf_int(columns=["g90", 3]), fit.conf_int().loc[["g90", "g3"]], rtol=1e-6)
    with pytest.raises(ValueError, match="columns names 'h'"):
        fit.conf_int(columns=["h"])
    with pytest.raises(ValueError, match="alpha must be between"):
        fit.conf_int(95)


def test_constant_and_copied_columns_have_infinite_intervals(rng):
    X, y = sparse_problem(rng, p=8)
    table = SSLRegressor().fit(np.c_[X, X[:, 0], np.ones(80)], y).conf_int()
    unidentified = np.isin(range(10), [0, 8, 9])
    assert (table["upper"][unidentified] == np.inf).all()
    assert (table["p_value"][unidentified] == 1).all()
    assert np.isfinite(table[~unidentified]).all(axis=None)
