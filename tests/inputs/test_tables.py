import re
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sslzoo import SSLGroup, SSLRegressor
from sslzoo.inputs.design import build_design
from sslzoo.inputs.names import find_columns
from sslzoo.inputs.tables import read_table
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
        (pd.DataFrame({"d": pd.period_range("2020-01", periods=2, freq="M")}), r"'d'.*dates"),
        ([[1.0, np.datetime64("2020-01-01")]], "Column 1.*dates"),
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


@pytest.mark.parametrize(
    "form",
    [
        "{},5",
        "1 20{}",
        "1{}%",
        "${}.50",
        "{} kg",
        "0{}/03/2021",
        "2021-03-0{}T10:00:00Z",
        "Mar {}, 2021",
        "{} March 2021",
    ],
)
@pytest.mark.parametrize("library", [pd, pl])
def test_numbers_and_dates_as_text_are_never_encoded(rng, form, library):
    X = library.DataFrame({"a": rng.random(60), "t": [form.format(1 + i % 3) for i in range(60)]})
    with pytest.raises(ValueError, match=f"'t' of X holds.*{re.escape(form.format(1))}"):
        SSLRegressor().fit(X, rng.random(60))


def test_categories_are_the_dummies_of_pandas(frame):
    X, y = frame
    ages = np.array(["18-25", "26-64", "65+"])[np.digitize(X["a"], [-0.5, 0.5])]
    X = X.assign(
        a=ages, b=pd.Categorical(np.where(X["b"] > 0, "low", "high"), ["low", "high", "no"])
    )
    plain = pd.get_dummies(X.assign(b=X["b"].cat.remove_unused_categories()), drop_first=True)
    ours = SSLRegressor(unpenalized=["b", "a[65+]"]).fit(X, y)
    theirs = SSLRegressor(unpenalized=["b_high", "a_65+"]).fit(plain, y)
    assert list(ours.summary().index[:4]) == ["a[26-64]", "a[65+]", "b[high]", "c"]
    assert_allclose(ours.predict(X), theirs.predict(plain), atol=1e-5)
    assert SSLRegressor(fit_intercept=False).fit(X, y).encoded_names_[0] == "a[18-25]"
    grouped = SSLGroup().fit(X, y)
    assert list(grouped.groups_) == list("abcdefg")
    assert list(grouped.summary()["group"][:3]) == ["a", "a", "b"]
    assert grouped.support_[:2].all()


def test_blanks_misspellings_and_empty_rows_are_named(frame):
    X, y = frame
    for table, message in (
        (X.assign(t=["yes", "no"] * 39 + ["yes", " "]), r"NaN\) in column 't', first in row 79"),
        (X.assign(t=["yes", "no"] * 39 + ["Yes ", "no"]), "both 'yes' and 'Yes '"),
        (X.mask(np.tile(X.index == 4, (7, 1)).T), "Row 4 of X .* is empty"),
        (pl.DataFrame({"a": y.to_numpy(), "d": [date(2020, 1, 2)] * 80}), "'d'.*dates.*2020-01-02"),
    ):
        with pytest.raises(ValueError, match=message):
            SSLRegressor().fit(table, y)
