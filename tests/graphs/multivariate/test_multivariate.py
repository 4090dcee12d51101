import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sslzoo import SSLMultivariate
from tests.helpers import correlated, quick_sample


def problem(rng, n=80, p=12, rho=0.8):
    X, B = correlated(rng, n, p), np.zeros((4, p))
    B[[0, 1, 1, 3], [0, 0, 5, 9]] = [2, -1, 1.5, 1]
    return X, 3 + X @ B.T + correlated(rng, n, 4, rho), B


@pytest.mark.parametrize("ladder", ["conditional", "full"])
def test_wide_data_with_strongly_correlated_residuals(rng, ladder):
    X, Y, B = problem(rng, 60, 300, 0.9)
    fit = SSLMultivariate(ladder=ladder).fit(X, Y)
    assert fit.support_[B != 0].all()
    assert fit.support_[B == 0].sum() <= 1
    assert fit.edge_support_.diagonal(1).all()
    assert np.linalg.eigvalsh(fit.path_.precision).min() > 0


def test_each_response_has_its_own_units(rng):
    (X, Y, _), units = problem(rng), np.array([1e-6, 1, 1e3, 1e8])
    fit, other = SSLMultivariate().fit(X, Y), SSLMultivariate().fit(X, (Y + 50) * units)
    assert_allclose(other.coef_ / units[:, None], fit.coef_, atol=1e-5)
    assert_allclose(other.precision_ * np.outer(units, units), fit.precision_, atol=1e-4)


def test_weights_count_copies_of_rows(rng):
    (X, Y, _), counts = problem(rng), rng.integers(0, 4, 80)
    weighted = SSLMultivariate(unpenalized=[2]).fit(X, Y, sample_weight=counts)
    copied = SSLMultivariate(unpenalized=[2]).fit(X.repeat(counts, 0), Y.repeat(counts, 0))
    assert weighted.support_[:, 2].all()
    assert_allclose(weighted.predict(X), copied.predict(X), atol=1e-5)
    assert_allclose(weighted.precision_, copied.precision_, atol=1e-4)


def test_names_and_the_log_likelihood_of_the_draws(rng):
    X, Y, _ = problem(rng)
    fit = SSLMultivariate().fit(X, pd.DataFrame(100 * Y, columns=list("abcd")))
    result = quick_sample(fit, log_likelihood=True)
    draw = result.posterior.isel(chain=1, draw=5)
    errors = 100 * Y - X @ draw["beta"].values.T - draw["intercept"].values
    density = stats.multivariate_normal(cov=np.linalg.inv(draw["precision"])).logpdf(errors)
    assert_allclose(result.log_likelihood["y"][1, 5], density)
    assert fit.summary(result).loc[("b", "x5"), "mean"] == pytest.approx(150, abs=25)
    assert_array_equal(fit.edges(result)["source"], ["a", "b", "c"])
    assert fit.plot_coefficients().get_xlabel() == "response"


@pytest.mark.parametrize("tune", ["cv", "bic"])
def test_tuning_publishes_the_chosen_rung(rng, tune):
    fit = SSLMultivariate(tune=tune, cv=3).fit(*problem(rng)[:2])
    assert_array_equal(fit.coef_, fit.path_.coef[fit.tuning_.best])
    assert fit.tuning_.loss[fit.tuning_.best] == pytest.approx(fit.tuning_.loss.min())


def test_bad_responses_are_named(rng):
    X, Y, _ = problem(rng)
    Y = pd.DataFrame(Y, columns=list("abcd"))
    with pytest.raises(ValueError, match="'e' of Y is constant"):
        SSLMultivariate().fit(X, Y.assign(e=2.0))
    with pytest.raises(ValueError, match="'a' and 'e' of Y are perfectly correlated"):
        SSLMultivariate().fit(X, Y.assign(e=Y["a"]))
    with pytest.raises(ValueError, match="'c' of Y is empty"):
        SSLMultivariate().fit(X, Y.assign(c=np.nan))
    with pytest.raises(ValueError, match="edge_lambda0 must be at least edge_lambda1"):
        SSLMultivariate(edge_lambda0=0.1).fit(X, Y)


def test_a_tuned_lower_rung_still_gets_its_graph():
    lower = 0
    for rng in np.random.default_rng(0).spawn(6):
        X, noise = rng.standard_normal((100, 30)), rng.standard_normal((100, 3)).cumsum(axis=1)
        Y = X[:, :6] @ rng.choice([0, 0.3, 1], (6, 3)) + noise
        fit = SSLMultivariate(tune="cv").fit(X, Y)
        lower += fit.lambda0_ < fit.path_.lambda0[-1]
        assert fit.edge_support_[[0, 1], [1, 2]].all()  # a random walk is a chain
    assert lower


def test_responses_named_like_the_placeholders_are_matched_by_name(rng):
    X = rng.standard_normal((60, 4))
    Y = pd.DataFrame(3 * X[:, :2] + rng.standard_normal((60, 2)), columns=["y0", "y1"])
    fit = SSLMultivariate().fit(X, Y)
    assert_allclose(fit.score(X, Y[["y1", "y0"]]), fit.score(X, Y))
