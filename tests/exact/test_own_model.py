"""`SpikeSlabHMC` on hand-written models, against the exact posterior and the joint distribution."""

from functools import partial

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC
from scipy import stats
from scipy.special import expit, logit

from sslzoo import SpikeSlabHMC, ssl_group_prior, ssl_prior
from sslzoo.core.jax_models.flat_model import TracedModel
from sslzoo.core.jax_models.hmc.sampler import Sampler
from sslzoo.core.jax_models.hmc.tuning import survey_is_due
from tests.exact import data, densities
from tests.exact.compare import CHAINS, Z_LIMIT, WrongPosterior, assert_same_posterior
from tests.exact.oracle import each_draw, exact_posterior, supports, with_learned_slab

pytestmark = [pytest.mark.exact, pytest.mark.slow]


def kernel_draws(model, draws):
    mcmc = MCMC(
        SpikeSlabHMC(model), num_warmup=500, num_samples=draws, num_chains=CHAINS,
        chain_method="vectorized", progress_bar=False,
    )  # fmt: skip
    mcmc.run(jax.random.key(0))
    return {name: np.asarray(x, float) for name, x in mcmc.get_samples(True).items()}


@pytest.mark.usefixtures("optimised")
def test_uncentred_columns_and_a_learned_slab_in_32_bits():
    rng = np.random.default_rng(1)
    X = data.correlated_columns(rng, 60, 4, 0.8) + np.array([5.0, -3.0, 0.0, 10.0])
    y = data.response_with_t_values(rng, X, [3.0, 0.5, -3.0, 2.9])

    def ours():
        beta = ssl_prior("beta", 4, lambda1=None, lambda1_name="lambda1", b=2.0)
        intercept = numpyro.sample("intercept", dist.ImproperUniform(dist.constraints.real, (), ()))
        sigma = numpyro.sample("sigma", dist.HalfCauchy())
        numpyro.sample("y", dist.Normal(intercept + X @ beta, sigma), obs=y)

    def model(in_slab, beta, logit_theta, log_sigma, lambda1):
        theta = expit(logit_theta)
        log_density = (
            densities.gaussian_regression(X - X.mean(axis=0), y - y.mean(), beta, log_sigma)
            + densities.spike_and_slab(beta, in_slab, theta, 50.0, lambda1)
            + densities.beta_on_logit(logit_theta, 1.0, 2.0)
            + densities.half_cauchy_on_log(log_sigma)
        )
        quantities = {"beta": beta, "sigma": np.exp(log_sigma), "beta_theta": theta}
        return log_density, quantities | {"beta_inclusion": each_draw(in_slab, beta)}

    sizes = {"beta": 4, "logit_theta": 1, "log_sigma": 1, "logit_slab": 1}
    posterior = exact_posterior(with_learned_slab(model, 4.0, 5.0), supports(4), sizes, 500_000)
    assert_same_posterior(kernel_draws(ours, 20_000), posterior)


@pytest.mark.usefixtures("x64")
@pytest.mark.usefixtures("optimised")
def test_groups_beside_a_second_prior_whose_weight_is_computed():
    rng = np.random.default_rng(6)
    labels = np.array([1, 0, 1, 2, 2, 2])
    X = data.correlated_columns(rng, 60, 7, 0.5) + 0.5
    y = rng.binomial(1, expit(X @ [0.4, 0.5, -0.4, 0.3, -0.3, 0.2, 0.6]))

    def ours():
        theta = numpyro.sample("theta", dist.Beta(2.0, 1.3))
        beta = ssl_group_prior("beta", labels, lambda0=23.0, lambda1=2.0, theta=theta)
        last = ssl_prior("last", (1, 1), lambda0=15.0, theta=theta**2, reparam=False)
        intercept = numpyro.sample("intercept", dist.Normal(0.0, 2.0))
        eta = intercept + X[:, :6] @ beta + X[:, 6] * last[0, 0]
        numpyro.sample("y", dist.Bernoulli(logits=eta), obs=y)

    def model(in_slab, beta, last, logit_theta, intercept):
        theta = expit(logit_theta)
        eta = intercept + np.hstack([beta, last]) @ X.T
        log_density = (
            densities.binomial_rows(y, 1, eta).sum(axis=1)
            + densities.group_spike_and_slab(beta, labels, in_slab[:3], theta, 23.0, 2.0)
            + densities.spike_and_slab(last, in_slab[3:], theta**2, 15.0, 1.0)
            + densities.beta_on_logit(logit_theta, 2.0, 1.3)
            + stats.norm.logpdf(intercept[:, 0], scale=2.0)
        )
        return log_density, {
            "beta": beta,
            "last": last,
            "theta": theta,
            "intercept": intercept,
            "beta_inclusion": each_draw(in_slab[:3], beta),
            "last_inclusion": each_draw(in_slab[3:], beta),
        }

    sizes = {"beta": 6, "last": 1, "logit_theta": 1, "intercept": 1}
    assert_same_posterior(
        kernel_draws(ours, 10_000), exact_posterior(model, supports(4), sizes, 500_000)
    )


