"""The chain in which blocks take turns with an engine, against the exact posterior."""

from functools import partial

import numpy as np
import pytest

from tests.exact import data, densities
from tests.exact.compare import CHAINS, assert_same_posterior
from tests.exact.oracle import each_draw, exact_posterior, supports
from tests.regression.blocks.noise_level import UnevenGaussian
from tests.regression.parts.combine import (
    LAMBDA0,
    LAMBDA1,
    SELECTIONS,
    THETA,
    draws_of,
    posterior_of,
)

pytestmark = [pytest.mark.exact, pytest.mark.slow]


@pytest.mark.parametrize("selection", SELECTIONS)
def test_two_stacked_noise_levels(selection):
    """The two sets of rows overlap, so each level's conditional depends on the other."""
    rng = np.random.default_rng(3)
    rows = np.arange(40)
    masks = {"first": rows < 20, "second": rows % 2 == 0}
    members = np.array([*masks.values()])
    X = data.correlated_columns(rng, 40, 3, 0.4)
    y = X @ [0.7, 0.3, 0] + np.exp([0.6, 0.4] @ members) * rng.standard_normal(40)
    Z, _, x_scale = data.standardized(X)
    response, _, y_scale = data.standardized(y)

    def model(in_slab, beta, intercept, log_sigma, levels):
        log_sd = log_sigma + levels @ members
        log_density = densities.normal(response, intercept + beta @ Z.T, np.exp(log_sd))
        log_density += densities.normal(levels, 0, 1) - log_sd.sum(axis=1)
        log_density += densities.half_cauchy_on_log(log_sigma)
        log_density += densities.laplace(beta, np.where(in_slab, LAMBDA1, LAMBDA0))
        log_density += densities.indicators(in_slab[None], THETA)
        return log_density, {
            "beta": beta * y_scale / x_scale,
            "inclusion": each_draw(in_slab, beta),
            "sigma": np.exp(log_sigma) * y_scale,
            "first": levels[:, 0],
            "second": levels[:, 1],
        }

    sizes = {"beta": 3, "intercept": 1, "log_sigma": 1, "levels": 2}
    posterior = posterior_of(
        X, y, partial(UnevenGaussian.with_levels, masks), SELECTIONS[selection]
    )
    exact = exact_posterior(model, supports(3), sizes, 100_000)
    assert_same_posterior(draws_of(posterior, 2000, CHAINS), exact)
