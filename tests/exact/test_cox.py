"""The Cox model's Gibbs sampler against the exact posterior, with ties, weights and strata."""

import numpy as np
import pytest
from scipy.special import expit

from sslzoo import SSLCox
from tests.exact import data, densities
from tests.exact.compare import WrongPosterior, assert_same_posterior, gibbs_draws
from tests.exact.oracle import each_draw, exact_posterior, supports

pytestmark = [pytest.mark.exact, pytest.mark.slow]

LAMBDA0 = 40.0
LAMBDA1 = 1.0
A = 2.0
B = 1.3


def partial_likelihood(eta, time, event, weights, strata, ties):
    """Under Efron's rule, d tied deaths leave the risk set evenly, each with their mean weight."""
    risk = weights * np.exp(eta)
    total = eta[:, event] @ weights[event]
    for stratum, moment in np.unique(np.column_stack([strata, time])[event], axis=0):
        at_risk = (strata == stratum) & (time >= moment)
        dying = at_risk & (time == moment) & event
        deaths = dying.sum()
        gone = np.arange(deaths) / deaths if ties == "efron" else np.zeros(deaths)
        remaining = (risk @ at_risk)[:, None] - np.outer(risk @ dying, gone)
        total -= weights[dying].mean() * np.log(remaining).sum(axis=1)
    return total


def test_efron_ties_with_weights_and_strata():
    rng = np.random.default_rng(5)
    n = 50
    X = data.correlated_columns(rng, n, 3, 0.6)
    hazard = np.exp(X @ [0.6, 0.0, -0.55])
    time = np.ceil(rng.exponential(2 / hazard)).clip(max=5)
    event = rng.random(n) < 0.8
    weights = rng.uniform(0.3, 2.5, n)
    strata = rng.integers(2, size=n)
    fit = SSLCox(lambda0=LAMBDA0, lambda1=LAMBDA1, a=A, b=B, ties="efron", standardize=True)
    fit.fit(X, np.column_stack([time, event]), weights, strata=strata)
    Z, _, scale = data.standardized(X, weights)

    def posterior_under(ties, draws):
        def model(in_slab, beta, logit_theta):
            theta = expit(logit_theta)
            log_density = (
                partial_likelihood(beta @ Z.T, time, event, weights, strata, ties)
                + densities.spike_and_slab(beta, in_slab, theta, LAMBDA0, LAMBDA1)
                + densities.beta_on_logit(logit_theta, A, B)
            )
            inclusion = each_draw(in_slab, beta)
            return log_density, {"inclusion": inclusion, "beta": beta / scale, "theta": theta}

        return exact_posterior(model, supports(3), {"beta": 3, "logit_theta": 1}, draws)

    draws = gibbs_draws(fit, 10_000)
    assert_same_posterior(draws, posterior_under("efron", 300_000))
    # The ties are heavy enough to tell the two rules apart.
    with pytest.raises(WrongPosterior):
        assert_same_posterior(draws, posterior_under("breslow", 50_000))
