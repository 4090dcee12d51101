from itertools import product

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sslzoo.graphs.search.pair_modes import fused_pair, group_pair


@given(st.integers(0, 10**6), st.integers(2, 5), st.booleans())
def test_no_direction_improves_on_the_pair_update(seed, size, fused):
    rng = np.random.default_rng(seed)
    z, curvature = 3 * rng.standard_normal(size), 10 ** rng.uniform(-1, 1, size)
    rates, tie, w = rng.exponential(size=size), rng.exponential(), np.empty(size)
    (fused_pair if fused else group_pair)(z, curvature, rates, tie, w)

    def objective(w):
        gaps = np.abs(w[..., None] - w[..., None, :]).sum(axis=(-1, -2)) / 2
        apart = gaps if fused else np.linalg.norm(w, axis=-1)
        return w**2 @ curvature / 2 - w @ z + np.abs(w) @ rates + tie * apart

    steps = np.vstack([list(product((-1, 0, 1), repeat=size)), rng.standard_normal((200, size))])
    assert (objective(w + 1e-5 * steps) >= objective(w) - 1e-12).all()
