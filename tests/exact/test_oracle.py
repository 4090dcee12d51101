"""The oracle and the comparison themselves, on a posterior that is known in closed form."""

import numpy as np
import pytest
from scipy.special import expit

from tests.exact import densities
from tests.exact.compare import CHAINS, WrongPosterior, assert_same_posterior
from tests.exact.oracle import each_draw, exact_posterior, supports

pytestmark = pytest.mark.exact

LAMBDA0 = 50.0
LAMBDA1 = 1.0
A = 2.0
B = 3.0


@pytest.fixture(scope="module")
def posterior_without_data():
    def model(in_slab, beta, logit_theta):
        theta = expit(logit_theta)
        log_density = densities.spike_and_slab(beta, in_slab, theta, LAMBDA0, LAMBDA1)
        log_density += densities.beta_on_logit(logit_theta, A, B)
        return log_density, {"inclusion": each_draw(in_slab, beta), "beta": beta, "theta": theta}

    return exact_posterior(model, supports(2), {"beta": 2, "logit_theta": 1}, 200_000)


def prior_draws(rng, lambda0=LAMBDA0, lambda1=LAMBDA1, a=A):
    theta = rng.beta(a, B, (CHAINS, 50_000, 1))
    in_slab = rng.random((CHAINS, 50_000, 2)) < theta
    beta = rng.laplace(scale=1 / np.where(in_slab, lambda1, lambda0))
    return {"inclusion": in_slab, "beta": beta, "theta": theta}


def test_the_oracle_agrees_with_independent_draws(posterior_without_data, rng):
    assert_same_posterior(prior_draws(rng), posterior_without_data)


@pytest.mark.parametrize(("name", "value"), [("lambda0", LAMBDA0), ("lambda1", LAMBDA1), ("a", A)])
def test_a_constant_that_is_a_tenth_off_is_seen(posterior_without_data, rng, name, value):
    with pytest.raises(WrongPosterior):
        assert_same_posterior(prior_draws(rng, **{name: 1.1 * value}), posterior_without_data)
