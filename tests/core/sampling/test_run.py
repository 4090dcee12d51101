import numpy as np
import pytest
from numpy.testing import assert_allclose

from sslzoo import SSLClassifier, SSLCox, SSLRegressor
from tests.helpers import quick_sample, sparse_problem

pytestmark = pytest.mark.arviz

X, y = sparse_problem(np.random.default_rng(0), n=60, p=7, sd=2.0)
X[0] = 0.0
TIME, FIRST = np.exp(-y / 3), np.arange(60) == 0

# Fits in which the first row's log likelihood is the same in every draw, and its value.
CASES = {
    "censored first": (lambda: SSLCox().fit(X, np.c_[TIME * ~FIRST, ~FIRST]), 0.0),
    "alone in a stratum": (lambda: SSLCox().fit(X, np.c_[TIME, np.ones(60)], strata=FIRST), -1.0),
    "logistic": (lambda: SSLClassifier(fit_intercept=False).fit(X, y > 3), np.log(0.5)),
    "known noise": (
        lambda: SSLRegressor(fit_intercept=False, sigma=2.0).fit(X, y - y[0]),
        -np.log(2.0 * np.sqrt(2 * np.pi)),
    ),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", CASES)
def test_loo_takes_a_row_that_no_draw_changes(case):
    import arviz as az

    make, exact = CASES[case]
    result = quick_sample(make(), draws=300, log_likelihood=True)
    assert_allclose(result.log_likelihood["y"][..., 0], exact, atol=1e-8)
    loo = az.loo(result, pointwise=True)
    terms = loo.loo_i if az.__version__.startswith("0.") else loo.elpd_i
    assert_allclose(terms[0], exact, atol=1e-8)
    assert loo.pareto_k[0] < 0.5
