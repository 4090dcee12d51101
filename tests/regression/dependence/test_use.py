"""Random effects and serial errors in predictions, tables, folds and other options."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy import stats
from scipy.signal import lfilter
from scipy.sparse import csr_array
from scipy.special import expit
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GroupKFold, KFold, cross_val_score

import sslzoo
from sslzoo import SSLAdditive, SSLCausal, SSLGeneralizedLinear, SSLGroup, SSLRegressor
from sslzoo.core.sampling.chains import Schedule
from sslzoo.core.sampling.posterior import Settings
from sslzoo.core.search.tuning import Folds
from sslzoo.regression.dependence import condensed
from sslzoo.regression.parts.rows import plain_rows
from tests.helpers import quick_sample
from tests.regression.dependence.tables import by_row, every_kind, fitted, respond, schools

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@every_kind
def test_a_known_level_gets_its_effects_and_a_new_one_none(kind, rng, tmp_path):
    X, eta = schools(rng)
    fit = fitted(kind, rng, X, eta, random_effects={"school": ["b"]})
    result = quick_sample(fit, log_likelihood=True, predictive=True)
    assert "school" not in fit.encoded_names_
    assert result.posterior["inclusion"].shape[-1] == 3
    assert result.posterior["random_level"].values[:2].tolist() == ["school[s00]", "school[s00]:b"]
    table = fit.cluster_effects(result).loc["school"]
    assert_allclose(
        table.loc["b", "mean"], result.posterior["random_effect"][..., 1::2].mean(axis=(0, 1))
    )

    link = {"poisson": np.log, "gamma": np.log, "causal-binary": stats.logistic.ppf}.get(
        kind, np.array
    )
    predict = getattr(fit, "decision_function", fit.predict)
    known, new = (link(predict(x, **by_row(kind, X))) for x in (X, X.assign(school="new")))
    first, slope = (
        table.loc[term, "effect"][X["school"]].to_numpy() for term in ("intercept", "b")
    )
    assert_allclose(known - new, first + slope * X["b"], atol=1e-9)

    summary = fit.summary(result)
    assert summary.index[-3:].tolist() == ["sd(school)", "sd(school:b)", "corr(school, school:b)"]
    assert_allclose(summary["mean"][-3:-1], result.posterior["random_sd"].mean(axis=(0, 1)))
    assert summary["inclusion"][-3:].isna().all()
    assert fit.sample_predictive(result, X[:4], **by_row(kind, X[:4])).shape == (2, 30, 4)
    assert len(fit.plot_cluster_effects(result)) == 2
    fit.save(tmp_path / "fit", data=False)
    assert sslzoo.load(tmp_path / "fit").cluster_effects(result).equals(fit.cluster_effects(result))


def test_the_rows_of_a_new_level_share_a_draw_from_the_population(rng):
    X, eta = schools(rng)
    fit = fitted("linear", rng, X, eta, random_effects={"school": ["b"]})
    one = quick_sample(fit).posterior.isel(chain=[0], draw=[0] * 20_000)
    new = pd.DataFrame(
        {"a": 0.0, "b": [0, 2, 2, 2], "school": ["x", "x", "y", "s01"], "budget": 0.0}
    )
    draws = fit.sample_predictive(one, new, random_state=0).values[0]
    sd, correlation = one["random_sd"].values[0, 0], one["random_correlation"].values[0, 0, 0]
    levers = np.column_stack([np.ones(4), new["b"]]) * sd
    shared = levers @ [[1, correlation], [correlation, 1]] @ levers.T
    shared *= [[1, 1, 0, 0], [1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0]]
    assert_allclose(np.cov(draws.T), shared + one["sigma"].values[0, 0] ** 2 * np.eye(4), atol=0.06)
    assert_allclose(draws.mean(axis=0), fit.predict(new, one), atol=0.04)


def test_serial_errors_in_the_likelihood_and_in_new_rows(rng):
    X = rng.standard_normal((200, 2))
    y = X[:, 0] + lfilter([1], [1, -0.7], rng.standard_normal(200))
    fit = SSLRegressor(autoregressive=1).fit(X, y)
    result = quick_sample(fit, log_likelihood=True, predictive=True)
    one = result.posterior.isel(chain=[0], draw=[0] * 10_000)
    phi, sigma = one["ar_coef"].values[0, 0, 0], one["sigma"].values[0, 0]
    covariance = sigma**2 / (1 - phi**2) * phi ** np.abs(np.arange(200)[:, None] - np.arange(200))
    whole = stats.multivariate_normal(fit.predict(X, one.isel(draw=[0])), covariance).logpdf(y)
    assert_allclose(result.log_likelihood["y"][0, 0].sum(), whole)
    new = fit.sample_predictive(one, X[:3], random_state=0).values[0]
    assert_allclose(np.cov(new.T), covariance[:3, :3], rtol=0.1)
    errors = result.posterior_predictive["y"].values - fit.predict(X)
    assert_allclose(
        np.corrcoef(errors[..., 1:].ravel(), errors[..., :-1].ravel())[0, 1], 0.7, atol=0.1
    )
    assert fit.summary(result).index[-1] == "ar(1)"


@pytest.mark.parametrize("kind", ["linear", "poisson", "cox", "causal-binary"])
def test_many_levels_are_condensed_to_their_running_moments(kind, rng, monkeypatch):
    monkeypatch.setattr(condensed, "_MOST_LEVELS", 20)
    X, eta = schools(rng)
    X["ward"] = np.arange(300) % 7
    fit = fitted(kind, rng, X, eta, random_effects={"school": ["b"], "ward": []})
    run = {"draws": 100, "log_likelihood": True}
    whole, part = quick_sample(fit, keep="all", **run), quick_sample(fit, **run)
    assert part.posterior["random_level"].values.tolist() == [f"ward[{k}]" for k in range(7)]
    assert_allclose(part.log_likelihood["y"], whole.log_likelihood["y"])
    tables = [fit.cluster_effects(x)[["mean", "sd"]] for x in (whole, part)]
    assert_allclose(*tables, atol=1e-9)
    exact, rough = (fit.predict(X, x, **by_row(kind, X)) for x in (whole, part))
    # Only a linear prediction is free of how the effects vary with the coefficients.
    assert np.abs(rough - exact).mean() < (1e-9 if kind in ("linear", "cox") else 0.1 * exact.std())
    assert fit.sample_predictive(part, X[:4], **by_row(kind, X[:4])).shape == (2, 100, 4)
    with pytest.raises(ValueError, match="Pass the whole result"):
        fit.cluster_effects(part.posterior)


@pytest.mark.parametrize("most", [20, 50])
def test_columns_and_levels_may_both_be_condensed(rng, monkeypatch, most):
    monkeypatch.setattr(condensed, "_MOST_LEVELS", most)
    X, eta = schools(rng, noise=3)
    fit = fitted("linear", rng, X, eta, autoregressive=1)
    whole = quick_sample(fit, keep="all", log_likelihood=True)
    with pytest.warns(UserWarning, match="The result has draws for"):
        part = quick_sample(fit, keep=["b"], log_likelihood=True)
    assert_allclose(fit.predict(X, part), fit.predict(X, whole))
    assert_allclose(part.log_likelihood["y"], whole.log_likelihood["y"])
    assert_allclose(fit.summary(part)["mean"], fit.summary(whole)["mean"])
    assert fit.sample_predictive(part, X[:4]).shape == (2, 30, 4)


def test_labels_of_any_type_give_one_fit(rng, tmp_path):
    X, eta = schools(rng)
    y, code = respond(rng, "gaussian", eta), pd.factorize(X["school"], sort=True)[0]
    expected = SSLRegressor(random_effects="school").fit(X, y).predict(X)
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(code, "D")
    forms = [X.assign(school=x) for x in (code + 10**17, code / 7, pd.Categorical(code), days)]
    forms += [
        pl.DataFrame(X.to_dict("list")),
        X.assign(school=code).to_numpy(),
        X.to_numpy().tolist(),
    ]
    for form in forms:
        SSLRegressor(random_effects=[2]).fit(form, y).save(tmp_path / "fit")
        assert_allclose(sslzoo.load(tmp_path / "fit").predict(form), expected, atol=1e-5)


def test_other_options_go_by_the_columns_of_x_as_they_were_given(rng):
    X, eta = schools(rng, noise=1)
    X["school"] = pd.factorize(X["school"])[0]
    X, y = X.to_numpy(), respond(rng, "gaussian", eta)
    fit = SSLRegressor(random_effects=[2], unpenalized=[4]).fit(X, y)
    assert fit.encoded_names_[fit.support_].tolist() == ["x0", "x3", "x4"]
    assert SelectFromModel(fit, prefit=True).get_support().tolist() == [1, 0, 0, 1, 1]
    for groups in ("ab-aa", "abaa"):
        assert SSLGroup(random_effects=[2], groups=list(groups)).fit(X, y).groups_.tolist() == [
            "a",
            "b",
        ]
    additive = SSLAdditive(random_effects=[2], n_basis=2, interactions=[(0, 3)]).fit(X, y)
    assert additive.predict_terms(X).columns.tolist() == ["x0", "x1", "x3", "x4", "x0:x3"]
    assert additive.plot_terms(columns=[3])[0].get_xlabel() == "x3"
    assert cross_val_score(fit, X, y, cv=3).min() > 0.5


def test_survival_curves_use_the_frailty(rng):
    X, eta = schools(rng)
    fit = fitted("cox", rng, X, eta)
    ours, typical = (fit.predict_survival_function(x, [0.5])[:, 0] for x in (X, X.assign(school=0)))
    effects = fit.cluster_effects().loc[("school", "intercept"), "effect"][X["school"]]
    assert_allclose(np.log(ours) / np.log(typical), np.exp(effects))
    # Breslow's baseline makes the expected events add up to those that were seen.
    rows = fit._state.response.observed
    at_exit = fit.predict_survival_function(X, rows.y).diagonal()
    assert_allclose(-np.log(at_exit).sum(), rows.event.sum())
    bands = fit.survival_bands(quick_sample(fit), X, [0.5])
    assert np.abs(bands.mean[:, 0] - ours).mean() < 0.04


def folds_of(fit, X, y):
    training, _ = fit._read_training(X, y, None)
    rows = fit._rows(training, plain_rows(training.table, y), True)
    return list(fit._search(Folds(fit.cv, y), rows).folds.split(X))


def test_folds_keep_clusters_together_and_never_look_ahead(rng):
    X, eta = schools(rng, noise=5)
    y, school = respond(rng, "gaussian", eta), X["school"].to_numpy()
    for cv in (5, GroupKFold(3)):
        for train, test in folds_of(SSLRegressor(random_effects="school", tune="cv", cv=cv), X, y):
            assert not set(school[train]) & set(school[test])
    fit = SSLRegressor(random_effects="school", autoregressive=1, tune="cv", cv=3)
    for train, test in folds_of(fit, X, y):
        assert all(train[school[train] == school[i]].max() < i for i in test)
    assert fit.fit(X, y).support_[[0, 2]].all()
    assert_allclose(fit.tuning_.loss.min(), 1, atol=0.3)  # the noise, with the effects known
    assert fit.set_params(autoregressive=0, cv=KFold(2)).fit(X, y).support_[[0, 2]].all()


def test_a_trial_that_treats_whole_clusters_has_their_precision(rng):
    X, eta = schools(rng, 40, 25, noise=10)
    treated = X["school"].str[1:].astype(int).to_numpy() % 2
    y = respond(rng, "gaussian", eta + treated)
    fit = SSLCausal(random_effects="school").fit(X, y, treatment=treated)
    error = 2 * np.sqrt((fit.random_sd_["school"] ** 2 + 1 / 25) / 40)
    assert_allclose(quick_sample(fit, draws=300).posterior["ate"].std(), error, rtol=0.25)
    assert X.assign(propensity=fit.propensity_).groupby("school")["propensity"].nunique().max() == 1


def test_a_binary_outcomes_effect_is_taken_at_each_rows_own_cluster(rng):
    X, eta = schools(rng)
    fit = fitted("causal-binary", rng, X, eta)
    result = quick_sample(fit)
    for posterior, ate in ((None, fit.ate_), (result, result.posterior["sample_ate"].mean())):
        gaps = fit.predict(X, posterior, treatment=1) - fit.predict(X, posterior, treatment=0)
        assert_allclose(fit.effect(X, posterior).iloc[:, 0], gaps, atol=1e-12)
        assert_allclose(ate, gaps.mean())


def test_an_estimated_dispersion_allows_for_the_effects(rng):
    pair = np.arange(600) // 2
    x = rng.standard_normal(600)
    y = 3 * rng.poisson(np.exp(3 + 0.3 * x + rng.standard_normal(300)[pair]))
    fit = SSLGeneralizedLinear(family="poisson", dispersion="estimate", random_effects=[1])
    assert_allclose(fit.fit(np.column_stack([x, pair]), y).dispersion_, 3, rtol=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"random_effects": "town"}, "'town', which is not a column"),
        ({"random_effects": "a"}, "'a', which has another value in every row"),
        ({"random_effects": "one"}, "'one', which has only one level"),
        ({"random_effects": "gappy"}, "'gappy' of X has no label in row 0"),
        ({"random_effects": {"school": "one"}}, "slope on 'one', which is constant"),
        ({"random_effects": {"school": "school"}}, "is in random_effects and so has no"),
        ({"random_effects": "school", "unpenalized": "school"}, "is in random_effects"),
        ({"random_effects": ["a", {"school": "b"}]}, "a list of columns, or one dict"),
        ({"autoregressive": True}, "autoregressive must be a whole number"),
        ({"autoregressive": 9, "random_effects": "two"}, "autoregressive=9 is too high"),
        (
            {"autoregressive": 1, "family": "gamma"},
            "for a Gaussian response, and this one is gamma",
        ),
    ],
)
def test_bad_options_are_named(options, message, rng):
    X, eta = schools(rng)
    X = X.assign(one=1, two=np.arange(300) // 2, gappy=X["school"].mask(X.index == 0))
    X = X if "gappy" in message else X.drop(columns="gappy")
    with pytest.raises((ValueError, TypeError), match=message):
        SSLGeneralizedLinear(**options).fit(X, expit(eta))


def test_what_cannot_allow_for_dependence_says_so(rng):
    X, eta = schools(rng)
    fit = fitted("linear", rng, X, eta)
    numbers = X.drop(columns="school")
    plain = SSLRegressor().fit(numbers[:20], eta[:20])
    refusals = {
        "conf_int is for independent rows": fit.conf_int,
        "bootstrap is for independent rows": lambda: fit.sample("bootstrap"),
        "has no clusters": plain.cluster_effects,
        "Use the fit's own": lambda: fit.summary(quick_sample(plain)),
        "only 1 or 0": lambda: SSLRegressor(autoregressive=1).fit(numbers, eta, 1 + X.index % 2),
        "does not vary within any level": lambda: SSLRegressor(random_effects=[2]).fit(
            X, X["budget"]
        ),
        "random_effects does not take a sparse": lambda: fit.fit(csr_array(numbers), eta),
        "autoregressive does not take a sparse": lambda: plain.fit(csr_array(numbers), eta),
    }
    for message, call in refusals.items():
        if "sparse" in message:
            fit.set_params(random_effects=[1]), plain.set_params(autoregressive=1)
        with pytest.raises((ValueError, TypeError), match=message):
            call()


def test_a_number_for_a_known_text_label_is_not_taken_for_a_new_level(rng):
    X, eta = schools(rng)
    X["school"] = X["school"].str[1:].astype(int)
    fit = fitted("linear", rng, X, eta)
    with pytest.raises(ValueError, match="another type than in the fit"):
        fit.predict(X.astype({"school": str}))
    assert_array_equal(fit.predict(X.astype({"school": float})), fit.predict(X))


@pytest.mark.parametrize("kind", ["linear", "group", "additive", "causal", "cox"])
def test_a_clusters_columns_cannot_be_estimated_beside_its_dummies(kind, rng):
    X, eta = schools(rng, 10, 30)
    with pytest.warns(UserWarning, match="'budget' cannot be estimated.* random_effects"):
        fit = fitted(
            kind, rng, X.assign(constant=1), eta, random_effects=None, unpenalized="school"
        )
    assert fit.inestimable_ == ["budget"]
    summary = fit.summary(quick_sample(fit))
    assert summary.loc["budget", ["inclusion", "lower", "upper"]].isna().all()
    assert summary.loc["a", "inclusion"] > 0.9


def test_an_effect_that_varies_by_site_needs_a_slope_and_gets_a_wider_interval(rng):
    X, eta = schools(rng, 20, 40)
    treated, site = np.arange(800) % 2, pd.factorize(X["school"], sort=True)[0]
    own = 1 + 0.7 * rng.standard_normal(20)
    y = respond(rng, "gaussian", eta + own[site] * treated)
    with pytest.warns(UserWarning, match="effect varies with 'school'"):
        SSLCausal(random_effects="school").fit(X, y, treatment=treated)
    fit = SSLCausal(random_effects={"school": "treatment"}).fit(X, y, treatment=treated)
    result = quick_sample(fit, draws=300)
    assert_allclose(result.posterior["ate"].std(), np.sqrt(own.var() / 20 + 4 / 800), rtol=0.25)
    gaps = fit.predict(X, result, treatment=1) - fit.predict(X, result, treatment=0)
    assert_allclose(fit.effect(X, result)["mean"], gaps)
    assert np.corrcoef(gaps, own[site])[0, 1] > 0.8
    assert fit.sample_predictive(result, X[:3], treatment=1).shape == (2, 300, 3)


def test_labels_in_place_of_a_name_and_clusters_that_are_strata_are_refused(rng):
    X, eta = schools(rng)
    with pytest.raises(TypeError, match="does not take the labels themselves"):
        SSLRegressor(random_effects=X["school"]).fit(X, eta)
    with pytest.raises(ValueError, match="baselines already hold any effects of 'school'"):
        sslzoo.SSLCox(random_effects="school").fit(X, respond(rng, "cox", eta), strata=X["school"])


def test_the_checks_of_the_noise_take_slow_errors_for_healthy():
    """Unwhitened, such errors are often far larger at one end of a slow column than the other."""
    for rng in np.random.default_rng(0).spawn(12):
        x, errors = lfilter([1], [1, -0.99], rng.standard_normal((2, 400)))
        assert SSLRegressor(autoregressive=1).fit(x[:, None], 2 * x + errors).support_.all()


def test_a_condensed_chain_can_be_sent_to_another_process(rng, monkeypatch):
    monkeypatch.setattr(condensed, "_MOST_LEVELS", 20)
    fit = fitted("linear", rng, *schools(rng))
    posterior = fit._posterior()
    settings = Settings("gibbs", Schedule(0, 3, 1), 1, "row", False, None, 0.9, 0, 1, False, False)
    chain = posterior.plan(settings, rng).make(posterior.start(None), rng)
    copy = pickle.loads(pickle.dumps(chain))
    assert_equal(copy.advance(3), chain.advance(3))
