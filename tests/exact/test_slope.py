"""The Gibbs sampler of adaptive Bayesian SLOPE against the exact posterior."""

from functools import partial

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


def slope_posterior(X, y, log_likelihood, sizes):
    """`log_likelihood` takes the standardised β, log σ, and the parameters that `sizes` adds."""
    n, p = X.shape
    x_scale = np.nanstd(X, axis=0)
    y_scale = y.std()

    def model(in_slab, beta, logit_theta, logit_ratio, log_sigma, **others):
        theta = expit(logit_theta)
        ratio = expit(logit_ratio)
        log_density = (
            log_likelihood(beta, log_sigma, **others)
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

    sizes = {"beta": p, "logit_theta": 1, "logit_ratio": 1, "log_sigma": 1} | sizes
    return exact_posterior(model, supports(p), sizes, 500_000)


def test_complete_columns():
    rng = np.random.default_rng(10)
    X = data.in_odd_units(data.correlated_columns(rng, 40, 3, 0.5))
    y = data.response_with_t_values(rng, X, [3.5, 0.5, -2.5])
    fit = SSLSlope(fdr=FDR, a=A, b=B).fit(X, y)
    Z, _, _ = data.standardized(X)
    response, _, _ = data.standardized(y)
    posterior = slope_posterior(X, y, partial(densities.gaussian_regression, Z, response), {})
    assert_same_posterior(gibbs_draws(fit, 15_000), posterior)


def fitted_gap_variance(fit, row):
    """The variance of a row's missing first cell under the fit's model of X, to about 0.3%.

    No attribute holds it, but it adds β² times itself to the variance of a new response.
    """
    result = fit.sample(draws=500, random_state=1, n_jobs=1, progress=False)
    beta = result.posterior["beta"].values
    sigma = result.posterior["sigma"].values
    responses = fit.sample_predictive(result, np.tile(row, (2000, 1)), random_state=2).values
    return np.mean(responses.var(axis=-1, ddof=1) - sigma**2) / np.mean(beta[..., 0] ** 2)


def test_missing_cells():
    """The model of X is an estimate that `sample` holds fixed, so it is taken from the fit."""
    rng = np.random.default_rng(16)
    X = data.in_odd_units(data.correlated_columns(rng, 24, 2, 0.5))
    y = data.response_with_t_values(rng, X, [6.0, -2.5])
    missing = np.arange(24) < 8
    X[missing, 0] = np.nan
    fit = SSLSlope(fdr=FDR, a=A, b=B).fit(X, y)
    filled = (fit.impute(X) - np.nanmean(X, axis=0)) / np.nanstd(X, axis=0)
    gap_variance = missing * fitted_gap_variance(fit, X[0]) / np.nanvar(X[:, 0])
    response, _, _ = data.standardized(y)

    def gaps_integrated_out(beta, log_sigma, intercept):
        sd = np.sqrt(np.exp(2 * log_sigma) + gap_variance * beta[:, :1] ** 2)
        return densities.normal(response, intercept + beta @ filled.T, sd) - np.log(sd).sum(axis=1)

    posterior = slope_posterior(X, y, gaps_integrated_out, {"intercept": 1})
    assert_same_posterior(gibbs_draws(fit, 10_000), posterior)
