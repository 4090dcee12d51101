"""Mixing over the groups of one term."""

import numpy as np
import pytest

from sslzoo import SSLAdditive
from tests.helpers import quick_sample

pytestmark = pytest.mark.slow


@pytest.mark.arviz
def test_a_strong_curve_among_many_columns_mixes_over_its_forms(rng):
    import arviz as az

    X = rng.random((200, 40))
    y = 5 * np.sin(np.pi * X[:, 0]) + 3 * X[:, 1] + rng.standard_normal(200)
    result = quick_sample(SSLAdditive().fit(X, y), draws=500, warmup=100, chains=4)
    ess = az.ess(result, var_names=["beta", "lambda1"])
    assert ess["beta"].values[:11].min() > 500
    assert ess["lambda1"].values > 200
