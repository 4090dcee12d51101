import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.metrics import d2_tweedie_score

from sslzoo import SSLGeneralizedLinear, SSLRegressor
from tests.contract.entries.glm import FAMILIES, respond
from tests.helpers import correlated, quick_sample, sparse_problem


def problem(rng, family, n=400, p=6):
    X, rows = correlated(rng, n, p) + 1, {"offset": 0.3 * rng.standard_normal(n)}
    if family == "binomial":
        rows["trials"] = rng.integers(1, 9, n)
    return (
        X,
        respond(rng, family, 0.6 * (X[:, 0] - X[:, 2]) + rows["offset"], rows.get("trials")),
        rows,
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_with_every_column_unpenalised_it_matches_statsmodels(rng, family):
    (X, y, rows), w = problem(rng, family), rng.integers(1, 4, 400)
    known = 0.5 if family == "negative_binomial" else None
    ours = SSLGeneralizedLinear(family=family, unpenalized=range(6), dispersion=known)
    ours.fit(X, y, w, **rows)
    endog = np.c_[y, rows["trials"] - y] if family == "binomial" else y
    theirs = sm.GLM(endog, sm.add_constant(X), FAMILIES[family](), rows["offset"], freq_weights=w)
    theirs = theirs.fit(tol=1e-13)
    assert_allclose([ours.intercept_, *ours.coef_], theirs.params, atol=1e-6)
    assert_allclose(ours.predict(X, offset=rows["offset"]), theirs.fittedvalues, rtol=1e-5)
    explained = 1 - theirs.deviance / theirs.null_deviance
    assert_allclose(ours.score(X, y, w, **rows), explained, rtol=1e-5)


def test_the_dispersions_are_close_to_maximum_likelihood(rng):
    X, y, _ = problem(rng, "negative_binomial", n=3000)
    ours = SSLGeneralizedLinear(family="negative_binomial", unpenalized=range(6)).fit(X, y)
    theirs = sm.NegativeBinomial(y, sm.add_constant(X)).fit(disp=False)
    assert_allclose([ours.intercept_, *ours.coef_, ours.dispersion_], theirs.params, atol=2e-3)
    X, y, _ = problem(rng, "gamma", n=3000)
    ours = SSLGeneralizedLinear(family="gamma").fit(X, y)
    shape = stats.gamma.fit(y / ours.predict(X), floc=0)[0]
    assert_allclose(ours.dispersion_, 1 / shape, rtol=2e-3)
    assert_allclose(ours.score(X, y), d2_tweedie_score(y, ours.predict(X), power=2))


def test_the_gaussian_family_is_the_linear_model_with_an_offset(rng):
    (X, y), offset = sparse_problem(rng), rng.standard_normal(80)
    ours, linear = (
        SSLGeneralizedLinear().fit(X, y + offset, offset=offset),
        SSLRegressor().fit(X, y),
    )
    assert_allclose(ours.predict(X, offset=offset), linear.predict(X) + offset)
    assert_allclose(ours.dispersion_, linear.sigma_**2)


@pytest.mark.parametrize("tune", ["last", "cv", "bic"])
def test_an_offset_is_not_mistaken_for_a_signal(rng, tune):
    X = correlated(rng, 300, 20)
    y = rng.poisson(np.exp(0.5 * X[:, 0] + X[:, 9]))
    fit = SSLGeneralizedLinear(family="poisson", tune=tune).fit(X, y, offset=X[:, 9])
    assert_allclose(fit.coef_, 0.5 * np.eye(20)[0], atol=0.1)
    with pytest.raises(ValueError, match="offset is needed"):
        fit.predict(X)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "gamma"])
def test_large_linear_predictors(rng, family):
    X = correlated(rng, 300, 30)
    y = respond(rng, family, 12 + 4 * X[:, 0])
    fit = SSLGeneralizedLinear(family=family).fit(X, y, offset=np.full(300, 800.0))
    assert_allclose(fit.coef_, 4 * np.eye(30)[0], atol=0.15)
    assert np.isfinite(fit.predict(1e4 * X, offset=800)).all()


@pytest.mark.parametrize("family", ["negative_binomial", "gamma"])
def test_small_dispersion_on_wide_data(rng, family):
    X = rng.standard_normal((80, 500))
    mean = np.exp(6 + X[:, :4] @ [1.0, -0.5, 0.3, 0.15]) * rng.gamma(100, 0.01, 80)
    fit = SSLGeneralizedLinear(family=family).fit(
        X, mean if family == "gamma" else rng.poisson(mean)
    )
    assert_array_equal(np.flatnonzero(fit.support_), range(4))
    assert 0.005 < fit.dispersion_ < 0.02


