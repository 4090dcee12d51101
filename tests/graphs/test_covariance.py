"""A graph from a covariance matrix and a sample size."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sslzoo
from tests.helpers import correlated, quick_sample


@pytest.mark.parametrize(("n", "options"), [(80, {}), (5, {}), (80, {"tune": "bic"})])
def test_the_fit_is_that_of_the_rows(rng, n, options):
    Y = pd.DataFrame(correlated(rng, n, 6) * np.arange(1, 7) + 3, columns=list("abcdef"))
    rows = sslzoo.SSLGraphical(**options).fit(Y)
    fit = sslzoo.SSLGraphical(**options).fit_covariance(Y.cov(), n, Y.mean())
    assert_allclose(fit.precision_, rows.precision_, atol=1e-6)
    assert_allclose(fit.score(Y), rows.score(Y), rtol=1e-6)
    assert_array_equal(
        sslzoo.SSLGraphical(**options).fit_covariance(Y.corr(), n).support_, rows.support_
    )


def test_the_posterior_is_that_of_the_rows(rng, tmp_path):
    Y = correlated(rng, 40, 4)
    sslzoo.SSLGraphical().fit_covariance(np.cov(Y.T), 40).save(tmp_path / "fit")
    fit = sslzoo.load(tmp_path / "fit")
    ours, theirs = (quick_sample(x).posterior for x in (fit, sslzoo.SSLGraphical().fit(Y)))
    assert_allclose(ours["precision"], theirs["precision"], atol=1e-4)
    rows = fit._posterior().model().arguments["Y"]
    assert_allclose(np.cov(rows.T, ddof=0), np.corrcoef(Y.T))
    with pytest.raises(ValueError, match="need the rows"):
        fit.sample(log_likelihood=True)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.eye(3, 2), "must be square"),
        ([[1, 0.5], [0.2, 1]], "not symmetric"),
        ([[1, 2], [2, 1]], "that of no data"),
        ([[1, 0], [0, 0]], "no positive variance"),
    ],
)
def test_what_is_no_covariance_matrix_is_refused(matrix, message):
    with pytest.raises(ValueError, match=message):
        sslzoo.SSLGraphical().fit_covariance(matrix, 50)
