import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sslzoo import SSLAdditive
from tests.contract.entries.glm import FAMILIES, respond
from tests.helpers import quick_sample


@pytest.fixture
def data(rng):
    X = pd.DataFrame(rng.uniform(-1, 1, (300, 3)), columns=["curve", "idle", "spare"])
    X = X.assign(flag=rng.random(300) < 0.5, town=rng.choice(["Ayr", "Bath", "Cork"], 300), same=1)
    y = 3 * X["curve"] ** 2 + X["flag"] + X["town"].map({"Ayr": 0, "Bath": 2, "Cork": -1})
    return X, y + 0.3 * rng.standard_normal(300)


def test_numeric_binary_and_categorical_columns(data):
    X, y = data
    fit = SSLAdditive().fit(X, y)
    assert list(X.columns[fit.support_]) == ["curve", "flag", "town"]
    terms = fit.predict_terms(X)
    assert_allclose(terms.sum(axis=1) + fit.intercept_, fit.predict(X))
    assert_allclose(terms.mean(), 0, atol=1e-10)
    by_town = terms["town"].groupby(X["town"]).mean()
    assert_allclose(by_town - by_town["Ayr"], [0, 2, -1], atol=0.12)
    assert_allclose(fit.summary()["size"], terms.std(ddof=0), atol=1e-10)
    assert_allclose(fit.predict(X.iloc[:5, ::-1]), fit.predict(X)[:5])
    coded = X.assign(town=X["town"].map({"Ayr": 9, "Bath": 1, "Cork": 5})).to_numpy(float)
    assert_allclose(
        SSLAdditive(categorical=[4]).fit(coded, y).predict(coded), fit.predict(X), atol=1e-5
    )
    with pytest.warns(UserWarning, match="'town' of X has 'Derry'"):
        fit.predict(X.assign(town="Derry"))


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([f"{i % 7},5" for i in range(300)], "numbers or dates as text, such as '0,5'"),
        ([*map(str, range(299)), "n/a"], "numbers or dates as text, such as 'n/a'"),
        ([f"id{i}" for i in range(300)], "like an identifier"),
        (["a", None] * 150, "first in row 1"),
    ],
)
def test_text_that_is_no_category_is_refused(data, column, message):
    with pytest.raises(ValueError, match=f"'town'.*{message}"):
        SSLAdditive().fit(data[0].assign(town=column), data[1])


def test_beyond_the_data_a_function_follows_its_tangent(data):
    X, y = data
    edge = X["curve"].max()
    rows = X.iloc[[0] * 5].assign(curve=edge + np.array([-1e-6, 0, 1, 2, 50]))
    slopes = np.diff(SSLAdditive().fit(X, y).predict(rows)) / np.diff(rows["curve"])
    assert_allclose(slopes, slopes[0], rtol=1e-4)


def test_an_orthonormal_basis_grows_with_the_wiggles(rng):
    X, noise = rng.random((400, 10)), 0.3 * rng.standard_normal(400)
    assert SSLAdditive(orthonormal=True).fit(X, X[:, 0] + noise).n_basis_ == 1
    wiggly = SSLAdditive(orthonormal=True).fit(X, np.cos(6 * np.pi * X[:, 0]) + noise)
    assert wiggly.n_basis_ > 6  # the curve turns five times
    assert np.corrcoef(wiggly.predict(X), np.cos(6 * np.pi * X[:, 0]))[0, 1] > 0.98
    assert SSLAdditive(n_basis=5).fit(X, noise).coef_.size == 50


def test_one_function_stays_straight_while_another_wiggles(rng):
    X = rng.random((400, 6))
    wiggle = np.cos(6 * np.pi * X[:, 1])
    fit = SSLAdditive().fit(X, 3 * X[:, 0] + wiggle + 0.3 * rng.standard_normal(400))
    assert list(fit.summary()["selected"]) == [True, True, False, False, False, False]
    terms = fit.predict_terms(X)
    assert_allclose(np.corrcoef(terms["x0"], X[:, 0])[0, 1], 1, atol=1e-10)
    assert np.corrcoef(terms["x1"], wiggle)[0, 1] > 0.99
    assert fit.coef_.size == 6 * fit.n_basis_
    assert sorted(text.get_text() for text in fit.plot_path().get_legend().texts) == ["x0", "x1"]


def test_rough_shapes_are_expected_to_be_small(rng):
    x = np.linspace(0, 1, 300)
    state = SSLAdditive(n_basis=12).fit(x[:, None], rng.standard_normal(300))._state
    richest = state.design.columns[state.selection.starts[-2] :]
    waves = np.cos(np.pi * np.arange(3, 11)[:, None] * x)
    assert (np.diff(np.square(waves @ richest.T).sum(axis=1)) < 0).all()


def test_an_interaction_needs_no_main_effects(rng):
    X = rng.uniform(-1, 1, (400, 6))
    y = X[:, 0] + 3 * X[:, 2] * X[:, 4] + 0.3 * rng.standard_normal(400)
    fit = SSLAdditive(interactions=True).fit(X, y)
    assert fit.interactions_ == [("x2", "x4")]
    assert_array_equal(np.flatnonzero(fit.support_), [0, 2, 4])
    assert fit.score(X, y) > 0.9
    assert_allclose(fit.predict(X[:1]), fit.predict(X)[:1])
    assert fit.plot_terms()[-1].get_ylabel() == "x4"
    assert list(SSLAdditive(interactions=[(4, 2)]).fit(X, y).summary().index[6:]) == ["x2:x4"]
    with pytest.raises(ValueError, match="pairs of different columns"):
        SSLAdditive(interactions=[(1, 1)]).fit(X, y)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_finds_a_curve(rng, family):
    X = rng.uniform(-1, 1, (400, 12))
    fit = SSLAdditive(family=family).fit(X, respond(rng, family, 1 - 2.5 * X[:, 5] ** 2))
    assert_array_equal(np.flatnonzero(fit.support_), [5])


def test_cross_validation_builds_each_folds_own_basis(data):
    assert SSLAdditive(tune="cv").fit(*data).score(*data) > 0.95


def test_bands_and_plots(data):
    X, y = data
    fit = SSLAdditive(n_basis=4).fit(X, y)
    result = quick_sample(fit, draws=400, warmup=100)
    bands, truth = fit.term_bands(result, X), 3 * (X["curve"] ** 2 - np.mean(X["curve"] ** 2))
    assert np.mean((bands.lower[:, 0] < truth) & (truth < bands.upper[:, 0])) > 0.7
    assert_allclose(bands.mean, fit.predict_terms(X, result), atol=1e-10)
    axes = fit.plot_terms(result)
    assert [ax.get_xlabel() for ax in axes] == ["curve", "flag", "town"]
    assert [tick.get_text() for tick in axes[2].get_xticklabels()] == ["Ayr", "Bath", "Cork"]


def test_a_level_seen_only_at_weight_zero_is_unknown(rng):
    X = pd.DataFrame({"x": rng.random(60), "site": list("abc") * 20})
    y, kept = rng.standard_normal(60) + 4 * (X["site"] == "c"), X["site"] != "b"
    fit = SSLAdditive(n_basis=2).fit(X, y, kept)
    alone = SSLAdditive(n_basis=2).fit(X[kept], y[kept])
    assert_allclose(fit.predict(X[kept]), alone.predict(X[kept]))
    with pytest.warns(UserWarning, match="did not have"):
        fit.predict(X)
