import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit

from sslzoo import SSLGraphical, SSLJointGraphical
from sslzoo.graphs.prior import EdgePrior
from sslzoo.graphs.search.slab_rate import marginal_mode
from tests.helpers import correlated, gaussian_rows, quick_sample


def test_the_marginal_mode_matches_numerical_integration(rng):
    se = 0.1
    estimates = rng.laplace(0, 0.4, 150) * (rng.random(150) < 0.3) + rng.normal(0, se, 150)
    grid = np.linspace(-4, 4, 8001)
    likelihood = stats.norm.pdf(estimates[:, None], grid, se)

    def loss(x):
        rate = np.exp(x[0])
        theta = expit(x[1])
        prior = theta * stats.laplace.pdf(grid, 0, 1 / rate)
        prior += (1 - theta) * stats.laplace.pdf(grid, 0, 1 / 50)
        value = np.log(likelihood @ prior).sum() + stats.expon.logpdf(rate, scale=4) + x[0]
        return -(value + stats.beta.logpdf(theta, 2, 5) + np.log(theta * (1 - theta)))

    best = minimize(loss, [0.0, 0.0], method="Nelder-Mead").x
    curvature = np.full((150, 1), se**-2)
    prior = EdgePrior(50.0, 1.0, 0.1, 2.0, 5.0, True)
    z = curvature * estimates[:, None]
    rate, theta = marginal_mode(z, curvature, np.array([0.01]), prior, (0.01, 10.0))
    assert_allclose([rate, theta[0]], [np.exp(best[0]), expit(best[1])], rtol=0.02)


def test_many_faint_edges_are_found(rng):
    """Each has a t statistic of 0.08 √2000 = 3.6, so nine in ten exceed 2.3."""
    lags = np.abs(np.subtract.outer(np.arange(20), np.arange(20)))
    true = (lags > 0) & (lags <= 3)
    Y = gaussian_rows(rng, 2000, np.eye(20) + 0.08 * true)
    single = SSLGraphical().fit(Y)
    joint = SSLJointGraphical().fit(Y, np.arange(2000) % 2)
    for support in (single.support_, *joint.support_):
        assert support[true].mean() > 0.8
        assert support[~true].mean() < 0.15
    assert 0.08 / 3 < 1 / single.lambda1_ < 0.08 * 3


def test_nearly_collinear_columns_get_a_wide_slab_and_few_false_edges(rng):
    """The entries of this chain are 0.99 / (1 − 0.99²), or about 50."""
    fit = SSLGraphical().fit(correlated(rng, 100, 15, 0.99))
    assert fit.support_.diagonal(1).all()
    assert np.triu(fit.support_, 2).sum() <= 2
    assert 25 < 1 / fit.lambda1_ < 100


@pytest.mark.parametrize("tune", ["last", "cv", "bic"])
def test_the_posterior_holds_the_learned_rate(rng, tune):
    fit = SSLGraphical(tune=tune).fit(correlated(rng, 300, 6, 0.25))
    assert fit.lambda1_ != 1
    assert quick_sample(fit).posterior.attrs["lambda1"] == fit.lambda1_


def test_what_is_given_is_not_learned(rng):
    Y = correlated(rng, 80, 6, 0.6)
    assert SSLGraphical(lambda1=1).fit(Y).lambda1_ == 1
    assert SSLGraphical(theta=0.3).fit(Y).theta_ == 0.3
    convex = SSLGraphical(lambda0=1, lambda1=1).fit(Y)
    assert_array_equal(SSLGraphical(lambda0=1).fit(Y).precision_, convex.precision_)
