"""``missing="model"`` in every regression."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

import sslzoo
from sslzoo import SSLClassifier, SSLCox, SSLRegressor, SSLSlope
from sslzoo.regression.likelihoods.dispatch import expand
from tests.helpers import correlated, disagreement, quick_sample

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = 240
GLM = sslzoo.SSLGeneralizedLinear
SLOW = pytest.mark.slow


def survival(rng, eta):
    return np.column_stack([rng.exponential(np.exp(-eta)), rng.random(eta.size) < 0.8])


def noisy(rng, eta):
    return eta + rng.standard_normal(eta.size)


def graded(rng, eta):
    return np.digitize(noisy(rng, eta), [-1, 1])


VISITS = {"time": np.arange(N) % 6 * 1.0, "subject": np.arange(N) // 6}
TREATED = {"treatment": np.arange(N) % 2}
# An estimator, its response given η, and its further arguments by row.
MODELS = {
    "linear": (SSLRegressor(), noisy, {}),
    "unpenalized": (SSLRegressor(unpenalized=[0]), noisy, {}),
    "two classes": (SSLClassifier(), lambda rng, eta: noisy(rng, eta) > 0, {}),
    "poisson": (GLM(family="poisson"), lambda rng, eta: rng.poisson(np.exp(1 + eta / 2)), {}),
    "cox": (SSLCox(), survival, {}),
    "causal": (sslzoo.SSLCausal(heterogeneous=True), noisy, TREATED),
    "slope": (SSLSlope(), noisy, {}),
    "multivariate": (
        sslzoo.SSLMultivariate(),
        lambda rng, eta: np.column_stack([noisy(rng, eta), noisy(rng, 2 * eta)]),
        {},
    ),
    "group": (sslzoo.SSLGroup(), noisy, {}),
    "additive": (sslzoo.SSLAdditive(n_basis=3), noisy, {}),
    "varying": (sslzoo.SSLVaryingCoefficient(n_basis=2), noisy, VISITS),
    "serial": (SSLRegressor(autoregressive=1), noisy, {}),
    "student": (GLM(family="student"), noisy, {}),
    "quantile": (GLM(family="quantile", quantile=0.3), noisy, {}),
    "grades": (SSLClassifier(ordered=True), graded, {}),
    "classes": (SSLClassifier(), graded, {}),
}
QUICK = "linear", "two classes", "cox", "slope", "multivariate", "additive"
every_regression = pytest.mark.parametrize(
    "name", [x if x in QUICK else pytest.param(x, marks=SLOW) for x in MODELS]
)


def table(rng):
    """Columns of every kind, with and without gaps; and an η of the first and the category."""
    Z = correlated(rng, N, 5)
    whole = pd.DataFrame({"a": Z[:, 0], "near": Z[:, 0] + 0.5 * Z[:, 1], "size": np.exp(Z[:, 2])})
    whole["flag"] = pd.array(Z[:, 3] > 0, "boolean")
    whole["colour"] = np.array(["blue", "green", "red"])[np.digitize(Z[:, 4], [-0.5, 0.5])]
    whole["count"] = pd.array(rng.poisson(3, N), "Int64")
    whole.index += 100
    eta = (1.2 * whole["a"] + 1.5 * (whole["colour"] == "red") - 0.5).to_numpy()
    return whole.mask(rng.random(whole.shape) < 0.15), whole, eta


def modelled(name, **options):
    return clone(MODELS[name][0]).set_params(missing="model", **options)


@every_regression
def test_a_table_of_every_kind_of_column(name, rng, tmp_path):
    X, whole, eta = table(rng)
    _, respond, rows = MODELS[name]
    y = respond(rng, eta)
    fit = modelled(name).fit(X, y, **rows)
    posterior = quick_sample(fit, draws=150, log_likelihood=name != "cox", predictive=True)
    summary = fit.summary(posterior).groupby(level="feature", sort=False).max(numeric_only=True)
    assert summary.loc["a", "inclusion"] > 0.9
    assert_allclose(summary.loc["size", "missing"], X["size"].isna().mean())

    gaps = X["a"].isna()
    for filled in fit.impute(X), fit.impute(X, posterior):
        assert filled.notna().all(axis=None)
        assert filled.dtypes.equals(X.dtypes)
        pd.testing.assert_frame_equal(filled.mask(X.isna()), X)
        assert np.mean((filled["a"] - whole["a"])[gaps] ** 2) < 0.3  # the mean would leave 1

    fit.save(tmp_path / "fit", data=False)
    loaded = sslzoo.load(tmp_path / "fit")
    new = {key: x for key, x in rows.items() if key != "subject"}
    assert_array_equal(loaded.predict(X, posterior, **new), fit.predict(X, posterior, **new))
    assert loaded.impute(X).equals(fit.impute(X))
    assert not np.isnan(fit.sample_predictive(posterior, X, **new)).any()
    assert np.isfinite(fit.score(X, y, **rows))


@every_regression
def test_a_complete_table_gives_the_same_result_and_then_predicts_gaps(name, rng):
    X, whole, eta = table(rng)
    plain, respond, rows = MODELS[name]
    y = respond(rng, eta)
    plain, fit = clone(plain).fit(whole, y, **rows), modelled(name).fit(whole, y, **rows)
    ours, theirs = (quick_sample(x, draws=10, warmup=5) for x in (fit, plain))
    assert ours.posterior.equals(theirs.posterior)
    assert fit.summary(ours).equals(plain.summary(theirs))
    assert_array_equal(fit.predict(whole, **rows), plain.predict(whole, **rows))
    both = (np.ravel(1.0 * fit.predict(x, **rows)) for x in (X, whole))
    assert np.corrcoef(*both)[0, 1] > 0.75
    if name != "slope":
        with pytest.raises(ValueError, match=r'missing="model".*missing at random'):
            plain.predict(X, **rows)


@every_regression
def test_rows_without_a_response_are_left_out(name, rng):
    X, _, eta = table(rng)
    _, respond, rows = MODELS[name]
    y = 1.0 * respond(rng, eta)
    kept = np.arange(N) < N - 6
    dropped = modelled(name).fit(X[kept], y[kept], **{key: x[kept] for key, x in rows.items()})
    y[~kept] = np.nan
    with pytest.warns(UserWarning, match="y is missing in 6 of the 240 rows"):
        fit = modelled(name).fit(X, y, **rows)
    assert_allclose(fit.coef_, dropped.coef_, atol=1e-5)


@SLOW
@pytest.mark.parametrize(
    "name",
    [
        "unpenalized",
        "causal",
        "group",
        "varying",
        "serial",
        "poisson",
        "student",
        "classes",
        "clusters",
    ],
)
def test_gibbs_agrees_with_hmc(name, rng):
    estimator, respond, rows = MODELS.get(name, (SSLRegressor(random_effects=[3]), noisy, {}))
    n = 72
    X = correlated(rng, n, 4)
    X[:, 3] = np.arange(n) // 6 if name == "clusters" else X[:, 3]
    eta = 1.3 * X[:, 0] + 0.4 * X[:, 1]
    if name in ("varying", "serial", "clusters"):
        eta += 1.5 * rng.standard_normal(n // 6).repeat(6)
    X[:, :2][rng.random((n, 2)) < 0.25] = np.nan
    estimator = clone(estimator).set_params(missing="model", lambda0=10.0)
    fit = estimator.fit(X, respond(rng, eta), **{key: x[:n] for key, x in rows.items()})
    run = {"chains": 4, "draws": 1200, "warmup": 400}
    gibbs, hmc = quick_sample(fit, thin=2, **run), quick_sample(fit, "hmc", **run)
    assert disagreement(gibbs.posterior, hmc.posterior) < 4.5
    assert_allclose(gibbs.imputed["amount"], hmc.imputed["amount"], atol=0.15)


@pytest.mark.parametrize(
    "name",
    ["linear", "two classes", "poisson", *(pytest.param(x, marks=SLOW) for x in list(MODELS)[-4:])],
)
def test_the_rows_gains_add_up_to_the_likelihood_s(name, rng):
    X = rng.standard_normal((N, 2))
    state = clone(MODELS[name][0]).fit(X, MODELS[name][1](rng, X[:, 0]))._state
    rows, parameters = (
        state.response.regression().likelihood,
        state.response.parameter_vector(state.top),
    )
    eta, moved = rng.standard_normal((2, rows.y.size))
    gains = state.response.family.row_gains(rows, eta, moved, parameters, rng)
    assert gains.shape == (N,)
    assert_allclose(
        gains.sum(), expand(rows, moved, parameters)[0] - expand(rows, eta, parameters)[0]
    )


def near_copy(rng, n=2000):
    X = rng.standard_normal((n, 3))
    X[:, 1] = 0.8 * X[:, 0] + 0.6 * X[:, 1]
    return X, 2 * X[:, 1] + rng.standard_normal(n)


def test_a_gap_widens_the_predictive_draws_by_its_conditional_variance(rng):
    fit = SSLRegressor(missing="model").fit(*near_copy(rng))
    new = [[1.0, 0.8, 0.0], [1.0, np.nan, 0.0], [1.0, np.nan, 0.0], [np.nan, np.nan, 0.0]]
    for keep in None, [2]:
        with pytest.warns(UserWarning, match="running_means") if keep else np.errstate():
            posterior = quick_sample(fit, draws=2000, keep=keep)
        draws = np.concatenate(fit.sample_predictive(posterior, new, random_state=0).values)
        assert_allclose(draws.mean(axis=0), [1.6, 1.6, 1.6, 0], atol=0.15)
        assert_allclose(draws.var(axis=0), [1, 1 + 4 * 0.36, 1 + 4 * 0.36, 5], rtol=0.12)
        assert abs(np.corrcoef(draws.T)[1, 2]) < 0.06


@pytest.mark.parametrize("make", [SSLRegressor, SSLSlope])
def test_a_posterior_fills_the_training_table_given_its_response(make, rng):
    X, y = near_copy(rng)
    X[:300, 1] = np.nan
    fit = make(missing="model").fit(X, y)
    posterior, alone = quick_sample(fit, draws=1000), 0.8 * X[:300, 0]
    exact = alone + 2 * 0.36 / (1 + 4 * 0.36) * (y[:300] - 2 * alone)
    assert np.abs(fit.impute(X, posterior)[:300, 1] - exact).mean() < 0.05
    assert np.abs(fit.impute(X[:300], posterior)[:, 1] - alone).mean() < 0.05


def test_a_probability_is_averaged_over_the_gap(rng):
    X = rng.standard_normal((3000, 2))
    fit = SSLClassifier(missing="model").fit(X, 3 * X[:, 0] + X[:, 1] + rng.logistic(size=3000) > 0)
    eta = fit.decision_function([[np.nan, 2.0]])[0]
    exact = stats.norm(eta, fit.coef_[0, 0]).expect(stats.logistic.cdf)
    assert_allclose(fit.predict_proba([[np.nan, 2.0]])[0, 1], exact, atol=0.02)


def test_the_log_likelihood_integrates_the_gaps_out(rng):
    X, y = near_copy(rng)
    X[:400, 1] = np.nan
    posterior = quick_sample(SSLRegressor(missing="model").fit(X, y), log_likelihood=True)
    exact = stats.norm.logpdf(y[:400], 1.6 * X[:400, 0], (1 + 4 * 0.36) ** 0.5)
    assert (
        np.abs(posterior.log_likelihood["y"].values.mean(axis=(0, 1))[:400] - exact).mean() < 0.05
    )


def test_the_mode_finds_a_faint_effect_beside_gaps_in_a_huge_one(rng):
    X = rng.standard_normal((300, 20))
    y = 30 * X[:, 0] + 0.5 * X[:, 1] + rng.standard_normal(300)
    X[:60, 0] = np.nan
    fit = SSLRegressor(missing="model").fit(X, y)
    assert np.flatnonzero(fit.support_).tolist() == [0, 1]
    assert_allclose(fit.sigma_, 1, rtol=0.15)


def test_responses_that_share_a_column_with_gaps_get_no_edge(rng):
    X = rng.standard_normal((400, 5))
    Y = 2 * X[:, :1] + rng.standard_normal((400, 3))
    X[:120, 0] = np.nan
    fit = sslzoo.SSLMultivariate(missing="model").fit(X, Y)
    assert not fit.edge_support_.any()
    assert_allclose(fit.covariance_.diagonal(), 1, rtol=0.25)


def test_a_confounder_with_gaps_is_still_adjusted_for(rng):
    X = rng.standard_normal((1000, 4))
    treated = 1.5 * X[:, 0] + rng.logistic(size=1000) > 0
    y = treated + 2 * X[:, 0] + rng.standard_normal(1000)
    X[:400, 0] = np.nan
    fit = sslzoo.SSLCausal(missing="model").fit(X, y, treatment=treated)
    assert_allclose([fit.ate_, quick_sample(fit, draws=300).posterior["ate"].mean()], 1, atol=0.25)


@pytest.mark.parametrize("missing", [None, "model"])
def test_slope_fills_a_gap_from_a_near_copy(missing):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(150, 50))
    X[:, 1] = 0.95 * X[:, 0] + np.sqrt(1 - 0.95**2) * X[:, 1]
    y, whole = 2 * X[:, 1] + rng.normal(size=150), X.copy()
    X[rng.random(150) < 0.3, 1] = np.nan
    fit = SSLSlope(missing=missing).fit(X, y)
    assert_allclose(fit.coef_[:2], [0, 2], atol=0.5)
    assert np.mean((fit.impute(X) - whole)[np.isnan(X)] ** 2) < 1.6 * (1 - 0.95**2)


def test_impute_keeps_the_form_of_other_tables(rng):
    X, _, eta = table(rng)
    fit = SSLRegressor(missing="model").fit(X, noisy(rng, eta))
    wanted = fit.impute(X)
    assert fit.impute(X.iloc[:, ::-1]).equals(wanted.iloc[:, ::-1])
    assert fit.impute(X.astype({"colour": "category"})).equals(
        wanted.astype({"colour": "category"})
    )
    columns = {name: [None if pd.isna(x) else x for x in own.tolist()] for name, own in X.items()}
    frame = pl.DataFrame(columns)
    assert fit.impute(frame).schema == frame.schema
    assert fit.impute(frame).to_dict(as_series=False) == wanted.to_dict("list")
    numbers = SSLRegressor(missing="model").fit(*near_copy(rng, 200))
    assert numbers.impute([[1, None, 0]]).dtype == float
    assert numbers.impute(np.float32([[1, np.nan, 0]])).dtype == np.float32
    blank = pd.DataFrame(np.nan, [0], X.columns)
    assert fit.impute(blank)["colour"][0] in {"blue", "green", "red"}


def test_it_runs_under_cross_validation(rng):
    X, y = near_copy(rng, 200)
    X[rng.random(X.shape) < 0.1] = np.nan
    assert cross_val_score(SSLRegressor(missing="model", tune="cv", cv=2), X, y, cv=2).min() > 0.6


def test_what_is_refused(rng):
    X, y = near_copy(rng, 60)
    X[:10, 1] = np.nan
    one_gap, labels = (
        np.where(np.arange(60) == 3, np.nan, 1.0 + np.arange(60) % 2),
        np.arange(60) // 6,
    )
    plain = SSLRegressor(missing="model")
    with pytest.raises(ValueError, match="missing must be one of"):
        SSLRegressor(missing=True).fit(X, y)
    with pytest.raises(ValueError, match="impute needs a model"):
        SSLRegressor().fit(X[10:], y[10:]).impute(X[10:])
    with pytest.raises(ValueError, match="treatment has a missing label"):
        sslzoo.SSLCausal(missing="model").fit(X, y, treatment=one_gap)
    with pytest.raises(ValueError, match="time has missing values"):
        sslzoo.SSLVaryingCoefficient(missing="model").fit(X, y, time=one_gap)
    with pytest.raises(ValueError, match="time has missing values"):
        SSLCox(missing="model").fit(X, np.column_stack([one_gap, np.ones(60)]))
    with pytest.raises(ValueError, match="has no label in row 3"):
        clone(plain).set_params(random_effects=[3]).fit(np.column_stack([X, one_gap]), y)
    with pytest.raises(ValueError, match="has gaps, and a slope"):
        clone(plain).set_params(random_effects={3: [1]}).fit(np.column_stack([X, labels]), y)
    with pytest.raises(ValueError, match="'x3' of X is empty"):
        plain.fit(np.column_stack([X, np.full(60, np.nan)]), y)
    with pytest.raises(ValueError, match="y is missing in every row"):
        plain.fit(X, np.full(60, np.nan))
    with pytest.raises(TypeError, match='not with missing="model"'):
        plain.fit(sparse.csr_array(np.nan_to_num(X)), y)
    with pytest.raises(ValueError, match="whole-number weights on the rows that have gaps"):
        quick_sample(plain.fit(X, y, np.full(60, 1.5)))
    with pytest.raises(ValueError, match="conf_int is for complete rows"):
        plain.fit(X, y).conf_int()
    with pytest.raises(ValueError, match="bootstrap is for complete rows"):
        quick_sample(plain, "bootstrap")
    X[:, 1] = np.sign(X[:, 1])
    with pytest.raises(ValueError, match="HMC and NUTS cannot sample gaps"):
        quick_sample(plain.fit(X, y), "hmc")


@SLOW
@pytest.mark.usefixtures("x64")
def test_the_numpyro_site_gives_a_0_1_column_its_chance(rng):
    from numpyro import handlers
    from numpyro.infer.util import log_density

    X = np.column_stack([rng.standard_normal(400), np.where(np.arange(400) % 5, 7.0, 3.0)])
    X[1, 1] = np.nan
    grid = np.linspace(-5, 6, 110)
    heights = np.exp([log_density(sslzoo.fill_gaps, (X,), {}, {"gaps": x[None]})[0] for x in grid])
    assert_allclose(heights[grid > 0].sum() / heights.sum(), 0.8, atol=0.02)
    filled = [
        handlers.substitute(sslzoo.fill_gaps, {"gaps": np.array([x])})(X)[1, 1] for x in (-1.0, 1.0)
    ]
    assert filled == [3, 7]
