"""Undoing the changes of order and sign that leave a factor model's likelihood as it is.

A free rotation would destroy sparsity and hide real multimodality, so none is used.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from sslzoo.numerics.compiled import Floats, Ints


def cosines(reference: Floats, draws: Floats) -> Floats:
    """The cosine between each row of the reference and each row of every draw."""
    own = np.sqrt(np.einsum("...kp,...kp->...k", draws, draws))
    lengths = np.linalg.norm(reference, axis=1)[:, None] * own[..., None, :]
    return reference @ draws.swapaxes(-1, -2) / np.maximum(lengths, 1e-300)


class Alignment(NamedTuple):
    """For each draw and reference component, the draw's own component and the sign it needs."""

    order: Ints
    signs: Floats

    def sorted(self, values: Floats) -> Floats:
        """Values whose axis after (chain, draw) runs over components, in the reference's order."""
        chains, draws, _ = self.order.shape
        return values[np.arange(chains)[:, None, None], np.arange(draws)[:, None], self.order]


def align(references: Sequence[Floats], draws: Sequence[Floats]) -> Alignment:
    """Match components by the product of their cosines on each side. The first side sets signs."""
    sides = [cosines(*pair) for pair in zip(references, draws, strict=True)]
    likeness = np.abs(np.prod(sides, axis=0))
    order = np.empty(likeness.shape[:-1], dtype=np.int64)
    for at in np.ndindex(likeness.shape[:-2]):
        order[at] = linear_sum_assignment(likeness[at], maximize=True)[1]
    matched = np.take_along_axis(sides[0], order[..., None], axis=-1)[..., 0]
    return Alignment(order, np.where(matched < 0, -1.0, 1.0))


def follow(reference: Floats, other: Floats) -> Floats:
    """Match the rows of `other` to the reference's in order and sign; zeros where none matches."""
    likeness = cosines(reference, other)
    out = np.zeros(reference.shape)
    ours, theirs = linear_sum_assignment(np.abs(likeness), maximize=True)
    out[ours] = np.sign(likeness[ours, theirs])[:, None] * other[theirs]
    return out
