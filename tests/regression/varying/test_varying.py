import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sslzoo import SSLVaryingCoefficient
from tests.contract.entries.group import simulate_varying
from tests.helpers import quick_sample


@pytest.fixture
def data(rng):
    return simulate_varying(rng, 160, 5, 1.0)


def shared_covariance(rows, other, sigma, share, reach):
    same = rows["subject"][:, None] == other["subject"]
    return sigma**2 * share * same * np.exp(-np.abs(rows["time"][:, None] - other["time"]) / reach)


def test_curves_and_correlation_are_recovered_without_a_square_matrix(rng):
    time, subject = np.tile(np.arange(10.0), 600) + rng.random(6000), np.arange(6000) // 10
    lag = np.abs(time.reshape(600, 10, 1) - time.reshape(600, 1, 10))
    errors = np.linalg.cholesky(0.7 * np.exp(-lag / 3) + 0.3 * np.eye(10)) @ rng.standard_normal(
        (600, 10, 1)
    )
    X = rng.standard_normal((6000, 4)) + 5
    y = 50 + time + X[:, 1] * np.sin(time / 2) + errors.ravel()
    model = SSLVaryingCoefficient()
    model.fit(X[:50], y[:50], time=time[:50], subject=subject[:50])
    tracemalloc.start()
    fit = model.fit(X, y, time=time, subject=subject)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000**2 * 8 / 4
    assert_array_equal(np.flatnonzero(fit.support_), [1])
    assert_allclose([fit.sigma_, fit.correlation_], [1, 0.7], atol=0.05)
    assert_allclose(fit.correlation_range_, 3, rtol=0.25)
    grid = np.linspace(0.5, 9.5, 10)
    assert_allclose(fit.coef_at(grid)[:, 1], np.sin(grid / 2), atol=0.07)
    assert_allclose(fit.intercept_at(grid), 50 + grid, atol=0.5)
    assert_allclose(
        fit.predict(X, time=time), fit.intercept_at(time) + (X * fit.coef_at(time)).sum(axis=1)
    )


def test_a_known_subject_gets_the_conditional_mean(data):
    fit = SSLVaryingCoefficient().fit(data.X, data.y, **data.rows)
    new = {
        "time": np.array([0.5, 0.6, 3.0, 1.0]),
        "subject": np.array([*data.rows["subject"][:3], 999]),
    }
    parameters = fit.sigma_, fit.correlation_, fit.correlation_range_
    own = fit.sigma_**2 * (1 - fit.correlation_) * np.eye(160)
    errors = data.y - fit.predict(data.X, time=data.rows["time"])
    weights = np.linalg.solve(shared_covariance(data.rows, data.rows, *parameters) + own, errors)
    gain = fit.predict(data.X[:4], **new) - fit.predict(data.X[:4], time=new["time"])
    assert_allclose(gain, shared_covariance(new, data.rows, *parameters) @ weights, atol=1e-9)


def test_units_of_time_labels_and_weights(data):
    time, subject = data.rows.values()
    fit = SSLVaryingCoefficient().fit(data.X, data.y, 1 + subject % 2, time=time, subject=subject)
    rows = np.r_[np.arange(160), np.flatnonzero(subject % 2)]
    names = [f"s{subject[i]}-{k >= 160}" for k, i in enumerate(rows)]
    other = SSLVaryingCoefficient().fit(
        data.X[rows], data.y[rows], time=2000 + 365 * time[rows], subject=names
    )
    assert_allclose(other.coef_at(2000 + 365 * time), fit.coef_at(time), atol=1e-4)
    assert_allclose(other.correlation_range_, 365 * fit.correlation_range_, rtol=1e-3)


def test_tuning_splits_by_subject(data):
    fit = SSLVaryingCoefficient(tune="cv").fit(data.X, data.y, **data.rows)
    assert fit.support_[[0, 2, 3]].all()
    assert fit.tuning_.loss.min() > 0.7 * fit.sigma_**2


