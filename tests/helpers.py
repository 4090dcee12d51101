"""Data and comparisons that several test files use."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning


def correlated(rng, n, p, rho=0.5):
    """Unit-variance columns in which neighbours have correlation rho."""
    X = rng.standard_normal((n, p))
    for j in range(1, p):
        X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    return X


def gaussian_rows(rng, n, omega):
    """n centred rows with this precision matrix."""
    return np.linalg.solve(np.linalg.cholesky(omega).T, rng.standard_normal((len(omega), n))).T


def sparse_problem(rng, n=80, p=30, sd=0.5):
    """X and y with an intercept of 3 and signals 2, −1.5 and 1 on columns 0, 3 and 6."""
    X = correlated(rng, n, p)
    return X, 3 + X[:, [0, 3, 6]] @ [2, -1.5, 1] + sd * rng.standard_normal(n)


def quick_sample(fit, method="gibbs", **options):
    """A run too short to converge, for tests of its form."""
    options = {"draws": 30, "warmup": 20, "chains": 2, "random_state": 0} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return fit.sample(method, progress=False, **options)


def mean_and_error(draws):
    """The mean of a (chain, draw, ...) array, and its Monte Carlo error from batch means."""
    draws = np.asarray(draws, dtype=float)
    chains, length = draws.shape[:2]
    batches = draws[:, : length // 10 * 10].reshape(chains * 10, length // 10, -1).mean(axis=1)
    return batches.mean(axis=0), batches.std(axis=0, ddof=1) / np.sqrt(len(batches))


def disagreement(first, second):
    """The largest z score between two posteriors' means and spreads."""
    worst = 0.0
    assert set(first.data_vars) == set(second.data_vars)
    for name in first.data_vars:
        a, b = first[name].values, second[name].values
        centre = a.mean(axis=(0, 1))
        for f in (lambda x: x, np.abs):
            (m1, e1), (m2, e2) = mean_and_error(f(a - centre)), mean_and_error(f(b - centre))
            worst = max(worst, (np.abs(m1 - m2) / (np.hypot(e1, e2) + 1e-4)).max())
    return worst


def assert_gibbs_and_hmc_agree(fit):
    """The first has its own compiled likelihood, and the second takes the NumPyro function's."""
    run = {"chains": 4, "draws": 1000, "warmup": 300, "thin": 1}
    hmc = quick_sample(fit, "hmc", **run).posterior
    assert disagreement(hmc, quick_sample(fit, **run).posterior) < 4.5
