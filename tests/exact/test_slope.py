"""The Gibbs sampler of adaptive Bayesian SLOPE against the exact posterior."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from sslzoo import SSLSlope
from tests.exact import data, densities
from tests.exact.compare import assert_same_posterior, gibbs_draws
from tests.exact.oracle import each_draw, exact_posterior, supports

pytestmark = [pytest.mark.exact, pytest.mark.slow]

FDR = 0.1
A = 1.0
B = 3.0


def sorted_l1_prior(beta, in_slab, ratio, log_sigma, n):
    """The density of β given the rest. The k-th largest size pays the k-th threshold."""
    p = beta.shape[1]
    thresholds = stats.norm.ppf(1 - FDR * np.arange(1, p + 1) / (2 * p))
    factors = np.where(in_slab, ratio, 1) / np.exp(log_sigma)
    ascending = np.sort(factors * np.abs(beta), axis=1)
    return np.log(factors).sum(axis=1) - np.sqrt(n) * ascending @ thresholds[::-1]


def test_complete_columns():
    rng = np.random.default_rng(10)
    n = 40
    X = data.in_odd_units(data.correlated_columns(rng, n, 3, 0.5))
    y = data.response_with_t_values(rng, X, [3.5, 0.5, -2.5])
    fit = SSLSlope(fdr=FDR, a=A, b=B).fit(X, y)
    Z, _, x_scale = data.standardized(X)
    response, _, y_scale = data.standardized(y)

    def model(in_slab, beta, logit_theta, logit_ratio, log_sigma):
        theta = expit(logit_theta)
        ratio = expit(logit_ratio)
        log_density = (
            densities.gaussian_regression(Z, response, beta, log_sigma)
            + sorted_l1_prior(beta, in_slab, ratio, log_sigma, n)
            + densities.indicators(in_slab, theta)
            + densities.beta_on_logit(logit_theta, A, B)
            + densities.beta_on_logit(logit_ratio, 1, 1)
            + densities.half_cauchy_on_log(log_sigma)
        )
        return log_density, {
            "inclusion": each_draw(in_slab, beta),
            "beta": beta * y_scale / x_scale,
            "sigma": np.exp(log_sigma) * y_scale,
            "theta": theta,
            "ratio": ratio,
        }

    sizes = {"beta": 3, "logit_theta": 1, "logit_ratio": 1, "log_sigma": 1}
    posterior = exact_posterior(model, supports(3), sizes, 500_000)
    assert_same_posterior(gibbs_draws(fit, 15_000), posterior)
