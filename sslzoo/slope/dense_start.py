"""Supports that forward selection misses, because each of many signals is hidden by the others."""

import math
import warnings
from collections.abc import Iterator

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf
from scipy.special import betaln
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lasso_path

from sslzoo.core.prior.slab import LEAST_WIDTH
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.slope.prior import SlopePrior

_MAX_SHARE = 0.7  # the most columns in one least-squares fit, as a share of the rows
_MAX_COLUMNS = 400
_ENOUGH_ROWS = 5  # with this many rows for each of those columns, forward selection needs no help
_MARGIN = 1.0  # the gain in log mass for which its support is given up
_MAX_ROUNDS = 10
_COLLINEAR = 1e-9  # the share of a column's variance that the others must leave
_PENALTIES = (0.3, 0.1, 0.03)  # as shares of the one that empties the LASSO
_REWEIGHTINGS = 8
# A reweighting divides the largest coefficient's penalty by one more than this.
_MAX_SCALE_GAIN = 4.0


class DenseStartSearch:
    """Ranks supports by their mass under a g-prior.

    The columns of X have unit length, and y has `dof` degrees of freedom.
    """

    def __init__(self, X: Floats, y: Floats, dof: int, prior: SlopePrior) -> None:
        self.X = X
        self.y = y
        self.dof = dof
        self.prior = prior
        self.most = min(X.shape[1], int(_MAX_SHARE * dof), _MAX_COLUMNS)
        self.top = float(np.abs(y @ X).max())

    def log_mass(self, size: Ints | int, rss: Floats) -> Floats:
        """A support's log mass, up to a constant: β, σ and θ integrated out, and g at its best."""
        p = self.X.shape[1]
        left = np.clip(rss / (self.y @ self.y), 1e-12, 1.0)
        f_statistic = (1.0 - left) / np.maximum(size, 1) / (left / (self.dof - size))
        g = np.maximum(f_statistic - 1.0, LEAST_WIDTH**2)
        value = 0.5 * ((self.dof - size) * np.log1p(g) - self.dof * np.log1p(g * left))
        if (theta := self.prior.theta) is not None:
            return value + size * (math.log(theta) - math.log1p(-theta))
        return value + betaln(self.prior.a + size, self.prior.b + p - size)

    def least_squares(self, columns: Ints) -> tuple[Floats, Floats]:
        """The coefficients of all the columns, and the residuals."""
        beta = np.zeros(self.X.shape[1])
        part = self.X[:, columns]
        beta[columns] = np.linalg.solve(part.T @ part, self.y @ part)
        return beta, self.y - self.X @ beta

    def prune(self, columns: Ints) -> tuple[float, Ints]:
        """Eliminate columns backwards; return the best log mass on the way, and its support."""
        part = self.X[:, columns]
        gram = part.T @ part
        np.fill_diagonal(gram, 1.0)  # so that rounding does not choose the first pivot
        R, order, size, _ = dpstrf(gram, tol=_COLLINEAR)
        columns = columns[order[:size] - 1]
        root = solve_triangular(R[:size, :size], np.eye(size))
        inverse = root @ root.T
        beta = inverse @ (self.y @ self.X[:, columns])
        rss = np.empty(size + 1)
        rss[size] = np.square(self.y - self.X[:, columns] @ beta).sum()
        ranked = np.empty(size, dtype=np.int64)
        gone = np.zeros(size, dtype=bool)
        for k in range(size - 1, -1, -1):
            costs = np.divide(beta**2, inverse.diagonal(), out=np.full(size, np.inf), where=~gone)
            j = ranked[k] = costs.argmin()
            gone[j] = True
            rss[k] = rss[k + 1] + costs[j]
            step = inverse[j] / inverse[j, j]
            beta = beta - beta[j] * step
            inverse -= np.outer(step, inverse[j])
        masses = self.log_mass(np.arange(size + 1), rss)
        return float(masses.max()), np.sort(columns[ranked[: masses.argmax()]])

    def improve(self, columns: Ints) -> tuple[float, Ints]:
        """Prune, and add the columns that best fit the residuals, while the mass rises."""
        best, columns = self.prune(columns)
        for _ in range(_MAX_ROUNDS):
            pull = np.abs(self.least_squares(columns)[1] @ self.X)
            room = min(self.most - columns.size, 1 + columns.size // 3)
            mass, trial = self.prune(np.union1d(columns, np.argsort(-pull, kind="stable")[:room]))
            if mass <= best + 1e-6:
                break
            best = mass
            columns = trial
        return best, columns

    def _lasso(self, share: float, scales: Floats, start: Floats) -> Floats:
        """A rough LASSO fit, in which each column's penalty is divided by its scale."""
        alpha = share * self.top / len(self.y)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            path = lasso_path(
                self.X * scales, self.y, alphas=[alpha], coef_init=start / scales, tol=1e-3,
                max_iter=200, precompute=False,
            )  # fmt: skip
        return path[1][:, 0] * scales

    def _lasso_fits(self) -> Iterator[Floats]:
        """Points of the path, and then the reweighted fits of Candès, Wakin and Boyd (2008)."""
        beta: Floats = np.zeros(self.X.shape[1])
        for share in _PENALTIES:
            beta = self._lasso(share, np.ones(beta.size), beta)
            yield beta
        for _ in range(_REWEIGHTINGS):
            scales = 1.0 + _MAX_SCALE_GAIN * np.abs(beta) / np.abs(beta).max()
            beta = self._lasso(_PENALTIES[-1], scales, beta)
        yield beta

    def better_than(self, size: int, rss: Floats) -> Ints | None:
        """A support that is no smaller and clearly has more mass, if a LASSO fit leads to one."""
        if self.dof > _ENOUGH_ROWS * self.most or self.top <= 1e-9 * np.linalg.norm(self.y):
            return None
        found = []
        for beta in self._lasso_fits():
            count = min(np.count_nonzero(beta), self.most)
            found.append(self.improve(np.argsort(-np.abs(beta), kind="stable")[:count]))
        mass, columns = max(found, key=lambda one: one[0])
        better = columns.size >= size and mass > self.log_mass(size, rss) + _MARGIN
        return columns if better else None
