"""EM over the hidden cells, around the mode finder of any model of a table."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy.sparse import csr_array, diags_array

from sslzoo.incomplete.hidden import Hidden, conditional
from sslzoo.memory import require_memory
from sslzoo.numerics.compiled import Bools, Floats

_TOL = 0.005  # a bound on the change in any covariance, in its standard errors
_MOST_SEARCHES = 6
_LEAST_KNOWN = 0.55  # a column that says less has few rare values, for which that test is too keen

_F = TypeVar("_F")


def standardised(hidden: Hidden, center: Floats, scale: Floats) -> Hidden:
    """The cells' bounds on the scale of (Y − center) / scale. The centres may be by row."""
    at = hidden.rows, hidden.columns
    shift, unit = center[at[-center.ndim :]], scale[hidden.columns]
    return hidden._replace(lower=(hidden.lower - shift) / unit, upper=(hidden.upper - shift) / unit)


class ExpectedRows:
    """The E step for standardised normal rows of one class. It starts from independent columns.

    The expected sums of squares and products about `mean` are those of `rows`, plus `scatter`.
    """

    def __init__(self, values: Floats, hidden: Hidden, ordinal: Bools, centred: bool) -> None:
        n, p = values.shape
        require_memory(6.0 * p**2, f"A model of hidden cells in {p:,} columns", "Use fewer.")
        self.values, self.hidden, self.ordinal, self.centred = values, hidden, ordinal, centred
        self.sites = np.zeros((hidden.rows.size, 2))
        self.mean: Floats = np.zeros(p)
        self.rows: Floats = np.zeros((n, p))
        self.scatter: Floats = np.zeros((p, p))
        variances = np.where(ordinal, 1.0, np.nanmean(values**2, axis=0))
        self.update(csr_array(diags_array(1.0 / variances)))
        # So far a product is shrunk by the shares of its columns' variances that are known. Undoing
        # the root of that gives the first search the evidence of an ordinary test.
        squares = np.square(self.rows).sum(axis=0)
        total = squares + self.scatter.diagonal()
        gains = 1.0 / np.maximum(squares / total, _LEAST_KNOWN)
        self.rows *= np.sqrt(gains)
        self.scatter = np.diag(np.maximum(total - gains * squares, 0.0))

    def known_share(self, precision: Floats) -> float:
        """About how much of a complete table's information on an entry of this matrix is left."""
        lost = np.einsum("ij,ij->i", precision @ self.scatter, precision) / len(self.rows)
        return float(np.mean(1.0 - lost / precision.diagonal()).clip(0.1, 1.0) ** 2)

    def update(self, precision: Floats | csr_array) -> float:
        """Condition on the cells under this precision matrix; return the size of the change."""
        n = len(self.values)
        rows, scatter, _ = conditional(
            self.values, self.hidden, self.mean, csr_array(precision), np.ones(n), self.sites
        )
        self.mean = self.centred * rows.mean(axis=0)
        rows -= self.mean
        spread = np.sqrt((np.square(rows).sum(axis=0) + scatter.diagonal()) / n)
        unit = np.where(self.ordinal, spread, 1.0)  # a latent column has the variance 1
        rows /= unit
        scatter /= np.outer(unit, unit)
        moved = np.linalg.norm(rows - self.rows, axis=0) / spread
        widened = np.abs(scatter.diagonal() - self.scatter.diagonal()) / spread**2 / math.sqrt(n)
        self.rows, self.scatter = rows, scatter
        return float(max(moved.max(), widened.max()))


@dataclass
class Turns(Generic[_F]):
    """EM's steps, which it counts. `expect` is the E step under a fit, and returns its size.

    `polish` is the M step from a fit, and `search` starts afresh on the present expectations.
    """

    search: Callable[[], _F]
    polish: Callable[[_F], _F]
    expect: Callable[[_F], float]
    max_iter: int
    steps: int = 0
    converged: bool = True

    def settle(self, fit: _F) -> _F:
        """Run EM from a fit."""
        for _ in range(self.max_iter):
            self.steps += 1
            size = self.expect(fit)
            fit, self.converged = self.polish(fit), size <= _TOL
            if self.converged:
                break
        return fit

    def alternate(self, support: Callable[[_F], Bools]) -> _F:
        """Search, run EM from what was found, and search again, until the support stays.

        The expectations understate whatever the fit lacks, so later searches seldom add to it.
        """
        fit = self.search()
        for _ in range(_MOST_SEARCHES):
            before, fit = support(self.settle(fit)), self.search()
            if np.array_equal(before, support(fit)):
                break
        return fit
