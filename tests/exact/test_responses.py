"""The samplers for wild rows, quantiles, grades and many classes, against exact posteriors."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, log_softmax

from sslzoo import SSLClassifier, SSLGeneralizedLinear, SSLGroup
from tests.exact import data, densities
from tests.exact.compare import assert_same_posterior, gibbs_draws
from tests.exact.oracle import each_draw, exact_posterior, supports

pytestmark = [pytest.mark.exact, pytest.mark.slow]

A, B = 2.0, 1.3
PRIOR = {"lambda0": 30.0, "lambda1": 1.0, "a": A, "b": B}


def prior(in_slab, beta, logit_theta):
    """Of units of equal size, with the quantities that every model has."""
    theta, labels = (
        expit(logit_theta),
        np.arange(in_slab.size).repeat(beta.shape[1] // in_slab.size),
    )
    log_density = densities.group_spike_and_slab(beta, labels, in_slab, theta, 30.0, 1.0)
    log_density += densities.beta_on_logit(logit_theta, A, B)
    return log_density, {"inclusion": each_draw(in_slab, beta), "theta": theta}


def check_located(fit, Z, y, weights, rows, further):
    spread = fit._state.response.spread  # the fit chooses the scale of σ's prior

    def model(in_slab, beta, intercept, logit_theta, log_sigma, **others):
        log_density, quantities = prior(in_slab, beta, logit_theta)
        terms, own_prior, own = rows(y - intercept - beta @ Z.T, np.exp(log_sigma), **others)
        log_density += terms @ weights + own_prior
        log_density += densities.half_cauchy_on_log(log_sigma - np.log(spread))
        quantities |= {"beta": beta, "intercept": intercept, "sigma": np.exp(log_sigma)}
        return log_density, quantities | own

    sizes = dict.fromkeys(["intercept", "logit_theta", "log_sigma", *further], 1) | {"beta": 2}
    posterior = exact_posterior(model, supports(2), sizes, 300_000)
    assert_same_posterior(gibbs_draws(fit, 15_000), posterior)


def wild_rows():
    rng = np.random.default_rng(1)
    weights = rng.choice([1.0, 2.0], 20)
    Z = data.standardized(data.correlated_columns(rng, 20, 2, 0.5), weights)[0]
    return Z, 0.45 * Z[:, 0] + rng.standard_normal(20) + 9 * (np.arange(20) < 2), weights


def test_student():
    Z, y, weights = wild_rows()
    fit = SSLGeneralizedLinear(family="student", scale_y=False, **PRIOR).fit(Z, y, weights)

    def rows(residual, sigma, log_df):
        own = densities.gamma_on_log(-log_df, 2.0, 30.0)
        return stats.t.logpdf(residual, np.exp(log_df), 0, sigma), own, {"df": np.exp(log_df)}

    check_located(fit, Z, y, weights, rows, ["log_df"])


def test_quantile():
    Z, y, weights = wild_rows()
    fit = SSLGroup(family="quantile", quantile=0.3, scale_y=False, **PRIOR).fit(Z, y, weights)

    def rows(residual, sigma):
        loss = np.maximum(0.3 * residual, -0.7 * residual)
        return -fit.likelihood_power_ * (loss / sigma + np.log(sigma)), 0.0, {}

    check_located(fit, Z, y, weights, rows, [])


def test_grades_that_are_nearly_separated():
    """So that the stretch of the coefficients and the gaps does real work."""
    rng = np.random.default_rng(2)
    Z = data.standardized(data.correlated_columns(rng, 24, 2, 0.5))[0]
    y = np.digitize(3 * Z[:, 0] + rng.logistic(size=24), [-2.5, 0, 2.5])
    fit = SSLClassifier(ordered=True, **PRIOR).fit(Z, y)

    def model(in_slab, beta, logit_theta, lowest, log_gaps):
        log_density, quantities = prior(in_slab, beta, logit_theta)
        cuts = np.hstack([lowest, np.exp(log_gaps)]).cumsum(axis=1)
        ends = np.pad(cuts, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        chances = expit(ends[:, y + 1] - beta @ Z.T) - expit(ends[:, y] - beta @ Z.T)
        log_density += np.log(chances).sum(axis=1) + densities.half_cauchy_on_log(log_gaps / 2)
        return log_density, quantities | {"beta": beta, "cutpoints": cuts}

    sizes = {"beta": 2, "logit_theta": 1, "lowest": 1, "log_gaps": 2}
    posterior = exact_posterior(model, supports(2), sizes, 300_000)
    assert_same_posterior(gibbs_draws(fit, 15_000), posterior)


def test_three_classes():
    rng = np.random.default_rng(3)
    weights = rng.choice([1.0, 2.0], 30)
    X = data.in_odd_units(data.correlated_columns(rng, 30, 2, 0.5))
    Z, center, scale = data.standardized(X, weights)
    y = (np.outer(Z[:, 0], [0.5, 0, -0.5]) + rng.gumbel(size=(30, 3))).argmax(axis=1)
    fit = SSLClassifier(**PRIOR).fit(X, y, weights)
    angles = 0.4 + 2 * np.pi * np.arange(3) / 3
    triangle = np.stack([np.cos(angles), np.sin(angles)]) / np.sqrt(3)  # whose edges are 1

    def model(in_slab, beta, logit_theta, intercept):
        log_density, quantities = prior(in_slab, beta, logit_theta)
        coef, level = (beta.reshape(-1, 2, 2) @ triangle).mT, intercept @ triangle
        logs = log_softmax(level[..., None] + coef @ Z.T, axis=1)
        log_density += logs[:, y, np.arange(30)] @ weights
        user = {"beta": coef / scale, "intercept": level - coef @ (center / scale)}
        return log_density, quantities | user

    sizes = {"beta": 4, "logit_theta": 1, "intercept": 2}
    posterior = exact_posterior(model, supports(2), sizes, 300_000)
    assert_same_posterior(gibbs_draws(fit, 15_000), posterior)
