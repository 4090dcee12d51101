"""On a very wide problem, the columns that moves between supports consider."""

import numpy as np

from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.prior import Prior

# Moves keep a row of cross-products for each member, so their memory and time grow with both.
_WIDE, _CELLS = 10_000, 20_000_000


def candidate_count(beta: Floats) -> int:
    """How many columns to consider."""
    k = int(np.count_nonzero(beta))
    return min(beta.size, max(min(_WIDE, _CELLS // (k + 30)), 2 * k))


def candidates(beta: Floats, pull: Floats, prior: Prior) -> tuple[Ints, Prior]:
    """The support and the columns of strongest pull, with a prior that counts the rest as zeros."""
    pull = np.where(beta != 0, np.inf, np.abs(pull))
    index = np.sort(np.argpartition(-pull, count := candidate_count(beta) - 1)[: count + 1])
    others = np.bincount(np.delete(prior.groups, index), minlength=prior.b.size)
    return index, prior._replace(groups=prior.groups[index], b=prior.b + others)


def widened(part: Floats, index: Ints, p: int) -> Floats:
    """The candidates' coefficients among the zeros of the rest."""
    beta = np.zeros(p)
    beta[index] = part
    return beta
