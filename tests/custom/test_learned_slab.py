"""`ssl_prior(lambda1=None)` in a user's own model."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from numpyro import handlers
from numpyro.infer import Predictive
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit

from sslzoo import find_mode, ssl_prior


def sites_of(**options):
    return set(handlers.trace(handlers.seed(ssl_prior, 0)).get_trace("beta", 3, **options))


def test_the_slab_is_a_site_only_when_asked_for():
    assert sites_of() == {"beta", "beta_base", "beta_theta"}
    assert sites_of(lambda1=None) - sites_of() == {"beta_lambda1"}
    assert sites_of(lambda1=None, lambda1_name="rate") - sites_of() == {"rate"}


@pytest.mark.parametrize(
    ("prior", "scale", "limit", "least"), [(None, 4, 6, 0), ((2.0, 3.0, 0.5), 2, 3, 0.5)]
)
def test_its_prior_is_an_exponential_within_a_range(prior, scale, limit, least):
    def model():
        ssl_prior("beta", 1, lambda0=60.0, lambda1=None, lambda1_prior=prior, theta=1.0)

    draws = Predictive(model, num_samples=4000)(jax.random.key(0))
    law = stats.truncexpon((limit - least) / scale, least, scale)
    assert stats.kstest(draws["beta_lambda1"], law.cdf).pvalue > 0.001
    assert stats.kstest(draws["beta"][:, 0] * draws["beta_lambda1"], "laplace").pvalue > 0.001


def test_the_mode_finder_optimises_it_with_the_coefficients():
    y = np.array([3.0, 0.02, -2.0, -0.01, 4.0])

    def model():
        beta = ssl_prior("beta", 5, lambda0=60.0, lambda1=None, theta=0.3)
        numpyro.sample("y", dist.Normal(beta, 0.1), obs=y)

    def loss(x):
        beta = np.array([x[0], 0, x[1], 0, x[2]])
        rate = 6 * expit(x[3])
        slab = stats.laplace.pdf(beta, scale=1 / rate)
        spike = stats.laplace.pdf(beta, scale=1 / 60)
        value = stats.norm.logpdf(y, beta, 0.1).sum() + np.log(0.3 * slab + 0.7 * spike).sum()
        return rate / 4 - np.log(rate * (6 - rate)) - value

    best = minimize(loss, [3, -2, 4, 0]).x
    mode = find_mode(model)
    assert_array_equal(np.flatnonzero(mode["beta"]), [0, 2, 4])
    assert_allclose(mode["beta"][[0, 2, 4]], best[:3], atol=1e-4)
    assert_allclose(mode["beta_lambda1"], 6 * expit(best[3]), rtol=1e-3)


def test_a_prior_that_cannot_apply_is_refused():
    with pytest.raises(ValueError, match="give lambda1=None"):
        sites_of(lambda1_prior=(4.0, 5.0, 0.0))
    with pytest.raises(ValueError, match=r"must be \(scale, limit, least\)"):
        sites_of(lambda1=None, lambda1_prior=4.0)
    for prior in ((-1.0, 5.0, 0.0), (4.0, 1.0, 2.0), (4.0, 5.0, -1.0), (4.0, np.inf, 0.0)):
        with pytest.raises(ValueError, match="0 ≤ least < limit"):
            sites_of(lambda1=None, lambda1_prior=prior)
    with numpyro.plate("p", 3), pytest.raises(ValueError, match="outside the plate"):
        handlers.seed(ssl_prior, 0)("beta", (), lambda1=None, theta=0.1)
