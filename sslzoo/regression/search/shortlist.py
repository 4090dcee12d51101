"""On a very wide problem: the columns that moves between supports consider."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sslzoo.core.prior.formulas import Prior
from sslzoo.numerics.columns import Columns, some_columns
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.numerics.least_squares import LeastSquares
from sslzoo.regression.search.fixed_slab_moves import LEAST_GAIN, Moves

# Moves keep a row of cross-products for each member, so their memory and time grow with both.
_WIDE = 10_000
_CELLS = 20_000_000


class Shortlist(NamedTuple):
    """Some of the p columns, with a prior that counts the rest as zeros."""

    positions: Ints
    p: int
    columns: Columns
    prior: Prior

    def propose(
        self,
        problem: LeastSquares,
        beta: Floats,
        theta: Floats,
        sigma: float,
        max_support: int,
        least_gain: float = LEAST_GAIN,
    ) -> Iterator[Floats]:
        """`Moves.propose` on a problem that has only these columns. Each β has all p entries."""
        moves = Moves(problem, self.prior, sigma, max_support)
        for part in moves.propose(beta[self.positions], theta, least_gain):
            proposal = np.zeros(self.p)
            proposal[self.positions] = part
            yield proposal


def _count(beta: Floats) -> int:
    k = int(np.count_nonzero(beta))
    return min(beta.size, max(min(_WIDE, _CELLS // (k + 30)), 2 * k))


def is_wide(beta: Floats) -> bool:
    """Whether there are too many columns to consider them all."""
    return _count(beta) < beta.size


def candidates(
    columns: Columns, norms: Floats, score: Callable[[], Floats], beta: Floats, prior: Prior
) -> Shortlist:
    """The support, and the columns that the rows' `score()` pulls hardest."""
    if not is_wide(beta):
        return Shortlist(np.arange(beta.size), beta.size, columns, prior)
    pull = np.where(beta != 0, np.inf, np.abs(columns @ score()) / np.sqrt(norms))
    count = _count(beta)
    return restricted(columns, np.sort(np.argpartition(-pull, count - 1)[:count]), prior)


def restricted(columns: Columns, index: Ints, prior: Prior) -> Shortlist:
    """The columns at some sorted positions."""
    p = prior.groups.size
    others = np.bincount(np.delete(prior.groups, index), minlength=prior.b.size)
    prior = prior._replace(groups=prior.groups[index], b=prior.b + others)
    return Shortlist(index, p, some_columns(columns, index), prior)
