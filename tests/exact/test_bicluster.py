"""The bicluster model's Gibbs sampler against the exact posterior, with one bicluster.

Given the other parameters the rows are independent, and each one's score integrates out in closed
form. The scores' scale is arbitrary, so only quantities that do not depend on it are compared.
"""

import numpy as np
import pytest
from scipy.special import expit, log_ndtr, ndtri

from sslzoo import SSLBiclustering
from tests.exact import densities
from tests.exact.compare import assert_same_posterior, gibbs_draws
from tests.exact.oracle import each_draw, exact_posterior, supports

pytestmark = [
    pytest.mark.exact,
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:The fit has max_components"),
]

LAMBDA0 = 25.0
LAMBDA1 = 1.0
A = 2.0
B = 3.0


def score_evidence(pull, curvature, rate):
    """The log of the mean of exp(pull · f − curvature · f²/2) over f ~ Laplace(rate)."""
    centres = [(sign * pull - rate) / np.sqrt(curvature) for sign in (1, -1)]
    halves = [centre**2 / 2 + log_ndtr(centre) for centre in centres]
    return np.logaddexp(*halves) + np.log(rate / 2 * np.sqrt(2 * np.pi / curvature))


def test_one_bicluster_with_doubtful_members():
    n = 14
    p = 4
    Y = np.random.default_rng(15).normal(0, 0.4, (n, p))
    Y[:5] += np.outer([4.0, -3.0, 3.0, 2.0, 0.5], [1.0, 1.0, 0.8, 0.15])
    fit = SSLBiclustering(
        max_components=1, lambda0=LAMBDA0, lambda1=LAMBDA1, a=A, b=B, standardize=False,
        fit_intercept=False, random_state=0,
    ).fit(Y)  # fmt: skip
    assert fit.n_components_ == 1
    # The noise prior has the scale 0.1 in units of each column's robust variance.
    noise_scale = 0.1 * (np.median(np.abs(Y), axis=0) / ndtri(0.75)) ** 2

    def model(in_slab, log_size, relative, log_noise, log_amplitude, logit_theta, logit_phi):
        theta = expit(logit_theta)
        phi = expit(logit_phi)
        noise = np.exp(log_noise)
        amplitude = np.exp(log_amplitude)
        # The first loading is taken as positive, and the others as multiples of it.
        loadings = np.exp(log_size) * np.column_stack([np.ones(len(relative)), relative])
        jacobian = p * log_size[:, 0]
        pull = (loadings / noise) @ Y.T
        curvature = np.sum(loadings**2 / noise, axis=1, keepdims=True)
        member = np.log(phi) + score_evidence(pull, curvature, LAMBDA1)
        outsider = np.log1p(-phi) + score_evidence(pull, curvature, LAMBDA0)
        log_density = (
            np.logaddexp(member, outsider).sum(axis=1)
            - 0.5 * np.sum(n * log_noise + np.sum(Y**2, axis=0) / noise, axis=1)
            + densities.spike_and_slab(
                loadings, in_slab, theta, LAMBDA0 / amplitude, LAMBDA1 / amplitude
            )
            + jacobian
            + densities.beta_on_logit(logit_theta, A, B)
            + densities.beta_on_logit(logit_phi, A, B)
            + densities.normal(log_amplitude, 0, 1.5)
            + densities.gamma_on_log(-log_noise, 1, noise_scale)
        )
        return log_density, {
            "inclusion": each_draw(in_slab, loadings),
            "row_inclusion": expit(member - outsider)[:, 4:],
            "noise_variance": noise,
            "amplitude": amplitude,
            "theta": theta,
            "phi": phi,
        }

    sizes = {"log_size": 1, "relative": p - 1, "log_noise": p}
    sizes |= dict.fromkeys(["log_amplitude", "logit_theta", "logit_phi"], 1)
    posterior = exact_posterior(model, supports(p), sizes, 400_000)
    draws = gibbs_draws(fit, 15_000)
    draws["row_inclusion"] = draws["row_inclusion"][:, :, 4:]  # the first four are certain
    assert_same_posterior(draws, posterior)
