import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sslzoo import SSLRegressor
from sslzoo.inputs.design import build_design
from sslzoo.inputs.tables import find_columns, read_table
from tests.helpers import sparse_problem


@pytest.fixture
def frame(rng):
    X, y = sparse_problem(rng, p=7)
    return pd.DataFrame(X, columns=list("abcdefg")), pd.Series(y)


def test_mixed_numeric_types_are_read():
    X = pd.DataFrame(
        {"i": pd.array([1, 2], "Int64"), "b": [True, False], "f": np.float32([0.5, 2])}
    )
    assert_array_equal(read_table(X).values, [[1, 1, 0.5], [2, 0, 2]])


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (pd.DataFrame({"a": [1.0, 2], "n": pd.array([1, None], "Int64")}), r"NaN.*'n'.*row 1"),
        (pd.DataFrame({"a": [1.0, 2], "t": ["1.5", "1,5"]}), r"'t'.*'1,5'"),
        (pd.DataFrame({"a": [1.0, 2], "d": pd.to_datetime(["2020-01-01"] * 2)}), r"'d'.*dates"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "more than one column named 'a'"),
        (np.ma.masked_equal([[1.0, 2.0]], 2.0), "NaN.*column 1"),
        ([[1, 2], [3]], "differ in length"),
        ([[1, 2], [3, "x"]], "Column 1.*'x'"),
    ],
)
def test_a_bad_table_is_explained(X, message):
    with pytest.raises(ValueError, match=message):
        read_table(X)


def test_columns_are_matched_by_name(frame):
    X, y = frame
    fit = SSLRegressor().fit(X, y)
    assert_allclose(fit.predict(X.iloc[:, ::-1]), fit.predict(X))
    with pytest.raises(ValueError, match="lacks the column 'c'"):
        fit.predict(X.rename(columns={"c": "C"}))
    with pytest.raises(ValueError, match="has the column 'z'"):
        fit.predict(X.assign(z=1.0))


def test_bad_vectors_are_explained(frame):
    X, y = frame
    for arguments, message in [
        ((y[::-1],), "different pandas indexes"),
        ((y.mask(y.index == 4),), r"y has missing values \(NaN\) in row 4"),
        ((np.c_[y, y],), "y must have one value for each row"),
        ((y, -np.ones(80)), "sample_weight is negative"),
        ((y, np.full(80, 1 / 80)), "sample_weight sums to 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            SSLRegressor().fit(X, *arguments)


def test_collinear_unpenalised_columns(frame):
    X, y = frame
    X = X.assign(z=X["a"] - 2 * X["b"] + 1)
    with pytest.raises(ValueError, match="unpenalized column 'z'"):
        SSLRegressor(unpenalized=["a", "b", "z"]).fit(X, y)
    assert SSLRegressor(unpenalized=["a", "b"]).fit(X, y).coef_[-1] == 0


def test_find_columns():
    assert find_columns(["b", 0, -1, "b"], ["a", "b", "c"], 3, "") == [1, 0, 2]
    assert find_columns([0], [2, 1, 0], 3, "") == [2]
    assert find_columns(np.array([False, True]), None, 2, "") == [1]


@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_user_units_give_the_same_predictor(seed, fit_intercept, standardize):
    rng = np.random.default_rng(seed)
    X = (rng.standard_normal((12, 5)) + rng.uniform(-9, 9, 5)) * 10.0 ** rng.uniform(-3, 3, 5)
    design = build_design(
        read_table(X), rng.uniform(0.5, 2, 12), [3, 1], fit_intercept, standardize
    )
    beta, flat = rng.standard_normal(3), rng.standard_normal(len(design.flat))
    coef, intercept = design.to_user(beta, flat)
    assert_allclose(X @ coef + intercept, design.predictor(beta, flat), atol=1e-8)
