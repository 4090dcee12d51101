"""The design of a regression with a linear predictor for each of K classes.

η holds the n rows of the first class, then those of the second, and so on. Each column of X has
K − 1 coefficients, one for each contrast between the classes. The design is then the Kronecker
product of X and the contrasts, which is never stored. Any part of it holds whole columns of X.
"""

from typing import NamedTuple

import numpy as np

from sslzoo.numerics.compiled import Floats, Ints, kernel
from sslzoo.numerics.linalg import add_rows, assign, dense_correlate


class ClassColumns(NamedTuple):
    """Column (K − 1) j + a is contrasts[a, c] · x_j in the rows of class c."""

    base: Floats  # (p, n): the x_j
    contrasts: Floats  # (K − 1, K)
    flat: Floats  # (q, n): the terms with a flat prior, which `class_join` adds

    @property
    def shape(self) -> tuple[int, int]:
        """As for dense columns."""
        (p, n), (m, classes) = self.base.shape, self.contrasts.shape
        return p * m, n * classes

    def spread(self, base: Floats) -> Floats:
        """The dense columns that these few x_j make."""
        return np.einsum("ji,ac->jaci", base, self.contrasts).reshape(-1, self.shape[1])

    def by_class(self, beta: Floats) -> Floats:
        """Coefficients, with the axes (..., class, column of X)."""
        m = len(self.contrasts)
        return (beta.reshape(*beta.shape[:-1], beta.shape[-1] // m, m) @ self.contrasts).mT

    def __matmul__(self, vector: Floats) -> Floats:
        return (self.base @ (self.contrasts @ vector.reshape(-1, self.base.shape[1])).T).ravel()

    def __rmatmul__(self, beta: Floats) -> Floats:
        return (self.by_class(beta) @ self.base).reshape(*beta.shape[:-1], -1)


ClassColumns.__array_ufunc__ = None  # type: ignore[attr-defined]  # array @ it is __rmatmul__


@kernel
def class_add(columns: ClassColumns, target: Floats, scales: Floats, which: Ints) -> None:
    """target += Σ scales[k] · column which[k], over the length of scales."""
    base, contrasts, _ = columns
    m, n = len(contrasts), base.shape[1]
    rows = np.empty(scales.size // m, np.int64)
    steps = np.empty(rows.size)
    for c in range(m + 1):
        for k in range(rows.size):
            rows[k] = which[m * k] // m
            steps[k] = 0.0
            for a in range(m):
                steps[k] += scales[m * k + a] * contrasts[a, c]
        add_rows(target[c * n : (c + 1) * n], steps, base, rows)


@kernel
def class_residual(columns: ClassColumns, y: Floats, beta: Floats) -> Floats:
    """y − Xβ, skipping the x_j whose coefficients are all zero."""
    m = len(columns.contrasts)
    which = np.empty(beta.size, np.int64)
    scales = np.empty(beta.size)
    size = 0
    for first in range(0, beta.size, m):
        used = False
        for a in range(m):
            which[size + a], scales[size + a] = first + a, -beta[first + a]
            used |= beta[first + a] != 0.0
        size += m * used
    residual = y.copy()
    class_add(columns, residual, scales[:size], which)
    return residual


@kernel
def class_correlate(columns: ClassColumns, vector: Floats, out: Floats) -> None:
    """out = Xᵀv."""
    base, contrasts, _ = columns
    (p, n), m = base.shape, len(contrasts)
    sums = np.empty(p)
    for c in range(m + 1):
        dense_correlate(base, vector[c * n : (c + 1) * n], sums)
        for j in range(p):
            for a in range(m):
                out[m * j + a] = (out[m * j + a] if c else 0.0) + contrasts[a, c] * sums[j]


@kernel
def class_span(columns: ClassColumns, first: int, end: int) -> ClassColumns:
    """The columns from `first` up to `end`."""
    base, contrasts, flat = columns
    return ClassColumns(base[first // len(contrasts) : end // len(contrasts)], contrasts, flat)


@kernel
def class_join(columns: ClassColumns, index: Ints, flat: Floats) -> ClassColumns:
    """Some columns and then the flat terms, which are `flat` in their dense form."""
    base, contrasts, own = columns
    m = len(contrasts)
    k = index.size // m
    rows = np.empty((k + len(own), base.shape[1]))
    for j in range(len(rows)):
        assign(rows[j], base[index[m * j] // m] if j < k else own[j - k])
    return ClassColumns(rows, contrasts, own)
