"""On a very wide problem: the columns that moves between supports consider, and their vectors."""

import mmap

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


def light_copy(beta: Floats) -> Floats:
    """A copy whose runs of zeros take no memory, since a ladder keeps one for each rung.

    NumPy's own zeros of this size reuse freed pages, which are resident already.
    """
    if beta.size <= 10 * _WIDE:
        return beta.copy()
    out = np.frombuffer(mmap.mmap(-1, beta.nbytes, access=mmap.ACCESS_COPY))
    index = np.flatnonzero(beta)
    out[index] = beta[index]
    return out
