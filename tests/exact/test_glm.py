"""The Gibbs sampler of the generalized linear models against the exact posterior."""

import numpy as np
import pytest
from scipy.special import betaln, expit, gammaln

from sslzoo import SSLGeneralizedLinear
from tests.exact import data, densities
from tests.exact.compare import assert_same_posterior, gibbs_draws
from tests.exact.oracle import each_draw, exact_posterior, supports, with_learned_slab

pytestmark = [pytest.mark.exact, pytest.mark.slow]

A = 2.0
B = 1.3


def gamma_rows(y, eta, dispersion):
    """The mean is exp(η), and the variance is the dispersion times its square."""
    shape = 1 / dispersion
    log_relative = np.log(y) - eta
    return shape * (np.log(shape) + log_relative - np.exp(log_relative)) - gammaln(shape)


def negative_binomial_rows(y, eta, dispersion):
    """The mean is μ = exp(η), and the variance is μ + dispersion · μ²."""
    shape = 1 / dispersion
    odds = dispersion * np.exp(eta)
    # Γ(y + shape) / Γ(shape) y!, in a form that stays accurate in the Poisson limit.
    counts, position = np.unique(y, return_inverse=True)
    log_ways = -betaln(counts + 1, shape) - np.log(counts + shape)
    return log_ways[:, position] + y * np.log(odds) - (y + shape) * np.log1p(odds)


DISPERSED = {"gamma": gamma_rows, "negative_binomial": negative_binomial_rows}


def weighted_rows(rng, n, intercept, coefficients):
    """X, weights, offsets, and the true linear predictor."""
    X = data.correlated_columns(rng, n, len(coefficients), 0.6)
    weights = rng.choice([1.0, 2.0], n)
    offset = rng.normal(0, 0.3, n)
    return data.in_odd_units(X), weights, offset, intercept + offset + X @ coefficients


def check_glm(family, X, y, weights, offset, *, lambda0, lambda1=1.0, trials=None, draws=10_000):
    fit = SSLGeneralizedLinear(
        family=family, lambda0=lambda0, lambda1=lambda1, a=A, b=B, standardize=True
    ).fit(X, y, weights, offset=offset, trials=trials)
    Z, center, scale = data.standardized(X, weights)

    def model(in_slab, beta, intercept, logit_theta, log_root_dispersion=None, lambda1=lambda1):
        theta = expit(logit_theta)
        eta = intercept + offset + beta @ Z.T
        log_density = densities.spike_and_slab(beta, in_slab, theta, lambda0, lambda1)
        log_density += densities.beta_on_logit(logit_theta, A, B)
        quantities = {
            "inclusion": each_draw(in_slab, beta),
            "beta": beta / scale,
            "intercept": intercept[:, 0] - beta @ (center / scale),
            "theta": theta,
        }
        if family == "binomial":
            return log_density + densities.binomial_rows(y, trials, eta) @ weights, quantities
        dispersion = np.exp(2 * log_root_dispersion)
        log_density += DISPERSED[family](y, eta, dispersion) @ weights
        log_density += densities.half_cauchy_on_log(log_root_dispersion)
        # Rounding swamps the likelihood below this, where the prior has a mass of 1e-6.
        log_density[dispersion[:, 0] < 1e-12] = -np.inf
        return log_density, quantities | {"dispersion": dispersion}

    p = X.shape[1]
    sizes = {"beta": p, "intercept": 1, "logit_theta": 1}
    if lambda1 is None:
        model = with_learned_slab(model, 4.0, fit._state.top.slab.limit, 0.5)
        sizes["logit_slab"] = 1
    if family in DISPERSED:
        sizes["log_root_dispersion"] = 1
    posterior = exact_posterior(model, supports(p), sizes, 30 * draws)
    assert_same_posterior(gibbs_draws(fit, draws), posterior)


def test_gamma():
    rng = np.random.default_rng(1)
    X, weights, offset, eta = weighted_rows(rng, 40, 0.5, [0.0, 0.0, -0.1])
    y = rng.gamma(2.0, np.exp(eta) / 2.0)
    check_glm("gamma", X, y, weights, offset, lambda0=75.0)


def test_negative_binomial():
    rng = np.random.default_rng(2)
    X, weights, offset, eta = weighted_rows(rng, 40, 0.5, [0.25, 0.0, -0.2])
    y = rng.poisson(rng.gamma(2.0, np.exp(eta) / 2.0))
    check_glm("negative_binomial", X, y, weights, offset, lambda0=50.0)


def test_negative_binomial_on_poisson_counts():
    rng = np.random.default_rng(3)
    X, weights, offset, eta = weighted_rows(rng, 40, 1.0, [0.15, 0.0, -0.1])
    y = rng.poisson(np.exp(eta))
    check_glm("negative_binomial", X, y, weights, offset, lambda0=75.0)


def test_binomial_with_trials():
    rng = np.random.default_rng(4)
    X, weights, offset, eta = weighted_rows(rng, 40, 0.5, [0.35, 0.0, -0.3])
    trials = rng.integers(1, 12, 40)
    y = rng.binomial(trials, expit(eta))
    check_glm("binomial", X, y, weights, offset, lambda0=55.0, trials=trials)


def check_nearly_separated(lambda0, lambda1):
    """Ten binary rows, nearly separated, so that the Metropolis corrections do real work."""
    X = data.correlated_columns(np.random.default_rng(5), 10, 2, 0.6)
    y = np.zeros(10)
    y[np.argsort(X[:, 0])[[6, 8, 9]]] = 1
    ones = np.ones(10)
    offset = np.zeros(10)
    check_glm(
        "binomial", X, y, ones, offset, lambda0=lambda0, lambda1=lambda1, trials=ones, draws=25_000
    )


def test_a_likelihood_that_is_far_from_quadratic():
    check_nearly_separated(lambda0=10.0, lambda1=1.0)


def test_a_spike_so_wide_that_the_coordinate_step_does_the_work():
    """Under a narrow spike the moves on the signals redraw all that step did, and hide errors."""
    check_nearly_separated(lambda0=0.6, lambda1=0.5)


def test_a_learned_slab_and_a_pair_of_near_copies():
    rng = np.random.default_rng(3)
    X = data.correlated_columns(rng, 50, 3, 0.98)
    trials = np.full(50, 6.0)
    y = rng.binomial(6, expit(X @ [1.6, -1.6, 0.0])).astype(float)
    check_glm(
        "binomial", data.in_odd_units(X), y, np.ones(50), np.zeros(50), lambda0=45.0, lambda1=None,
        trials=trials,
    )  # fmt: skip
