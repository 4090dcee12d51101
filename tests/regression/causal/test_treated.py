"""The effect on the treated, and how strongly confounders are favoured."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import sslzoo
from sslzoo import SSLCausal
from tests.helpers import quick_sample


def selective(rng, n=600):
    """The rows that gain most are the likeliest to be treated."""
    X = rng.standard_normal((n, 4))
    treated = X[:, 0] + rng.logistic(size=n) > 0
    gain = 1 + X[:, 0]
    return X, X[:, 0] + treated * gain + 0.1 * rng.standard_normal(n), treated, gain


def test_the_effect_on_the_treated_is_their_weighted_mean(rng, tmp_path):
    X, y, treated, gain = selective(rng)
    weights = rng.integers(3, size=y.size)
    fit = SSLCausal(heterogeneous=True).fit(X, y, weights, treatment=treated)
    assert_allclose(fit.att_, np.average(gain, weights=weights * treated), atol=0.03)
    assert list(fit.summary(att=True)["coef"][["ate", "att"]]) == [fit.ate_, fit.att_]
    assert "att" not in fit.summary().index
    fit.save(tmp_path / "fit", data=False)
    assert sslzoo.load(tmp_path / "fit").att_ == fit.att_
    fit.set_params(contrast=(True, False)).fit(X, y, weights, treatment=treated)
    assert_allclose(fit.att_, -np.average(gain, weights=weights * ~treated), atol=0.03)
    saved = vars(fit).pop("att_")  # as in a file from before there was one
    assert fit.att_ == saved


def test_a_dose_has_no_treated_rows(rng):
    X, y, treated, _ = selective(rng)
    fit = SSLCausal().fit(X, 2 * treated + y - y.mean(), treatment=rng.random(y.size))
    assert not hasattr(fit, "att_")
    with pytest.raises(ValueError, match="no treated group"):
        fit.summary(att=True)


@pytest.mark.slow
def test_its_posterior_has_the_standard_error_of_a_mean(rng):
    X, y, treated, gain = selective(rng)
    fit = SSLCausal(heterogeneous=True).fit(X, y, treatment=treated)
    result = quick_sample(fit, draws=500)
    row = fit.summary(result, att=True).loc["att"]
    assert_allclose(row["mean"], gain[treated].mean(), atol=0.03)
    assert_allclose(row["sd"], gain[treated].std() / np.sqrt(treated.sum()), rtol=0.1)
    assert result.posterior["sample_att"].std() < 0.3 * row["sd"]


@pytest.mark.slow
def test_products_can_be_selected_and_favoured_covariates_cannot(rng):
    X, y, treated, _ = selective(rng)
    fit = SSLCausal(heterogeneous=True, confounders=[0], b=50)
    result = quick_sample(fit.fit(X, y + treated * X[:, 3], treatment=treated))
    assert set(fit.select(result, 0.01)) == {"x3", "x3 × treatment"}
    assert fit.top_supports(result).loc[1, "members"] == ["x3", "x3 × treatment"]


@pytest.mark.slow
def test_confounders_too_weak_to_show_are_still_adjusted_for(rng):
    X = rng.standard_normal((400, 30))
    dose = X[:, :6].sum(axis=1) + 2 * rng.standard_normal(400)
    y = dose + 0.07 * X[:, :6].sum(axis=1) + 3 * X[:, 6] + rng.standard_normal(400)
    known = sm.OLS(y, sm.add_constant(np.c_[dose, X[:, :7]])).fit()
    ate = quick_sample(SSLCausal().fit(X, y, treatment=dose), draws=500).posterior["ate"]
    assert abs(ate.mean() - known.params[1]) < 0.25 * known.bse[1]
