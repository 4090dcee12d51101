import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.stats import laplace

from sslzoo import SSLRegressor
from tests.helpers import correlated

RAW = {"lambda1": 1.0, "standardize": False, "scale_y": False, "fit_intercept": False}


def log_prior(beta, theta, lambda0):
    return np.log(theta * laplace.pdf(beta) + (1 - theta) * laplace.pdf(beta, scale=1 / lambda0))


@given(st.integers(0, 10**6), st.floats(1.5, 80), st.integers(2, 60))
def test_no_single_coefficient_can_do_better(seed, lambda0, p):
    rng = np.random.default_rng(seed)
    X = correlated(rng, 30, p, 0.8) * rng.uniform(0.5, 2, p)
    y = X[:, 0] - X[:, -1] + rng.standard_normal(30)
    beta = SSLRegressor(lambda0=lambda0, theta=0.1, sigma=1.0, **RAW).fit(X, y).coef_
    steps = np.linspace(-3, 3, 1201)[:, None] - beta
    gain = steps * (X.T @ (y - X @ beta)) - 0.5 * steps**2 * (X**2).sum(axis=0)
    gain += log_prior(beta + steps, 0.1, lambda0) - log_prior(beta, 0.1, lambda0)
    assert gain.max() < 1e-7


@pytest.mark.parametrize("seed", range(5))
def test_the_moves_reach_the_best_of_all_supports(seed):
    rng = np.random.default_rng(seed)
    X = correlated(rng, 30, 7, 0.9)
    y = X[:, [1, 4]] @ [2.0, -2.0] + rng.standard_normal(30)

    def loss(beta, support):
        full = np.zeros(7)
        full[support] = beta
        return 0.5 * np.sum((y - X @ full) ** 2) - log_prior(full, 0.2, 100.0).sum()

    supports = [list(s) for k in (1, 2, 3) for s in itertools.combinations(range(7), k)]
    best = min(minimize(loss, np.linalg.lstsq(X[:, s], y)[0], args=(s,)).fun for s in supports)
    fit = SSLRegressor(lambda0=100.0, theta=0.2, sigma=1.0, **RAW).fit(X, y)
    assert loss(fit.coef_, slice(None)) <= best + 1e-6


@pytest.mark.parametrize("seed", range(5))
def test_small_signals_are_found_beside_huge_ones(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((100, 1000))
    fit = SSLRegressor().fit(X, X[:, :5] @ [100, 10, 1, 1, 1] + 0.5 * rng.standard_normal(100))
    assert_array_equal(np.flatnonzero(fit.support_), range(5))
    assert 0.35 < fit.sigma_ < 0.65


def test_the_ladder_ends_where_the_noise_level_asks(rng):
    X = rng.standard_normal((50, 400))
    y = X[:, 0] + 0.01 * rng.standard_normal(50)
    fit = SSLRegressor().fit(X, y)
    assert (np.diff(fit.path_.lambda0) > 0).all()
    assert_allclose(fit.lambda0_, np.sqrt(40 * 400) * y.std() / fit.sigma_, rtol=0.05)


def test_a_given_ladder_or_rate_is_kept(rng):
    X, y = rng.standard_normal((40, 5)), rng.standard_normal(40)
    assert_array_equal(SSLRegressor(lambda0=[2, 5, 9]).fit(X, y).path_.lambda0, [2, 5, 9])
    assert SSLRegressor(lambda0=77).fit(X, y).path_.lambda0[-1] == 77


def test_wide_data_needs_no_square_matrix(rng):
    X = rng.standard_normal((60, 20_000))
    y = 3 * X[:, 5] + rng.standard_normal(60)
    SSLRegressor().fit(X[:, :10], y)
    tracemalloc.start()
    SSLRegressor().fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * X.nbytes
