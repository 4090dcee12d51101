"""The graphical model's Gibbs sampler against the exact posterior, on three variables."""

import numpy as np
import pytest
from scipy.special import expit

from sslzoo import SSLGraphical
from tests.exact import data, densities
from tests.exact.compare import assert_same_posterior, gibbs_draws
from tests.exact.oracle import each_draw, exact_posterior, supports

pytestmark = [pytest.mark.exact, pytest.mark.slow]

ROWS, COLUMNS = np.triu_indices(3, 1)


def check_graph(n, correlation, *, lambda0, lambda1, a, b, diagonal_rate):
    Y = data.in_odd_units(data.rows_with_correlation(np.random.default_rng(8), n, correlation))
    fit = SSLGraphical(
        lambda0=lambda0, lambda1=lambda1, a=a, b=b, diagonal_rate=diagonal_rate, standardize=True
    ).fit(Y)
    assert len(fit.edges()) > 0, "only the mode's edges get a Metropolis step of their own"
    Z, _, scale = data.standardized(Y)

    def model(in_slab, edges, log_diagonal, logit_theta):
        theta = expit(logit_theta)
        precision = densities.precision_matrices(edges, log_diagonal)
        log_density = (
            densities.gaussian_rows(precision, Z.T @ Z, n)
            + densities.spike_and_slab(edges, in_slab, theta, lambda0, lambda1)
            + densities.gamma_on_log(log_diagonal, 1, diagonal_rate)
            + densities.beta_on_logit(logit_theta, a, b)
        )
        return log_density, {
            "inclusion": each_draw(in_slab, edges),
            "edges": edges / (scale[ROWS] * scale[COLUMNS]),
            "diagonal": np.exp(log_diagonal) / scale**2,
            "theta": theta,
        }

    sizes = {"edges": 3, "log_diagonal": 3, "logit_theta": 1}
    posterior = exact_posterior(model, supports(3), sizes, 800_000)
    draws = gibbs_draws(fit, 20_000)
    draws["inclusion"] = draws["inclusion"][..., ROWS, COLUMNS]
    draws["edges"] = draws["precision"][..., ROWS, COLUMNS]
    draws["diagonal"] = np.diagonal(draws["precision"], axis1=-2, axis2=-1)
    assert_same_posterior(draws, posterior)


def test_three_doubtful_edges():
    correlation = [[1, 0.5, 0.36], [0.5, 1, 0.4], [0.36, 0.4, 1]]
    check_graph(40, correlation, lambda0=32.0, lambda1=1.0, a=1.0, b=3.0, diagonal_rate=0.1)


def test_eight_rows_where_the_wishart_is_far_from_normal():
    correlation = [[1, 0.85, 0.4], [0.85, 1, 0.5], [0.4, 0.5, 1]]
    check_graph(8, correlation, lambda0=15.0, lambda1=0.5, a=2.0, b=2.0, diagonal_rate=0.3)
