"""Gaps and ordinal answers in the graph, factor and bicluster models."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import minimize_scalar
from sklearn.base import clone

import sslzoo
from sslzoo import SSLBiclustering, SSLFactor, SSLGraphical, SSLJointGraphical
from tests.helpers import quick_sample

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

GRADES = ["never", "sometimes", "often", "always"]
EVERY_EDGE = {"lambda0": 1e-3, "lambda1": 1e-3, "diagonal_rate": 0}


def chain(rng, n, p, rho=0.65):
    return rng.multivariate_normal(np.zeros(p), rho ** np.abs(np.arange(p) - np.c_[:p]), n)


def answers(rng, latent):
    cuts = np.array([-0.6, 0.0, 0.6]) + rng.uniform(-1, 1, (latent.shape[1], 1))
    return 1.0 * (latent[:, :, None] > cuts).sum(axis=2)


def with_gaps(rng, Y, share=0.15):
    return np.where(rng.random(Y.shape) < share, np.nan, Y)


def two_factors(rng, n):
    return 0.7 * rng.standard_normal((n, 2)).repeat(4, axis=1) + 0.51**0.5 * rng.normal(size=(n, 8))


def test_with_one_column_s_gaps_the_mode_is_anderson_s_estimate(rng):
    Y = chain(rng, 200, 2) * [3, 0.1] + [5, -1]
    lacking = Y[:, 0] > 6
    Y[lacking, 1] = np.nan
    line = np.polyfit(*Y[~lacking].T, 1)
    rest = np.var(Y[~lacking, 1] - np.polyval(line, Y[~lacking, 0]))
    exact = Y[:, 0].var() * np.outer([1, line[0]], [1, line[0]]) + np.diag([0, rest])
    fit = SSLGraphical(missing="model", **EVERY_EDGE).fit(Y)
    assert_allclose(fit.covariance_, exact, rtol=0.02)
    assert_allclose(fit.intercept_[1], np.polyval(line, Y[:, 0].mean()), atol=1e-3)
    assert_allclose(fit.impute(Y)[lacking, 1], np.polyval(line, Y[lacking, 0]), atol=3e-3)
    seen = stats.norm(fit.intercept_[0], fit.covariance_[0, 0] ** 0.5)
    assert_allclose(fit.score_samples(Y)[lacking], seen.logpdf(Y[lacking, 0]))


def test_two_items_get_their_polychoric_correlation(rng):
    Y = answers(rng, chain(rng, 1000, 2))
    counts = pd.crosstab(*Y.T).to_numpy()
    cuts = [stats.norm.ppf(np.append(0, counts.sum(axis=k).cumsum()) / 1000) for k in (1, 0)]
    corners = np.stack(np.meshgrid(*cuts, indexing="ij"), axis=-1).clip(-8, 8)

    def loss(rho):
        below = stats.multivariate_normal.cdf(corners, cov=[[1, rho], [rho, 1]])
        return -np.sum(counts * np.log(np.diff(np.diff(below), axis=0)))

    best = minimize_scalar(loss, bounds=(0.3, 0.9), options={"xatol": 1e-4})
    fit = SSLGraphical(ordinal=True, **EVERY_EDGE).fit(Y)
    assert_allclose(fit.covariance_, [[1, best.x], [best.x, 1]], atol=0.01)
    assert_allclose(fit.thresholds_["x1"], cuts[1][1:-1])
    assert_allclose(fit.score(Y), -best.fun / 1000, atol=0.002)


@pytest.mark.parametrize("tune", ["last", "bic"])
def test_answers_with_gaps_give_the_latent_chain(tune, rng):
    Y = answers(rng, chain(rng, 2000, 10))
    with pytest.warns(UserWarning, match="has few values"):
        assert np.triu(SSLGraphical().fit(Y).support_, 2).any()
    fit = SSLGraphical(ordinal=True, missing="model", tune=tune).fit(with_gaps(rng, Y, 0.05))
    assert_array_equal(np.triu(fit.support_), np.eye(10, k=1))


def test_independent_columns_that_are_mostly_zero_have_no_edges(rng):
    counts = (rng.random((100, 40)) < 0.05) * (1.0 + rng.poisson(5, (100, 40)))
    Y = counts[:, counts.any(axis=0)]
    assert len(SSLGraphical(ordinal=True).fit(Y).edges()) <= 1
    with pytest.warns(UserWarning, match="has few values|far from normal") as said:
        SSLGraphical().fit(Y)
    assert any("ordinal" in str(x.message) for x in said)


def test_factors_of_answers_have_the_latent_loadings(rng):
    Y = with_gaps(rng, answers(rng, two_factors(rng, 3000)))
    fit = SSLFactor(ordinal=True, missing="model").fit(Y)
    loadings = fit.components_[np.argsort(-fit.components_[:, 0])]
    assert_allclose(loadings, 0.7 * np.eye(2).repeat(4, axis=1), atol=0.07)
    assert_allclose(fit.summary().loc[0, "missing"], np.isnan(Y).mean(axis=0))
    assert_array_equal(fit.transform(np.full((1, 8), np.nan)), [[0, 0]])
    assert set(fit.inverse_transform(fit.transform(Y)).ravel()) == {0, 1, 2, 3}


def test_factor_scores_use_only_the_cells_that_a_row_has(rng):
    Y = two_factors(rng, 300) * np.arange(1, 9)
    fit = SSLFactor(missing="model").fit(Y)
    B, seen = fit.components_, np.arange(8) % 3 > 0
    covariance = (B.T @ B + np.diag(fit.noise_variance_))[np.ix_(seen, seen)]
    errors, given = (Y - fit.intercept_)[:5, seen], np.where(seen, Y[:5], np.nan)
    assert_allclose(fit.transform(given), errors @ np.linalg.solve(covariance, B.T[seen]))
    exact = stats.multivariate_normal.logpdf(errors, cov=covariance)
    assert_allclose(fit.score_samples(given), exact)


def test_a_bicluster_is_found_and_filled_through_its_gaps(rng):
    signal = np.zeros((80, 50))
    signal[:15, :12] = 4
    Y = with_gaps(rng, signal + rng.standard_normal(signal.shape), 0.25)
    fit = SSLBiclustering(missing="model").fit(Y)
    assert_array_equal(fit.rows_.T @ fit.columns_, signal > 0)
    assert_allclose(fit.noise_variance_.mean(), 1, atol=0.1)
    for posterior in None, quick_sample(fit):
        assert np.mean((fit.impute(Y, posterior) - signal)[np.isnan(Y)] ** 2) < 0.1


@pytest.mark.parametrize("make", [SSLGraphical, SSLJointGraphical, SSLFactor])
def test_an_ordered_category_is_ordinal_unless_that_is_turned_off(make, rng, tmp_path):
    codes = with_gaps(rng, answers(rng, two_factors(rng, 300)), 0.05)
    classes = [np.arange(300) % 2] if make is SSLJointGraphical else []
    Y = pd.DataFrame(codes).apply(
        lambda x: pd.Categorical.from_codes(x.fillna(-1).astype(int), GRADES, True)
    )
    fit = make(missing="model").fit(Y, *classes)
    by_number = make(missing="model", ordinal=True).fit(np.exp(codes), *classes)
    assert_allclose(fit.score(Y, *classes), by_number.score(np.exp(codes), *classes))
    fit.save(tmp_path / "fit", data=False)
    posterior = quick_sample(fit, draws=20, warmup=20, predictive=True)
    for filled in (
        sslzoo.load(tmp_path / "fit").impute(Y, *classes),
        fit.impute(Y, *classes, posterior),
    ):
        assert filled.notna().all(axis=None)
        pd.testing.assert_frame_equal(filled.mask(Y.isna()), Y)
    assert set(posterior.posterior_predictive["y"].values.ravel()) == {0, 1, 2, 3}
    assert set(fit.sample_predictive(posterior, *classes or [9]).values.ravel()) == {0, 1, 2, 3}
    with pytest.raises(ValueError, match="'rarely', which is none of its grades"):
        fit.score(Y.astype(object).replace("often", "rarely"), *classes)
    with pytest.raises(ValueError, match='log_likelihood="cell" needs a complete table'):
        quick_sample(fit, log_likelihood="cell")

    numbered = pd.DataFrame(np.nan_to_num(codes)).astype(pd.CategoricalDtype([0, 1, 2, 3], True))
    with pytest.warns(UserWarning, match="is a category, and its labels"):
        measured = make(ordinal=False).fit(numbered, *classes)
    assert_allclose(
        measured.intercept_, make(ordinal=False).fit(numbered.astype(float), *classes).intercept_
    )
    assert hasattr(make().fit(numbered, *classes), "thresholds_")
    with pytest.raises(ValueError, match="Use the fit's own"):
        measured.summary(posterior)


@pytest.mark.parametrize("estimator", [SSLGraphical(), SSLFactor(), SSLBiclustering()])
def test_a_complete_table_gives_the_same_result_and_gaps_need_the_option(estimator, rng):
    Y = two_factors(rng, 100)
    fit = clone(estimator).set_params(missing="model").fit(Y)
    ours, theirs = (quick_sample(x, draws=10, warmup=5) for x in (fit, clone(estimator).fit(Y)))
    assert ours.posterior.equals(theirs.posterior)
    with pytest.raises(ValueError, match=r'missing="model".*missing at random'):
        clone(estimator).fit(with_gaps(rng, Y))
    Y[:, 2] = np.nan
    with pytest.raises(ValueError, match="'x2' of Y is empty"):
        fit.fit(Y)


@pytest.mark.parametrize("make", [SSLGraphical, SSLFactor])
def test_units_and_the_order_of_rows_change_nothing(make, rng):
    Y = two_factors(rng, 200)
    Y[:, :2] = Y[:, :2] > 0
    Y, unit = with_gaps(rng, Y), 10.0 ** np.arange(-4, 4)
    fit = make(missing="model", ordinal=[0, 1]).fit(Y)
    other = clone(fit).fit((Y[::-1] + 3) * unit)
    assert_array_equal(fit.support_, other.support_)
    assert_allclose(other.impute((Y + 3) * unit) / unit - 3, fit.impute(Y), atol=1e-4)


@pytest.mark.parametrize("make", [SSLGraphical, SSLJointGraphical])
def test_a_graph_s_summary_has_the_shares_of_gaps(make, rng, tmp_path):
    Y = pd.DataFrame(chain(rng, 200, 3), columns=list("abc"))
    classes = [np.arange(200) % 2] if make is SSLJointGraphical else []
    assert "source_missing" not in make(missing="model").fit(Y, *classes).summary()
    Y.iloc[:20, 0] = Y.iloc[150:, 2] = np.nan
    fit = make(missing="model").fit(Y, *classes)
    fit.save(tmp_path / "fit", data=False)
    for table in fit.summary(quick_sample(fit)), sslzoo.load(tmp_path / "fit").summary():
        for end in "source", "target":
            shares = table.index.get_level_values(end).map({"a": 0.1, "b": 0.0, "c": 0.25})
            assert_allclose(table[f"{end}_missing"], shares)


def test_a_covariance_matrix_has_no_hidden_cells():
    with pytest.raises(ValueError, match="need the rows"):
        SSLGraphical(ordinal=True).fit_covariance(np.eye(3), 50)
