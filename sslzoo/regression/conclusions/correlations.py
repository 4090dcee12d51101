"""How alike the terms of a design are."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import orth

from sslzoo.inputs.design import Design
from sslzoo.numerics.columns import Columns, dense, dense_rows, some_columns, squared_norms
from sslzoo.numerics.compiled import Floats, Ints


def _of_columns(columns: Columns, weights: Floats) -> Callable[[int], Floats]:
    means = columns @ weights
    sds = np.sqrt(np.maximum(squared_norms(columns, weights) - means**2, 1e-300))

    def correlations(j: int) -> Floats:
        centred = dense_rows(columns, np.array([j]))[0] - means[j]
        return np.minimum(np.abs(columns @ (weights * centred)) / sds / sds[j], 1.0)

    return correlations


def _canonical(axes: Floats, starts: Ints, j: int) -> Floats:
    cosines = axes @ axes[starts[j] : starts[j + 1]].T
    squares = np.add.reduceat(cosines[:, :, None] * cosines[:, None, :], starts[:-1])
    return np.sqrt(np.clip(np.linalg.eigvalsh(squares)[:, -1], 0.0, 1.0))


def term_correlations(design: Design, owners: Ints, terms: Ints) -> Callable[[int], Floats]:
    """A function from a position in `terms` to that term's absolute correlation with each of them.

    `owners` gives the term of each column. For terms of several columns this is the canonical
    correlation: the largest between a combination of one's columns and one of the other's.
    """
    weights = design.weights / design.weights.sum()
    if np.unique(owners).size == owners.size:
        order = np.argsort(owners)
        rows = order[owners[order].searchsorted(terms)]
        return _of_columns(some_columns(design.columns, rows), weights)
    columns = dense(design.columns)
    centred = (columns - (columns @ weights)[:, None]) * np.sqrt(weights)
    blocks = [orth(centred[owners == term].T, rcond=1e-9).T for term in terms]
    blocks = [block if len(block) else np.zeros((1, weights.size)) for block in blocks]
    return partial(_canonical, np.vstack(blocks), np.cumsum([0, *map(len, blocks)]))
