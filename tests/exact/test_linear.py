"""The linear model's Gibbs sampler against the exact posterior."""

import numpy as np
import pytest
from scipy.special import expit

from sslzoo import SSLRegressor
from tests.exact import data, densities
from tests.exact.compare import assert_same_posterior, gibbs_draws
from tests.exact.oracle import each_draw, exact_posterior, supports, with_learned_slab

pytestmark = [pytest.mark.exact, pytest.mark.slow]


def check_linear(n, t_values, correlation, *, lambda0, lambda1, a, b, groups=None, effort=1):
    rng = np.random.default_rng(1)
    p = len(t_values)
    X = data.in_odd_units(data.correlated_columns(rng, n, p, correlation))
    y = 4 * data.response_with_t_values(rng, X, t_values) - 7
    fit = SSLRegressor(
        lambda0=lambda0, lambda1=lambda1, a=a, b=b, theta_groups=groups, standardize=True,
        scale_y=True,
    ).fit(X, y)  # fmt: skip

    Z, _, x_scale = data.standardized(X)
    response, _, y_scale = data.standardized(y)
    group_of = np.zeros(p, dtype=int) if groups is None else np.array(groups)

    def model(in_slab, beta, logit_theta, log_sigma, lambda1=lambda1):
        theta = expit(logit_theta)
        log_density = (
            densities.gaussian_regression(Z, response, beta, log_sigma)
            + densities.spike_and_slab(beta, in_slab, theta[:, group_of], lambda0, lambda1)
            + densities.beta_on_logit(logit_theta, a, b)
            + densities.half_cauchy_on_log(log_sigma)
        )
        return log_density, {
            "inclusion": each_draw(in_slab, beta),
            "beta": beta * y_scale / x_scale,
            "sigma": np.exp(log_sigma) * y_scale,
            "theta": theta,
        }

    sizes = {"beta": p, "logit_theta": group_of.max() + 1, "log_sigma": 1}
    if lambda1 is None:
        model = with_learned_slab(model, 4.0, fit._state.top.slab.limit)
        sizes["logit_slab"] = 1
    posterior = exact_posterior(model, supports(p), sizes, effort * 500_000)
    assert_same_posterior(gibbs_draws(fit, effort * 40_000, thin=2), posterior)


def test_correlated_columns():
    check_linear(60, [3.0, 0.5, -3.0, 2.9], 0.8, lambda0=50.0, lambda1=1.0, a=1.0, b=4.0)


def test_twenty_thousand_rows():
    check_linear(20_000, [3.0, 0.5, -4.2, 4.0], 0.8, lambda0=710.0, lambda1=1.0, a=1.0, b=4.0)


def test_a_theta_for_each_group():
    check_linear(
        60, [2.5, 2.0, 1.0, -2.5, 2.6], 0.4, lambda0=50.0, lambda1=1.0, a=1.0, b=5.0,
        groups=[0, 0, 0, 1, 1],
    )  # fmt: skip


def test_six_rows_where_the_priors_matter():
    check_linear(6, [1.5, -1.0], 0.5, lambda0=20.0, lambda1=2.0, a=2.0, b=2.0, effort=3)


def test_a_slab_that_outweighs_the_data():
    """Signals seldom die here, so their sizes rest on the variances that are drawn for them."""
    check_linear(6, [1.5, -1.0], 0.5, lambda0=60.0, lambda1=6.0, a=8.0, b=1.0, effort=3)


def test_signals_that_are_often_born():
    """So their sizes rest on the variances that a birth draws from the prior."""
    check_linear(6, [1.5, -1.0], 0.5, lambda0=200.0, lambda1=6.0, a=2.0, b=4.0, effort=3)


def test_a_wide_spike_that_overlaps_the_slab():
    check_linear(15, [2.5, 0.5, -2.0], 0.6, lambda0=5.0, lambda1=2.0, a=2.0, b=2.0)


def test_a_learned_slab():
    check_linear(60, [3.0, 0.5, -3.0, 2.9], 0.5, lambda0=50.0, lambda1=None, a=1.0, b=0.5)


def test_a_learned_slab_that_presses_on_its_limit():
    check_linear(10, [1.0, -1.0, 0.5], 0.3, lambda0=6.0, lambda1=None, a=4.0, b=1.0)


def test_near_copies_that_enter_only_in_pairs():
    """The pairs share a column, and alone no column explains anything."""
    check_linear(60, [3.9, -4.4, 2.2], 0.995, lambda0=50.0, lambda1=0.5, a=1.0, b=4.0)


def test_pairs_that_are_often_born():
    """Under a narrow spike and a high θ, the moves of pairs carry much of the chain's mixing."""
    check_linear(60, [3.0, -3.5, 2.0], 0.99, lambda0=200.0, lambda1=0.5, a=1.0, b=1.0)
