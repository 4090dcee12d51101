"""The group model's Gibbs sampler against the exact posterior."""

import numpy as np
import pytest
from scipy.special import expit

from sslzoo import SSLGroup
from tests.exact import data, densities
from tests.exact.compare import assert_same_posterior, gibbs_draws
from tests.exact.learned_groups import balanced, learned_prior, limit_of
from tests.exact.oracle import each_draw, exact_posterior, supports

pytestmark = [pytest.mark.exact, pytest.mark.slow]

LABELS = np.array([0, 1, 1, 2, 2, 2, 2])
LAMBDA1 = 2.0
A = 2.0
B = 1.3


def check_groups(family, X, y, *, lambda0):
    fit = SSLGroup(
        groups=LABELS, family=family, lambda0=lambda0, lambda1=LAMBDA1, a=A, b=B, standardize=True,
        scale_y=True,
    ).fit(X, y)  # fmt: skip
    Z, to_user = data.orthonormal_groups(X, LABELS)
    response, _, y_scale = data.standardized(y)

    def prior(in_slab, beta, logit_theta):
        theta = expit(logit_theta)
        log_density = densities.group_spike_and_slab(beta, LABELS, in_slab, theta, lambda0, LAMBDA1)
        log_density += densities.beta_on_logit(logit_theta, A, B)
        return log_density, {"inclusion": each_draw(in_slab, beta), "theta": theta}

    def gaussian(in_slab, beta, logit_theta, log_sigma):
        log_density, quantities = prior(in_slab, beta, logit_theta)
        log_density += densities.gaussian_regression(Z, response, beta, log_sigma)
        log_density += densities.half_cauchy_on_log(log_sigma)
        quantities["beta"] = y_scale * beta @ to_user
        quantities["sigma"] = y_scale * np.exp(log_sigma)
        return log_density, quantities

    def logistic(in_slab, beta, logit_theta, intercept):
        log_density, quantities = prior(in_slab, beta, logit_theta)
        log_density += densities.binomial_rows(y, 1, intercept + beta @ Z.T).sum(axis=1)
        quantities["beta"] = beta @ to_user
        quantities["intercept"] = intercept[:, 0] - quantities["beta"] @ X.mean(axis=0)
        return log_density, quantities

    sizes = {"beta": LABELS.size, "logit_theta": 1}
    if family == "gaussian":
        posterior = exact_posterior(gaussian, supports(3), sizes | {"log_sigma": 1}, 500_000)
    else:
        posterior = exact_posterior(logistic, supports(3), sizes | {"intercept": 1}, 500_000)
    assert_same_posterior(gibbs_draws(fit, 15_000), posterior)


def test_unequal_groups_with_a_gaussian_response():
    rng = np.random.default_rng(6)
    X = data.in_odd_units(data.correlated_columns(rng, 80, LABELS.size, 0.5))
    y = data.response_with_t_values(rng, X, [1.6, 1.4, -1.6, 1.5, -1.5, 1.2, 0.8])
    check_groups("gaussian", X, y, lambda0=50.0)


def test_unequal_groups_with_a_binary_response():
    rng = np.random.default_rng(6)
    X = data.correlated_columns(rng, 60, LABELS.size, 0.5)
    y = rng.binomial(1, expit(X @ [0.35, 0.3, -0.3, 0.2, -0.2, 0.2, 0.0]))
    check_groups("binomial", data.in_odd_units(X), y, lambda0=23.0)


def test_a_learned_slab_on_columns_divided_by_their_ranges():
    rng = np.random.default_rng(6)
    labels = np.array([0, 1, 1, 2, 2, 2])
    X = data.in_odd_units(data.correlated_columns(rng, 80, labels.size, 0.5))
    y = data.response_with_t_values(rng, X, [1.8, 1.4, -1.6, 1.5, -1.5, 1.2])
    fit = SSLGroup(groups=labels, lambda0=50.0, a=A, b=B).fit(X, y)
    limit = limit_of(fit)
    to_user = 1 / np.ptp(X, axis=0)
    for group in range(3):
        to_user[labels == group] *= balanced((X * to_user)[:, labels == group])[1]
    Z = (X - X.mean(axis=0)) * to_user
    response, _, y_scale = data.standardized(y)

    def model(in_slab, beta, logit_theta, log_sigma, logit_rate):
        theta = expit(logit_theta)
        log_density, rate = learned_prior(beta, labels, in_slab, theta, 50.0, logit_rate, limit)
        log_density += densities.beta_on_logit(logit_theta, A, B)
        log_density += densities.gaussian_regression(Z, response, beta, log_sigma)
        log_density += densities.half_cauchy_on_log(log_sigma)
        return log_density, {
            "inclusion": each_draw(in_slab, beta),
            "beta": y_scale * beta * to_user,
            "theta": theta,
            "sigma": y_scale * np.exp(log_sigma),
            "lambda1": rate,
        }

    sizes = {"beta": labels.size} | dict.fromkeys(["logit_theta", "log_sigma", "logit_rate"], 1)
    posterior = exact_posterior(model, supports(3), sizes, 500_000)
    assert_same_posterior(gibbs_draws(fit, 15_000), posterior)
