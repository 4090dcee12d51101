"""The top of the ladder when many columns point the same way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sslzoo import SSLCausal, SSLRegressor
from sslzoo.core.search.spike_width import narrowing


def one_block(rng, n=100, p=60):
    X = rng.standard_normal((n, 1)) + 0.3 * rng.standard_normal((n, p))
    return X, X[:, 0] + 0.3 * rng.standard_normal(n)


@pytest.mark.slow
def test_the_spike_is_narrow_along_the_first_principal_component(rng):
    X, y = one_block(rng)
    excess = 100 * np.linalg.eigvalsh(np.corrcoef(X.T))[-1] - 4 * 100
    for table in (X, sparse.csr_array(X), X[:, ::-1] * rng.choice([-1e3, 1e-3], 60)):
        fit = SSLRegressor().fit(table, y)
        assert_allclose(narrowing(fit._state.design), np.sqrt(excess / 100))
        assert_allclose(fit.lambda0_ * fit.sigma_ / y.std(), 5 * np.sqrt(excess), rtol=0.05)


@pytest.mark.parametrize("shape", [(100, 1), (200, 20), (60, 60), (30, 400)])
def test_independent_columns_need_nothing(shape, rng):
    X = rng.standard_normal(shape)
    assert narrowing(SSLRegressor().fit(X, X[:, 0] + X[::-1, 0])._state.design) == 1


def test_a_fixed_slab_keeps_the_usual_spike(rng):
    X, y = one_block(rng)
    fit = SSLRegressor(lambda1=1).fit(X, y)
    assert_allclose(fit.lambda0_ * fit.sigma_ / y.std(), 5 * np.sqrt(100), rtol=0.05)


def test_the_papers_causal_weight_is_set_for_the_spike_that_is_used(rng):
    X, y = one_block(rng)
    fit = SSLCausal(confounders=[0], weight="paper").fit(X, y, treatment=np.arange(100) % 2)
    share = fit.theta_**fit.weight_
    slab = share * fit.lambda1_
    assert_allclose(slab / (slab + (1 - share) * fit.lambda0_), 0.1, atol=0.04)
