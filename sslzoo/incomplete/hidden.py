"""The hidden cells of normal rows, given the cells that were measured.

A hidden cell is known only to lie in an interval, which for a gap is the whole line. Given the
measured cells, a row's hidden ones are normal, with their own block of the precision matrix, and
truncated to a box. For gaps that is all. For intervals, *expectation propagation* (Minka 2001)
puts a normal *site* in place of each, and tunes it until the two give the same mean and variance.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from sslzoo.incomplete.intervals import interval_moments
from sslzoo.numerics.compiled import Bools, Floats, Ints, vector_kernel
from sslzoo.numerics.linalg import add_scaled, dot

SETTLED = 8  # the passes after which sites that start from nothing no longer move


class Hidden(NamedTuple):
    """Cells, in the order of their rows, and their bounds."""

    rows: Ints
    columns: Ints
    lower: Floats
    upper: Floats

    @classmethod
    def gaps(cls, missing: Bools) -> Self:
        """The marked cells, of which nothing is known."""
        rows, columns = np.array(missing.nonzero())
        return cls(rows, columns, np.full(rows.size, -np.inf), np.full(rows.size, np.inf))

    def starts(self, n: int) -> Ints:
        """Row i has the cells from starts[i] to starts[i + 1]."""
        return self.rows.searchsorted(np.arange(n + 1))


class Sparse(NamedTuple):
    """A matrix by compressed rows, as kernels take it."""

    starts: Ints
    columns: Ints
    values: Floats

    @classmethod
    def of(cls, matrix: csr_array) -> Self:
        """With one type of index, so that a kernel is compiled once."""
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)


@vector_kernel
def block_of(matrix: Sparse, index: Ints, places: Ints) -> Floats:
    """The dense block on these rows and columns. `places` is room for work, and is all −1."""
    block = np.zeros((index.size, index.size))
    for a, j in enumerate(index):
        places[j] = a
    for a, j in enumerate(index):
        for k in range(matrix.starts[j], matrix.starts[j + 1]):
            if places[matrix.columns[k]] >= 0:
                block[a, places[matrix.columns[k]]] = matrix.values[k]
    for j in index:
        places[j] = -1
    return block


@vector_kernel
def to_regressions(block: Floats, pull: Floats) -> None:
    """Turn the density exp(pullᵀz − ½ zᵀ block z) into a regression of each z on the earlier ones.

    The slopes replace the lower triangle, the variances the diagonal, and the intercepts `pull`.
    """
    for a in range(pull.size - 1, -1, -1):
        variance = block[a, a] = 1.0 / block[a, a]
        for b in range(a - 1, -1, -1):
            if block[a, b] != 0.0:
                slope = -block[a, b] * variance
                add_scaled(block[b, : b + 1], slope, block[a])
                pull[b] += slope * pull[a]
                block[a, b] = slope
        pull[a] *= variance


@vector_kernel
def _to_moments(block: Floats, pull: Floats) -> float:
    """Turn the same into its covariance matrix and mean; return the log of its integral."""
    to_regressions(block, pull)
    log_integral = 0.0
    covariance = np.zeros(block.shape)
    for a in range(pull.size):
        log_integral += 0.5 * (math.log(2.0 * math.pi * block[a, a]) + pull[a] ** 2 / block[a, a])
        for b in range(a):
            if block[a, b] != 0.0:
                add_scaled(covariance[a, :a], block[a, b], covariance[b])
                pull[a] += block[a, b] * pull[b]
        covariance[a, a] = block[a, a] + dot(block[a, :a], covariance[a])
        for b in range(a):
            covariance[b, a] = covariance[a, b]
    for a in range(pull.size):
        for b in range(pull.size):
            block[a, b] = covariance[a, b]
    return log_integral


@vector_kernel
def _tune_site(
    covariance: Floats, mean: Floats, a: int, lower: float, upper: float, site: Floats
) -> float:
    """Match one cell's moments, in place; return the log of its interval's mass over its site's.

    The site is exp(site[1] z − ½ site[0] z²).
    """
    variance, centre = covariance[a, a], mean[a]
    # The *cavity* is the cell's distribution without its own site.
    precision = max(1.0 / variance - site[0], 1e-12 / variance)
    pull = centre / variance - site[1]
    sd, middle = 1.0 / math.sqrt(precision), pull / precision
    log_mass, shift, share = interval_moments((lower - middle) / sd, (upper - middle) / sd)
    wanted_centre, wanted = middle + sd * shift, share / precision
    site[0], site[1] = 1.0 / wanted - precision, wanted_centre / wanted - pull
    slopes = covariance[a] / variance
    add_scaled(mean, wanted_centre - centre, slopes)
    for b in range(mean.size):
        add_scaled(covariance[b], (wanted - variance) * slopes[b], slopes)
    return log_mass - 0.5 * (math.log(variance * precision) + centre**2 / variance - middle * pull)


@vector_kernel
def _condition(
    precision: Sparse,
    hidden: Hidden,
    starts: Ints,
    weights: Floats,
    sites: Floats,
    passes: int,
    out: tuple[Floats, Floats, Floats],
) -> None:
    """`out` has each cell's pull, which becomes its mean, and the rest of a `Conditional`."""
    means, scatter, log_density = out
    places = np.full(precision.starts.size - 1, -1)
    for i in range(weights.size):
        first, end = starts[i], starts[i + 1]
        index, mean = hidden.columns[first:end], means[first:end]
        block = block_of(precision, index, places)
        for a in range(index.size):
            block[a, a] += sites[first + a, 0]
            mean[a] += sites[first + a, 1]
        log_density[i] += _to_moments(block, mean)
        for count in range(passes):
            for k in range(first, end):
                if hidden.lower[k] > -math.inf or hidden.upper[k] < math.inf:
                    ratio = _tune_site(
                        block, mean, k - first, hidden.lower[k], hidden.upper[k], sites[k]
                    )
                    log_density[i] += ratio if count == 0 else 0.0
        if len(scatter):
            for a, j in enumerate(index):
                for b in range(index.size):
                    scatter[j, index[b]] += weights[i] * block[a, b]