def test_a_gamma_response_has_no_units(rng):
    X, y, _ = problem(rng, "gamma")
    one, other = (SSLGeneralizedLinear(family="gamma").fit(X, unit * y) for unit in (1, 1e-9))
    assert_allclose(one.coef_, other.coef_, rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "y", "rows", "message"),
    [
        ({"family": "poisson"}, [1, -1, 2, 0], {}, "cannot be negative; row 1"),
        ({"family": "poisson"}, [0, 0, 0, 0], {}, "y is constant"),
        ({"family": "poisson"}, [1, 1, 2, 0], {"trials": 3}, "trials is for"),
        ({"family": "poisson", "dispersion": "guess"}, [1, 1, 2, 0], {}, "dispersion must"),
        ({"family": "poisson"}, [1, 1, 2, 0], {"offset": [0, 0, -np.inf, 0]}, "offset has inf"),
        ({"family": "gamma"}, [1, 0, 2, 1], {}, "must be positive"),
        ({"family": "binomial"}, [1, 0, 2, 1], {}, "cannot exceed trials"),
        ({"family": "binomial"}, [1, 0, 0.5, 1], {"trials": 4}, "must count successes"),
        ({"family": "binomial"}, [1, 0, 0, 1], {"trials": [1, 2, 0, 1]}, "trials must be"),
        ({"family": "tweedie"}, [1, 0, 0, 1], {}, "family must be one of"),
    ],
)
def test_bad_responses_are_explained(options, y, rows, message):
    with pytest.raises(ValueError, match=message):
        SSLGeneralizedLinear(**options).fit([[0], [1], [2], [4]], y, **rows)


def test_fractional_counts_warn():
    with pytest.warns(UserWarning, match="not all whole numbers"):
        SSLGeneralizedLinear(family="poisson").fit([[0], [1], [2], [4]], [1.5, 0, 2, 1])


def test_a_group_with_signals_gets_a_larger_theta(rng):
    X = pd.DataFrame(rng.standard_normal((300, 60))).add_prefix("g")
    y = X.iloc[:, :8].sum(axis=1) + rng.standard_normal(300)
    pathway = {name: "rich" if j < 20 else "poor" for j, name in reversed(list(enumerate(X)))}
    fit = SSLRegressor(theta_groups=pathway, b=10, lambda0=1e4).fit(X, y)
    assert list(fit.theta_groups_) == ["poor", "rich"]
    assert_allclose(fit.theta_, [1 / (1 + 10 + 40), (1 + 8) / (1 + 10 + 20)], rtol=0.01)
    with pytest.raises(ValueError, match="theta_groups has 2 labels, but X has 60"):
        SSLRegressor(theta_groups=[0, 1]).fit(X, y)
    with pytest.raises(ValueError, match="no group for the column 'g1'"):
        SSLRegressor(theta_groups={"g0": 1}).fit(X, y)


@pytest.mark.parametrize("family", FAMILIES)
def test_log_likelihood_and_predictive_draws_against_scipy(rng, family):
    X, y, rows = problem(rng, family, n=150)
    fit = SSLGeneralizedLinear(family=family).fit(X, y, **rows)
    result = quick_sample(fit, draws=400, log_likelihood=True)
    draws = {name: x.values for name, x in result.posterior.data_vars.items()}
    mean = np.exp(draws["intercept"][..., None] + draws["beta"] @ X.T + rows["offset"])
    phi = draws.get("dispersion", np.ones((1, 1)))[..., None]
    law = {
        "binomial": stats.binom(rows.get("trials", 1), mean / (1 + mean)),
        "poisson": stats.poisson(mean),
        "negative_binomial": stats.nbinom(1 / phi, 1 / (1 + phi * mean)),
        "gamma": stats.gamma(1 / phi, scale=phi * mean),
    }[family]
    assert_allclose(
        result.log_likelihood["y"], law.logpdf(y) if family == "gamma" else law.logpmf(y)
    )
    assert_allclose(fit.predict(X, posterior=result, **rows), law.mean().mean(axis=(0, 1)))
    z = (fit.sample_predictive(result, X, random_state=0, **rows).values - law.mean()) / law.std()
    assert_allclose([z.mean(), z.std()], [0, 1], atol=0.02)


def test_the_warning_on_fractional_counts_points_at_the_caller(rng):
    X, y = rng.standard_normal((40, 2)), rng.exponential(size=40)
    with pytest.warns(UserWarning, match="not all whole numbers") as seen:
        SSLGeneralizedLinear(family="poisson").fit(X, y).score(X, y)
    assert [warning.filename for warning in seen] == [__file__] * 2
