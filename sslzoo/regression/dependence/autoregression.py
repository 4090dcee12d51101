"""Stationary AR(k) errors, e_t = φ_1 e_(t−1) + ... + φ_k e_(t−k) + σ ε_t, along series of rows.

They are held as their k partial autocorrelations, since any values between −1 and 1 give a
stationary series. From those, Levinson's recursion gives the best forecast of an error from the
m ≤ k before it. The forecast's miss, scaled to the variance σ², is the error *whitened*.

The functions that take `xp` work with NumPy or JAX, and keep any leading axes of draws.
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sslzoo.numerics.compiled import Floats, Ints


class Lags(NamedTuple):
    """Where each row's earlier rows are."""

    rows: Ints  # (n, k + 1): the row itself, the one before it in its series, and so on
    depth: Ints  # how many of those earlier rows there are. The other entries are arbitrary.


def lags_of(series: Ints, order: int, xp: ModuleType = np) -> Lags:
    """The lags of rows that are in time order within each series."""
    by_series = xp.argsort(series, stable=True)
    rank = xp.argsort(by_series)
    earlier = rank - xp.searchsorted(series[by_series], series)
    rows = by_series[xp.maximum(rank[:, None] - xp.arange(order + 1), 0)]
    return Lags(rows, xp.minimum(earlier, order))


def filters(partials: Floats, xp: ModuleType = np) -> Floats:
    """(..., k + 1, k + 1): row m whitens an error, as the weights of it and of the m before it."""
    order = partials.shape[-1]
    forecast = partials[..., :0]
    rows = []
    for m in range(order + 1):
        unused = partials[..., m:]
        scale = xp.sqrt(xp.prod(1.0 - unused**2, axis=-1, keepdims=True))
        rows.append(scale * xp.concatenate([xp.ones_like(scale), -forecast, 0.0 * unused], -1))
        last = partials[..., m : m + 1]
        if m < order:
            forecast = xp.concatenate([forecast - last * forecast[..., ::-1], last], -1)
    return xp.stack(rows, -2)


def coefficients_from(partials: Floats) -> Floats:
    """φ."""
    return -filters(partials)[..., -1, 1:]


def partials_from(coefficients: Floats) -> Floats:
    """The inverse of `coefficients_from`."""
    out = np.array(coefficients)
    for m in range(out.shape[-1] - 1, 0, -1):
        last, rest = out[..., m : m + 1], out[..., :m]
        out[..., :m] = (rest + last * rest[..., ::-1]) / (1.0 - last**2)
    return out


def whitened(errors: Floats, lags: Lags, table: Floats) -> Floats:
    """Errors along the last axis, made independent by a `table` of `filters`."""
    total = table[..., lags.depth, 0] * errors
    for lag in range(1, table.shape[-1]):
        total = total + table[..., lags.depth, lag] * errors[..., lags.rows[:, lag]]
    return total


def whitening_matrix(lags: Lags, table: Floats) -> csr_array:
    """`whitened`, as a matrix."""
    n, width = lags.rows.shape
    entries = table[lags.depth].ravel(), lags.rows.flatten(), width * np.arange(n + 1)
    return csr_array(entries, shape=(n, n))


def coloured(white: Floats, lags: Lags, table: Floats) -> Floats:
    """The inverse of `whitened`: correlated errors from independent ones."""
    out = np.zeros(white.shape)
    for i, (rows, depth) in enumerate(zip(*lags, strict=True)):
        weights = table[..., depth, :]
        earlier = np.vecdot(weights[..., 1:], out[..., rows[1:]])
        out[..., i] = (white[..., i] - earlier) / weights[..., 0]
    return out
