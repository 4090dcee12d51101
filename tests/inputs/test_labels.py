"""Labels as people type them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sslzoo
from sslzoo.inputs.categories import find_levels
from sslzoo.inputs.labels import factorize, positions_in


def levels_of(values):
    return list(find_levels(pd.DataFrame({"a": values}), ["a"], [])[0])


@pytest.mark.parametrize(
    "labels",
    [
        ["<6m", ">6m"],
        ["<=60", ">60"],
        ["1960-64", "1965-69"],
        ["2000-04", "2005-09"],
        ["2019/20", "2020/21"],
        ["1980s", "1990s"],
        ["0.5-1.5", "1.5-3"],
        ["4", "6", "rotary"],
        ["0", "1", "2", "3+"],
        ["10 mg", "5 mg", "placebo"],
    ],
)
def test_ranges_and_codes_are_labels(labels):
    assert levels_of(labels * 9) == labels


@pytest.mark.parametrize(
    "values",
    [
        ["1", "2", "n/a"] * 9,
        ["1", "2", "3", "?"] * 9,
        ["1", "2"] * 9 + ["l"],
        [*map(str, range(30)), "<0.1", "<0.1"] * 9,
    ],
)
def test_numbers_with_blanks_slips_or_a_detection_limit_are_not(values):
    with pytest.raises(ValueError, match="numbers or dates as text"):
        levels_of(values)


def test_outer_spaces_and_composition_are_no_difference():
    codes, levels = factorize(["Orl\u00e9ans", " Lyon ", "Orle\u0301ans", "Lyon"], "site")
    assert (list(codes), list(levels)) == ([1, 0, 1, 0], ["Lyon", "Orl\u00e9ans"])
    assert list(positions_in(["Orle\u0301ans\u00a0"], levels, "site")) == [1]


@pytest.mark.parametrize("slip", ["west.", "wset", "wes", "westt", "wast", "we st", "<b>west</b>"])
def test_a_rare_label_one_slip_from_a_common_one_is_named(slip):
    with pytest.warns(UserWarning, match=f"{slip!r} in 1 row.*'west' in 30"):
        levels_of(["north", "west"] * 30 + [slip])


@pytest.mark.parametrize(
    ("common", "rare"),
    [("type A", "type B"), ("site 10", "site 11"), ("AB+", "AB-"), ("male", "female")],
)
def test_a_rare_label_that_differs_in_meaning_is_not(common, rare):
    with warnings.catch_warnings(action="error"):
        assert set(levels_of([common] * 30 + [rare])) == {common, rare}


def test_a_known_level_of_another_type_is_not_taken_for_a_new_one(rng):
    X = pd.DataFrame({"a": pd.Categorical(["1", "2"] * 20)})
    fit = sslzoo.SSLRegressor().fit(X, rng.standard_normal(40))
    with pytest.raises(ValueError, match="another type than in the fit"):
        fit.predict(X.astype(int))


def test_untidy_classes_are_scored_as_they_were_fitted(rng):
    X = rng.standard_normal((60, 1))
    y = np.where(X[:, 0] > 0, "yes", "no")
    untidy = [label + " " * (i % 2) for i, label in enumerate(y)]
    fit = sslzoo.SSLClassifier().fit(X, untidy)
    assert fit.score(X, untidy) == np.mean(fit.predict(X) == y)


def test_of_several_arms_two_are_compared(rng):
    X = pd.DataFrame({"ate": rng.standard_normal(150)})
    arm = np.arange(150) % 3
    y = 2.0 * (arm == 1) + X["ate"] + rng.standard_normal(150)
    arms = pd.Series(arm, dtype="category")
    with pytest.warns(UserWarning, match="The 50 rows outside"):
        fit = sslzoo.SSLCausal(contrast=(0, 1)).fit(X, y, treatment=arms)
    two = sslzoo.SSLCausal().fit(X[arm < 2], y[arm < 2], treatment=arm[arm < 2])
    assert_allclose(fit.ate_, two.ate_)
    assert list(fit.summary().index) == ["ate", "ate (covariate)"]
    with pytest.warns(UserWarning, match="read as a dose") as said:
        sslzoo.SSLCausal().fit(X, y, treatment=arms)
    assert ["a category with" in str(x.message) for x in said] == [True, False]
    with pytest.warns(UserWarning, match="read as a dose"):
        between = sslzoo.SSLCausal(contrast=(0, 1.5)).fit(X, y, treatment=arms)
    assert_allclose(between.ate_, 1.5 * between.treatment_coef_)
