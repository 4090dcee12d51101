"""The defaults on problems with many effects, weak ones, or ones that show only in pairs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV

from benchmarks.designs.regimes import hidden_pair, problem
from sslzoo import SSLClassifier, SSLCox, SSLGeneralizedLinear, SSLMultivariate, SSLRegressor
from tests.helpers import quick_sample, sparse_problem


def error(coef, data):
    return np.sum((coef - data["beta"]) ** 2)


@pytest.mark.parametrize("solver", ["coordinate", "em"])
@pytest.mark.parametrize("seed", range(3))
def test_forty_signals_are_found(seed, solver):
    data = problem("linear", "many", "plain", seed)
    fit = SSLRegressor(solver=solver).fit(data["X"], data["y"])
    real = data["beta"] != 0
    assert fit.support_[real].all()
    assert fit.support_[~real].sum() <= 8
    # Laplace's estimate of the rate is the reciprocal of the mean size.
    assert_allclose(fit.lambda1_, data["y"].std() / np.abs(data["beta"][real]).mean(), rtol=0.2)


def test_sixty_signals_in_two_hundred_rows_are_mostly_found():
    problems = [problem("linear", "crowded", "plain", seed) for seed in range(6)]
    fits = [SSLRegressor().fit(data["X"], data["y"]) for data in problems]
    found = [
        fit.support_[data["beta"] != 0].all() for fit, data in zip(fits, problems, strict=True)
    ]
    assert sum(found) >= 4


def test_a_few_columns_that_are_all_real_do_as_well_as_the_lasso():
    problems = [problem("linear", "all_real", "plain", seed) for seed in range(20)]
    ours, lasso = (
        sum(error(make().fit(data["X"], data["y"]).coef_, data) for data in problems)
        for make in (SSLRegressor, LassoCV)
    )
    assert ours < 1.3 * lasso


def test_many_small_effects_on_a_count_are_found():
    data = problem("poisson", "many", "plain", 0)
    fit = SSLGeneralizedLinear(family="poisson").fit(data["X"], data["y"])
    assert fit.support_[data["beta"] != 0].mean() > 0.9
    assert fit.support_[data["beta"] == 0].sum() <= 8


def test_forty_signals_are_found_in_each_of_two_responses(rng):
    data = problem("linear", "many", "plain", 0)
    Y = np.column_stack([data["y"], rng.standard_normal(200) - data["X"] @ data["beta"]])
    assert SSLMultivariate().fit(data["X"], Y).support_[:, data["beta"] != 0].all()


@pytest.mark.parametrize("p", [200, 1000, 15_000])
def test_a_pair_that_hides_is_found(p):
    data = hidden_pair(0, p=p)
    assert_array_equal(np.flatnonzero(SSLRegressor().fit(data["X"], data["y"]).support_), [0, 1])


@pytest.mark.parametrize("make", [SSLClassifier, SSLCox])
def test_a_pair_that_hides_is_found_under_other_likelihoods(make, rng):
    data = hidden_pair(0, n=300, p=400)
    eta = 1.5 * data["X"] @ data["beta"]
    y = eta + rng.logistic(size=300) > 0
    if make is SSLCox:
        y = np.column_stack([rng.exponential(np.exp(-eta)), np.ones(300)])
    assert make().fit(data["X"], y).support_[:2].all()


def test_gibbs_finds_a_pair_that_the_mode_has_missed():
    data = hidden_pair(0)
    fit = SSLRegressor(lambda1=1.0).fit(data["X"], data["y"])
    assert not fit.support_.any()
    inclusion = quick_sample(fit, chains=1, warmup=100).posterior["inclusion"]
    assert inclusion.values[..., :2].mean() > 0.95


def test_a_missed_dense_mode_shows_in_r_hat():
    data = problem("linear", "many", "plain", 0)
    fit = SSLRegressor(lambda1=1.0).fit(data["X"], data["y"])
    assert fit.support_.sum() < 10  # of forty
    with pytest.warns(ConvergenceWarning, match="different modes"):
        fit.sample(draws=100, warmup=100, random_state=0, progress=False)


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_a_learned_slab_needs_no_scaling(rng, unit):
    X, y = sparse_problem(rng)
    X /= X.std(axis=0)
    usual = SSLRegressor().fit(X, y)
    raw = SSLRegressor(scale_y=False, standardize=False).fit(X / unit, y * unit)
    assert_allclose(raw.coef_ / unit**2, usual.coef_, rtol=1e-4)
    assert_allclose(raw.lambda1_ * unit**2 * y.std(), usual.lambda1_, rtol=1e-4)
