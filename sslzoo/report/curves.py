"""Curves: pointwise summaries of their draws, and survival probabilities."""

from collections.abc import Callable

import numpy as np
from sklearn.utils import Bunch

from sslzoo.numerics.batches import by_blocks
from sslzoo.numerics.compiled import Floats


def band(draws_at: Callable[[slice], Floats], n: int, cells: int, alpha: float | None) -> Bunch:
    """The ``mean`` and, given `alpha`, the ``lower`` and ``upper`` quantiles at n points.

    `draws_at` gives the draws at some of them, with the axes (chain, draw, point, ...), and that
    is `cells` numbers for each.
    """
    levels = [] if alpha is None else [0.5 * alpha, 1 - 0.5 * alpha]

    def summaries(points: slice) -> Floats:
        draws = draws_at(points)
        mean = draws.mean(axis=(0, 1))[None]
        return np.concatenate([mean, np.quantile(draws, levels, axis=(0, 1))]) if levels else mean

    found = by_blocks(summaries, n, cells, axis=1)
    return Bunch(**dict(zip(("mean", "lower", "upper"), found, strict=False)))
