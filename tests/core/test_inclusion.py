"""The list at a false discovery rate."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sslzoo.core.inclusion import Inclusion


def listed(probability, fdr, tested=True):
    keys = range(len(probability))
    return Inclusion(np.array(probability), None, keys, keys, tested).within(fdr)


@given(st.lists(st.floats(0, 1), max_size=7), st.floats(0.01, 0.9))
def test_no_longer_list_is_within_the_rate(probability, fdr):
    errors = 1 - np.array(probability)
    found = listed(probability, fdr)
    assert errors[found].sum() <= fdr * len(found) + 1e-9
    for other in combinations(errors, len(found) + 1):
        assert np.mean(other) > fdr


def test_an_untested_entry_buys_no_room_for_a_doubtful_one():
    assert listed([1.0, 0.85, 0.2], 0.1) == [0, 1]
    assert listed([1.0, 0.85, 0.2], 0.1, np.array([False, True, True])) == []


@pytest.mark.parametrize("fdr", [0, 1, 10, np.nan, "0.1"])
def test_the_rate_must_be_a_share(fdr):
    with pytest.raises(ValueError, match="fdr"):
        listed([0.5], fdr)
