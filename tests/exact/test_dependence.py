"""The samplers of random effects and serial errors, against the exact posterior.

The oracle integrates the effects out, by dense algebra or by quadrature, wherever it can.
"""

import numpy as np
import pytest
from scipy.special import expit, logsumexp, roots_hermitenorm

from sslzoo import SSLCox, SSLGeneralizedLinear, SSLGroup, SSLRegressor
from tests.exact import data, densities
from tests.exact.compare import assert_same_posterior, gibbs_draws
from tests.exact.oracle import each_draw, exact_posterior, supports
from tests.exact.test_cox import partial_likelihood

pytestmark = [pytest.mark.exact, pytest.mark.slow]

LAMBDA0, LAMBDA1, THETA = 20.0, 1.0, 0.4
PRIOR = {"lambda0": LAMBDA0, "lambda1": LAMBDA1, "theta": THETA}


def two_columns(rng, cluster):
    """One that varies by row, and one only by cluster."""
    return np.column_stack([rng.standard_normal(cluster.size), rng.standard_normal(99)[cluster]])


def same(labels):
    return 1.0 * (labels[:, None] == labels)


def coefficient_prior(beta, in_slab):
    return densities.spike_and_slab(beta, in_slab[None], THETA, LAMBDA0, LAMBDA1)


def uniform_on_atanh(angles):
    return 2 * densities.half_cauchy_on_log(angles)


def correlated_normal(errors, log_sigma, shape):
    """The density of errors whose covariance is σ² · shape, with a flat intercept integrated out.

    Also returns the precision matrices, of `shape`, that go with that.
    """
    usable = (np.abs(shape) < 1e9).all(axis=(1, 2))
    shape = np.where(usable[:, None, None], shape, np.eye(errors.shape[1]))
    inverse = np.linalg.inv(shape)
    sums = inverse.sum(axis=2)
    precision = inverse - sums[:, :, None] * sums[:, None] / sums.sum(axis=1)[:, None, None]
    squares = np.einsum("di,dij,dj->d", errors, precision, errors)
    value = -0.5 * (np.linalg.slogdet(shape)[1] + np.log(sums.sum(axis=1)))
    value -= (errors.shape[1] - 1) * log_sigma[:, 0] + 0.5 * squares * np.exp(-2 * log_sigma[:, 0])
    return np.where(usable, value + densities.half_cauchy_on_log(log_sigma), -np.inf), precision


@pytest.mark.parametrize("model", [SSLRegressor, SSLGroup])
def test_intercepts_beside_a_column_that_varies_only_by_cluster(model):
    rng = np.random.default_rng(1)
    cluster = np.repeat(np.arange(9), [1, 2, 2, 3, 3, 3, 4, 4, 2])
    X = data.in_odd_units(two_columns(rng, cluster))
    Z, _, x_scale = data.standardized(X)
    y = Z @ [0.4, 0.8] + rng.standard_normal(9)[cluster] + rng.standard_normal(24)
    response, _, y_scale = data.standardized(y)
    members = np.eye(9)[cluster]

    def density(in_slab, beta, log_sigma, log_scale):
        errors, ratio = response - beta @ Z.T, np.exp(2 * log_scale)[:, :, None]
        value, precision = correlated_normal(errors, log_sigma, np.eye(24) + ratio * same(cluster))
        value += densities.half_cauchy_on_log(log_scale) + coefficient_prior(beta, in_slab)
        pull = ratio * members.T @ precision
        variance = ratio[:, 0] * (1 - np.einsum("dgi,ig->dg", pull, members))
        noise = np.exp(log_sigma) * np.sqrt(variance.clip(0)) * rng.standard_normal(variance.shape)
        return value, {
            "beta": beta * y_scale / x_scale,
            "inclusion": each_draw(in_slab, beta),
            "sigma": np.exp(log_sigma) * y_scale,
            "random_sd": np.exp(log_sigma + log_scale) * y_scale,
            "random_effect": (np.einsum("dgi,di->dg", pull, errors) + noise) * y_scale,
        }

    fit = model(random_effects=[2], **PRIOR).fit(np.column_stack([X, cluster]), y)
    exact = exact_posterior(
        density, supports(2), {"beta": 2, "log_sigma": 1, "log_scale": 1}, 60_000
    )
    assert_same_posterior(gibbs_draws(fit, 3000), exact)


def test_correlated_slopes_within_a_coarser_factor():
    rng = np.random.default_rng(2)
    pupil = np.arange(32) // 4
    school = pupil // 2
    x = 3 + 2 * rng.standard_normal(32)
    (z, centre, scale), u = data.standardized(x), rng.standard_normal((2, 8))
    y = 0.5 * z + u[0, pupil] * (1 + 0.7 * z) + u[1, school] + 0.7 * rng.standard_normal(32)
    response, _, y_scale = data.standardized(y)

    def density(in_slab, beta, log_sigma, log_scales, angle):
        first, slope, coarse = np.exp(log_scales).T[:, :, None, None]
        both = np.tanh(angle)[:, :, None] * first * slope
        shape = same(pupil) * (first**2 + both * (z[:, None] + z) + slope**2 * np.outer(z, z))
        shape += np.eye(32) + coarse**2 * same(school)
        value = correlated_normal(response - beta * z, log_sigma, shape)[0]
        value += densities.half_cauchy_on_log(log_scales) + uniform_on_atanh(angle)
        # The intercept at x = 0.
        away = -centre / scale
        at_zero = np.sqrt(first**2 + 2 * away * both + away**2 * slope**2)
        sds = np.concatenate([at_zero, slope / scale, coarse], axis=1)[..., 0]
        return value + coefficient_prior(beta, in_slab), {
            "beta": beta * y_scale / scale,
            "inclusion": each_draw(in_slab, beta),
            "sigma": np.exp(log_sigma) * y_scale,
            "random_sd": sds * np.exp(log_sigma) * y_scale,
            "random_correlation": ((both + away * slope**2) / (at_zero * slope))[..., 0],
        }

    fit = SSLRegressor(random_effects={1: [0], 2: []}, **PRIOR)
    fit.fit(np.column_stack([x, pupil, school]), y)
    sizes = {"beta": 1, "log_sigma": 1, "log_scales": 3, "angle": 1}
    assert_same_posterior(
        gibbs_draws(fit, 3000), exact_posterior(density, supports(1), sizes, 60_000)
    )


