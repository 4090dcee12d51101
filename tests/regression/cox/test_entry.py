"""Delayed entry."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

from sslzoo import SSLCox
from tests.helpers import assert_gibbs_and_hmc_agree, quick_sample


def cohort(rng, n):
    """Entry goes with the first column, and times tie with each other and with entries."""
    X = rng.standard_normal((n, 3))
    entry = np.round(4 * np.abs(X[:, 0] + rng.random(n)))
    leaves = entry + np.ceil(4 * rng.exponential(np.exp(-X[:, 0] + 0.5 * X[:, 1])))
    return X, np.c_[entry, leaves, rng.random(n) < 0.7]


def outside(X, y, **options):
    # statsmodels has a row at risk at its entry time itself.
    return PHReg(y[:, 1], X, y[:, 2], entry=y[:, 0] + 0.5, **options)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_the_mode_against_statsmodels(rng, ties):
    X, y = cohort(rng, 200)
    strata = np.arange(200) % 2
    fit = SSLCox(unpenalized=[0, 1, 2], ties=ties, tol=1e-8).fit(X, y, strata=strata)
    assert_allclose(fit.coef_, outside(X, y, ties=ties, strata=strata).fit().params, atol=1e-6)


def test_splitting_the_follow_up_changes_nothing(rng):
    X, y = cohort(rng, 150)
    y[:, 0] = 0
    middle = y[:, 1] * rng.uniform(0.1, 0.9, 150)
    split = np.r_[np.c_[y[:, 0], middle, 0 * middle], np.c_[middle, y[:, 1:]]]
    whole = SSLCox(unpenalized=[0, 1]).fit(X[:, :2], y[:, 1:])
    parts = SSLCox(unpenalized=[0, 1]).fit(np.tile(X[:, :2], (2, 1)), split)
    assert_allclose(parts.coef_, whole.coef_, atol=1e-5)
    curves = (fit.predict_survival_function(X[:3, :2], [1, 5, 9]) for fit in (whole, parts))
    assert_allclose(*curves, atol=1e-5)
    assert_allclose(parts.score(np.tile(X[:, :2], (2, 1)), split), whole.score(X[:, :2], y[:, 1:]))


def test_an_entry_after_the_exit_is_refused(rng):
    X, y = cohort(rng, 20)
    with pytest.raises(ValueError, match=r"entry.*must come before the exit; row 0"):
        SSLCox().fit(X, y[:, [1, 0, 2]])


@pytest.mark.slow
def test_with_delayed_entry_gibbs_and_hmc_agree(rng):
    from numpyro.infer import log_likelihood

    from sslzoo.models import cox

    X, y = cohort(rng, 60)
    strata = np.arange(60) % 2
    beta = np.array([[0.8, -0.4, 0.1]])
    terms = log_likelihood(
        cox, {"beta": beta}, X, *y.T[1:], entry=y[:, 0], strata=strata, theta=0.5
    )
    expected = outside(X, y, ties="efron", strata=strata).loglike(beta[0])
    assert_allclose(terms["y"].sum(), expected, rtol=1e-5)
    fit = SSLCox(lambda0=10.0).fit(X, y, strata=strata)
    assert_gibbs_and_hmc_agree(fit)
    assert (quick_sample(fit, predictive=True).posterior_predictive["y"] > y[:, 0]).all()
