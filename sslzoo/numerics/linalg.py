"""Small dense linear algebra for compiled loops.

These avoid BLAS: at the sizes met inside a sweep its call overhead dominates, and its threads
would compete with the chains and make draws depend on the thread count.
"""

import math

import numpy as np

from sslzoo.numerics.compiled import Floats, Ints, inline_kernel, kernel, vector_kernel


@inline_kernel
def dot(x: Floats, y: Floats) -> float:
    """xᵀy, over the length of x."""
    total = 0.0
    for i in range(x.size):
        total += x[i] * y[i]
    return total


@inline_kernel
def add_scaled(target: Floats, scale: float, x: Floats) -> None:
    """target += scale · x, over the length of target."""
    for i in range(target.size):
        target[i] += scale * x[i]


@vector_kernel
def add_rows(target: Floats, scales: Floats, rows: Floats, which: Ints) -> None:
    """target += Σ scales[k] · rows[which[k]], over the length of scales."""
    # Four rows at a time share the loads and stores of the target.
    for k in range(0, scales.size - 3, 4):
        a, b, c, d = which[k], which[k + 1], which[k + 2], which[k + 3]
        p, q, r, s = scales[k], scales[k + 1], scales[k + 2], scales[k + 3]
        for i in range(target.size):
            target[i] += p * rows[a, i] + q * rows[b, i] + r * rows[c, i] + s * rows[d, i]
    for k in range(scales.size - scales.size % 4, scales.size):
        add_scaled(target, scales[k], rows[which[k]])


@inline_kernel
def assign(target: Floats, x: Floats) -> None:
    """target[:] = x, which Numba takes seconds to compile."""
    for i in range(target.size):
        target[i] = x[i]


@kernel
def largest(x: Floats) -> float:
    """x.max(), which Numba takes half a second to compile. x must not be empty."""
    top = x[0]
    for value in x:
        if value > top or math.isnan(value):
            top = value
    return top


@vector_kernel
def dense_correlate(columns: Floats, vector: Floats, out: Floats) -> None:
    """out = Xᵀv, where row j of `columns` is column j of X."""
    p, n = columns.shape
    # Four columns at a time share the loads of v.
    for j in range(0, p - 3, 4):
        a = b = c = d = 0.0
        for i in range(n):
            a += columns[j, i] * vector[i]
            b += columns[j + 1, i] * vector[i]
            c += columns[j + 2, i] * vector[i]
            d += columns[j + 3, i] * vector[i]
        out[j] = a
        out[j + 1] = b
        out[j + 2] = c
        out[j + 3] = d
    for j in range(p - p % 4, p):
        out[j] = dot(columns[j], vector)


@vector_kernel
def cholesky(matrix: Floats) -> bool:
    """Overwrite the lower triangle with its Cholesky factor; False if not positive definite."""
    for i in range(matrix.shape[0]):
        for j in range(i + 1):
            value = matrix[i, j]
            for k in range(j):
                value -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = value / matrix[j, j]
            elif value > 0.0:
                matrix[i, i] = math.sqrt(value)
            else:
                return False
    return True


@vector_kernel
def solve_lower(factor: Floats, vector: Floats) -> Floats:
    """L⁻¹v for a lower-triangular L."""
    out = np.empty(vector.size)
    for i in range(out.size):
        out[i] = (vector[i] - dot(out[:i], factor[i])) / factor[i, i]
    return out


@vector_kernel
def solve_upper(factor: Floats, vector: Floats) -> Floats:
    """L⁻ᵀv for a lower-triangular L."""
    out = vector.copy()
    for i in range(out.size - 1, -1, -1):
        out[i] /= factor[i, i]
        add_scaled(out[:i], -out[i], factor[i])
    return out


@vector_kernel
def invert(matrix: Floats, out: Floats) -> bool:
    """Put the inverse of a symmetric matrix in `out`; False if it is not positive definite."""
    factor = matrix.copy()
    p = len(matrix)
    if not cholesky(factor):
        return False
    root = np.zeros((p, p))  # L⁻¹
    out[:] = 0.0
    for i in range(p):
        row = root[i, : i + 1]
        row[i] = 1.0
        for k in range(i):
            add_scaled(row[: k + 1], -factor[i, k], root[k])
        for k in range(i + 1):
            row[k] /= factor[i, i]
        for k in range(i + 1):
            add_scaled(out[k, : k + 1], row[k], row)
    for i in range(p):
        for k in range(i):
            out[k, i] = out[i, k]
    return True
