"""Survival times for groups and curves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sslzoo import SSLAdditive, SSLCox, SSLGroup
from tests.helpers import quick_sample

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def times(rng, eta):
    death = rng.exponential(np.exp(-eta))
    return np.c_[np.minimum(death, 3).round(2) + 0.01, death < 3]


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_with_a_flat_slab_groups_give_the_cox_models_curves(ties, rng):
    X = pd.DataFrame({"a": rng.normal(50, 9, 200), "k": rng.choice(list("uvw"), 200)})
    y, rows = times(rng, X["a"] / 9 - 5.5 + (X["k"] == "v")), {"strata": np.arange(200) % 2}
    ours = SSLGroup(family="cox", ties=ties, lambda0=[1e-6], lambda1=1e-6).fit(X, y, **rows)
    plain = SSLCox(ties=ties, unpenalized=["a", "k"]).fit(X, y, **rows)
    assert_allclose(ours.coef_, plain.coef_, atol=1e-5)
    curves = [fit.predict_survival_function(X, **rows) for fit in (ours, plain)]
    assert_allclose(*curves, atol=1e-5)
    assert_allclose(ours.score(X, y, **rows), plain.score(X, y, **rows))


def test_a_curve_is_found_and_its_survival_is_right(rng):
    X = rng.uniform(-2, 2, (1000, 4))
    y = times(rng, X[:, 1] ** 2 - 1.5)
    fit = SSLAdditive(family="cox").fit(X, y)
    assert list(np.flatnonzero(fit.support_)) == [1]
    new = np.outer([-1.5, 0, 1], [0, 1, 0, 0])
    truth = np.exp(-0.505 * np.exp(new[:, 1:2] ** 2 - 1.5))
    result = quick_sample(fit, draws=100)
    assert_allclose(fit.predict_survival_function(new, [0.51]), truth, atol=0.07)
    assert_allclose(fit.survival_bands(result, new, [0.51]).mean, truth, atol=0.07)
    drawn = fit.sample_predictive(result, new.repeat(20, 0), random_state=0).values
    assert_allclose((drawn > 0.51).reshape(-1, 3, 20).mean(axis=(0, 2)), truth[:, 0], atol=0.08)
    assert fit.plot_survival(new, result).lines


def test_a_group_whose_effect_changes_with_time_is_named(rng):
    X = pd.DataFrame({"a": rng.standard_normal(600), "arm": rng.choice(list("uvw"), 600)})
    time = rng.weibull(np.where(X["arm"] == "u", 0.5, 3)) * np.where(X["arm"] == "u", 4, 1)
    with pytest.warns(UserWarning, match="effect of 'arm' changes with time"):
        SSLGroup(family="cox").fit(X, np.c_[time, np.ones(600)])


@pytest.mark.parametrize(
    ("options", "rows", "message"),
    [
        ({}, {"strata": np.zeros(50)}, 'strata is for family="cox"'),
        ({"ties": "breslow"}, {}, 'ties is for family="cox"'),
        ({"family": "cox"}, {"trials": np.ones(50)}, "trials is for"),
        ({"family": "cox", "dispersion": 2}, {}, "has no dispersion"),
        ({"family": "cox", "fit_intercept": False}, {}, "always has a baseline hazard"),
        ({"family": "cox"}, {}, "y must have two columns"),
    ],
)
def test_what_does_not_go_with_the_family_is_refused(options, rows, message, rng):
    with pytest.raises(ValueError, match=message):
        SSLGroup(**options).fit(rng.standard_normal((50, 3)), rng.random(50), **rows)
    assert not hasattr(SSLGroup(), "predict_survival_function")
