"""The sampler for several responses against the exact posterior: two columns, two responses."""

import numpy as np
import pytest
from scipy.special import expit

from sslzoo import SSLMultivariate
from tests.exact import data, densities
from tests.exact.compare import assert_same_posterior, gibbs_draws
from tests.exact.oracle import each_draw, exact_posterior, supports, with_learned_slab

pytestmark = [pytest.mark.exact, pytest.mark.slow]

LAMBDA0 = 25.0
A = 2.0
B = 1.4
EDGE_LAMBDA0 = 22.0
EDGE_LAMBDA1 = 0.25
EDGE_THETA = 0.4
DIAGONAL_RATE = 0.1


@pytest.mark.parametrize("lambda1", [2.0, None])
def test_coefficients_and_the_edge_between_two_responses(lambda1):
    rng = np.random.default_rng(12)
    n = 20
    columns = data.rows_with_correlation(rng, n, np.kron(np.eye(2), [[1, 0.55], [0.55, 1]]))
    Z = columns[:, :2]
    centred = Z @ np.array([[0.5, 0.0], [-0.2, 0.4]]).T + columns[:, 2:]
    X = data.in_odd_units(Z)
    fit = SSLMultivariate(
        lambda0=LAMBDA0, lambda1=lambda1, a=A, b=B, edge_lambda0=EDGE_LAMBDA0,
        edge_lambda1=EDGE_LAMBDA1, edge_theta=EDGE_THETA, diagonal_rate=DIAGONAL_RATE,
        standardize=True, scale_y=False,
    ).fit(X, centred + 5)  # fmt: skip

    def model(state, beta, edge, log_diagonal, logit_theta, lambda1=lambda1):
        in_slab = state[:4]
        linked = state[4:]
        theta = expit(logit_theta)
        coefficients = beta.reshape(-1, 2, 2)  # responses by columns
        residuals = centred.T - coefficients @ Z.T
        precision = densities.precision_matrices(edge, log_diagonal)
        edge_theta = np.full(edge.shape, EDGE_THETA)
        log_density = (
            densities.gaussian_rows(precision, residuals @ residuals.swapaxes(1, 2), n)
            + densities.spike_and_slab(beta, in_slab, theta, LAMBDA0, lambda1)
            + densities.beta_on_logit(logit_theta, A, B)
            + densities.spike_and_slab(edge, linked, edge_theta, EDGE_LAMBDA0, EDGE_LAMBDA1)
            + densities.gamma_on_log(log_diagonal, 1, DIAGONAL_RATE)
        )
        return log_density, {
            "inclusion": each_draw(in_slab, beta),
            "beta": coefficients / X.std(axis=0),
            "theta": theta,
            "edge_inclusion": each_draw(linked, edge),
            "edges": edge,
            "diagonal": np.exp(log_diagonal),
        }

    sizes = {"beta": 4, "edge": 1, "log_diagonal": 2, "logit_theta": 1}
    if lambda1 is None:
        scale = 4 / np.sqrt(np.mean(centred**2))
        model = with_learned_slab(model, scale, fit._state.prior.slab.limit)
        sizes["logit_slab"] = 1
    posterior = exact_posterior(model, supports(5), sizes, 400_000)
    draws = gibbs_draws(fit, 10_000)
    draws["edge_inclusion"] = draws["edge_inclusion"][..., 0, 1]
    draws["edges"] = draws["precision"][..., 0, 1]
    draws["diagonal"] = np.diagonal(draws["precision"], axis1=-2, axis2=-1)
    assert_same_posterior(draws, posterior)
