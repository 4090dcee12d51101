"""A value given for the coefficients acts as it would without their stretched copy."""

import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from numpyro import handlers
from numpyro.contrib.control_flow import scan
from numpyro.infer import NUTS, Predictive, Trace_ELBO, init_to_median, init_to_value
from numpyro.infer.inspect import get_model_relations
from numpyro.infer.util import log_density
from scipy import stats

from sslzoo import ssl_group_prior, ssl_prior

KEY = jax.random.key(0)
BETA = np.array([0.0, 2.0, 0.03])
SPIKES = np.array([20.0, 50.0, 90.0, 30.0])
SERIES = np.linspace(-0.2, 0.9, 12).reshape(4, 3)


def log_prior(beta, spike=50.0):
    mixture = 0.2 * stats.laplace.pdf(beta) + 0.8 * stats.laplace.pdf(beta, scale=1 / spike)
    return np.log(mixture).sum()


LOG_JOINT = log_prior(BETA) + 3 * stats.norm.logpdf(0, scale=0.3)


def means():
    beta = ssl_prior("beta", 3, theta=0.2)
    numpyro.sample("y", dist.Normal(beta, 0.3), obs=BETA)
    return beta


def walk(steps=4, prior=lambda spike: ssl_prior("beta", 3, lambda0=spike, theta=0.2)):
    return scan(lambda carry, spike: (carry, prior(spike)), 0.0, jnp.resize(SPIKES, steps))[1]


def start_of(model, strategy):
    kernel = NUTS(model, init_strategy=strategy)
    with warnings.catch_warnings(action="error"):
        return kernel.init(KEY, 10, model_args=(), model_kwargs={}).z, kernel


@pytest.mark.parametrize(("model", "value"), [(means, BETA), (walk, jnp.array(SERIES))])
def test_nuts_starts_where_init_to_value_says(model, value):
    position, kernel = start_of(model, init_to_value(values={"beta": value}))
    assert list(position) == ["beta_base"]
    assert_allclose(kernel.postprocess_fn((), {})(position)["beta"], value, atol=1e-4)


def guide():
    numpyro.sample("beta", dist.Delta(BETA, event_dim=1))


def if_it_is_beta(site):
    return BETA if site["type"] == "sample" and site["name"] == "beta" else None


@pytest.mark.parametrize(
    "handler",
    [
        partial(handlers.substitute, data={"beta": BETA}),
        partial(handlers.substitute, data={"beta": BETA, "beta_base": np.ones(3)}),
        partial(handlers.substitute, substitute_fn=if_it_is_beta),
        partial(handlers.condition, data={"beta": BETA}),
        partial(handlers.condition, condition_fn=if_it_is_beta),
        lambda model: handlers.replay(model, handlers.trace(handlers.seed(guide, 0)).get_trace()),
    ],
    ids=["substitute", "beside a copy", "substitute_fn", "condition", "condition_fn", "replay"],
)
def test_a_handler_sets_the_coefficients_and_the_density_is_theirs(handler):
    density, trace = log_density(handler(means), (), {}, {})
    assert_allclose(trace["beta"]["value"], BETA)
    assert_allclose(density, LOG_JOINT, atol=1e-4)


def test_a_guide_may_name_the_coefficients():
    assert_allclose(Trace_ELBO().loss(KEY, {}, means, guide), -LOG_JOINT, atol=1e-4)


def test_the_gradient_is_that_of_their_density():
    beta, step = np.array([-0.01, 2.0, 0.03]), 1e-6 * np.eye(3)
    found = jax.grad(lambda x: log_density(means, (), {}, {"beta": x})[0])(beta)
    expected = [(log_prior(beta + h) - log_prior(beta - h)) / 2e-6 for h in step]
    assert_allclose(found, expected + (BETA - beta) / 0.09, rtol=1e-3)


def test_the_copy_alone_has_its_own_density():
    """Within the spike du/dβ = 25 exp(−25|β|), so u = 1 − exp(−25β)."""
    beta = np.array([0.0, 0.01, 0.03])
    model = partial(ssl_prior, "beta", 3, theta=0.2)
    density, trace = log_density(model, (), {}, {"beta_base": 1 - np.exp(-25 * beta)})
    assert_allclose(trace["beta"]["value"], beta, atol=1e-6)
    assert_allclose(density, log_prior(beta) - np.sum(np.log(25) - 25 * beta), atol=1e-4)


def test_what_answers_for_every_site_or_knows_only_the_copy_is_left_to_it():
    draws = {"beta_base": np.array([0.5, 0.0, -0.5]), "y": BETA}
    for function in (
        lambda site: draws["beta_base"] if site["type"] == "sample" else None,
        lambda site: draws[site["name"]] if site["type"] == "sample" else None,
    ):
        trace = handlers.trace(handlers.substitute(means, substitute_fn=function)).get_trace()
        assert_allclose(trace["beta_base"]["value"], draws["beta_base"])
    assert_allclose(handlers.replay(means, trace)(), trace["beta"]["value"])
    assert list(start_of(means, init_to_median)[0]) == ["beta_base"]


@pytest.mark.parametrize("handler", [handlers.condition, handlers.substitute])
@pytest.mark.parametrize("grouped", [False, True])
def test_a_series_reaches_a_prior_inside_scan(handler, grouped):
    def prior(spike):
        if grouped:  # groups of one have the same density
            return ssl_group_prior("beta", [0, 1, 2], lambda0=spike, theta=0.2)
        return ssl_prior("beta", 3, lambda0=spike, theta=0.2)

    model = handler(partial(walk, prior=prior), {"beta": jnp.array(SERIES)})
    assert_allclose(model(), SERIES, atol=1e-6)
    expected = log_prior(SERIES, SPIKES[:, None])
    assert_allclose(log_density(model, (), {}, {})[0], expected, rtol=1e-5)


def test_a_plate_inside_scan():
    def prior(spike):
        with numpyro.plate("site", 2):
            return ssl_prior("beta", 3, lambda0=spike, theta=0.2)

    given = jnp.stack([SERIES, -0.1 * SERIES], axis=1)
    density = log_density(partial(walk, prior=prior), (), {}, {"beta": given})[0]
    assert_allclose(density, log_prior(given, SPIKES[:, None, None]), rtol=1e-5)


def test_a_forecast_keeps_the_given_steps_and_draws_the_others():
    beta = Predictive(walk, {"beta": np.stack([SERIES, SERIES])})(KEY, 6)["beta"]
    assert_allclose(beta[:, :4], [SERIES, SERIES], atol=1e-6)
    assert np.unique(beta[:, 4:]).size == 12


def test_the_graph_of_a_model_leads_through_the_copy():
    parents = get_model_relations(means)["sample_sample"]
    assert parents == {"beta_base": [], "beta": ["beta_base"], "y": ["beta"]}
