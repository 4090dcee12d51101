"""The factor model's Gibbs sampler against the exact posterior, with one factor."""

import numpy as np
import pytest
from scipy.special import expit

from sslzoo import SSLFactor
from tests.exact import data, densities
from tests.exact.compare import assert_same_posterior, gibbs_draws
from tests.exact.oracle import each_draw, exact_posterior, supports

pytestmark = [
    pytest.mark.exact,
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:The fit has max_components"),
]

LAMBDA0 = 45.0
ALPHA = 1.5


@pytest.mark.parametrize("lambda1", [1.0, None], ids=["fixed_slab", "learned_slab"])
def test_one_factor_with_a_doubtful_loading(lambda1):
    n = 30
    truth = np.array([0.8, 0.8, 0.75, 0.35])
    correlation = np.outer(truth, truth) + np.diag(1 - truth**2)
    Y = data.in_odd_units(data.rows_with_correlation(np.random.default_rng(14), n, correlation))
    fit = SSLFactor(
        max_components=1, lambda0=LAMBDA0, lambda1=lambda1, alpha=ALPHA, standardize=True
    ).fit(Y)
    assert fit.n_components_ == 1
    Z, _, scale = data.standardized(Y)

    def model(in_slab, loadings, log_noise, logit_theta, log_slab_rate=None):
        theta = expit(logit_theta)
        noise = np.exp(log_noise)
        slab_rate = lambda1 or np.exp(log_slab_rate)
        # The inverse of bbᵀ + diag(σ²), by the Sherman-Morrison formula.
        pull = loadings / noise
        pull /= np.sqrt(1 + np.sum(loadings * pull, axis=1, keepdims=True))
        precision = np.eye(4) / noise[:, :, None] - pull[:, :, None] * pull[:, None, :]
        log_density = (
            densities.gaussian_rows(precision, Z.T @ Z, n)
            + densities.spike_and_slab(loadings, in_slab, theta, LAMBDA0, slab_rate)
            + densities.beta_on_logit(logit_theta, ALPHA, 1)
            + densities.gamma_on_log(-log_noise, 1, 0.1)
        )
        # Of the two mirror images, keep the one that draws are aligned to.
        log_density[loadings @ (fit.components_[0] / scale) < 0] = -np.inf
        quantities = {
            "inclusion": each_draw(in_slab[-1], loadings),
            "loadings": loadings * scale,
            "noise_variance": noise * scale**2,
            "theta": theta,
        }
        if lambda1 is None:
            log_density += densities.gamma_on_log(log_slab_rate, 2, 1)
            quantities["slab_rate"] = slab_rate
        return log_density, quantities

    sizes = {"loadings": 4, "log_noise": 4, "logit_theta": 1}
    if lambda1 is None:
        sizes["log_slab_rate"] = 1
    posterior = exact_posterior(model, supports(4), sizes, 500_000)
    draws = gibbs_draws(fit, 15_000)
    draws["inclusion"] = draws["inclusion"][..., -1]  # the others are nearly certain
    assert_same_posterior(draws, posterior)
