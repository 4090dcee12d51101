"""Numbers that differ only by rounding, wherever values are counted, tied or used as knots."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sslzoo
from sslzoo.numerics.rounding import distinct, merged

VISITS = np.array([0, 0.5, 1.2, 2.3])


def by_subtraction(values, rng, dtype=float):
    start = np.round(rng.uniform(20, 80, np.shape(values)), 1)
    return ((start + values).astype(dtype) - start.astype(dtype)).astype(float)


@given(st.integers(0, 10**6), st.floats(-30, 30))
def test_errors_are_merged_and_real_gaps_kept_in_any_units(seed, power):
    rng = np.random.default_rng(seed)
    exact = rng.choice(VISITS, 50)
    assert_allclose(merged(by_subtraction(exact, rng) * 10**power) / 10**power, exact, atol=1e-12)
    assert distinct(by_subtraction(exact, rng) * 10**power).size == np.unique(exact).size
    for values in (rng.lognormal(0, 3, 50), 1.7e9 + np.arange(50.0)):
        assert distinct(values * 10**power).size == 50


def test_errors_of_32_bits_are_merged(rng):
    assert distinct(by_subtraction(np.tile(VISITS, 50), rng, np.float32)).size == 4
    values = rng.random(300).astype(np.float32).astype(float)
    assert_array_equal(merged(values), values)


def test_splines_have_their_knots_at_the_exact_values(rng):
    time = np.tile(VISITS, 30)
    X = rng.standard_normal((120, 2))
    y = X[:, 0] * np.sin(2 * time) + np.cos(2 * time) + 0.3 * rng.standard_normal(120)
    curves = []
    for t in (time, by_subtraction(time, rng)):
        varying = sslzoo.SSLVaryingCoefficient().fit(X, y, time=t)
        additive = sslzoo.SSLAdditive().fit(t[:, None], y)
        curves.append([varying.coef_at([0.2, 1.7])[:, 0], additive.predict([[0.2], [1.7]])])
    assert_allclose(*curves, atol=1e-5)


def test_survival_times_and_strata_stay_tied(rng):
    X = rng.standard_normal((100, 2))
    time = np.ceil(3 * rng.exponential(np.exp(-X[:, 0]))) / 10
    strata = np.tile([0.1, 0.3], 50)
    results = []
    for t, s in ((time, strata), (by_subtraction(time, rng), by_subtraction(strata, rng))):
        y = np.c_[t, np.ones(100)]
        fit = sslzoo.SSLCox().fit(X, y, strata=s)
        curves = fit.predict_survival_function(X[:1], [0.1, 0.2, 0.3], strata=0.3)
        results.append([*fit.coef_, fit.score(X, y, strata=s), *curves[0]])
    assert_allclose(*results)


def test_counts_classes_and_arms_are_what_was_meant(rng):
    X = rng.standard_normal((100, 2))
    counts = rng.binomial(100, 0.3, 100)
    binomial = sslzoo.SSLGeneralizedLinear(family="binomial")
    intercept = binomial.fit(X, counts / 100 * 100, trials=np.full(100, 1.1 * 100 - 10)).intercept_
    assert_allclose(intercept, binomial.fit(X, counts, trials=100).intercept_)
    two = by_subtraction(np.tile([0.1, 0.3], 50), rng)
    assert_allclose(sslzoo.SSLClassifier().fit(X, two).classes_, [0.1, 0.3])
    y = 10 * two + 0.1 * X[::-1, 0]
    assert_allclose(sslzoo.SSLCausal().fit(X, y, treatment=two).ate_, 2.0, atol=0.1)
    with pytest.raises(ValueError, match="y is constant"):
        sslzoo.SSLRegressor().fit(X, by_subtraction(np.full(100, 2.3), rng))
