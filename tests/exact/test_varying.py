"""The varying-coefficient sampler, with its serial correlation, against the exact posterior."""

import numpy as np
import pytest
from scipy.special import expit

from sslzoo import SSLVaryingCoefficient
from tests.exact import data, densities
from tests.exact.compare import assert_same_posterior, gibbs_draws
from tests.exact.learned_groups import learned_prior, limit_of
from tests.exact.oracle import each_draw, exact_posterior, supports

pytestmark = [pytest.mark.exact, pytest.mark.slow]

SUBJECTS = 6
VISITS = 3
LAMBDA0 = 30.0
LAMBDA1 = 2.0
A = 2.0
B = 1.2


def serial_likelihood(residuals, time, subject, log_sigma, share, reach):
    """Each subject's errors as one normal vector, with its whole covariance matrix."""
    total = np.zeros(len(residuals))
    for label in np.unique(subject):
        own = subject == label
        gaps = np.abs(np.subtract.outer(time[own], time[own]))
        lasting = share[:, :, None] * np.exp(-gaps / reach[:, :, None])
        correlation = np.where(np.eye(len(gaps)), 1, lasting.clip(max=1 - 1e-12))
        errors = residuals[:, own] / np.exp(log_sigma)
        solved = np.linalg.solve(correlation, errors[:, :, None])[:, :, 0]
        total -= 0.5 * (np.sum(errors * solved, axis=1) + np.linalg.slogdet(correlation)[1])
    return total - time.size * log_sigma[:, 0]


def check_straight_curves(lambda1, length):
    rng = np.random.default_rng(11)
    n = SUBJECTS * VISITS
    subject = rng.permutation(np.repeat(np.arange(SUBJECTS), VISITS))
    time = rng.uniform(2, 12, n)
    span = np.ptp(time)
    progress = (time - time.min()) / span
    # Columns that are orthogonal to 1, t and t² share nothing with the intercept's line.
    X = data.orthonormal(np.column_stack([time, time**2, rng.standard_normal((n, 2))]))[:, 2:]
    y = 0.8 * X[:, 0] * progress + rng.standard_normal(SUBJECTS)[subject] + rng.normal(0, 0.7, n)
    fit = SSLVaryingCoefficient(
        n_basis=2, lambda0=LAMBDA0, lambda1=lambda1, a=A, b=B, standardize=True, scale_y=True
    ).fit(X, y, time=time, subject=subject)

    # A line's two coefficients are its values at the first time and at the last.
    basis = np.column_stack([1 - progress, progress])
    labels = np.array([0, 0, 1, 1])
    Z, to_user = data.orthonormal_groups(np.hstack([x[:, None] * basis for x in X.T]), labels)
    if lambda1 is None:  # the two values are alike in size, and the columns' mean variance is 1
        limit = limit_of(fit)
        products = np.hstack([x[:, None] * basis for x in X.T])
        to_user = np.diag(products.var(axis=0).reshape(2, 2).mean(axis=1).repeat(2) ** -0.5)
        Z = products @ to_user
    response, _, y_scale = data.standardized(y)

    def model(in_slab, beta, line, logit_theta, log_sigma, logit_share, log_reach, logit_rate=None):
        theta = expit(logit_theta)
        share = expit(logit_share)
        reach = np.exp(log_reach)
        residuals = response - line @ basis.T - beta @ Z.T
        slab = {}
        if lambda1 is None:
            prior, slab["lambda1"] = learned_prior(
                beta, labels, in_slab, theta, LAMBDA0, logit_rate, limit
            )
        else:
            prior = densities.group_spike_and_slab(beta, labels, in_slab, theta, LAMBDA0, lambda1)
        log_density = (
            serial_likelihood(residuals, progress, subject, log_sigma, share, reach)
            + prior
            + densities.beta_on_logit(logit_theta, A, B)
            + densities.half_cauchy_on_log(log_sigma)
            + densities.beta_on_logit(logit_share, 1, 1)
            + densities.normal(log_reach, np.log(0.5), 1.5)
        )
        return log_density, slab | {
            "inclusion": each_draw(in_slab, beta),
            "beta": y_scale * beta @ to_user,
            "theta": theta,
            "sigma": y_scale * np.exp(log_sigma),
            "correlation": share,
            "correlation_range": span * reach,
        }

    sizes = {"beta": 4, "line": 2}
    sizes |= dict.fromkeys(["logit_theta", "log_sigma", "logit_share", "log_reach"], 1)
    if lambda1 is None:
        sizes["logit_rate"] = 1
    posterior = exact_posterior(model, supports(2), sizes, 400_000)
    draws = gibbs_draws(fit, length)
    draws["beta"] = draws["beta"][..., 1:]  # the first belongs to the intercept's line
    assert_same_posterior(draws, posterior)


def test_straight_curves_with_correlated_visits():
    check_straight_curves(LAMBDA1, 40_000)  # fewer miss the fault planted in ρ's prior


def test_straight_curves_under_a_learned_slab():
    check_straight_curves(None, 15_000)
