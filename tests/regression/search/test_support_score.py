"""The mass of a support, against the normal density that it stands for."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import betaln

from sslzoo.core.prior.formulas import Prior
from sslzoo.core.prior.slab import SlabPrior
from sslzoo.numerics.collinear_pairs import close_pairs
from sslzoo.numerics.least_squares import LeastSquares
from sslzoo.regression.search.support_search import SupportSearch
from tests.helpers import correlated

A = 1.0
B = 2.5


def search_on(X, y, sigma):
    n, p = X.shape
    problem = LeastSquares(X.T.copy(), y, (X**2).sum(axis=0), float(n), float(n), 1.0)
    prior = Prior(1.0, 1.0, np.zeros(p, np.int64), A, np.array([B]), True, SlabPrior(4.0))
    return SupportSearch(problem, prior, np.array([0.5]), sigma, p)


def log_mass(X, y, support, ridge, sigma):
    chosen = X[:, list(support)]
    k = len(support)
    shape = np.eye(len(y)) + chosen @ chosen.T / ridge
    variance = y @ np.linalg.solve(shape, y) / len(y) if np.isnan(sigma) else sigma**2
    rate = np.sqrt(2 * ridge / variance)
    evidence = stats.multivariate_normal(cov=variance * shape).logpdf(y)
    slab = np.log(rate) - rate / 4 - 0.5 * np.log(k + 1)
    return evidence + slab + betaln(A + k, B + X.shape[1] - k)


@pytest.mark.parametrize("sigma", [np.nan, 0.8])
@pytest.mark.parametrize("seed", range(4))
def test_a_peak_has_the_right_mass_and_no_higher_neighbour(seed, sigma):
    rng = np.random.default_rng(seed)
    X = correlated(rng, 40, 10, 0.7)
    y = X[:, [1, 4, 5]] @ [0.8, -0.6, 0.5] + 0.8 * rng.standard_normal(40)
    search = search_on(X, y, sigma)
    peak = search.climb(np.flatnonzero(rng.random(10) < 0.5))
    height = log_mass(X, y, peak.support, peak.ridge, sigma)
    empty = search.at(np.zeros(0, np.int64), 3.0)
    assert_allclose(peak.log_mass - empty.log_mass, height - log_mass(X, y, [], 3.0, sigma))
    members = set(peak.support)
    swaps = itertools.product(members, set(range(10)) - members)
    for change in [*({j} for j in range(10)), *map(set, swaps)]:
        assert log_mass(X, y, members ^ change, peak.ridge, sigma) < height + 0.05


def test_near_copies_keep_their_accuracy(rng):
    """Smooth spectra, in which y is a small difference between overlapping bands."""
    bands = np.exp(-(np.subtract.outer(np.linspace(0, 1, 12), np.linspace(0, 1, 80)) ** 2) / 0.02)
    amounts = rng.standard_normal((150, 12)) + 30 * rng.standard_normal((150, 1))
    X = amounts @ bands + 1e-3 * rng.standard_normal((150, 80))
    X /= X.std(axis=0)
    y = amounts[:, 5] - amounts[:, 6] + 0.05 * rng.standard_normal(150)
    search = search_on(X, y, np.nan)
    pairs = close_pairs(X.T.copy(), (X**2).sum(axis=0))
    peak = search.improve(search.climb(np.zeros(0, np.int64)), pairs)
    assert peak.sigma < 0.1
    assert peak.support.size > 4
    stacked = np.vstack([X[:, peak.support], np.sqrt(peak.ridge) * np.eye(peak.support.size)])
    misfit = np.linalg.lstsq(stacked, np.append(y, 0 * peak.support))[1][0]
    assert_allclose(peak.sigma**2, misfit / 150, rtol=1e-3)
