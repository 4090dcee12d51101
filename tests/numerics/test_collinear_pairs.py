import numpy as np
import pytest
from numpy.testing import assert_allclose

from sslzoo.numerics.collinear_pairs import close_pairs, pair_evidence
from sslzoo.numerics.ridge_updates import add, empty_subset, reset
from tests.helpers import correlated


@pytest.mark.parametrize("p", [40, 1000, 20_000])
def test_near_copies_are_found_in_either_sign_and_any_units(rng, p):
    columns = rng.standard_normal((p, 100))
    first, second = rng.choice(p, (2, 20), replace=False)
    columns[second] = 0.99 * columns[first] + np.sqrt(1 - 0.99**2) * columns[second]
    columns *= rng.choice([-1, 1], (p, 1)) * 10 ** rng.uniform(-3, 3, (p, 1))
    pairs = close_pairs(columns, (columns**2).sum(axis=1))
    found = [set(pair) for pair in zip(pairs.first, pairs.second, strict=True)]
    planted = [set(pair) for pair in zip(first, second, strict=True)]
    assert all(pair in planted for pair in found)
    assert 19 <= len(found) <= 20
    assert_allclose(pairs.product, (columns[pairs.first] * columns[pairs.second]).sum(axis=1))


def test_the_evidence_of_a_pair_is_that_of_two_more_columns(rng):
    X, y = correlated(rng, 40, 9, 0.95), rng.standard_normal(40)
    columns, norms = X.T.copy(), (X**2).sum(axis=0)
    subset = empty_subset(9, 4)
    reset(subset, columns @ y, norms)
    add(subset, columns, 0, 0.5)
    add(subset, columns, 8, 0.25)

    def sums(members, ridges):
        precision = X[:, members].T @ X[:, members] + np.diag(ridges)
        score = y @ X[:, members]
        return score @ np.linalg.solve(precision, score), np.linalg.det(precision) / np.prod(ridges)

    pairs = close_pairs(columns, norms)
    fall, volume = pair_evidence(subset, pairs, 2.0, 3.0)
    before = sums([0, 8], [0.5, 0.25])
    assert 0 < np.count_nonzero(volume) < volume.size
    for m, pair in enumerate(zip(pairs.first, pairs.second, strict=True)):
        if {0, 8} & set(pair):
            assert volume[m] == 0
        else:
            after = sums([0, 8, *pair], [0.5, 0.25, 2.0, 3.0])
            assert_allclose([fall[m], volume[m]], [after[0] - before[0], after[1] / before[1]])
