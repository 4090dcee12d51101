"""Small data sets that leave the support in doubt, so that a wrong weight on any of them shows."""

import numpy as np


def correlated_columns(rng, n, p, correlation):
    """Normal columns whose correlation falls by this factor with each step apart."""
    distance = np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    return rng.standard_normal((n, p)) @ np.linalg.cholesky(correlation**distance).T


def in_odd_units(X):
    """Each column with a scale and a mean of its own, to check the way back to the user's units."""
    steps = np.arange(X.shape[1])
    return X * (0.5 + steps) + 3 - steps


def standardized(values, weights=None):
    """The values with mean 0 and variance 1, their means, and their standard deviations."""
    center = np.average(values, axis=0, weights=weights)
    scale = np.sqrt(np.average((values - center) ** 2, axis=0, weights=weights))
    return (values - center) / scale, center, scale


def orthonormal(columns):
    """A basis for the centred columns, with mean squares of 1."""
    basis, _ = np.linalg.qr(columns - columns.mean(axis=0))
    return np.sqrt(len(columns)) * basis


def orthonormal_groups(X, labels):
    """X with each group orthonormal, and the matrix that takes rows of coefficients back to X's."""
    Z = np.empty(X.shape)
    for group in np.unique(labels):
        Z[:, labels == group] = orthonormal(X[:, labels == group])
    return Z, (np.linalg.pinv(X - X.mean(axis=0)) @ Z).T


def response_with_t_values(rng, X, t_values):
    """A response whose least-squares fit has these t statistics, and a residual variance of 1."""
    n, p = X.shape
    centred = X - X.mean(axis=0)
    errors = np.sqrt(np.diag(np.linalg.inv(centred.T @ centred)))
    noise = orthonormal(np.column_stack([X, rng.standard_normal(n)]))[:, -1]
    return X @ (errors * t_values) + noise * np.sqrt((n - p - 1) / n)


def rows_with_correlation(rng, n, correlation):
    """Centred rows whose sample covariance is exactly this matrix."""
    noise = rng.standard_normal((n, len(correlation)))
    return orthonormal(noise) @ np.linalg.cholesky(correlation).T
