"""The warning of confounders that are too weak to select."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.api import OLS

from sslzoo import SSLCausal
from sslzoo.regression.causal.leftover import leftover_confounding


def study(rng, size, n=300):
    X = rng.standard_normal((n, 60))
    dose = 0.15 * X[:, :40].sum(axis=1) + rng.standard_normal(n)
    return X, dose + size * X[:, :40].sum(axis=1) + rng.standard_normal(n), dose


def test_many_weak_confounders_are_reported_and_the_remedy_works(rng):
    X, y, dose = study(rng, 0.15)
    with pytest.warns(UserWarning, match=r"many weak confounders.* by -\d.*unpenalized"):
        SSLCausal().fit(X, y, treatment=dose)
    with warnings.catch_warnings(action="error"):
        fit = SSLCausal(unpenalized=range(60)).fit(X, y, treatment=dose)
    assert_allclose(fit.ate_, OLS(y, np.column_stack([dose, X, np.ones(300)])).fit().params[0])


@pytest.mark.filterwarnings("ignore:The effect is probably biased")
def test_the_statistic_is_that_of_least_squares_and_weights_count_copies(rng):
    X, y, dose = study(rng, 0.15)
    copies = rng.integers(3, size=300)
    fit = SSLCausal().fit(X, y, copies, treatment=dose)
    ours = leftover_confounding(fit._state)

    X, y, dose = (x.repeat(copies, axis=0) for x in (X, y, dose))
    X = stats.zscore(X)
    kept = fit.support_ | fit.favoured_
    others = np.column_stack([np.ones(y.size), X[:, kept]])
    index = X[:, ~kept] @ (X[:, ~kept].T @ OLS(dose, others).fit().resid)
    short, long = (OLS(y, np.column_stack([dose, others, *more])).fit() for more in ([], [index]))
    error = short.bse[0] * np.sqrt(long.scale / short.scale)
    assert_allclose(ours, [long.tvalues[-1], (long.params[0] - short.params[0]) / error])


@pytest.mark.filterwarnings("ignore:The effect is probably biased")
@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.slow
def test_without_confounding_the_statistic_is_about_standard_normal(rng, binary):
    found = []
    for _ in range(60):
        X, y, dose = study(rng, 0.0, n=200)
        y = 1.0 * (0.5 * dose + rng.logistic(size=200) > 0) if binary else y
        found.append(leftover_confounding(SSLCausal().fit(X, y, treatment=dose)._state)[0])
    assert stats.kstest(found, "norm").pvalue > 0.001
