"""`SpikeSlabHMC` and `ssl_group_prior` as a NumPyro user meets them."""

import subprocess
import sys

import arviz as az
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from numpyro import handlers
from numpyro.infer import MCMC, Predictive, init_to_median, log_likelihood
from scipy import stats
from scipy.special import expit, logit

from sslzoo import SpikeSlabHMC, SSLGraphical, find_mode, ssl_group_prior, ssl_prior
from tests.exact.data import orthonormal

KEY = jax.random.key(0)
LABELS = np.array(["b", "b", "a", "c", "c", "c"])


def grouped(X, y=None):
    beta = ssl_group_prior("beta", LABELS, lambda0=60.0)
    sigma = numpyro.sample("sigma", dist.HalfNormal(2.0))
    with numpyro.plate("rows", len(X)):
        numpyro.sample("y", dist.Normal(X @ beta, sigma), obs=y)


@pytest.mark.arviz
@pytest.mark.slow
def test_from_a_mode_to_a_posterior_and_on_to_other_tools(rng):
    X = rng.standard_normal((100, 6))
    y = X[:, 0] - X[:, 1] + rng.standard_normal(100)
    mode = find_mode(grouped, X, y)
    assert list(np.flatnonzero(mode["beta"])) == [0, 1]
    kernel = SpikeSlabHMC(grouped, init_strategy=mode.init_strategy)
    assert_allclose(kernel.init(KEY, 9, None, (X, y)).z["beta"], mode["beta"], atol=1e-4)

    mcmc = MCMC(kernel, num_warmup=100, num_samples=200, progress_bar=False, jit_model_args=True)
    mcmc.run(KEY, X, y)
    draws = mcmc.get_samples()
    assert set(draws) == {"beta", "beta_base", "beta_theta", "beta_inclusion", "sigma"}
    theta = draws["beta_theta"]
    for j, label in enumerate("abc"):
        m = np.sum(label == LABELS)
        size = np.sqrt(m) * np.linalg.norm(draws["beta"][:, label == LABELS], axis=1)
        expected = expit(logit(theta) - m * np.log(60.0) + 59.0 * size)
        assert_allclose(draws["beta_inclusion"][:, j], expected, atol=1e-4)
    terms = stats.norm.logpdf(y, draws["beta"] @ X.T, draws["sigma"][:, None])
    assert_allclose(log_likelihood(grouped, draws, X, y)["y"], terms, atol=1e-3)
    assert_array_equal(Predictive(grouped, draws)(KEY, X[:3])["beta"], draws["beta"])
    result = az.from_numpyro(mcmc, log_likelihood=True)
    assert_allclose(result.log_likelihood["y"][0], terms, atol=1e-3)
    assert not result.sample_stats["diverging"].any()


@pytest.mark.slow
def test_parallel_chains_and_constrained_sites():
    """With no data the posterior is the prior. JAX must be told of the devices before it starts."""
    code = """
import jax, numpy as np, numpyro, numpyro.distributions as dist, sslzoo
numpyro.set_host_device_count(2)
def model():
    shares = numpyro.sample("shares", dist.Dirichlet(np.array([2.0, 3.0, 5.0])))
    sslzoo.ssl_prior("beta", (2, 3), theta=shares)
mcmc = numpyro.infer.MCMC(
    sslzoo.SpikeSlabHMC(model), num_warmup=200, num_samples=4000, num_chains=2, progress_bar=False
)
mcmc.run(jax.random.PRNGKey(0))
draws = mcmc.get_samples(group_by_chain=True)
print(mcmc.chain_method, *draws["beta_inclusion"].mean(axis=(0, 1)).ravel())
"""
    method, *inclusion = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert method == "parallel"
    assert_allclose(np.array(inclusion, float), [0.2, 0.3, 0.5] * 2, atol=0.03)


@pytest.mark.slow
def test_with_equal_rates_the_mode_of_the_group_prior_is_the_group_lasso(rng):
    X = orthonormal(rng.standard_normal((50, 6)))
    target = np.array([1.0, -0.5, 0.1, 0.05, 0.1, -0.1])

    def model():
        beta = ssl_group_prior("beta", LABELS, lambda0=10.0, lambda1=10.0, theta=0.5)
        numpyro.sample("y", dist.Normal(X @ beta), obs=X @ target)

    shrunk = target[:2] * (1 - np.sqrt(2) * 10 / 50 / np.linalg.norm(target[:2]))
    assert_allclose(find_mode(model)["beta"], [*shrunk, 0, 0, 0, 0], atol=1e-4)


def beside_a_prior(statement):
    def model():
        ssl_prior("beta", 2, theta=0.5)
        statement()

    return model


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: numpyro.sample("x", dist.Normal()), "no coefficients declared with ssl_prior"),
        (beside_a_prior(lambda: numpyro.sample("k", dist.Poisson(2.0))), "'k' is discrete"),
        (beside_a_prior(lambda: numpyro.param("w", 1.0)), "'w' is a numpyro.param"),
        (beside_a_prior(lambda: numpyro.plate("rows", 9, 3)), "'rows' subsamples"),
        (handlers.scale(beside_a_prior(tuple), 2.0), "prior of 'beta' is scaled"),
    ],
)
def test_a_model_that_the_kernel_cannot_take_is_refused_with_the_cause(model, message):
    with pytest.raises(ValueError, match=message):
        SpikeSlabHMC(model).init(KEY, 10)


@pytest.mark.slow
def test_missing_data_is_refused():
    kernel = SpikeSlabHMC(grouped, init_strategy=init_to_median)
    with pytest.raises(ValueError, match="Check the data for NaN"):
        kernel.init(KEY, 10, None, (np.ones((3, 6)), np.full(3, np.nan)))


@pytest.mark.parametrize(
    ("groups", "options", "message"),
    [
        ([0, None], {}, r"no label at the positions \[1\]"),
        ([[0, 1]], {}, "one label for each coefficient"),
        ([0, 1], {"lambda0": np.ones(2)}, "share lambda0"),
    ],
)
def test_bad_groups_are_refused(groups, options, message):
    with pytest.raises(ValueError, match=message):
        ssl_group_prior("beta", groups, **options)


def test_a_model_that_is_no_regression_does_not_offer_hmc(rng):
    with pytest.raises(ValueError, match="method"):
        SSLGraphical().fit(rng.standard_normal((30, 3))).sample("hmc")


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [numpyro.infer.NUTS, SpikeSlabHMC])
def test_a_sampler_explores_a_theta_that_rounds_to_one(kernel):
    """In 32 bits it does so from w = 0.42. The posterior of w is its prior times about θ."""

    def model():
        w = numpyro.sample("w", dist.Normal(0.5, 0.2))
        beta = ssl_prior("beta", 3, theta=jax.nn.sigmoid(w * np.array([0.0, 40.0, 0.0])))
        numpyro.sample("y", dist.Normal(beta, 0.3), obs=np.array([0.1, 2.0, -0.1]))

    mcmc = MCMC(kernel(model), num_warmup=300, num_samples=2000, progress_bar=False)
    mcmc.run(jax.random.key(0))
    grid = np.linspace(-1, 2, 3001)
    exact = np.average(grid, weights=stats.norm.pdf(grid, 0.5, 0.2) * expit(40 * grid))
    assert mcmc.get_samples()["w"].mean() == pytest.approx(exact, abs=0.03)
    assert mcmc.get_samples()["beta"][:, 0].std() > 0.1
