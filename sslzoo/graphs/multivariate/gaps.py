"""Missing cells in the responses, which are taken to be missing at random.

Given its other responses, a row's missing residuals are normal with the mean −Ω_mm⁻¹ Ω_mo r_o and
the precision Ω_mm. The mode finder puts in that mean (EM), and the sampler a draw.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.stats import wishart

from sslzoo.graphs.gaussian_rows import cell_log_density, row_log_density
from sslzoo.numerics.compiled import Bools, Floats, Ints


def gap_patterns(missing: Bools) -> Iterator[tuple[Bools, Ints]]:
    """Each set of responses that some rows lack, and those rows. `missing` is (q, rows)."""
    kinds, kind = np.unique(missing, axis=1, return_inverse=True)
    for k, lacks in enumerate(kinds.T):
        yield lacks, np.flatnonzero(kind.ravel() == k)


class Imputation(NamedTuple):
    """New values for the missing cells, and the terms that go with them."""

    change: Floats  # (q, rows), in the weighted responses
    scatter: Floats  # what the residuals' sums of squares and products then lack
    entropy: float  # the likelihood of the seen cells, less the expected one of all cells


class ResponseGaps(NamedTuple):
    """Which responses are missing in which rows, and what is needed to fill them."""

    patterns: list[tuple[Bools, Ints]]
    weights: Floats
    basis: Floats  # (rows, flat terms), orthonormal: what has been projected out
    root: Floats  # from coordinates in that basis to the flat terms

    def fill(self, residuals: Floats, omega: Floats, rng: Generator | None) -> Imputation:
        """New values for the missing cells of weighted residuals: their means, or else draws.

        A row of weight w stands for w copies, and each has its own missing values.
        """
        change = np.zeros(residuals.shape)
        scatter = np.zeros(omega.shape)
        entropy = 0.0
        for lacks, rows in self.patterns:
            block = np.ix_(lacks, lacks)
            covariance = np.linalg.inv(omega[block])
            step = -covariance @ omega[lacks] @ residuals[:, rows]
            copies = self.weights[rows].sum()
            if rng is None:
                scatter[block] += copies * covariance
                entropy += 0.5 * copies * np.linalg.slogdet(2 * math.pi * math.e * covariance)[1]
            else:
                root = np.linalg.cholesky(covariance)
                step += root @ rng.standard_normal(step.shape)
                scatter[block] += (
                    root @ _wishart(rng, round(copies) - rows.size, len(root)) @ root.T
                )
            change[np.ix_(lacks, rows)] = step
        return Imputation(change, scatter, entropy)


def _wishart(rng: Generator, count: int, size: int) -> Floats:
    """The sum of `count` outer products of standard normal vectors."""
    if count > size:
        return np.reshape(wishart.rvs(count, np.eye(size), random_state=rng), (size, size))
    noise = rng.standard_normal((size, count))
    return noise @ noise.T


def _seen_parts(omega: Floats, missing: Bools) -> Iterator[tuple[Ints, Ints, Floats]]:
    """For each pattern of gaps: its rows, the responses that they have, and their precision."""
    covariance = np.linalg.inv(omega)
    for lacks, rows in gap_patterns(missing):
        seen = np.flatnonzero(~lacks)
        yield rows[:, None], seen, np.linalg.inv(covariance[..., seen[:, None], seen])


def seen_log_density(residuals: Floats, omega: Floats, missing: Bools) -> Floats:
    """As `row_log_density`, of the cells that are not missing."""
    if not missing.any():
        return row_log_density(residuals, omega)
    out = np.empty(residuals.shape[:-1])
    for rows, seen, precision in _seen_parts(omega, missing):
        out[..., rows[:, 0]] = row_log_density(residuals[..., rows, seen], precision)
    return out


def seen_cell_log_density(residuals: Floats, omega: Floats, missing: Bools) -> Floats:
    """As `cell_log_density`, among the cells that are not missing. The others have 0."""
    out = np.zeros(residuals.shape)
    for rows, seen, precision in _seen_parts(omega, missing):
        out[..., rows, seen] = cell_log_density(residuals[..., rows, seen], precision)
    return out
