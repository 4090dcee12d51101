import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from sslzoo.numerics.compiled import kernel
from sslzoo.numerics.exponential import exponentiate


@kernel
def compiled(x):
    exponentiate(x)
    return x


def test_it_agrees_with_numpy_to_two_last_places(rng):
    x = -np.concatenate([rng.uniform(0, 707, 100_001), np.geomspace(1e-300, 2, 10_000)])
    assert_allclose(compiled(x.copy()), np.exp(x), rtol=2 * np.finfo(float).eps)


def test_the_ends_of_the_range():
    x = np.tile([0.0, -750.0, -1e300, -np.inf, np.nan], 9)
    assert_array_equal(compiled(x), np.tile([1.0, 0.0, 0.0, 0.0, np.nan], 9))
