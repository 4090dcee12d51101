"""The normal distribution with covariance BBᵀ + diag(σ²), and rotations of B. No p × p matrix."""

import math

import numpy as np
from numpy.random import Generator

from sslzoo.numerics.compiled import Floats


def score_posterior(rows: Floats, loadings: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """The mean of each centred row's scores, and their common precision. Leading axes are kept."""
    weighted = loadings / noise[..., None]
    precision = np.eye(loadings.shape[-1]) + loadings.swapaxes(-1, -2) @ weighted
    return rows @ weighted @ np.linalg.inv(precision), precision


def low_rank_precision(loadings: Floats, noise: Floats) -> Floats:
    """The inverse of BBᵀ + diag(noise), as a whole matrix."""
    weighted = loadings / noise[:, None]
    inner = np.eye(loadings.shape[1]) + loadings.T @ weighted
    return np.diag(1.0 / noise) - weighted @ np.linalg.solve(inner, weighted.T)


def low_rank_log_density(rows: Floats, loadings: Floats, noise: Floats) -> Floats:
    """The log density of each centred row, by the Woodbury identity."""
    scores, precision = score_posterior(rows, loadings, noise)
    constant = np.log(2.0 * math.pi * noise).sum() + np.linalg.slogdet(precision)[1]
    misfit = np.square(rows) @ (1.0 / noise) - ((scores @ precision) * scores).sum(axis=-1)
    return -0.5 * (constant + misfit)


def low_rank_cell_log_density(rows: Floats, loadings: Floats, noise: Floats) -> Floats:
    """The log density of each cell of centred rows, given the rest of its row."""
    scores, precision = score_posterior(rows, loadings, noise)
    leverage = (np.linalg.solve(precision, loadings.T).T * loadings).sum(axis=1) / noise
    variance = noise / (1.0 - leverage)
    errors = (rows - scores @ loadings.T) / (1.0 - leverage)
    return -0.5 * (np.log(2.0 * math.pi * variance) + np.square(errors) / variance)


def low_rank_rows(rng: Generator, loadings: Floats, noise: Floats, n: int) -> Floats:
    """n centred rows for each set of parameters, with the shape (..., n, p)."""
    *lead, p, k = loadings.shape
    rows = rng.standard_normal((*lead, n, p)) * np.sqrt(noise)[..., None, :]
    return rows + rng.standard_normal((*lead, n, k)) @ loadings.swapaxes(-1, -2)


def varimax(loadings: Floats) -> Floats:
    """The rotation of Kaiser (1958), which maximises the variance of the squares in each column."""
    turned = loadings
    last = 0.0
    for _ in range(200 if loadings.shape[1] > 1 else 0):
        squares = turned * turned
        left, sizes, right = np.linalg.svd(loadings.T @ (turned * (squares - squares.mean(axis=0))))
        turned = loadings @ left @ right
        if sizes.sum() < last * (1.0 + 1e-9):
            break
        last = sizes.sum()
    return turned
