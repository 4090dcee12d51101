"""The log likelihood as a quadratic in a few coefficients, zᵀβ − βᵀHβ/2: exact for a Gaussian."""

import numpy as np

from sslzoo.numerics.compiled import Floats, inline_kernel, kernel
from sslzoo.numerics.linalg import dense_correlate, dot
from sslzoo.regression.likelihoods.approximation import whiten
from sslzoo.regression.likelihoods.problem import Expansion, Likelihood


@kernel
def local_quadratic(
    likelihood: Likelihood, at: Expansion, rows: Floats, beta: Floats
) -> tuple[Floats, Floats]:
    """H and z, where `at` is the expansion at this β and `rows` are its columns."""
    white = whiten(likelihood, at, rows)
    hessian = np.empty((beta.size, beta.size))
    for i in range(beta.size):
        dense_correlate(white[: i + 1], white[i], hessian[i])
        for j in range(i):
            hessian[j, i] = hessian[i, j]
    z = np.empty(beta.size)
    dense_correlate(rows, at.score, z)
    for i in range(beta.size):
        z[i] += dot(beta, hessian[i])
    return hessian, z


@inline_kernel
def quadratic_value(hessian: Floats, z: Floats, beta: Floats) -> float:
    """zᵀβ − βᵀHβ/2."""
    value = 0.0
    for i in range(beta.size):
        slope = z[i]
        for j in range(beta.size):
            slope -= 0.5 * hessian[i, j] * beta[j]
        value += beta[i] * slope
    return value
