"""The search for groups under a learned slab."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal

from sslzoo import SSLGroup
from sslzoo.core.prior.formulas import Prior
from sslzoo.core.prior.slab import SlabPrior
from sslzoo.numerics.least_squares import LeastSquares
from sslzoo.regression.group.prior import over_groups
from sslzoo.regression.group.support_search import GroupSearch
from tests.helpers import correlated


@pytest.mark.parametrize("learn_sigma", [False, True])
def test_bayes_factors_are_ratios_of_normal_densities(rng, learn_sigma):
    sizes = np.array([1, 3, 2, 3])
    X = correlated(rng, 20, 9)
    y = X[:, 1] + rng.standard_normal(20)
    rate = 1.5

    def log_density(active):
        variances = np.repeat(active * (sizes + 1) / (sizes * rate**2), sizes)
        covariance = np.eye(20) + X * variances @ X.T
        variance = y @ np.linalg.solve(covariance, y) / 20 if learn_sigma else 1.0
        return multivariate_normal(cov=variance * covariance).logpdf(y)

    problem = LeastSquares(X.T.copy(), y, (X**2).sum(axis=0), 20.0, 20.0, 1.0)
    starts = np.append(0, sizes.cumsum())
    prior = over_groups(
        Prior(1e3, rate, np.zeros(4, int), 1.0, np.ones(1), True, SlabPrior(4.0)), starts
    )
    search = GroupSearch(problem, prior, 0.5, learn_sigma, 9)
    active = np.array([False, True, True, False])
    expected = [log_density(active | g) - log_density(active & ~g) for g in np.eye(4, dtype=bool)]
    assert_allclose(search.bayes_factors(search.fit(active, rate**2)), expected, atol=1e-6)


def test_many_groups_that_hide_each_other_are_found(rng):
    X = rng.standard_normal((200, 300))
    y = X[:, :60] @ rng.choice([-0.5, 0.5], 60) + rng.standard_normal(200)
    fit = SSLGroup(groups=np.arange(300) // 4).fit(X, y)
    assert fit.group_support_[:15].all()
    assert fit.group_support_[15:].sum() <= 1


def test_a_category_with_many_modest_levels_is_kept(rng):
    X = pd.DataFrame({"x": rng.standard_normal(240), "model": pd.Categorical(np.arange(240) % 40)})
    y = 3 * X["x"] + 0.8 * rng.standard_normal(40)[np.arange(240) % 40] + rng.standard_normal(240)
    assert_array_equal(SSLGroup().fit(X, y).group_support_, [True, True])
