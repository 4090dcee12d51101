"""The most probable supports: the lists of terms that are in the slab together."""

import numpy as np
from scipy.sparse import csr_array

from sslzoo.numerics.compiled import Bools, Floats, Ints

_BLOCK = 500  # supports that are weighed at once


def _probabilities(log_odds: Floats, log_empty: Floats, supports: Bools) -> Floats:
    """The mean over the draws of Π_j chance_j^γ_j (1 − chance_j)^(1 − γ_j), for each support γ."""
    blocks = np.array_split(supports, -(-len(supports) // _BLOCK))
    return np.concatenate(
        [np.exp(csr_array(block) @ log_odds + log_empty).mean(axis=1) for block in blocks]
    )


def likeliest_supports(chances: Floats, top: int) -> list[tuple[Ints, float]]:
    """Up to `top` supports with their probabilities, from each draw's slab probabilities.

    The candidates are the likeliest support of each draw, and those one term away from the best.
    """
    chances = np.clip(chances, 1e-300, 1.0 - 1e-15)
    log_out = np.log1p(-chances)
    log_odds = np.ascontiguousarray((np.log(chances) - log_out).T)
    log_empty = log_out.sum(axis=1)
    doubt = np.minimum(chances, 1.0 - chances).mean(axis=0)
    flips = np.arange(doubt.size) == np.argsort(-doubt, kind="stable")[: 10 * top, None]

    def best_of(supports: Bools) -> tuple[Bools, Floats]:
        supports = np.array(list({support.tobytes(): support for support in supports}.values()))
        probabilities = _probabilities(log_odds, log_empty, supports)
        order = np.argsort(-probabilities, kind="stable")[:top]
        return supports[order], probabilities[order]

    best, probabilities = best_of(chances > 0.5)
    searched: set[bytes] = set()
    while fresh := [support for support in best if support.tobytes() not in searched]:
        searched.add(fresh[0].tobytes())
        best, probabilities = best_of(np.vstack([best, fresh[0] ^ flips]))
    return [(np.flatnonzero(x), float(p)) for x, p in zip(best, probabilities, strict=True)]
