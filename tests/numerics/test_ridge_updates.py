import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sslzoo.numerics.ridge_updates import add, empty_subset, remove, reset


@given(st.lists(st.integers(0, 8), min_size=1, max_size=40))
def test_any_sequence_of_updates_matches_a_direct_solve(toggles):
    rng = np.random.default_rng(0)
    columns, y, ridge = rng.standard_normal((9, 12)), rng.standard_normal(12), rng.random(9)
    subset, gram = empty_subset(9, 4), columns @ columns.T
    reset(subset, columns @ y, gram.diagonal().copy())
    for j in toggles:
        members = list(subset.members[: subset.size[0]])
        if j in members:
            remove(subset, members.index(j))
        elif len(members) < 4:
            add(subset, columns, j, ridge[j])
    inside, outside = subset.members[: subset.size[0]], ~subset.is_member
    inverse = np.linalg.inv(gram[np.ix_(inside, inside)] + np.diag(ridge[inside]))
    coef = inverse @ columns[inside] @ y
    leftover = (gram - gram[:, inside] @ inverse @ gram[inside]).diagonal()
    assert_allclose(subset.coef[: inside.size], coef, atol=1e-10)
    assert_allclose(subset.score[outside], (columns @ (y - coef @ columns[inside]))[outside])
    assert_allclose(subset.leftover[outside], leftover[outside])
