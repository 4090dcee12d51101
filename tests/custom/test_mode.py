import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import log_density
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.preprocessing import scale

from sslzoo import SSLRegressor, find_mode, ssl_prior
from sslzoo.distributions import SpikeSlabLaplace
from sslzoo.models import linear
from tests.helpers import correlated, sparse_problem


@pytest.mark.parametrize(("p", "signals"), [(12, [2, -1.5, 1]), (250, [100, 10, 1, 1, 1])])
def test_on_the_linear_model_it_agrees_with_the_estimator(rng, p, signals):
    X = scale(correlated(rng, 80, p))
    y = scale(X[:, : 2 * len(signals) : 2] @ signals + 0.5 * rng.standard_normal(80))
    fit = SSLRegressor(lambda1=1.0).fit(X, y)
    mode = find_mode(linear, X, y, lambda0=fit.lambda0_, flat_scale=np.inf)
    assert_array_equal(mode["beta"] != 0, fit.support_)
    assert_allclose(mode["beta"], fit.coef_, atol=1e-6)
    assert_allclose([mode["sigma"], mode["theta"]], [fit.sigma_, fit.theta_], rtol=1e-4)
    assert_allclose(mode.log_posterior, fit.log_posterior_)


def student(X, y):
    beta = ssl_prior("beta", X.shape[1], lambda0=100.0, theta=0.05)
    sigma = numpyro.sample("sigma", dist.HalfNormal(1.0))
    intercept = numpyro.sample("intercept", dist.Normal(0, 10))
    numpyro.sample("y", dist.StudentT(3.0, intercept + X @ beta, sigma), obs=y)


@pytest.mark.slow
def test_student_t_regression_resists_outliers_and_starts_nuts(rng):
    X, y = sparse_problem(rng, p=20)
    y[:6] += 40
    mode = find_mode(student, X, y=y)
    assert_array_equal(np.flatnonzero(mode["beta"]), [0, 3, 6])

    def loss(x):
        beta, intercept, sigma = x[:3], x[3], np.exp(x[4])
        value = stats.t.logpdf(y, 3, intercept + X[:, [0, 3, 6]] @ beta, sigma).sum()
        return -value + np.abs(beta).sum() + intercept**2 / 200 + sigma**2 / 2 - x[4]

    ours = [*mode["beta"][[0, 3, 6]], mode["intercept"], np.log(mode["sigma"])]
    assert_allclose(ours, minimize(loss, [2, -1.5, 1, 3, 0]).x, atol=1e-4)

    # With a tiny step, the first draw is the starting point.
    kernel = NUTS(student, step_size=1e-6, max_tree_depth=1, init_strategy=mode.init_strategy)
    mcmc = MCMC(kernel, num_warmup=0, num_samples=1, progress_bar=False)
    mcmc.run(jax.random.key(0), X, y)
    for name in ("beta", "sigma", "intercept"):
        assert_allclose(mcmc.get_samples()[name][0], mode[name], atol=1e-3)


def test_logistic_regression_with_random_intercepts(rng):
    X, clinic, effects = correlated(rng, 900, 40), np.arange(900) % 15, rng.standard_normal(15)
    y = rng.random(900) < expit(effects[clinic] + X[:, [0, 9, 20]] @ [1.0, -1.0, 0.8])

    def model():
        beta = ssl_prior("beta", 40, lambda0=80.0)
        spread = numpyro.sample("spread", dist.HalfNormal(1.0))
        with numpyro.plate("clinic", 15):
            effect = numpyro.deterministic("effect", spread * numpyro.sample("z", dist.Normal()))
        numpyro.sample("y", dist.Bernoulli(logits=effect[clinic] + X @ beta), obs=y)

    mode = find_mode(model)
    assert_array_equal(np.flatnonzero(mode["beta"]), [0, 9, 20])
    assert np.corrcoef(mode["effect"], effects)[0, 1] > 0.85
    assert 0.02 < mode["beta_theta"] < 0.08


def test_several_sites_matrices_scopes_and_the_bare_distribution(rng):
    truth = np.array([[3.0, 0.0, 0.0], [0.0, 0.0, -4.0]])
    y = truth + 0.1 * rng.standard_normal((2, 3))

    def model():
        with numpyro.handlers.scope(prefix="part"):
            matrix = ssl_prior("B", (2, 3), lambda0=jnp.array([60.0, 70.0, 80.0]), theta=0.2)
        with numpyro.plate("j", 3):
            vector = numpyro.sample("v", SpikeSlabLaplace(60.0, 2.0, 0.2))
        numpyro.sample("y", dist.Normal(matrix, 0.1), obs=y)
        numpyro.sample("w", dist.Normal(vector, 0.1), obs=y[1])

    mode = find_mode(model)
    # In the slab a normal mean is soft-thresholded at σ²λ1.
    assert_allclose(mode["part/B"], (y - 0.01 * np.sign(y)) * (truth != 0), atol=1e-6)
    assert_allclose(mode["v"], [0, 0, y[1, 2] + 0.02], atol=1e-6)


def test_models_it_cannot_handle_are_explained():
    def discrete():
        ssl_prior("beta", 2)
        numpyro.sample("k", dist.Bernoulli(0.5))

    with pytest.raises(ValueError, match="'k' is discrete"):
        find_mode(discrete)
    with pytest.raises(ValueError, match="no coefficients declared"):
        find_mode(lambda: numpyro.sample("x", dist.Normal()))
    with pytest.raises(ValueError, match=r"NaN|invalid|Out-of-support"):
        find_mode(linear, np.eye(3), np.array([1.0, np.nan, 0.0]))
    with pytest.raises(ValueError, match="lambda0 must be at least lambda1"):
        find_mode(lambda: ssl_prior("beta", 2, lambda0=0.04, lambda1=0.5))


def test_arrays_that_32_bit_code_has_used_give_the_same_mode(rng):
    X, y = sparse_problem(rng, n=40, p=7)

    def model():
        beta = ssl_prior("beta", 7, theta=0.2)
        numpyro.sample("y", dist.Normal(3 + X @ beta, 0.5), obs=y)

    mode = find_mode(model)
    density = jax.jit(lambda values: log_density(model, (), {}, values)[0])
    narrow = {name: x.astype(np.float32) for name, x in mode.values.items()}
    assert np.isfinite(density(narrow))  # which needs the stretched site too
    assert_allclose(find_mode(model)["beta"], mode["beta"], rtol=1e-12)


def test_a_prior_that_is_scaled_or_would_split_theta_is_refused(rng):
    def plated():
        with numpyro.plate("p", 3):
            ssl_prior("beta", ())

    with pytest.raises(ValueError, match="outside the plate"):
        find_mode(plated)
    with pytest.raises(ValueError, match="is scaled"):
        find_mode(numpyro.handlers.scale(student, 2.0), *sparse_problem(rng))
