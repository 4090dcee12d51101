"""The most probable supports, against a list of them all."""

from itertools import product

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sslzoo.regression.conclusions.supports import likeliest_supports


@given(st.integers(0, 1000), st.integers(0, 6), st.sampled_from([0.05, 1.0]))
def test_the_likeliest_are_found_with_their_probabilities(seed, p, shape):
    chances = np.random.default_rng(seed).beta(shape, 2 * shape, (50, p))
    exact = {
        tuple(np.flatnonzero(flags)): np.where(flags, chances, 1 - chances).prod(axis=1).mean()
        for flags in product([False, True], repeat=p)
    }
    found = likeliest_supports(chances, 5)
    assert_allclose([x for _, x in found], sorted(exact.values())[::-1][:5], atol=1e-12)
    assert_allclose([x for _, x in found], [exact[tuple(x)] for x, _ in found], atol=1e-12)
