"""The causal model's Gibbs sampler against the exact posterior."""

import numpy as np
import pytest
from scipy.special import expit

from sslzoo import SSLCausal
from tests.exact import data, densities
from tests.exact.compare import assert_same_posterior, gibbs_draws
from tests.exact.oracle import each_draw, exact_posterior, supports, with_learned_slab

pytestmark = [pytest.mark.exact, pytest.mark.slow]


def confounded_study(t_values):
    rng = np.random.default_rng(9)
    X = data.correlated_columns(rng, 80, 4, 0.3)
    treatment = rng.binomial(1, expit(X[:, 0])).astype(float)
    columns = np.column_stack([X, treatment])
    y = data.response_with_t_values(rng, columns, [*t_values, 3.0])
    return data.in_odd_units(X), treatment, y


def check_causal(family, X, treatment, y, *, lambda0, weight, a, b, lambda1=1.0):
    fit = SSLCausal(
        family=family, confounders=[0, 1], weight=weight, lambda0=lambda0, lambda1=lambda1, a=a,
        b=b, standardize=True, scale_y=True,
    ).fit(X, y, treatment=treatment)  # fmt: skip
    Z, _, x_scale = data.standardized(X)
    response, _, y_scale = data.standardized(y)
    powers = np.array([weight, weight, 1, 1])

    def prior(in_slab, beta, logit_theta, lambda1):
        theta = expit(logit_theta)
        log_density = densities.spike_and_slab(beta, in_slab, theta**powers, lambda0, lambda1)
        log_density += densities.beta_on_logit(logit_theta, a, b)
        return log_density, {"inclusion": each_draw(in_slab, beta), "theta": theta}

    def gaussian(in_slab, beta, logit_theta, tau, log_sigma, lambda1=lambda1):
        log_density, quantities = prior(in_slab, beta, logit_theta, lambda1)
        columns = np.column_stack([Z, treatment])
        coefficients = np.hstack([beta, tau])
        log_density += densities.gaussian_regression(columns, response, coefficients, log_sigma)
        log_density += densities.half_cauchy_on_log(log_sigma)
        quantities["beta"] = beta * y_scale / x_scale
        quantities["sample_ate"] = tau * y_scale
        quantities["sigma"] = np.exp(log_sigma) * y_scale
        return log_density, quantities

    def logistic(in_slab, beta, logit_theta, tau, intercept, lambda1=lambda1):
        log_density, quantities = prior(in_slab, beta, logit_theta, lambda1)
        untreated = intercept + beta @ Z.T
        log_density += densities.binomial_rows(y, 1, untreated + tau * treatment).sum(axis=1)
        quantities["beta"] = beta / x_scale
        quantities["sample_ate"] = np.mean(expit(untreated + tau) - expit(untreated), axis=1)
        return log_density, quantities

    sizes = {"beta": 4, "logit_theta": 1, "tau": 1}
    model = gaussian if family == "gaussian" else logistic
    if lambda1 is None:
        model = with_learned_slab(model, 4.0, fit._state.top.slab.limit)
        sizes["logit_slab"] = 1
    if family == "gaussian":
        posterior = exact_posterior(model, supports(4), sizes | {"log_sigma": 1}, 300_000)
    else:
        posterior = exact_posterior(model, supports(4), sizes | {"intercept": 1}, 200_000)
    assert_same_posterior(gibbs_draws(fit, 10_000), posterior)


def test_a_gaussian_outcome():
    X, treatment, y = confounded_study([1.2, 0.5, 2.0, -1.8])
    check_causal("gaussian", X, treatment, y, lambda0=55.0, weight=0.2, a=2.0, b=1.4)


def test_a_binary_outcome():
    X, treatment, y = confounded_study([1.2, 0.5, 2.0, -1.8])
    above_median = (y > np.median(y)).astype(float)
    check_causal("binomial", X, treatment, above_median, lambda0=22.0, weight=0.3, a=2.0, b=1.4)


def test_a_theta_that_rests_on_the_indicators():
    """Most columns are in the slab against a sparse prior, so their count decides θ."""
    X, treatment, y = confounded_study([3.2, 3.0, 3.6, -3.6])
    check_causal("gaussian", X, treatment, y, lambda0=60.0, weight=0.6, a=1.0, b=4.0)


def test_a_learned_slab():
    X, treatment, y = confounded_study([1.2, 0.5, 2.0, -1.8])
    check_causal("gaussian", X, treatment, y, lambda0=55.0, weight=0.3, a=1.0, b=1.0, lambda1=None)
