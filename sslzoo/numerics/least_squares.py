"""The Gaussian regression problem in the form that the linear engines take."""

import math
from typing import NamedTuple

import numpy as np

from sslzoo.numerics.columns import Columns, projected, squared_norms
from sslzoo.numerics.compiled import Floats, kernel, vector_kernel
from sslzoo.numerics.linalg import add_scaled, dot

# σ is kept above this share of its prior scale. Below it, sums of squares are rounding error.
SIGMA_FLOOR = 1e-7


class LeastSquares(NamedTuple):
    """y ~ N(Xβ, σ²I) and σ ~ HalfCauchy(sigma_scale), with weights and flat terms absorbed.

    Rows are multiplied by the root of their weight. The intercept and the unpenalised columns
    are projected out of X and y, which both maximises and integrates over their flat priors.
    """

    columns: Columns  # (p, rows): row j is column j of X
    y: Floats
    norms: Floats  # ‖x_j‖², all positive
    n: float  # the sum of the weights
    dof: float  # n less the number of terms projected out
    sigma_scale: float


class FlatTerms(NamedTuple):
    """Given β and σ, the terms projected out are N(at_zero − β slopes, σ² root rootᵀ)."""

    at_zero: Floats  # (q,)
    slopes: Floats  # (p, q)
    root: Floats  # (q, q)

    def mean(self, beta: Floats) -> Floats:
        """The mean, which is also the mode. Leading axes of β are kept."""
        return self.at_zero - np.einsum("...j,jk->...k", beta, self.slopes)


def project_out(
    columns: Columns, y: Floats, flat: Floats, n: float, sigma_scale: float
) -> tuple[LeastSquares, FlatTerms]:
    """Remove the flat terms from weighted columns, in place, and from y."""
    basis, triangle = np.linalg.qr(flat.T)
    inverse = np.linalg.pinv(triangle)
    on_y = y @ basis
    columns, on_columns = projected(columns, basis)
    norms = squared_norms(columns)
    problem = LeastSquares(columns, y - basis @ on_y, norms, n, n - len(flat), sigma_scale)
    return problem, FlatTerms(inverse @ on_y, on_columns @ inverse.T, inverse)


@vector_kernel
def weigh_and_project(stacked: Floats, q: int, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """`project_out` in one call, for a sampler whose dense rows change in every sweep.

    `stacked` holds q flat terms and then other vectors, which are weighted and projected in place.
    Returns their squared lengths, their slopes on the flat terms, and the `FlatTerms.root`.
    """
    root = np.sqrt(weights)
    inverse = np.eye(q)
    norms = np.empty(len(stacked))
    slopes = np.zeros((len(stacked), q))
    for j in range(len(stacked)):  # by the modified method of Gram and Schmidt
        vector = stacked[j]  # iterating over the rows would hide that they are contiguous
        for i in range(root.size):
            vector[i] *= root[i]
        for k in range(min(j, q)):
            along = dot(vector, stacked[k])
            add_scaled(vector, -along, stacked[k])
            for i in range(k + 1):
                slopes[j, i] += along * inverse[i, k]
        norms[j] = dot(vector, vector)
        if j < q:
            length = math.sqrt(norms[j])
            for i in range(root.size):
                vector[i] /= length
            for i in range(j + 1):
                inverse[i, j] = (inverse[i, j] - slopes[j, i]) / length
    return norms, slopes, inverse


def with_fewer_rows(problem: LeastSquares) -> LeastSquares:
    """A tall problem turned so that p + 1 rows hold it. Every sum of squares stays the same."""
    p, rows = problem.columns.shape
    if not isinstance(problem.columns, np.ndarray) or rows < 2 * (p + 1):
        return problem
    triangle = np.zeros((0, p + 1))
    step = max(4 * p, 2048)  # a block at a time, so that X is not copied
    for first in range(0, rows, step):
        block = problem.columns[:, first : first + step], problem.y[first : first + step]
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, np.vstack(block).T]), mode="r"))
    turned = np.ascontiguousarray(triangle.T)
    return problem._replace(columns=turned[:-1], y=turned[-1])


@kernel
def sigma_mode(rss: float, problem: LeastSquares) -> float:
    """The σ that maximises the density of log σ given the residual sum of squares."""
    # With s = (σ/scale)² and R = RSS/scale²: (n + 1) s² + (n − 1 − R) s − R = 0.
    scaled = rss / problem.sigma_scale**2
    linear = problem.n - 1.0 - scaled
    root = math.sqrt(linear**2 + 4.0 * (problem.n + 1.0) * scaled)
    s = 2.0 * scaled / (root + linear) if linear > 0 else (root - linear) / (2.0 * problem.n + 2.0)
    return problem.sigma_scale * max(math.sqrt(s), SIGMA_FLOOR)


def log_evidence(rss: float, sigma: float, problem: LeastSquares, learn_sigma: bool) -> float:
    """The log likelihood, plus the log prior density of log σ when σ is learned."""
    value = -0.5 * rss / sigma**2 - problem.n * math.log(math.sqrt(2.0 * math.pi) * sigma)
    if learn_sigma:
        ratio = sigma / problem.sigma_scale
        value += math.log(2.0 * ratio / (math.pi * (1.0 + ratio**2)))
    return value