def test_an_iteration_keeps_the_joint_distribution():
    """A draw from the prior is one from the posterior, given data simulated from it.

    It must still be one after the sampler has moved it (Geweke, 2004). Replicates are independent.
    """
    rng = np.random.default_rng(0)
    count = 200_000
    X = 1.5 * data.correlated_columns(rng, 6, 6, 0.9) + 1.0

    def traced(y):
        def model():
            theta = numpyro.sample("theta", dist.Beta(2.0, 2.0))
            beta = ssl_prior("beta", 4, lambda0=8.0, theta=theta)
            pair = ssl_group_prior("pair", [0, 0], lambda0=6.0, theta=theta)
            intercept = numpyro.sample("intercept", dist.Normal())
            sigma = numpyro.sample("sigma", dist.LogNormal(0.0, 0.3))
            eta = intercept + X[:, :4] @ beta + X[:, 4:] @ pair
            numpyro.sample("y", dist.Normal(eta, sigma), obs=y)

        return Sampler(TracedModel(model), 0.8)

    theta = rng.beta(2.0, 2.0, (count, 1))
    slab = rng.random((count, 5)) < theta
    beta = rng.laplace(size=(count, 4)) / np.where(slab[:, :4], 1.0, 8.0)
    norm = rng.gamma(2.0, size=count) / np.where(slab[:, 4], 1.0, 6.0) / np.sqrt(2)
    angle = rng.uniform(0, 2 * np.pi, count)
    others = rng.normal(0.0, [1.0, 0.3], (count, 2))  # the intercept and log σ
    before = np.column_stack(
        [beta, norm * np.cos(angle), norm * np.sin(angle), others, logit(theta)]
    )
    y = before[:, 6:7] + before[:, :6] @ X.T + np.exp(before[:, 7:8]) * rng.normal(size=(count, 6))

    @jax.jit
    def tuned():
        """Settings that suit other data, so that they do not depend on any replicate."""
        sampler = traced(X[:, 0])
        state = sampler.begin(jax.random.key(1), np.zeros(9, np.float32), 100)
        return jax.lax.fori_loop(0, 100, lambda i, s: sampler.step(s, survey_is_due(100, i)), state)

    def moved(state, key, x, y):
        sampler = traced(y)
        coefficients, others = sampler.model.unravel(x)
        state = state._replace(z=coefficients | others, rng_key=key)
        state = jax.lax.fori_loop(0, 3, lambda _, s: sampler.step(s, False), state)
        return sampler.model.ravel(state.z)

    keys = jax.random.split(jax.random.key(0), count)
    after = np.asarray(jax.jit(jax.vmap(partial(moved, tuned())))(keys, before, y), float)
    assert (np.abs(after - before) > 1e-3).mean() > 0.9

    def statistics(x):
        misfit = ((y - x[:, 6:7] - x[:, :6] @ X.T) ** 2).sum(axis=1) * np.exp(-2 * x[:, 7])
        sizes = np.arctan(3 * np.abs(x))
        large = (np.abs(x[:, :6]) > 0.5).sum(axis=1)
        pairs = np.arctan(x * np.roll(x, 1, axis=1))
        totals = [misfit, sizes.sum(axis=1), np.abs(x[:, :6]).sum(axis=1), large, large**2]
        return np.column_stack([np.arctan(x), sizes, np.abs(x), pairs, *totals])

    scores = np.abs(stats.ttest_1samp(statistics(after) - statistics(before), 0.0).statistic)
    summary = f"largest |z| = {scores.max():.1f} of {scores.size}"
    print(summary)
    if not scores.max() < Z_LIMIT:
        raise WrongPosterior(summary)
