"""Densities and draws of Gaussian rows, given precision matrices along any leading axes."""

import math

import numpy as np
from numpy.random import Generator

from sslzoo.numerics.compiled import Floats


def row_log_density(residuals: Floats, precision: Floats) -> Floats:
    """The log density of each row of (..., n, p) residuals."""
    root = np.linalg.cholesky(precision)
    constant = np.log(np.einsum("...ii->...i", root) / math.sqrt(2.0 * math.pi)).sum(axis=-1)
    return constant[..., None] - 0.5 * np.square(residuals @ root).sum(axis=-1)


def cell_log_density(residuals: Floats, precision: Floats) -> Floats:
    """The log density of each cell of (..., n, p) residuals, given the rest of its row."""
    diagonal = np.einsum("...ii->...i", precision)[..., None, :]
    return 0.5 * (np.log(diagonal / (2.0 * math.pi)) - np.square(residuals @ precision) / diagonal)


def gaussian_noise(rng: Generator, precision: Floats, n: int) -> Floats:
    """n centred rows for each matrix, with the shape (..., n, p)."""
    root = np.linalg.cholesky(precision, upper=True)
    return np.linalg.solve(root, rng.standard_normal((*precision.shape[:-1], n))).swapaxes(-1, -2)


def partial_correlations(precision: Floats) -> Floats:
    """−ω_ij / √(ω_ii ω_jj), with zeros on the diagonal."""
    scale = np.sqrt(np.einsum("...ii->...i", precision))
    ratio = precision / scale[..., :, None] / scale[..., None, :]
    return 0.0 - ratio * (1.0 - np.eye(scale.shape[-1]))
