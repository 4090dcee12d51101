import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import minimize_scalar

from sslzoo import SSLSlope
from sslzoo.slope.dense_start import DenseStartSearch
from sslzoo.slope.prior import SlopePrior


def search_of(X, y):
    prior = SlopePrior(np.ones(X.shape[1]), 1.0, 3.0, None, None, None)
    return DenseStartSearch(X / np.linalg.norm(X, axis=0), y, len(y), prior)


def test_the_mass_is_that_of_the_g_prior(rng):
    """With σ integrated out, y has the density |V|^(−1/2) (yᵀV⁻¹y)^(−n/2), where V = I + gH."""
    X = rng.standard_normal((30, 8))
    y = X[:, :3].sum(axis=1) + rng.standard_normal(30)
    expected = []
    found = []
    for k in (0, 3, 5):
        hat = X[:, :k] @ np.linalg.pinv(X[:, :k])

        def loss(g, hat=hat):
            V = np.eye(30) + g * hat
            return 0.5 * np.linalg.slogdet(V)[1] + 15 * np.log(y @ np.linalg.solve(V, y))

        one_support = stats.betabinom.pmf(k, 8, 1, 3) / stats.binom.pmf(k, 8, 0.5)
        best = minimize_scalar(loss, bounds=(6, 1e3), method="bounded")
        expected.append(np.log(one_support) - best.fun)
        found.append(search_of(X, y).log_mass(k, np.square(y - hat @ y).sum()))
    assert_allclose(np.diff(found), np.diff(expected), atol=1e-6)


def test_pruning_drops_noise_and_copies(rng):
    X = rng.standard_normal((60, 12))
    X[:, 11] = X[:, 2]
    y = X[:, :3].sum(axis=1) + 0.1 * rng.standard_normal(60)
    kept = search_of(X, y).prune(np.arange(12))[1]
    assert_array_equal(np.sort(kept % 9), [0, 1, 2])


def test_signals_that_hide_each_other_are_found(rng):
    """Least squares on the true 40 columns has an expected squared error of 40/59."""
    X = rng.standard_normal((100, 80))
    beta = np.append(rng.choice([-1.0, 1.0], 40), np.zeros(40))
    fit = SSLSlope().fit(X, X @ beta + rng.standard_normal(100))
    assert fit.support_[:40].all()
    assert np.square(fit.coef_ - beta).sum() < 2
