"""On a very wide problem: the columns that moves between supports consider."""

from typing import NamedTuple

import numpy as np

from sslzoo.core.prior import Prior
from sslzoo.numerics.columns import Columns, some_columns
from sslzoo.numerics.compiled import Floats, Ints

# Moves keep a row of cross-products for each member, so their memory and time grow with both.
_WIDE = 10_000
_CELLS = 20_000_000


class Candidates(NamedTuple):
    """Some of the p columns, with a prior that counts the rest as zeros."""

    positions: Ints
    p: int
    columns: Columns
    prior: Prior

    def widened(self, part: Floats) -> Floats:
        """Their coefficients among the zeros of the rest."""
        beta = np.zeros(self.p)
        beta[self.positions] = part
        return beta


def _count(beta: Floats) -> int:
    k = int(np.count_nonzero(beta))
    return min(beta.size, max(min(_WIDE, _CELLS // (k + 30)), 2 * k))


def is_wide(beta: Floats) -> bool:
    """Whether there are too many columns to consider them all."""
    return _count(beta) < beta.size


def candidates(
    columns: Columns, norms: Floats, score: Floats, beta: Floats, prior: Prior
) -> Candidates:
    """The support, and the columns that the `score` of the rows pulls hardest."""
    if not is_wide(beta):
        return Candidates(np.arange(beta.size), beta.size, columns, prior)
    pull = np.where(beta != 0, np.inf, np.abs(columns @ score) / np.sqrt(norms))
    count = _count(beta)
    index = np.sort(np.argpartition(-pull, count - 1)[:count])
    others = np.bincount(np.delete(prior.groups, index), minlength=prior.b.size)
    prior = prior._replace(groups=prior.groups[index], b=prior.b + others)
    return Candidates(index, beta.size, some_columns(columns, index), prior)
