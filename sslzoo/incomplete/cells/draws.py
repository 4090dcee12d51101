"""Drawing the hidden cells, one at a time, between the sweeps of a sampler for complete tables.

Two levels say nothing of a latent column's scale, so an *anchor* fixes it. Each cell's *lever* a is
the mean of a standard normal in its interval, less the mean of those in its column. The anchor is
one more observation: Σ a z is normal about Σ a², with the variance `ANCHOR` · Σ a². The statistic
is proportional to the scale and blind to a shift, so it leaves the correlations as they were.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.core.sampling.posterior import GRADIENT_METHODS, Plan, Settings
from sslzoo.incomplete.cells.levels import interval_means
from sslzoo.incomplete.hidden import Hidden
from sslzoo.incomplete.intervals import interval_draw
from sslzoo.numerics.compiled import Floats, vector_kernel
from sslzoo.numerics.linalg import dot

ANCHOR = 0.25


class _Normals(NamedTuple):
    """A cell is normal about its centre plus its links times its row."""

    centres: Floats  # with one row for all, or one for each
    links: Floats  # (p, p) with a zero diagonal, or (p, 0)
    precision: Floats  # by column


@vector_kernel
def _draw_cells(
    rng: Generator, rows: Floats, hidden: Hidden, levers: Floats, targets: Floats, given: _Normals
) -> None:
    centres, links, precisions = given
    sds = 1.0 / np.sqrt(precisions)
    misses = targets.copy()
    for k, i in enumerate(hidden.rows):
        misses[hidden.columns[k]] -= levers[k] * rows[i, hidden.columns[k]]
    for k, i in enumerate(hidden.rows):
        j, lever = hidden.columns[k], levers[k]
        mean = centres[min(i, len(centres) - 1), j] + dot(links[j], rows[i])
        if hidden.lower[k] == -math.inf and hidden.upper[k] == math.inf:
            rows[i, j] = mean + sds[j] * rng.standard_normal()
            continue
        misses[j] += lever * rows[i, j]
        pull = lever / (ANCHOR * targets[j])
        precision = precisions[j] + pull * lever
        mean = (precisions[j] * mean + pull * misses[j]) / precision
        root = math.sqrt(precision)
        low, high = root * (hidden.lower[k] - mean), root * (hidden.upper[k] - mean)
        rows[i, j] = mean + interval_draw(rng, low, high) / root
        misses[j] -= lever * rows[i, j]


class DrawnRows:
    """One chain's complete rows, for one class. They start as `rows`, which hold no NaN."""

    def __init__(self, rows: Floats, hidden: Hidden, rng: Generator) -> None:
        self.rows = np.array(rows, order="C")
        self.hidden = hidden
        self.rng = rng
        p, columns = rows.shape[1], hidden.columns
        bounded = np.isfinite(hidden.lower) | np.isfinite(hidden.upper)
        levers = interval_means(hidden.lower, hidden.upper)
        means = np.bincount(columns, levers, p) / np.bincount(columns, bounded, p).clip(min=1)
        self.levers = bounded * (levers - means[columns])
        self.targets = np.bincount(columns, self.levers**2, p).astype(float)

    def _draw(self, given: _Normals) -> None:
        _draw_cells(self.rng, self.rows, self.hidden, self.levers, self.targets, given)

    def draw_jointly_normal(self, mean: Floats, precision: Floats) -> None:
        """Draw each hidden cell given the rest of its row."""
        diagonal = precision.diagonal().copy()
        links = np.eye(mean.size) - precision / diagonal[:, None]
        self._draw(_Normals((mean - links @ mean)[None], links, diagonal))

    def draw_independent(self, means: Floats, variances: Floats) -> None:
        """Draw them about a table of means."""
        self._draw(_Normals(means, np.zeros((variances.size, 0)), 1.0 / variances))


def hidden_plan(plan: Plan, hidden: Hidden, settings: Settings) -> Plan:
    """The plan of a run, in which NUTS also has the hidden cells to start and to keep."""
    if settings.method not in GRADIENT_METHODS:
        return plan
    start = {"hidden": np.zeros(hidden.rows.size)}
    size = max(plan.size, hidden.rows.size)
    return plan._replace(make=lambda sites, rng: plan.make(sites | start, rng), size=size)


def refuse_cell_terms(settings: Settings) -> None:
    """For a model whose cells depend on the rest of their row."""
    if settings.log_likelihood == "cell":
        raise ValueError('log_likelihood="cell" needs a complete table of measurements. Use True.')
