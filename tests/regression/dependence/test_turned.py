"""The few rows that stand for a tall Gaussian table keep its sums of squares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sslzoo import SSLGeneralizedLinear


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize(("slopes", "most_cells"), [([], 24), ([1], 48), ([0], 300)])
def test_turned_rows_and_cells_keep_the_sums_of_squares(slopes, most_cells, intercept, seed):
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.standard_normal(300), *(rng.integers(k, size=300) for k in (2, 8, 3))])
    y = X[:, 0] + rng.standard_normal(8)[X[:, 2].astype(int)] + rng.standard_normal(300)
    fit = SSLGeneralizedLinear(
        family="gaussian", random_effects={2: slopes, 3: []}, fit_intercept=intercept
    )
    fit.fit(X, y, sample_weight=rng.integers(4, size=300), offset=rng.standard_normal(300))
    state, turned = fit._state, fit._posterior().guide.turned
    assert turned.cells.regression.likelihood.y.size <= most_cells

    def squares(dependence, regression, coef, effects):
        rows, columns, flat = regression
        eta = rows.offset + coef @ np.vstack([columns, flat]) + dependence.matrix @ effects
        return rows.weights @ (rows.y - eta) ** 2

    whole, cells = (state.dependence, state.response.regression()), turned.cells[:2]
    coef, effects = rng.standard_normal(2 + intercept), rng.standard_normal((2, whole[0].n_effects))
    expected = [squares(*whole, coef, u) for u in effects]
    assert_allclose(np.diff([squares(*cells, coef, u) for u in effects]), np.diff(expected))
    rows = turned.likelihood(effects[0] + coef @ turned.coupled.loadings)
    errors = rows.y - coef @ turned.coupled.stacked[:, : rows.y.size]
    assert_allclose(errors @ errors, expected[0])