def test_errors(data):
    X, y, (time, subject) = data.X, data.y, data.rows.values()
    for options, rows, message in [
        ({}, {"subject": subject}, "time is needed"),
        ({}, {"time": np.r_[np.nan, time[1:]]}, "time has missing"),
        ({}, {"time": np.ones(160)}, "time has 1 distinct"),
        ({"n_basis": 10}, {"time": time}, "9 distinct value.*n_basis=10"),
        ({}, {"time": time, "subject": subject[1:]}, "subject has 159"),
        ({}, {**data.rows, "sample_weight": 1 + time}, "varies within subject"),
    ]:
        with pytest.raises(ValueError, match=message):
            SSLVaryingCoefficient(**options).fit(X, y, **rows)
    with pytest.raises(ValueError, match="time is needed"):
        SSLVaryingCoefficient().fit(X, y, time=time).predict(X)


def test_the_posterior_against_dense_normal_formulas(data):
    fit = SSLVaryingCoefficient().fit(data.X, data.y, **data.rows)
    result, time = quick_sample(fit, draws=200, log_likelihood=True), data.rows["time"]
    one = fit._draws_of(result).isel(chain=[0], draw=[9])
    sigma, share, reach = (
        one[name].item() for name in ("sigma", "correlation", "correlation_range")
    )
    covariance = shared_covariance(data.rows, data.rows, sigma, share, reach) + sigma**2 * (
        1 - share
    ) * np.eye(160)
    law = stats.multivariate_normal(fit.predict(data.X, one, time=time), covariance)
    assert_allclose(result.log_likelihood["y"][0, 9].sum(), law.logpdf(data.y))

    new = {
        "time": np.array([0.1, 0.9, 0.2, 0.3]),
        "subject": np.array([*[data.rows["subject"][0]] * 2, -1, -1]),
    }
    draws = fit.sample_predictive(
        one.isel(draw=[0] * 6000), data.X[:4], random_state=0, **new
    ).values[0]
    cross = shared_covariance(new, data.rows, sigma, share, reach)
    expected = shared_covariance(new, new, sigma, share, reach) + sigma**2 * (1 - share) * np.eye(4)
    assert_allclose(
        np.cov(draws.T), expected - cross @ np.linalg.solve(covariance, cross.T), atol=0.06
    )
    assert_allclose(draws.mean(axis=0), fit.predict(data.X[:4], one, **new), atol=0.06)

    curves = [
        fit.coef_at([0.3], one)
        for one in (fit._draws_of(result).isel(chain=[0], draw=[i]) for i in range(50))
    ]
    bands = fit.coef_bands(fit._draws_of(result).isel(chain=[0], draw=slice(50)), [0.3], alpha=0.2)
    assert_allclose([bands.lower, bands.upper], np.quantile(curves, [0.1, 0.9], axis=0))
    assert len(fit.plot_curves(result)) == 1 + fit.support_.sum()


def test_without_repeated_visits_the_errors_are_independent(data):
    time = data.rows["time"]
    fit = SSLVaryingCoefficient(n_basis=2).fit(data.X, data.y, time=time)
    assert (fit.correlation_, fit.correlation_range_) == (0, 0)
    result = quick_sample(fit, draws=400, log_likelihood=True)
    assert "correlation" not in result.posterior
    one = result.posterior.isel(chain=[0], draw=[0])
    expected = stats.norm.logpdf(data.y, fit.predict(data.X, one, time=time), one["sigma"].item())
    assert_allclose(result.log_likelihood["y"][0, 0], expected)
    new = fit.sample_predictive(result, data.X[:2], time=time[0], subject="new", random_state=0)
    assert abs(np.corrcoef(new.values.reshape(-1, 2).T)[0, 1]) < 0.2


def test_a_known_subject_in_another_type_is_not_taken_for_a_new_one(data):
    fit = SSLVaryingCoefficient(n_basis=2).fit(data.X, data.y, **data.rows)
    with pytest.raises(ValueError, match="another type"):
        fit.predict(data.X, time=data.rows["time"], subject=data.rows["subject"].astype(str))


@pytest.mark.parametrize("seed", [0, 12, 20, 33])
def test_a_few_repeated_times_do_not_drive_the_correlation_to_one(seed):
    """It is a half. These tables have fewer repeated times than the curves have coefficients."""
    data = simulate_varying(np.random.default_rng(seed), 60, 6, 1.0)
    fit = SSLVaryingCoefficient().fit(data.X, data.y, **data.rows)
    assert fit.converged_
    assert 0.1 < fit.correlation_ < 0.95
