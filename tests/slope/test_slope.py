import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sortedl1 import Slope

from sslzoo import SSLSlope
from sslzoo.slope.gaps import CovariateModel, find_gaps
from sslzoo.slope.solver import SortedLasso, solve_sorted_lasso
from sslzoo.slope.sorted_l1 import bh_rates, replace_size, sorted_norm
from tests.helpers import correlated, quick_sample, sparse_problem


def with_gaps(rng, X, share=0.1):
    return np.where(rng.random(X.shape) < share, np.nan, X)


@settings(max_examples=12)
@given(
    st.integers(0, 999),
    st.sampled_from([(40, 10), (20, 60)]),
    st.floats(0.05, 5),
    st.floats(0, 0.9),
)
def test_the_solver_matches_sortedl1(seed, shape, strength, rho):
    rng, (n, p) = np.random.default_rng(seed), shape
    X, weights = correlated(rng, n, p, rho), rng.choice([0.2, 1.0], p, p=[0.1, 0.9])
    y, rates = X[:, :3].sum(axis=1) + rng.standard_normal(n), strength * bh_rates(p, 0.3)
    ours, converged = solve_sorted_lasso(
        SortedLasso(X.T, y, None, weights, rates), 0 * weights, 1e-10, 500
    )
    peer = Slope(lam=rates / n, fit_intercept=False, tol=1e-11).fit(X / weights, y)
    assert converged
    assert_allclose(ours, peer.coef_.ravel() / weights, atol=1e-5)


@given(st.lists(st.floats(0, 9), min_size=1, max_size=8), st.floats(0, 9))
def test_one_size_can_be_replaced(values, new):
    rates, sizes = bh_rates(len(values), 0.2), -np.sort(-np.array(values))
    changed = np.array([new, *values[1:]])
    expected = sorted_norm(changed, rates) - sorted_norm(sizes, rates)
    assert_allclose(replace_size(sizes, rates, values[0], new, True), expected, atol=1e-12)
    assert_array_equal(sizes, -np.sort(-changed))


def test_gaps_follow_the_joint_normal_of_the_row_and_y(rng):
    S, mean, beta = np.cov(correlated(rng, 30, 4).T), rng.standard_normal(4), rng.standard_normal(4)
    X, y = np.array([[np.nan, 1, np.nan, 2], [0, 1, 2, 3], [1, 1, 1, np.nan]]), np.ones(3)
    gaps, total = find_gaps(X, CovariateModel(mean, np.linalg.inv(S))), np.zeros((4, 4))
    joint = np.block([[S, (S @ beta)[:, None]], [S @ beta, beta @ S @ beta + 0.25]])
    for i in (0, 2):
        row = np.append(X[i] - mean, y[i] - mean @ beta)
        gap = np.isnan(row)
        gain = joint[np.ix_(gap, ~gap)] @ np.linalg.inv(joint[np.ix_(~gap, ~gap)])
        filled = gaps.given_response(y, beta, 0.5)[i] - mean
        assert_allclose(filled[gap[:4]], gain @ row[~gap])
        total[np.ix_(gap[:4], gap[:4])] += joint[np.ix_(gap, gap)] - gain @ joint[np.ix_(~gap, gap)]
    assert_allclose(gaps.covariance_sum(beta, 0.5), total, atol=1e-12)


@pytest.mark.usefixtures("x64")
def test_beta_is_a_mode_of_the_numpyro_density_given_the_rest(rng):
    import jax
    from numpyro.infer.util import log_density

    fit = SSLSlope(tol=1e-10).fit(*sparse_problem(rng, 60, 12, 1.5))
    model, arguments, _ = fit._posterior().model()
    rest = fit._state.mode._asdict()
    height = jax.jit(lambda beta: log_density(model, (), arguments, rest | {"beta": beta})[0])
    steps = np.vstack([np.eye(12), -np.eye(12), rng.choice([-1, 0, 0, 1], (300, 12))])
    assert 0 < fit.support_.sum() < 12
    assert (jax.vmap(height)(rest["beta"] + 1e-6 * steps) <= height(rest["beta"]) + 1e-12).all()


@pytest.mark.parametrize("solver", ["slobe", "saem"])
def test_gaps_that_depend_on_y_leave_the_estimates_unbiased(rng, solver):
    X, y = sparse_problem(rng, 3000, 8)
    X[(y > 3) & (rng.random(3000) < 0.6), 0] = np.nan
    fit = SSLSlope(solver=solver, fdr=0.01, random_state=0).fit(X, y)
    assert_allclose(fit.coef_, [2, 0, 0, -1.5, 0, 0, 1, 0], atol=0.05)
    assert_allclose([fit.intercept_, fit.sigma_], [3, 0.5], atol=0.04)


def test_wide_data_and_gaps_that_appear_only_at_prediction(rng):
    X, y = sparse_problem(rng, 60, 520)
    fit = SSLSlope(fdr=0.01).fit(X, y)
    assert_array_equal(np.flatnonzero(fit.support_), [0, 3, 6])
    new = with_gaps(rng, X[:5], 0.02)
    assert_allclose(fit.predict(new), fit.impute(new) @ fit.coef_ + fit.intercept_)


def test_imputation_is_the_regression_on_the_rest_of_the_row(rng):
    X, y = sparse_problem(rng, 5000, 7)
    table = pd.DataFrame(10 + 3 * with_gaps(rng, X), columns=list("abcdefg")).assign(k=4.0)
    new = pd.DataFrame(10.0, index=["p"], columns=table.columns[::-1]).assign(
        a=np.nan, b=16, k=np.nan
    )
    filled = SSLSlope().fit(table, y).impute(new)
    assert_allclose(filled.loc["p", ["a", "b", "k"]], [10 + 0.5 * 6, 16, 4], atol=0.25)
    assert list(filled) == list(new)


def test_a_gap_widens_the_predictive_distribution(rng):
    X, y = sparse_problem(rng, 2000, 7)
    fit, new = SSLSlope().fit(X, y), np.zeros((2, 7))
    new[1, 0] = np.nan
    spread = fit.sample_predictive(quick_sample(fit, draws=1000, thin=1), new).var(
        ("chain", "draw")
    )
    assert_allclose(spread, [0.25, 0.25 + 4 * 0.75], rtol=0.15)
    with pytest.raises(ValueError, match="takes no lambda0"):
        fit.sample(lambda0=1e4)


def test_bad_input_is_named(rng):
    X, y = sparse_problem(rng)
    with pytest.raises(ValueError, match="'x30' of X is empty"):
        SSLSlope().fit(np.column_stack([X, np.nan * y]), y)
    with pytest.raises(ValueError, match=r"y has missing values \(NaN\) in row 0"):
        SSLSlope().fit(X, np.r_[np.nan, y[1:]])
    with pytest.raises(ValueError, match="fdr must be between 0 and 1"):
        SSLSlope(fdr=10).fit(X, y)
    with pytest.raises(ValueError, match="whole numbers"):
        SSLSlope().fit(X, y, 0.5 + 0 * y)


def test_the_memory_error_blames_only_weights_that_repeat_rows(rng, monkeypatch):
    X, y = sparse_problem(rng, 2000, 100)
    monkeypatch.setattr("sslzoo.memory.total_memory", lambda: 1e6)
    with pytest.raises(MemoryError, match="Use fewer rows or columns"):
        SSLSlope().fit(X, y)
    with pytest.raises(MemoryError, match="repeats each row sample_weight times"):
        SSLSlope().fit(X, y, sample_weight=np.full(2000, 2))
