"""The additive model's sampler, whose forms overlap, against the exact posterior."""

import numpy as np
import pytest
from scipy.special import expit

from sslzoo import SSLAdditive
from tests.exact import data, densities
from tests.exact.compare import assert_same_posterior, gibbs_draws
from tests.exact.learned_groups import balanced, learned_prior, limit_of
from tests.exact.oracle import each_draw, exact_posterior, supports

pytestmark = [pytest.mark.exact, pytest.mark.slow]

LAMBDA0 = 50.0
A = 2.0
B = 3.0


def test_a_function_in_three_forms_beside_a_binary_column():
    rng = np.random.default_rng(3)
    x = rng.choice([1.0, 2.0, 5.0], 60)
    flag = 1.0 * (rng.random(60) < 0.2 * x)
    # With three values, a function is known by how the last two differ from the first.
    steps = np.column_stack([x == 2, x == 5, flag])
    y = data.response_with_t_values(rng, steps, [2.4, 1.8, 1.8])
    fit = SSLAdditive(lambda0=LAMBDA0, a=A, b=B).fit(np.column_stack([x, flag]), y)
    limit = limit_of(fit)

    line, bend = data.orthonormal(np.column_stack([x, x**2])).T
    forms = ([line], [line, 0.25 * bend], [line, bend], [flag])
    Z = np.hstack([balanced(np.column_stack(form))[0] for form in forms])
    labels = np.array([0, 1, 1, 2, 2, 3])
    to_user = (np.linalg.pinv(steps - steps.mean(axis=0)) @ Z).T
    response, _, y_scale = data.standardized(y)

    def model(in_slab, beta, logit_theta, log_sigma, logit_rate):
        theta = expit(logit_theta)
        log_density, rate = learned_prior(beta, labels, in_slab, theta, LAMBDA0, logit_rate, limit)
        log_density += densities.beta_on_logit(logit_theta, A, B)
        log_density += densities.gaussian_regression(Z, response, beta, log_sigma)
        log_density += densities.half_cauchy_on_log(log_sigma)
        return log_density, {
            "inclusion": each_draw([in_slab[:3].max(), in_slab[3]], beta),
            "beta": y_scale * beta @ to_user,
            "theta": theta,
            "sigma": y_scale * np.exp(log_sigma),
            "lambda1": rate,
        }

    sizes = {"beta": labels.size} | dict.fromkeys(["logit_theta", "log_sigma", "logit_rate"], 1)
    posterior = exact_posterior(model, supports(4), sizes, 500_000)
    assert_same_posterior(gibbs_draws(fit, 15_000), posterior)
