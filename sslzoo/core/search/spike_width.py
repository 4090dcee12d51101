"""How much narrower the spike must be because the columns are correlated.

Many columns that point the same way can carry a signal between them, each with a coefficient in the
spike. They then hide a real effect, and fit the noise.
"""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from sslzoo.core.search.ladder import narrow_spike
from sslzoo.inputs.design import Design
from sslzoo.numerics.columns import squared_norms
from sslzoo.numerics.compiled import Floats

_POWER_STEPS = 6  # enough to see an eigenvalue that stands well clear of the others


def narrowing(design: Design) -> float:
    """The factor on `narrow_spike`'s rate that keeps the spike narrow in every direction.

    The largest eigenvalue of XᵀWX is about 4 max(n, p) at most for independent standardised
    columns. Any excess is treated as `narrow_spike` treats the squared length of one column.
    """
    columns, weights = design.columns, design.weights
    norms = squared_norms(columns, weights)
    n = float(weights.sum())
    independent = 4.0 * max(norms.max(initial=0.0), norms.sum() / n)
    if norms.sum() <= independent:
        return 1.0

    def gram(vector: Floats) -> Floats:
        return columns @ (weights * (vector @ columns))

    vector: Floats = np.random.default_rng(0).standard_normal(norms.size)
    for _ in range(_POWER_STEPS):
        vector = gram(vector / np.linalg.norm(vector))
    if np.linalg.norm(vector) <= independent:
        return 1.0
    operator = LinearOperator((norms.size, norms.size), gram, dtype=float)
    largest = eigsh(operator, 1, v0=vector, ncv=min(8, norms.size), tol=1e-6)[0][0]
    return max(1.0, 5.0 * math.sqrt(largest - independent) / narrow_spike(norms, n))
