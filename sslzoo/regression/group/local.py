"""The log likelihood as a quadratic in a few coefficients, zᵀβ − βᵀHβ/2: exact for a Gaussian."""

import numpy as np

from sslzoo.numerics.columns import Columns, correlate
from sslzoo.numerics.compiled import Floats, inline_kernel, kernel
from sslzoo.numerics.linalg import dot
from sslzoo.regression.likelihoods.approximation import write_information
from sslzoo.regression.likelihoods.problem import Expansion, Likelihood


@kernel
def local_quadratic(
    likelihood: Likelihood, at: Expansion, rows: Columns, beta: Floats
) -> tuple[Floats, Floats]:
    """H and z, where `at` is the expansion at this β and `rows` are its columns."""
    hessian = np.empty((beta.size, beta.size))
    write_information(rows, likelihood, at, hessian)
    for i in range(beta.size):
        for j in range(i):
            hessian[j, i] = hessian[i, j]
    z = np.empty(beta.size)
    correlate(rows, at.score, z)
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
