"""scikit-learn's selectors see one size for each column, and everyone else the coefficients."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.ensemble import BaggingRegressor
from sklearn.feature_selection import RFE, RFECV, SelectFromModel, SequentialFeatureSelector
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sslzoo import SSLAdditive, SSLClassifier, SSLGroup, SSLMultivariate, SSLRegressor, SSLSlope

SITE = np.arange(150) % 3
KINDS = [SSLRegressor, SSLAdditive, SSLSlope, SSLMultivariate]


@pytest.fixture
def table(rng):
    X = pd.DataFrame(rng.standard_normal((150, 4)), columns=["income", "b", "c", "d"])
    return X, 2 * X["income"] - X["c"] + rng.standard_normal(150)


@pytest.mark.parametrize("kind", KINDS)
def test_a_frozen_fit_selects_the_real_effects_in_any_units(kind, table):
    X, y = table
    X = X.assign(income=1e6 * X["income"], site=pd.Categorical(SITE))
    fit = kind().fit(X, y + 6 * (SITE == 1))
    for frozen in (FrozenEstimator(fit), FrozenEstimator(FrozenEstimator(fit))):
        kept = SelectFromModel(frozen).fit(X, y).get_feature_names_out()
        assert list(kept) == ["income", "c", "site"]
        assert frozen.coef_ is fit.coef_


@pytest.mark.parametrize("kind", KINDS)
def test_a_users_getter_sees_the_fit_as_it_is(kind, table):
    X, y = table
    seen = []

    def getter(fit):
        seen.append((fit.coef_, FrozenEstimator(fit).coef_, fit.predict(X)))
        return np.ones(4)

    selector = SelectFromModel(kind(), importance_getter=getter).fit(X, y)
    selector.get_support()
    fit = selector.estimator_
    np.testing.assert_equal(seen[0], (fit.coef_, fit.coef_, fit.predict(X)))


def test_a_getter_may_use_signs_and_shapes(table):
    X, y = table
    positive = SelectFromModel(SSLRegressor(), importance_getter=lambda fit: fit.coef_.clip(0))
    assert list(positive.fit(X, y).get_feature_names_out()) == ["income"]
    rfe = RFE(SSLClassifier(), n_features_to_select=2, importance_getter=lambda fit: fit.coef_[0])
    assert list(rfe.fit(X, y > 0).get_feature_names_out()) == ["income", "c"]


def test_a_getter_that_is_a_name_gets_the_sizes(table):
    X, y = table
    X = X.assign(income=1e6 * X["income"], site=pd.Categorical(SITE))
    name = "named_steps.sslregressor.coef_"
    selector = SelectFromModel(
        make_pipeline(SSLRegressor()), threshold=1e-5, importance_getter=name
    )
    assert_array_equal(selector.fit(X, y).get_support(), [True, False, True, False, False])


@pytest.mark.parametrize(
    "tool",
    [
        RFE(SSLGroup(), n_features_to_select=4),
        RFECV(SSLRegressor(), min_features_to_select=4, cv=2),
        SequentialFeatureSelector(SSLRegressor(), n_features_to_select=1, cv=2),
        BaggingRegressor(SSLRegressor(), n_estimators=1, random_state=0),
    ],
    ids=lambda tool: type(tool).__name__,
)
def test_a_tool_that_turns_a_category_into_numbers_is_warned_of(tool, table):
    X, y = table
    with pytest.warns(UserWarning, match=f"{type(tool).__name__} turns X.*'site' is fitted as an"):
        tool.fit(X.assign(site=pd.Categorical(SITE)), y)


def test_tools_that_lose_nothing_are_not(table):
    X, y = table
    sites = X.assign(site=pd.Categorical(SITE))
    coded = make_column_transformer(
        (OneHotEncoder(drop="first"), ["site"]), remainder="passthrough"
    )
    with warnings.catch_warnings(record=True, action="always") as seen:
        RFE(SSLRegressor()).fit(X.assign(sex=pd.Categorical(SITE % 2)), y)
        GridSearchCV(SSLRegressor(), {"lambda1": [1.0]}, cv=2).fit(sites, y)
        make_pipeline(coded, RFE(SSLRegressor())).fit(sites, y)
    assert [str(x.message) for x in seen if "turns X" in str(x.message)] == []
