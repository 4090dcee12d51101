import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from sslzoo.numerics.linalg import largest


@given(st.lists(st.floats(), min_size=1, max_size=6), st.integers(0, 12))
def test_largest_is_numpys_maximum_and_keeps_a_nan(values, position):
    x = np.array(values)
    x[position : position + 1] = np.nan
    assert_array_equal(largest(x), x.max())
