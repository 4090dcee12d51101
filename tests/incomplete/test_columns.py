"""The joint model of a regression's columns, and the prior of its gaps."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sslzoo.incomplete.columns.model import fit_columns
from sslzoo.incomplete.columns.prior import TableGaps
from sslzoo.incomplete.columns.table import as_given
from tests.helpers import correlated


def filled(X, weights=None, **options):
    model = fit_columns(X, np.ones(len(X)) if weights is None else weights, **options)
    return TableGaps.of(X, model).expected(as_given)


def error_of(X, rng, share=0.1):
    missing = rng.random(X.shape) < share
    return np.mean((filled(np.where(missing, np.nan, X)) - X)[missing] ** 2)


def test_a_chain_of_more_columns_than_rows_is_filled_nearly_as_well_as_can_be(rng):
    X = rng.standard_normal((100, 200))
    for j in range(1, 200):
        X[:, j] = 0.8 * X[:, j - 1] + 0.6 * X[:, j]
    assert error_of(X, rng, 0.03) < 1.3 * (1 - 0.8**2) / (1 + 0.8**2)


def test_shared_factors_leave_only_each_column_s_own_noise(rng):
    X = rng.standard_normal((150, 3)) @ rng.standard_normal((3, 80)) + rng.standard_normal(
        (150, 80)
    )
    assert error_of(X, rng) < 1.2


def test_a_total_is_filled_from_its_parts(rng):
    X = rng.standard_normal((200, 3)) @ [[1, 0, 0, 1], [0, 1, 0, 1], [0, 0, 1, 1]]
    given = np.where(np.arange(200)[:, None] % 16 == np.arange(4), np.nan, X)
    assert_allclose(filled(given), X, atol=0.02)


def test_a_skewed_column_has_the_mean_of_a_log_normal(rng):
    z = rng.standard_normal(4000)
    X = np.column_stack([z, np.exp(0.8 * z + 0.6 * rng.standard_normal(4000))])
    X[:800, 1] = np.nan
    usual = np.abs(z[:800]) < 2
    assert_allclose(filled(X)[:800, 1][usual], np.exp(0.8 * z[:800][usual] + 0.18), rtol=0.1)


def test_the_response_keeps_the_model_unbiased_when_gaps_depend_on_it(rng):
    X = rng.standard_normal((3000, 2))
    y = X[:, 0] + rng.standard_normal(3000)
    X[y > 0.5, 0] = np.nan
    assert np.nanmean(X[:, 0]) < -0.3
    assert np.abs(filled(X, response=y)[y > 0.5, 0]).max() < 0.1


@pytest.mark.parametrize("first", [0, 1], ids=["every level", "contrasts"])
def test_a_category_takes_one_level_with_its_share_of_the_chance(first, rng):
    shares = np.array([0.1, 0.5, 0.15, 0.25])
    X = np.eye(4)[rng.choice(4, 3000, p=shares)][:, first:]
    X[:50] = np.nan
    model = fit_columns(X, np.ones(3000), categories=[np.arange(4 - first)])
    drawn = np.concatenate([x for *_, x in TableGaps.of(X, model).scenarios(100, rng)])
    assert set(drawn.sum(axis=-1).ravel()) == {1 - first, 1}
    assert_allclose(drawn.mean(axis=(0, 1)), shares[first:], atol=0.03)
    assert_array_equal(TableGaps.of(X, model).typical()[0], np.eye(4)[1, first:])


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_units_order_and_copies_of_rows_change_nothing(seed):
    rng = np.random.default_rng(seed)
    X = correlated(rng, 70, 5)
    X[:, 1], X[:, 2] = np.exp(1.5 * X[:, 1]), X[:, 2] > 0
    X[rng.random(X.shape) < 0.15] = np.nan
    counts, unit, shift = rng.integers(1, 3, 70), 10 ** rng.uniform(-5, 5, 5), rng.normal(size=5)
    rows, columns = rng.permutation(np.arange(70).repeat(counts)), rng.permutation(5)
    other = filled(((X + shift) * unit)[np.ix_(rows, columns)])[:, np.argsort(columns)]
    assert_allclose(other / unit - shift, filled(X, 1.0 * counts)[rows], atol=1e-6)


def test_the_even_scenarios_have_a_row_s_means_and_variances(rng):
    X = rng.standard_normal((500, 40))
    model = fit_columns(X, np.ones(500))
    ((*_, tables),) = TableGaps.of(np.full((1, 40), np.nan), model).scenarios()
    assert_allclose(tables.mean(axis=(0, 1)), X.mean(axis=0), atol=1e-12)
    assert_allclose(tables.var(axis=(0, 1)), X.var(axis=0), rtol=0.1)
    assert np.abs(np.corrcoef(tables[:, 0].T) - np.eye(40)).max() < 0.5


def test_a_row_is_filled_alike_whatever_rows_come_with_it(rng):
    X = np.exp(correlated(rng, 80, 40))
    model = fit_columns(X, np.ones(80))
    X[0, :3] = X[1, :30] = np.nan
    alone, together = (TableGaps.of(x, model).expected(as_given)[0] for x in (X[:1], X))
    assert_allclose(alone, together, rtol=1e-12)
