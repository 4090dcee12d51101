"""The variational approximation to one *side* of Y ≈ F Bᵀ: the scores F or the loadings B.

Each entry's distribution is its prior times a Gaussian term, exp(pull · x − curvature · x²/2). A
side is an array (7, rows, components) of seven numbers for each entry.
"""

import math

import numpy as np

from sslzoo.latent.prior import LatentProblem, RowLikelihoods
from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.numerics.evidence import coordinate_moments

# Its first axis: E x, E x², P(slab), E λ|x|, the divergence from the prior, and the Gaussian term.
MEAN, SQUARE, MEMBER, SIZE, DIVERGENCE, PULL, CURVATURE = range(7)


def side_at(values: Floats) -> Floats:
    """A side to start from, whose entries are sure to have these values."""
    side = np.zeros((7, *values.shape))
    side[MEAN] = values
    side[SQUARE] = values**2
    return side


@kernel
def update_side(likelihoods: RowLikelihoods, weights: Floats, rates: Floats, side: Floats) -> None:
    """Update each entry in turn, in place. `weights` is θ, and `rates` holds λ0 and λ1."""
    gram, pull, precision = likelihoods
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


def fit_noise(
    problem: LatentProblem, squares: Floats, loadings: Floats, gram: Floats, pull: Floats
) -> tuple[Floats, float]:
    """The M step for σ², and the expected log likelihood there.

    `squares` are the sums of squares of Y's columns, `loadings` is a side, and `gram` and `pull`
    are the expectations of FᵀF and YᵀF.
    """
    B = loadings[MEAN]
    rss = squares + ((B @ gram - 2.0 * pull) * B).sum(axis=1)
    rss += (loadings[SQUARE] - B**2) @ gram.diagonal()
    noise = problem.noise_mode(rss)
    return noise, -0.5 * (len(problem.rows) * np.log(2.0 * math.pi * noise) + rss / noise).sum()
