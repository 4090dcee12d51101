"""EM over the hidden cells, around the mode finder of any model of a table."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.sparse import csr_array, eye_array

from sslzoo.incomplete.hidden import Hidden, conditional
from sslzoo.memory import require_memory
from sslzoo.numerics.compiled import Bools, Floats

_TOL = 0.03  # a bound on the change in any covariance, in its standard errors
_MOST_SEARCHES = 6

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
        self.update(csr_array(eye_array(p) / variances))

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


class Turns(NamedTuple):
    """How EM ended."""

    steps: int
    converged: bool


def alternate(
    search: Callable[[], _F],
    polish: Callable[[_F], _F],
    expect: Callable[[_F], float],
    support: Callable[[_F], Bools],
    max_iter: int,
) -> tuple[_F, Turns]:
    """Search, run EM from what was found, and search again, until the support stays.

    `expect` is the E step under a fit, and returns its size. `polish` is the M step from a fit, and
    `search` starts afresh on the present expectations. Those understate whatever the fit lacks, so
    a faint effect is sooner missed than invented.
    """
    fit, steps, converged = search(), 0, True
    for _ in range(_MOST_SEARCHES):
        for _ in range(max_iter):
            steps += 1
            if converged := expect(fit) <= _TOL:
                break
            fit = polish(fit)
        before, fit = support(fit), search()
        if np.array_equal(before, support(fit)):
            break
    return fit, Turns(steps, converged)
