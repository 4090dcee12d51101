"""A *side*: the variational approximation to a sparse matrix of scores or loadings."""

import numpy as np

from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.numerics.evidence import coordinate_moments

# The first axis of a side: the results of `coordinate_moments`, and the Gaussian term.
MEAN, SQUARE, MEMBER, SIZE, DIVERGENCE, PULL, CURVATURE = range(7)


@kernel
def update_side(
    gram: Floats, pull: Floats, precision: Floats, weights: Floats, rates: Floats, side: Floats
) -> None:
    """Update each entry in turn, where row j has the likelihood of precision_j · (gram, pull_j)."""
    for j in range(precision.size):
        for k in range(weights.size):
            z = pull[j, k]
            curvature = precision[j] * gram[k, k]
            for m in range(weights.size):
                z -= gram[k, m] * side[MEAN, j, m] * (m != k)
            z *= precision[j]
            moments = coordinate_moments(z, curvature, weights[k], rates[0, k], rates[1, k])
            for i in range(len(moments)):
                side[i, j, k] = moments[i]
            side[PULL, j, k] = z
            side[CURVATURE, j, k] = curvature


def side_gram(side: Floats, weights: Floats) -> Floats:
    """The expected Gram matrix of a side, with a weight for each row."""
    gram = side[MEAN].T @ (weights[:, None] * side[MEAN])
    np.fill_diagonal(gram, weights @ side[SQUARE])
    return gram
