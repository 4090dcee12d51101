"""Random slopes, and noise that changes in time."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import sslzoo
from sslzoo.regression.varying.serial import serial_terms, sort_visits, whitened
from tests.helpers import assert_gibbs_and_hmc_agree, quick_sample

pytestmark = pytest.mark.slow


def fanning(rng, subjects, p):
    subject, visit = np.divmod(np.arange(5 * subjects), 5)
    time = 10 + visit + rng.uniform(0, 0.5, subject.size)
    X = rng.standard_normal((subjects, p))[subject]
    level, slope = rng.standard_normal((2, subjects))[:, subject]
    noise = 0.4 * np.exp(0.2 * (time - 12)) * rng.standard_normal(subject.size)
    return X, (X[:, 0] + slope) * (time - 10) + 0.5 * level + noise, time, subject


def covariance(at, time, subject, middle):
    """That of the model's card, written out. `at` gives a parameter by name."""
    scale = at("sigma") * np.exp(at("noise_trend") * (time - middle))
    lever = at("slope_sd") * (time - at("slope_pivot"))
    near = at("correlation") * np.exp(-np.abs(time[:, None] - time) / at("correlation_range"))
    np.fill_diagonal(near, 1.0)
    return (subject[:, None] == subject) * (np.outer(scale, scale) * near + np.outer(lever, lever))


def test_slopes_are_found_by_default_and_select_no_noise(rng):
    X, y, time, subject = fanning(rng, 150, 10)
    fit = sslzoo.SSLVaryingCoefficient().fit(X, y, time=time, subject=subject)
    assert list(np.flatnonzero(fit.support_)) == [0]
    assert_allclose([fit.slope_sd_, fit.slope_pivot_, fit.noise_trend_], [1, 10, 0.2], atol=0.25)


def test_densities_and_forecasts_against_the_full_covariance(rng, tmp_path):
    X, y, time, subject = fanning(rng, 12, 2)
    model = sslzoo.SSLVaryingCoefficient(n_basis=2, random_slopes=True)
    model.fit(X, y, time=time, subject=subject).save(tmp_path / "fit")
    fit = sslzoo.load(tmp_path / "fit")
    middle = (time.min() + time.max()) / 2

    later = np.array([11.3, 13.9, 13.9])
    who = np.array([0, 0, 5])
    joint = covariance(
        lambda x: vars(fit)[f"{x}_"], np.r_[time, later], np.r_[subject, who], middle
    )
    carried = joint[60:, :60] @ np.linalg.solve(joint[:60, :60], y - fit.predict(X, time=time))
    expected = fit.predict(X[5 * who], time=later) + carried
    assert_allclose(fit.predict(X[5 * who], time=later, subject=who), expected, atol=1e-8)

    result = quick_sample(fit, log_likelihood=True)
    draw = result.posterior.isel(chain=[0], draw=[7])
    matrix = covariance(lambda x: draw[x].item(), time, subject, middle)
    density = stats.multivariate_normal.logpdf(y, fit.predict(X, draw, time=time), matrix)
    assert_allclose(result.log_likelihood["y"][0, 7].sum(), density)
    new = fit.sample_predictive(
        draw.isel(draw=[0] * 4000), X[:5], time=time[:5], subject=99, random_state=0
    )
    sds = np.sqrt(matrix.diagonal()[:5])
    assert_allclose((np.cov(new[0].T) - matrix[:5, :5]) / np.outer(sds, sds), 0, atol=0.08)


@pytest.mark.usefixtures("optimised")
def test_with_random_slopes_gibbs_and_hmc_agree(rng):
    X, y, time, subject = fanning(rng, 12, 2)
    model = sslzoo.SSLVaryingCoefficient(n_basis=2, random_slopes=True, lambda0=10.0)
    assert_gibbs_and_hmc_agree(model.fit(X, y, time=time, subject=subject))


@given(st.integers(0, 1000), st.booleans())
def test_the_quick_terms_are_those_of_the_whitened_errors(seed, slopes):
    rng = np.random.default_rng(seed)
    subject = rng.integers(40, size=400)
    visits = sort_visits(rng.integers(-1, 9, 400) / 7, subject)
    weights = rng.choice([1.0, 1.0, 2.5], 40)[subject]
    x = rng.normal(0, 3, 5 if slopes else 2)
    errors = rng.standard_normal(400)
    white, variance = whitened(visits, expit(x[0]), np.exp(x[1]), x[2:], errors[None])
    rss, rest = serial_terms(visits, x, errors, weights, weights)
    prior = serial_terms(visits, x, errors, weights, 0 * weights)[1]
    assert_allclose(rss, weights @ white[0] ** 2, rtol=1e-9)
    assert_allclose(rest - prior, -0.5 * weights @ np.log(variance), rtol=1e-9)
