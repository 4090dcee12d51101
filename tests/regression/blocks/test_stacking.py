"""Blocks that both change the rows reach their joint mode."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from sslzoo.regression.search.results import MODE
from tests.exact import data, densities
from tests.regression.blocks.noise_level import UnevenGaussian
from tests.regression.parts.combine import LAMBDA0, LAMBDA1, SELECTIONS, THETA, posterior_of


def two_levels(rng, selection):
    rows = np.arange(90)
    masks = {"first": rows < 45, "second": rows % 3 == 0}
    X = rng.standard_normal((90, 3))
    y = X @ [3, -2, 2.5] + 0.3 * 3.0 ** masks["first"] * 2.0 ** masks["second"] * rng.normal(
        size=90
    )
    response = partial(UnevenGaussian.with_levels, masks)
    return X, y, masks, posterior_of(X, y, response, SELECTIONS[selection]).state


@pytest.mark.parametrize("selection", SELECTIONS)
def test_the_mode_is_that_of_the_joint_density(rng, selection):
    X, y, masks, state = two_levels(rng, selection)
    Z, _, x_scale = data.standardized(X)
    response, _, y_scale = data.standardized(y)

    def loss(x):
        beta, intercept, log_sigma, levels = x[:3], x[3], x[4], x[5:]
        log_sd = log_sigma + levels @ np.array([*masks.values()])
        value = -0.5 * np.sum(((response - intercept - Z @ beta) / np.exp(log_sd)) ** 2)
        value += densities.half_cauchy_on_log(x[None, 4:5])[0] - log_sd.sum() - levels @ levels / 2
        spike, slab = (rate * np.exp(-rate * np.abs(beta)) for rate in (LAMBDA0, LAMBDA1))
        return -value - np.log((1 - THETA) * spike + THETA * slab).sum()

    best = minimize(loss, [0.6, -0.4, 0.5, 0, -2, 0, 0], tol=1e-8).x
    top = state.top
    assert top.converged
    assert_allclose(state.to_user(top.beta, top.flat).beta, best[:3] * y_scale / x_scale, rtol=1e-4)
    found = [np.log(top.noise), top.extra["first"], top.extra["second"]]
    assert_allclose(found, best[4:], atol=1e-3)


def test_a_block_is_never_saved_without_its_parameters(rng):
    with pytest.raises(TypeError, match="record lacks"):
        MODE.write(two_levels(rng, "columns")[-1].top, {})
