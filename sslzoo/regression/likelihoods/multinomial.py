"""One of K classes, with probabilities p in proportion to exp η.

A `Likelihood` has a row for each class of each observation, in the order of `ClassColumns`, and its
y is 1 in the row of the class that was seen. An observation's Hessian in η is

    diag p − ppᵀ = Σ over pairs c < d of p_c p_d (e_c − e_d)(e_c − e_d)ᵀ

which is not diagonal. So the engines take its products with the columns from here.
"""

import numpy as np
from numpy.random import Generator
from scipy.linalg import helmert, solve_triangular
from scipy.special import log_softmax

from sslzoo.numerics.class_columns import ClassColumns
from sslzoo.numerics.columns import squared_norms
from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.numerics.exponential import exponentiate
from sslzoo.numerics.least_squares import FlatTerms, LeastSquares, project_out
from sslzoo.numerics.linalg import add_scaled, dense_correlate, dot
from sslzoo.regression.likelihoods.family import Family
from sslzoo.regression.likelihoods.logs import sum_log1p
from sslzoo.regression.likelihoods.problem import Constants, Expansion, Likelihood

CODE = 9


def class_contrasts(levels: int) -> Floats:
    """Orthogonal rows that sum to zero, scaled so that any two columns are a unit apart.

    Under a prior that is the same in every direction, the log odds of any two classes then have the
    same prior, whichever such contrasts are used. With two classes it is that of one coefficient.
    """
    return np.ascontiguousarray(helmert(levels) / np.sqrt(2.0))


@kernel
def expand(rows: Likelihood, constants: Constants, eta: Floats) -> Expansion:
    """The `risk` is p. The curvatures add up to K times a contrast's mean one."""
    y, weights, levels = rows.y, rows.weights, constants.levels
    n = y.size // levels
    top = eta[:n].copy()
    for c in range(1, levels):
        own = eta[c * n : (c + 1) * n]
        for i in range(n):
            top[i] = max(top[i], own[i])
    chances = np.empty(y.size)
    for c in range(levels):
        own, out = eta[c * n : (c + 1) * n], chances[c * n : (c + 1) * n]
        for i in range(n):
            out[i] = own[i] - top[i]
    score = np.empty(y.size)
    curvature = np.empty(y.size)
    for i in range(y.size):
        score[i] = weights[i] * y[i]
    value = dot(score, chances)
    exponentiate(chances)
    excess = np.full(n, -1.0)
    for c in range(levels):
        add_scaled(excess, 1.0, chances[c * n : (c + 1) * n])
    for i in range(n):
        top[i] = 1.0 / (1.0 + excess[i])
    for c in range(levels):
        out = chances[c * n : (c + 1) * n]
        for i in range(n):
            out[i] *= top[i]
    factor = levels / (levels - 1.0)
    for i in range(y.size):
        score[i] -= weights[i] * chances[i]
        curvature[i] = factor * weights[i] * chances[i] * (1.0 - chances[i])
    return Expansion(value - sum_log1p(excess, weights), score, curvature, chances)


@kernel
def class_information(
    rows: ClassColumns, likelihood: Likelihood, at: Expansion, out: Floats
) -> None:
    """Write the lower triangle of the negative Hessian in these columns' coefficients."""
    base, contrasts, _ = rows
    (p, n), m = base.shape, len(contrasts)
    pairs = np.empty((m * (m + 1) // 2, n))
    shapes = np.empty((m * m, len(pairs)))  # what each pair adds to a block of the Hessian
    k = 0
    for c in range(m + 1):
        for d in range(c):
            first, second = at.risk[c * n : (c + 1) * n], at.risk[d * n : (d + 1) * n]
            for i in range(n):
                pairs[k, i] = likelihood.weights[i] * first[i] * second[i]
            for a in range(m):
                for b in range(m):
                    along = contrasts[a, c] - contrasts[a, d]
                    shapes[m * a + b, k] = along * (contrasts[b, c] - contrasts[b, d])
            k += 1
    product = np.empty(n)
    sums = np.empty(len(pairs))
    block = np.empty(m * m)
    for j in range(p):
        for h in range(j + 1):
            for i in range(n):
                product[i] = base[j, i] * base[h, i]
            dense_correlate(pairs, product, sums)
            dense_correlate(shapes, sums, block)
            for a in range(m):
                for b in range(m):
                    out[m * j + a, m * h + b] = block[m * a + b]


def class_gram(rows: ClassColumns, likelihood: Likelihood, at: Expansion) -> Floats:
    """The whole of that Hessian, kept from vanishing where the classes are separated."""
    lower = np.zeros((rows.shape[0], rows.shape[0]))
    class_information(rows, likelihood, at, lower)
    floor = 1e-12 * squared_norms(rows, likelihood.weights)
    return np.tril(lower) + np.tril(lower, -1).T + np.diag(floor)


def class_problem(
    columns: ClassColumns, likelihood: Likelihood, at: Expansion, eta: Floats
) -> tuple[LeastSquares, FlatTerms]:
    """`local_problem`. It has the likelihood's rows, or if fewer, one for each coefficient."""
    every = columns._replace(base=np.vstack([columns.base, columns.flat]))
    n = every.base.shape[1]
    chances, eta = at.risk.reshape(-1, n), eta.reshape(-1, n)
    expected = likelihood.weights[:n] * chances
    pull = (expected * (eta - (chances * eta).sum(axis=0))).ravel() + at.score  # Hη + the score
    if every.shape[0] < every.shape[1]:
        gram = class_gram(every, likelihood, at)
        white = np.linalg.cholesky(gram + 1e-10 * gram.diagonal().max() * np.eye(len(gram)))
        y = solve_triangular(white, every @ pull, lower=True)
    else:  # H = RᵀR, for R = diag √p (I − 1pᵀ)
        root = np.sqrt(np.maximum(expected, 1e-12))
        levers = root * (every.contrasts[..., None] - (every.contrasts @ chances)[:, None])
        white = (every.base[:, None, None] * levers).reshape(every.shape)
        y = pull / root.ravel()
    penalised, flat = np.split(white, [columns.shape[0]])
    return project_out(penalised, y, flat, likelihood.n, 1.0)


class MultinomialFamily(Family):
    """Its constant is the number of `levels`. The dispersion stays at 1."""

    name = "multinomial"
    code = CODE
    constants: Constants = Constants()

    def row_gains(
        self, rows: Likelihood, eta: Floats, moved: Floats, parameters: Floats, rng: Generator
    ) -> Floats:
        shape = self.constants.levels, -1
        before, after = (log_softmax(x.reshape(shape), axis=0) for x in (eta, moved))
        return ((rows.weights * rows.y).reshape(shape) * (after - before)).sum(axis=0)
