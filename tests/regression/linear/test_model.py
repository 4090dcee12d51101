import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from numpyro.infer import MCMC, NUTS, Predictive
from numpyro.infer.util import log_density
from scipy import stats

from sslzoo.core.jax_models.reparam import Stretch
from sslzoo.models import linear
from tests.helpers import sparse_problem


@pytest.mark.usefixtures("x64")
def test_log_density_against_scipy(rng):
    X, Z, y, w = rng.normal(size=(9, 3)), rng.normal(size=(9, 1)), rng.normal(size=9), rng.random(9)
    beta = np.array([0.01, -1.0, 0.3])
    sites = {"beta": beta, "theta": 0.2, "sigma": 0.7, "intercept": 0.4, "alpha": np.array([2.0])}
    options = {"lambda0": 9.0, "unpenalized": Z, "sample_weight": w, "reparam": False}
    expected = (
        w @ stats.norm.logpdf(y, 0.4 + 2 * Z[:, 0] + X @ beta, 0.7)
        + np.log(0.2 * stats.laplace.pdf(beta) + 0.8 * stats.laplace.pdf(beta, scale=1 / 9)).sum()
        + stats.beta.logpdf(0.2, 1, 3)
        + stats.halfcauchy.logpdf(0.7)
        + stats.norm.logpdf([0.4, 2.0], scale=100).sum()
    )
    assert_allclose(log_density(linear, (X, y), options, sites)[0], expected)


@pytest.mark.slow
def test_numpyro_mcmc_and_predictive_in_single_precision(rng):
    X, y = sparse_problem(rng, p=8)
    mcmc = MCMC(NUTS(linear), num_warmup=300, num_samples=300, progress_bar=False)
    mcmc.run(jax.random.key(0), X, y)
    assert_allclose(mcmc.get_samples()["beta"].mean(0), [2, 0, 0, -1.5, 0, 0, 1, 0], atol=0.2)
    new = Predictive(linear, mcmc.get_samples())(jax.random.key(1), X)["y"]
    assert np.std(new.mean(0) - y) < 0.6


@pytest.mark.usefixtures("x64")
def test_the_stretched_prior_is_the_same_prior():
    draws = Predictive(linear, num_samples=5000)(
        jax.random.key(0), np.eye(2), lambda0=30.0, theta=0.3
    )

    def cdf(x):
        return 0.3 * stats.laplace.cdf(x) + 0.7 * stats.laplace.cdf(30 * x)

    assert stats.kstest(np.ravel(draws["beta"]), cdf).pvalue > 1e-3


@given(st.floats(-50, 50), st.floats(1, 1e6))
def test_stretch_inverts_and_knows_its_slope(position, lambda0):
    with jax.enable_x64(True):
        stretch, beta = Stretch(lambda0, 1.0), (position + 1e-3) / lambda0
        u = stretch(beta)
        assert_allclose(Stretch(lambda0, 1.0).inv(u), beta, rtol=1e-8, atol=1e-15)
        assert_allclose(
            np.exp(stretch.log_abs_det_jacobian(beta, u)), jax.grad(stretch.__call__)(beta)
        )