class Conditional(NamedTuple):
    """What is known of some rows."""

    filled: Floats  # the rows, with means in their hidden cells
    scatter: Floats  # the weighted sum of their covariance matrices; empty without weights
    # Of each row's measured cells and intervals, less ½ log |precision / 2π|. It is that of the
    # sites as they were given.
    log_density: Floats


def conditional(
    rows: Floats,
    hidden: Hidden,
    mean: Floats,
    precision: csr_array,
    weights: Floats | None = None,
    sites: Floats | None = None,
) -> Conditional:
    """Condition normal rows on all but their hidden cells, whose values are not read.

    Given `sites`, with a row for each cell, one pass improves them in place. Otherwise new ones
    are settled first.
    """
    n, p = rows.shape
    at = hidden.rows, hidden.columns
    centred = rows - mean
    centred[at] = 0.0
    pulls = -(precision @ centred.T).T
    shift = mean[hidden.columns]
    around = hidden._replace(lower=hidden.lower - shift, upper=hidden.upper - shift)
    given = Sparse.of(precision), around, hidden.starts(n)
    counts = np.ones(n) if weights is None else weights
    if sites is None:
        sites = np.zeros((shift.size, 2))
        if np.isfinite(hidden[2:]).any():
            _condition(*given, counts, sites, SETTLED, (pulls[at], np.zeros((0, 0)), np.zeros(n)))
    size = 0 if weights is None else p
    out = pulls[at], np.zeros((size, size)), 0.5 * np.einsum("ij,ij->i", centred, pulls)
    _condition(*given, counts, sites, 1, out)
    filled = np.array(rows)
    filled[at] = shift + out[0]
    return Conditional(filled, *out[1:])
