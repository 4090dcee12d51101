"""Normal rows with gaps and intervals, against SciPy and the textbook formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.sparse import csr_array

from sslzoo.incomplete.hidden import Hidden, conditional
from sslzoo.incomplete.intervals import interval_draw, interval_moments
from sslzoo.interrupts import relayed

INF = np.inf
INTERVALS = [(-INF, 0.3), (-0.4, 0.9), (1.5, 1.7), (-3, 2), (4, INF), (-9, -8), (0.1, 3), (1, 1.01)]


@pytest.mark.parametrize(("low", "high"), [*INTERVALS, (35, INF)])
def test_the_moments_within_an_interval(low, high):
    exact = stats.truncnorm(low, high)
    log_mass, mean, variance = interval_moments(float(low), float(high))
    middle = exact.median()
    assert_allclose(log_mass, stats.norm.logpdf(middle) - exact.logpdf(middle), atol=2e-3)
    assert_allclose(mean, exact.mean(), rtol=1e-5)
    assert_allclose(variance, exact.var(), rtol=6e-3)


@pytest.mark.parametrize(("low", "high"), INTERVALS)
def test_draws_within_an_interval(low, high, rng):
    draws = relayed(lambda: [interval_draw(rng, 1.0 * low, 1.0 * high) for _ in range(3000)])()
    assert stats.kstest(draws, stats.truncnorm(low, high).cdf).pvalue > 1e-3


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 7))
def test_gaps_have_the_conditional_normal(seed, p):
    rng = np.random.default_rng(seed)
    root = np.tril(rng.standard_normal((p, p)) * (rng.random((p, p)) < 0.5), -1) + np.eye(p)
    precision, mean = root.T @ root, rng.standard_normal(p)
    covariance = np.linalg.inv(precision)
    rows, missing, weights = rng.standard_normal((6, p)), rng.random((6, p)) < 0.5, rng.random(6)
    given = np.where(missing, np.nan, rows)
    found = conditional(given, Hidden.gaps(missing), mean, csr_array(precision), weights)
    scatter = np.zeros((p, p))
    for i, seen in enumerate(~missing):
        own = covariance[np.ix_(seen, seen)]
        slopes = np.linalg.solve(own, covariance[seen]).T
        assert_allclose(found.filled[i], mean + slopes @ (rows[i] - mean)[seen], atol=1e-7)
        scatter += weights[i] * (covariance - slopes @ covariance[seen])
        exact = (
            stats.multivariate_normal.logpdf(rows[i, seen], mean[seen], own) if seen.any() else 0
        )
        assert_allclose(found.log_density[i] - 0.5 * p * np.log(2 * np.pi), exact, atol=1e-7)
    assert_allclose(found.scatter, scatter, atol=1e-7)


def test_a_box_has_about_the_moments_of_the_draws_that_fall_in_it(rng):
    covariance = 0.6 ** np.abs(np.subtract.outer(np.arange(4), np.arange(4)))
    lower, upper = np.array([0.2, -INF, -0.5, -INF]), np.array([INF, 0.6, 0.7, INF])
    mean, precision = np.array([0.1, 0.0, -0.2, 0.3]), np.linalg.inv(covariance)
    draws = rng.multivariate_normal(mean, covariance, 1_000_000)
    inside = draws[((lower < draws) & (draws < upper)).all(axis=1)]
    hidden = Hidden(np.zeros(4, int), np.arange(4), lower, upper)
    found = conditional(np.zeros((1, 4)), hidden, mean, csr_array(precision), np.ones(1))
    assert_allclose(found.filled[0], inside.mean(axis=0), atol=0.01)
    assert_allclose(found.scatter, np.cov(inside.T), atol=0.012)
    log_mass = found.log_density[0] + 0.5 * np.linalg.slogdet(precision / (2 * np.pi))[1]
    assert_allclose(log_mass, np.log(len(inside) / len(draws)), atol=0.01)
