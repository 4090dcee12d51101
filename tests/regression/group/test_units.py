"""How the default prior weighs the directions within a term."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

from sslzoo import SSLAdditive, SSLGroup, SSLVaryingCoefficient


def prior_covariance(fit):
    """That of `coef_`, up to a factor, when every unit is in the slab."""
    design = fit._state.design
    size = design.rotation.shape[0]
    coef = design.to_user(np.eye(size), np.zeros((size, len(design.flat))))[0]
    return coef.T @ coef


def test_coefficients_are_alike_over_the_ranges_of_their_columns(rng):
    X = rng.lognormal(size=(80, 3)) @ rng.standard_normal((3, 3)) * [1e-3, 1, 1e4]
    fit = SSLGroup(groups=[0, 0, 0]).fit(X, rng.standard_normal(80))
    ranges = np.ptp(X, axis=0)
    covariance = prior_covariance(fit) * np.outer(ranges, ranges)
    assert_allclose(covariance / covariance[0, 0], np.eye(3), atol=1e-8)


@pytest.mark.parametrize("model", [SSLGroup, SSLAdditive])
def test_every_two_levels_differ_alike_however_rare(rng, model):
    X = pd.DataFrame({"site": np.repeat(list("abcd"), [50, 1, 20, 4])})
    fit = model().fit(X, rng.standard_normal(75))
    effects = fit._state.basis.features(fit._read_new(X.drop_duplicates()).values)
    contrasts = np.array([effects[i] - effects[j] for i in range(4) for j in range(i)])
    variances = np.diag(contrasts @ prior_covariance(fit) @ contrasts.T)
    assert_allclose(variances, variances[0])


def test_the_coding_of_a_factor_does_not_matter(rng):
    level = rng.choice(5, 120, p=[0.5, 0.3, 0.1, 0.07, 0.03])
    y = np.array([0, 1, -1, 2, 0.5])[level] + rng.standard_normal(120)
    every = np.eye(5)[level]
    codings = (every, every[:, 1:], 3 - 7 * every[:, :-1], every.cumsum(axis=1)[:, :-1])
    fits = [SSLGroup(groups=[0] * X.shape[1]).fit(X, y).predict(X) for X in codings]
    assert np.ptp(fits[0]) > 1
    assert_allclose(fits, [fits[0]] * 4, atol=1e-5)


def test_b_splines_keep_their_common_scale_in_any_units(rng):
    # The last function peaks far beyond the rows, which reach only its foot.
    knots = np.r_[[0.0] * 4, 0.3, 0.6, [4.0] * 4]
    splines = BSpline.design_matrix(rng.random(100), knots, 3).toarray()[:, 1:]
    assert splines[:, -1].max() < 0.002
    units = 10.0 ** rng.uniform(-3, 3, 5)
    fit = SSLGroup(groups=[0] * 5).fit((splines + 7) * units, rng.standard_normal(100))
    covariance = prior_covariance(fit) * np.outer(units, units)
    assert_allclose(covariance / covariance[0, 0], np.eye(5), atol=0.01)


def test_near_copies_may_part_on_new_rows(rng):
    x = rng.standard_normal(100)
    X = np.column_stack([x, x + 1e-4 * rng.standard_normal(100)])
    y = x + rng.standard_normal(100)
    # The data cannot tell the copies apart, so each takes half of the effect.
    assert_allclose(SSLGroup(groups=[0, 0]).fit(X, y).predict([[1, -1]]), 0, atol=0.3)
    assert abs(SSLGroup(groups=[0, 0], orthonormal=True).fit(X, y).predict([[1, -1]])[0]) > 10


def test_a_curve_in_time_stays_small_where_its_column_hardly_varied(rng):
    time = rng.random(200)
    x = rng.standard_normal(200) * np.where(time < 0.3, 1, 1e-3)
    y = 2 * x + 0.5 * rng.standard_normal(200)
    fit = SSLVaryingCoefficient(n_basis=8).fit(x[:, None] - x.mean(), y, time=time)
    assert_allclose(fit.coef_at([0.15]), 2, atol=0.4)
    assert np.abs(fit.coef_at(np.linspace(0, 1, 50))).max() < 4


@pytest.mark.parametrize("model", [SSLGroup, SSLAdditive])
def test_a_fixed_slab_goes_with_orthonormal_terms_unless_told_otherwise(rng, model):
    X = pd.DataFrame({"site": np.repeat(list("abcd"), [50, 1, 20, 4])})
    y = rng.standard_normal(75)
    for options, expected in [
        ({}, False),
        ({"lambda1": 2}, True),
        ({"orthonormal": True}, True),
        ({"lambda1": 2, "orthonormal": False}, False),
    ]:
        columns = model(**options).fit(X, y)._state.design.columns
        assert np.allclose(columns @ columns.T / 75, np.eye(3)) == expected
    with pytest.raises(ValueError, match="orthonormal"):
        model(orthonormal="yes").fit(X, y)
