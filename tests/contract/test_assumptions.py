"""Each model warns when the data plainly contradict it. benchmarks/assumptions.py has the rates."""

import warnings

import numpy as np
import pandas as pd
import pytest

import sslzoo
from benchmarks.designs.assumptions import DESIGNS

pytestmark = pytest.mark.slow

REMEDIES = {
    "poisson": 'dispersion="estimate"',
    "binomial": 'dispersion="estimate"',
    "classifier": "SSLAdditive",
    "cox": "strata",
    "causal": "equal_variance=False",
    "varying": "random_slopes=True",
    "bicluster": "Row 149",
}


@pytest.mark.parametrize("name", DESIGNS)
def test_a_broken_assumption_is_named_with_its_remedy(name):
    with warnings.catch_warnings(action="error", category=UserWarning):
        DESIGNS[name](np.random.default_rng(0), 600, 20, 3, False)
    with pytest.warns(UserWarning, match=REMEDIES.get(name, "Transform")):
        DESIGNS[name](np.random.default_rng(0), 600, 20, 3, True)


def test_a_few_wild_responses_are_counted(rng):
    X = rng.standard_normal((100, 3))
    y = X[:, 0] + rng.standard_normal(100) + 999 * (np.arange(100) < 2)
    with pytest.warns(UserWarning, match="2 residual"):
        sslzoo.SSLRegressor().fit(X, y)


def test_centred_functions_say_that_they_cannot_fit_a_mean(rng):
    X = rng.standard_normal((100, 2))
    with pytest.warns(UserWarning, match="nothing can fit the mean"):
        sslzoo.SSLAdditive(fit_intercept=False).fit(X, 5 + X[:, 0] + rng.standard_normal(100))


TABLE_FITS = [
    lambda Y: sslzoo.SSLGraphical().fit(Y),
    lambda Y: sslzoo.SSLFactor().fit(Y),
    lambda Y: sslzoo.SSLJointGraphical().fit(Y, np.arange(len(Y)) % 2),
    lambda Y: sslzoo.SSLMultivariate().fit(np.cos(np.arange(len(Y)))[:, None], Y),
]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("fit", TABLE_FITS)
def test_a_total_is_named_with_its_parts_even_if_it_was_rounded(fit, rng):
    Y = pd.DataFrame(rng.standard_normal((100, 5)), columns=list("abcde"))
    with pytest.warns(UserWarning, match="is a combination of the others") as said:
        fit(Y.assign(total=Y[["a", "b", "c"]].sum(axis=1).round(2)))
    message = next(str(x.message) for x in said if "combination" in str(x.message))
    assert [x for x in [*Y, "total"] if repr(x) in message] == ["a", "b", "c", "total"]


@pytest.mark.parametrize("fit", TABLE_FITS[:2])
def test_a_correlation_matrix_and_a_category_are_not_silently_read_as_rows(fit, rng):
    Y = pd.DataFrame(rng.standard_normal((100, 8)))
    with pytest.warns(UserWarning, match="fit_covariance"):
        fit(Y.corr())
    with pytest.warns(UserWarning, match="'site' of Y is a category"):
        fit(Y.assign(site=pd.Categorical(np.arange(100) % 3)))
