"""Missing cells in Gaussian rows: their distribution given the rest of the row, and given y."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from sklearn.covariance import ledoit_wolf_shrinkage

from sslzoo.incomplete.columns.model import fit_columns
from sslzoo.memory import require_memory
from sslzoo.numerics.compiled import Floats, Ints, vector_kernel
from sslzoo.numerics.linalg import add_scaled, dot


class CovariateModel(NamedTuple):
    """The normal distribution of a row of X."""

    mean: Floats
    precision: Floats


def shrunk_covariates(rows: Floats, extra: Floats | None = None) -> CovariateModel:
    """Ledoit and Wolf's estimate from filled rows. `extra` sums the covariances of the filling."""
    n, p = rows.shape
    mean = rows.mean(axis=0)
    require_memory(6 * p**2, f"A model of missing cells in {p:,} columns", "Fill them first.")
    covariance = ((rows - mean).T @ (rows - mean) + (0 if extra is None else extra)) / n
    share = np.clip(ledoit_wolf_shrinkage(rows) if p else 1.0, 1e-4, 1.0)
    # Towards each column's own variance, and never singular.
    target = np.diag(np.maximum(covariance.diagonal(), 1e-8))
    return CovariateModel(mean, np.linalg.inv((1.0 - share) * covariance + share * target))


def sparse_covariates(rows: Floats, y: Floats) -> CovariateModel:
    """The regressions' model of the columns, none transformed, as one normal distribution."""
    p = rows.shape[1]
    if not p:
        return CovariateModel(np.zeros(0), np.zeros((0, 0)))
    model = fit_columns(rows, np.ones(y.size), y, straight=True)
    r, scores = model.factors, model.scores
    whole = model.precision.toarray()
    precision = whole[r:, r:] - whole[r:, :r] @ np.linalg.solve(whole[:r, :r], whole[:r, r:])
    order = np.argsort(scores.column)
    unit = np.where(scores.unit == 0, 1.0, scores.unit)
    mean = scores.base + scores.unit * model.mean[r:]
    return CovariateModel(mean[order], (precision / np.outer(unit, unit))[np.ix_(order, order)])


class Gaps(NamedTuple):
    """The rows that have missing cells. Shorter lists are padded with cells of no variance."""

    filled: Floats  # (n, p): all the rows, with conditional means in their gaps
    rows: Ints  # (r,)
    columns: Ints  # (r, m)
    root: Floats  # (r, m, m): times its transpose, the gaps' covariance

    def _loadings(self, beta: Floats) -> Floats:
        return np.einsum("...ra,rab->...rb", beta[..., self.columns], self.root)

    def variance(self, beta: Floats) -> Floats:
        """What the gaps add to the variance of xᵀβ, for all rows. Leading axes of β are kept."""
        out = np.zeros((*beta.shape[:-1], len(self.filled)))
        for at in np.ndindex(beta.shape[:-2]):
            out[at][..., self.rows] = np.square(self._loadings(beta[at])).sum(axis=-1)
        return out

    def given_response(
        self, y: Floats, beta: Floats, sigma: float, rng: Generator | None = None
    ) -> Floats:
        """The rows given y = xᵀβ + noise: their mean or, with a generator, a draw."""
        white = np.zeros(self.columns.shape)
        noise = np.zeros(self.rows.size)
        if rng is not None:
            white = rng.standard_normal(white.shape)
            noise = rng.standard_normal(noise.size)
        out = self.filled.copy()
        if self.rows.size:
            _fill_gaps(self, y, beta, sigma, white, noise, out)
        return out

    def covariance_sum(self, beta: Floats, sigma: float) -> Floats | None:
        """The sum of the rows' covariance matrices given y, or None if there are no gaps."""
        if not self.rows.size:
            return None
        loadings = self._loadings(beta)
        p = beta.size
        gain = np.einsum("rab,rb->ra", self.root, loadings)
        gain /= np.sqrt(np.square(loadings).sum(axis=1) + sigma**2)[:, None]
        blocks = self.root @ self.root.swapaxes(1, 2) - gain[:, :, None] * gain[:, None, :]
        cells = p * self.columns[:, :, None] + self.columns[:, None, :]
        return np.asarray(np.bincount(cells.ravel(), blocks.ravel(), p * p), float).reshape(p, p)


@vector_kernel
def gap_loadings(gaps: Gaps, beta: Floats) -> Floats:
    """What each standard normal behind the gaps adds to its row's xᵀβ."""
    _, _, columns, root = gaps
    loadings = np.zeros(columns.shape)
    for r in range(len(root)):
        for a in range(root.shape[1]):
            if root[r, a, a] == 0.0:
                break
            if beta[columns[r, a]] != 0.0:
                add_scaled(loadings[r], beta[columns[r, a]], root[r, a])
    return loadings


@vector_kernel
def _fill_gaps(
    gaps: Gaps, y: Floats, beta: Floats, sigma: float, white: Floats, noise: Floats, out: Floats
) -> None:
    """Turn a copy of the filled rows into `Gaps.given_response`, from normals or else zeros.

    It is a draw from the prior, moved by the residual that it leaves in y. `white` is overwritten.
    """
    filled, rows, columns, root = gaps
    loadings = gap_loadings(gaps, beta)
    for r, i in enumerate(rows):
        residual = y[i] - sigma * noise[r] - dot(filled[i], beta) - dot(loadings[r], white[r])
        add_scaled(white[r], residual / (sigma**2 + dot(loadings[r], loadings[r])), loadings[r])
        for a in range(columns.shape[1]):
            out[i, columns[r, a]] += dot(root[r, a], white[r])


def find_gaps(values: Floats, covariates: CovariateModel | None) -> Gaps:
    """Condition each row's NaNs on its other cells. Complete rows need no `covariates`."""
    missing = np.isnan(values)
    rows = np.flatnonzero(missing.any(axis=1))
    width = missing.sum(axis=1).max()
    if covariates is None or not rows.size:
        values = np.ascontiguousarray(values)
        return Gaps(values, rows, np.zeros((0, 0), dtype=np.int64), np.zeros((0, 0, 0)))
    floats = 5.0 * rows.size * width**2
    require_memory(floats, "The model of missing cells", "Drop the emptiest rows.")
    columns = np.argsort(~missing[rows], axis=1, kind="stable")[:, :width]
    real = missing[rows[:, None], columns]
    both = real[:, :, None] & real[:, None, :]
    blocks = covariates.precision[columns[:, :, None], columns[:, None, :]]
    root = np.linalg.inv(np.linalg.cholesky(np.where(both, blocks, np.eye(width))))
    root = root.swapaxes(1, 2) * both
    filled = np.where(missing, covariates.mean, values)
    pull = np.take_along_axis((filled[rows] - covariates.mean) @ covariates.precision, columns, 1)
    shift = np.einsum("rab,rb->ra", root, np.einsum("rab,ra->rb", root, pull))
    filled[rows[:, None], columns] -= shift
    return Gaps(*map(np.ascontiguousarray, (filled, rows, columns, root)))