def test_second_order_errors_in_a_panel_of_crossed_factors():
    rng = np.random.default_rng(3)
    year, firm = np.divmod(np.arange(28), 4)  # so that the series are interleaved
    X = two_columns(rng, year)
    Z, _, x_scale = data.standardized(X)
    y = Z @ [0.4, 0.5] + rng.standard_normal((7, 4)).cumsum(axis=0).ravel() + np.sin(3 * year)
    response, _, y_scale = data.standardized(y)
    apart = np.abs(year[:, None] - year)

    def density(in_slab, beta, log_sigma, log_scales, angles):
        one, two = np.tanh(angles).T
        phi = one * (1 - two), two
        rho = [np.ones(one.size), one]  # by the equations of Yule and Walker
        for _ in range(5):
            rho.append(phi[0] * rho[-1] + phi[1] * rho[-2])
        covariance = np.transpose(rho) / ((1 - one**2) * (1 - two**2))[:, None]
        by_firm, by_year = np.exp(2 * log_scales).T[:, :, None, None]
        shape = same(firm) * (covariance[:, apart] + by_firm) + by_year * same(year)
        value = correlated_normal(response - beta @ Z.T, log_sigma, shape)[0]
        value += densities.half_cauchy_on_log(log_scales) + uniform_on_atanh(angles)
        return value + coefficient_prior(beta, in_slab), {
            "beta": beta * y_scale / x_scale,
            "inclusion": each_draw(in_slab, beta),
            "sigma": np.exp(log_sigma) * y_scale,
            "random_sd": np.exp(log_sigma + log_scales) * y_scale,
            "ar_coef": np.transpose(phi),
        }

    fit = SSLRegressor(random_effects=[2, 3], autoregressive=2, **PRIOR)
    fit.fit(np.column_stack([X, firm, year]), y)
    sizes = {"beta": 2, "log_sigma": 1, "log_scales": 2, "angles": 2}
    assert_same_posterior(
        gibbs_draws(fit, 3000), exact_posterior(density, supports(2), sizes, 80_000)
    )


@pytest.mark.parametrize("model", [SSLGeneralizedLinear, SSLGroup])
def test_binomial_intercepts(model):
    rng = np.random.default_rng(4)
    cluster = np.arange(24) // 2
    X = two_columns(rng, cluster)
    Z, _, scale = data.standardized(X)
    y = rng.binomial(3, expit(Z @ [0.5, 0.6] + rng.standard_normal(12)[cluster]))
    nodes, masses = roots_hermitenorm(48)

    def density(in_slab, beta, intercept, log_scale):
        eta = (intercept + beta @ Z.T)[:, None] + (np.exp(log_scale) * nodes)[..., None]
        terms = densities.binomial_rows(y, 3, eta).reshape(-1, 48, 12, 2).sum(axis=3)
        value = logsumexp(terms, axis=1, b=masses[:, None]).sum(axis=1)
        value += densities.half_cauchy_on_log(log_scale) + coefficient_prior(beta, in_slab)
        inclusion = each_draw(in_slab, beta)
        return value, {"beta": beta / scale, "inclusion": inclusion, "random_sd": np.exp(log_scale)}

    fit = model(family="binomial", random_effects=[2], **PRIOR)
    fit.fit(np.column_stack([X, cluster]), y, trials=3)
    exact = exact_posterior(
        density, supports(2), {"beta": 2, "intercept": 1, "log_scale": 1}, 50_000
    )
    assert_same_posterior(gibbs_draws(fit, 3000), exact)


def test_frailties_within_strata():
    rng = np.random.default_rng(5)
    cluster = np.arange(30) // 5
    strata = cluster // 3
    X = two_columns(rng, cluster)
    Z, _, scale = data.standardized(X)
    time = np.ceil(rng.exponential(3 * np.exp(-Z @ [0.5, 0.5]))).clip(max=6)
    event = rng.random(30) < 0.8

    def density(in_slab, beta, log_scale, z):
        effects = np.exp(log_scale) * z
        eta = beta @ Z.T + effects[:, cluster]
        value = partial_likelihood(eta, time, event, np.ones(30), strata, "efron")
        value += densities.normal(z, 0, 1) + densities.half_cauchy_on_log(log_scale)
        return value + coefficient_prior(beta, in_slab), {
            "beta": beta / scale,
            "inclusion": each_draw(in_slab, beta),
            "random_sd": np.exp(log_scale),
            "squashed": np.arctan(effects),
        }

    fit = SSLCox(random_effects=[2], **PRIOR)
    fit.fit(np.column_stack([X, cluster]), np.column_stack([time, event]), strata=strata)
    draws = gibbs_draws(fit, 3000)
    exact = exact_posterior(density, supports(2), {"beta": 2, "log_scale": 1, "z": 6}, 300_000)
    assert_same_posterior(draws | {"squashed": np.arctan(draws["random_effect"])}, exact)
