"""A posterior whose draws mean something else than a fit's would must be refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sslzoo import (
    SSLAdditive,
    SSLBiclustering,
    SSLCausal,
    SSLGeneralizedLinear,
    SSLGroup,
    SSLRegressor,
    SSLVaryingCoefficient,
)
from tests.helpers import quick_sample, sparse_problem

pytestmark = pytest.mark.arviz

X, y = sparse_problem(np.random.default_rng(0), p=8)
ALL, HALF, ROWS = slice(None), X[:, 0] > 0, np.arange(80)
BLOCK = X + 8.0 * np.outer(ROWS < 15, np.arange(8) < 4)


def additive(rows):
    return SSLAdditive(n_basis=3).fit(X[rows], y[rows])


def varying(rows):
    return SSLVaryingCoefficient(n_basis=2).fit(X[rows], y[rows], time=ROWS[rows])


def causal(options):
    return SSLCausal(**options).fit(X, y, treatment=ROWS % 2)


def dosed(contrast):
    return SSLCausal(contrast=contrast).fit(X, y, treatment=ROWS % 3 - 1)


CASES = {
    "knots": (additive, ALL, HALF),
    "centres": (varying, ALL, HALF),
    "groups": (lambda g: SSLGroup(groups=g).fit(X, y), ROWS[:8] % 2, ROWS[:8] // 4),
    "no groups": (lambda model: model().fit(X, y), SSLRegressor, SSLGroup),
    "contrast": (causal, {"contrast": (0, 1)}, {"contrast": (1, 0)}),
    "dose contrast": (dosed, (-1, 1), (1, -1)),
    "products": (causal, {"heterogeneous": True}, {}),
    "rows": (lambda Y: SSLBiclustering(random_state=0).fit(Y), BLOCK, BLOCK[::-1]),
}


@pytest.mark.parametrize("case", CASES)
def test_it_suits_a_repeat_of_its_fit_and_no_other(case):
    make, own, other = CASES[case]
    posterior = quick_sample(make(own), draws=5, warmup=2)
    assert "inclusion" in make(own).summary(posterior)
    with pytest.raises(ValueError, match="Use the fit's own"):
        make(other).summary(posterior)


def test_the_fitted_family_outlasts_set_params(rng):
    counts = rng.poisson(np.exp(X[:, 0] / 2))
    fit = SSLGeneralizedLinear(family="poisson").fit(X, counts)
    posterior, score = quick_sample(fit), fit.score(X, counts)
    fit.set_params(family="gamma")
    assert "inclusion" in fit.summary(posterior)
    assert_allclose(fit.score(X, counts), score)
