"""Whatever carries names is matched by them, and never silently by position."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sslzoo import SSLBiclustering, SSLClassifier, SSLGroup, SSLMultivariate, SSLRegressor
from tests.helpers import quick_sample


@pytest.fixture
def X(rng):
    return pd.DataFrame(rng.standard_normal((90, 4)), columns=list("abcd"))


@pytest.fixture
def y(X, rng):
    return 2 * X["a"] + rng.standard_normal(90)


@pytest.mark.parametrize("kind", [dict, pd.Series])
@pytest.mark.parametrize("extra", [{}, {"site": ["n", "s", "w"] * 30}])
def test_a_mask_with_names(X, y, kind, extra):
    mask = kind({"d": True, "c": False, "b": False, "a": False})
    fit = SSLRegressor(unpenalized=mask).fit(X.assign(**extra), y)
    assert list(fit.encoded_names_[fit.support_]) == ["a", "d"]


def test_a_series_without_names_goes_by_position(X, y):
    fit = SSLRegressor(unpenalized=pd.Series([False, False, True, False])).fit(X, y)
    assert list(X.columns[fit.support_]) == ["a", "c"]


def test_groups_that_miss_the_first_name(X, y):
    with pytest.raises(ValueError, match="no group for the column 'a'"):
        SSLGroup(groups=pd.Series([1, 1, 2, 2], index=list("dcbA"))).fit(X, y)


def test_responses_are_matched_by_name(X, y, rng):
    Y = pd.DataFrame({"u": y, "v": X["c"] + rng.standard_normal(90)})
    fit, swapped = SSLMultivariate().fit(X, Y), Y[["v", "u"]]
    assert fit.score(X, swapped) == pytest.approx(fit.score(X, Y.to_numpy()))
    with pytest.raises(ValueError, match="Y lacks the column 'v'"):
        fit.score(X, Y.rename(columns={"v": "w"}))
    with pytest.raises(ValueError, match="other responses"):
        SSLMultivariate().fit(X, swapped).predict(X, quick_sample(fit, draws=5, warmup=2))


def test_another_models_posterior_is_refused(X, y):
    posterior = quick_sample(SSLRegressor().fit(X, y), draws=5, warmup=2)
    with pytest.raises(ValueError, match=r"another model \(gaussian\)"):
        SSLClassifier().fit(X, y > 0).predict_proba(X, posterior)


def test_a_biclusters_cells(rng):
    Y = pd.DataFrame(rng.standard_normal((60, 40))).add_prefix("g")
    Y.iloc[10:15, 3:9] += 8
    fit = SSLBiclustering().fit(Y)
    assert_array_equal(fit.get_submatrix(0, Y.iloc[:, ::-1]), Y.iloc[10:15, 3:9])
    with pytest.raises(ValueError, match="rows that the fit had"):
        fit.get_submatrix(0, Y[::-1])


@pytest.mark.parametrize("levels", [["No", "no", "Yes"], ["Yes", " yes", "No"]])
def test_short_levels_spelled_two_ways(X, y, levels):
    with pytest.raises(ValueError, match="Spell them alike"):
        SSLRegressor().fit(X.assign(t=levels * 30), y)


def test_genotypes_are_three_levels(X, y):
    fit = SSLRegressor().fit(X.assign(t=["AA", "Aa", "aa"] * 30), y)
    assert list(fit.encoded_names_[4:]) == ["t[Aa]", "t[aa]"]


@pytest.mark.parametrize("unpenalized", [None, "g"])
def test_a_level_with_no_weight_is_left_out(X, y, unpenalized):
    X = X.assign(g=["p"] + ["q"] * 40 + ["r"] * 49)
    y, weights = y + 5 * (X["g"] == "r"), 1.0 * (X["g"] != "p")
    weighted = SSLRegressor(unpenalized=unpenalized).fit(X, y, weights)
    assert_allclose(weighted.coef_, SSLRegressor(unpenalized=unpenalized).fit(X[1:], y[1:]).coef_)


@pytest.mark.parametrize("model", [SSLRegressor, SSLGroup, SSLMultivariate])
def test_a_fold_may_lack_the_reference_level(X, y, model):
    X = X.assign(site=np.repeat(list("vwxyz"), 18))
    fit = model(unpenalized="site", tune="cv").fit(X, y)
    assert np.isfinite(fit.tuning_.loss).all()
    assert fit.coef_.ravel()[0] == pytest.approx(2, abs=0.5)


@pytest.mark.parametrize("levels", [["1. Yes", "2. No"], ["1. Married", "2. Declined"]])
def test_numbered_answers_are_labels(X, y, levels):
    assert SSLRegressor().fit(X.assign(t=levels * 45), y).encoded_names_[-1] == f"t[{levels[1]}]"
