import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sslzoo.graphs.prior import SLAB_SHARES, state_terms


@given(st.floats(0.1, 10), st.floats(1, 1e4), st.floats(0.01, 10))
def test_the_fused_constant_of_two_classes_has_a_closed_form(slab, ratio, coupling):
    spike = slab * ratio
    ties, norms = state_terms(2, True, coupling, spike, slab)
    for rate, tie, norm in zip((spike, slab), ties, norms, strict=False):
        integral = 2 * (2 * rate + tie) / (rate * (rate + tie) ** 2)
        assert_allclose(np.exp(norm), (rate / 2) ** 2 * integral, rtol=1e-10)


@pytest.mark.parametrize("fused", [True, False])
@pytest.mark.parametrize("size", [2, 4])
def test_each_constant_is_the_mean_of_the_tie_under_the_entries_priors(rng, fused, size):
    for share, tie, norm in zip(SLAB_SHARES, *state_terms(size, fused, 0.1, 5.0, 1.5), strict=True):
        w = rng.laplace(size=(size, 200_000))
        w /= np.where(rng.random(w.shape) < share, 1.5, 5.0)
        apart = np.abs(w - w[:, None]).sum(axis=(0, 1)) / 2 if fused else np.linalg.norm(w, axis=0)
        factor = np.exp(-tie * apart)
        assert abs(factor.mean() - np.exp(norm)) < 4 * factor.std() / np.sqrt(factor.size)
