import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso

from sslzoo import SSLRegressor
from sslzoo.numerics.columns import squared_norms
from sslzoo.regression.linear.lasso import weighted_lasso
from sslzoo.regression.search.working_set import empty_working_set, new_screen
from tests.helpers import sparse_problem


@given(st.integers(0, 10**6), st.integers(7, 120))
def test_weighted_lasso_against_scikit_learn(seed, p):
    rng = np.random.default_rng(seed)
    X, y = sparse_problem(rng, 40, p)
    rates, columns, beta = rng.uniform(2, 20, p), np.ascontiguousarray(X.T), rng.normal(size=p)
    screen = new_screen(columns, squared_norms(columns))
    assert weighted_lasso(columns, y, beta, rates, empty_working_set(), screen, 1e-10, 9999)[3]
    theirs = Lasso(1 / 40, fit_intercept=False, tol=1e-13, max_iter=10**6).fit(X / rates, y)
    assert_allclose(beta, theirs.coef_ / rates, atol=1e-6)


@given(st.integers(0, 10**6), st.integers(7, 150), st.sampled_from([None, 0.5]))
def test_the_objective_never_falls_within_a_rung(seed, p, sigma):
    X, y = sparse_problem(np.random.default_rng(seed), 50, p, sd=1.0)
    path = SSLRegressor(solver="em", sigma=sigma).fit(X, y).path_
    assert max(trace.size for trace in path.trace) > 2
    for trace, last in zip(path.trace, path.log_posterior, strict=True):
        assert (np.diff(trace) > -1e-9).all()
        assert trace[-1] == last


@pytest.mark.parametrize("p", [10, 300])
def test_em_and_coordinate_ascent_reach_the_same_mode(rng, p):
    X, y = sparse_problem(rng, p=p)
    em, coordinate = (SSLRegressor(solver=s, lambda0=300).fit(X, y) for s in ("em", "coordinate"))
    assert_allclose(em.coef_, coordinate.coef_, rtol=1e-5)
    assert_allclose(em.log_posterior_, coordinate.log_posterior_)
