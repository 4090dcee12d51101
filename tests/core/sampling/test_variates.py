import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from sslzoo.core.prior.formulas import Prior
from sslzoo.core.sampling import variates
from sslzoo.numerics.compiled import kernel
from sslzoo.numerics.evidence import half_line_mass
from sslzoo.regression.sampler.signal_split import draw_signal


@given(st.floats(-1e8, 20) | st.floats(-14, -10))
def test_half_line_mass_against_erfcx(a):
    assert_allclose(half_line_mass(a, 0.0), special.erfcx(-a / np.sqrt(2)) / 2, rtol=1e-10)


@pytest.mark.parametrize("mean", [-200.0, -3.0, 0.0, 0.2, 0.3, 4.0])
def test_positive_normal(rng, mean):
    draws = [variates.positive_normal(rng, mean) for _ in range(3000)]
    assert stats.kstest(draws, stats.truncnorm(-mean, np.inf, loc=mean).cdf).pvalue > 1e-3


@pytest.mark.parametrize(("z", "curvature"), [(0.0, 1.0), (30.0, 100.0), (-4e4, 1e5)])
def test_weighed_draw_against_quadrature(rng, z, curvature):
    grid = z / curvature + np.linspace(-9, 9, 200_001) / np.sqrt(curvature)
    slab = 0.1 * stats.laplace.pdf(grid)
    prior = slab + 0.9 * stats.laplace.pdf(grid, scale=1 / 40)
    mass = prior * stats.norm.pdf(grid, z / curvature, curvature**-0.5)
    mass /= mass.sum()
    draws = np.array(
        [variates.weighed_draw(rng, z, curvature, 0.1, 40.0, 1.0) for _ in range(5000)]
    )
    assert stats.kstest(draws[:, 0], lambda x: np.interp(x, grid, mass.cumsum())).pvalue > 1e-3
    evidence = np.trapezoid(prior * stats.norm.pdf(grid, z / curvature, curvature**-0.5), grid)
    assert_allclose(
        draws[:, 2], np.log(2 * evidence / np.sqrt(curvature)) + z * z / 2 / curvature, atol=1e-4
    )
    assert abs(draws[:, 1].mean() - mass @ (slab / prior)) < 0.02


@kernel
def many_coordinate_draws(rng, z, curvature, theta, lambda0, lambda1):
    out = np.empty((20_000, 2))
    for i in range(len(out)):
        beta, in_slab = variates.coordinate_draw(rng, z, curvature, theta, lambda0, lambda1)
        out[i, 0] = beta
        out[i, 1] = in_slab
    return out


@given(
    t=st.floats(-8, 8) | st.sampled_from([0.0, 4.45, 4.55, 60.0]),
    error=st.sampled_from([1e-3, 1.0, 50.0]),
    theta=st.sampled_from([1e-3, 0.3, 0.99]),
    spike=st.sampled_from([0.3, 1.0, 5.0, 40.0]),
    slab=st.sampled_from([0.01, 0.5, 2.0]),
)
def test_coordinate_draw_against_quadrature(t, error, theta, spike, slab):
    """The estimate and the rates are in standard errors. The cases meet both kinds of envelope."""
    grid = np.linspace(min(t, 0) - 7, max(t, 0) + 7, 200_001)
    in_slab = np.log(theta * slab) - slab * np.abs(grid)
    prior = np.logaddexp(in_slab, np.log((1 - theta) * spike) - spike * np.abs(grid))
    mass = special.softmax(prior - 0.5 * (grid - t) ** 2)
    arguments = t / error, error**-2, theta, spike / error, slab / error
    beta, chosen = many_coordinate_draws(np.random.default_rng(0), *arguments).T
    below = mass.cumsum() - 0.5 * mass
    assert stats.kstest(beta / error, lambda x: np.interp(x, grid, below)).pvalue > 1e-4
    chance = min(mass @ np.exp(in_slab - prior), 1.0)
    assert stats.binomtest(int(chosen.sum()), chosen.size, chance).pvalue > 1e-4


def test_coordinate_draw_ends_on_a_nan(rng):
    assert np.isnan(variates.coordinate_draw(rng, np.nan, 1.0, 0.1, 40.0, 1.0)[0])


@pytest.mark.parametrize("log_odds", [-800.0, -3.0, -0.2, 0.0, 2.0, 800.0])
def test_draw_indicator(rng, log_odds):
    count = sum(variates.draw_indicator(rng, log_odds) for _ in range(5000))
    assert stats.binomtest(count, 5000, special.expit(log_odds)).pvalue > 1e-3


@pytest.mark.parametrize("size", [1e-4, 0.5, 30.0])
def test_laplace_variance_is_a_reciprocal_inverse_gaussian(rng, size):
    draws = [1 / variates.laplace_variance(rng, size, 2.0) for _ in range(3000)]
    assert stats.kstest(draws, stats.invgauss(2.0 / size / 4.0, scale=4.0).cdf).pvalue > 1e-3


def test_the_split_recovers_background_and_signal(rng):
    n, theta = 100_000, 0.4
    beta = rng.laplace(size=n) / np.where(rng.random(n) < theta, 1.0, 3.0)
    prior = Prior(3.0, 1.0, np.zeros(n, dtype=np.int64), 1.0, np.ones(1), False)
    signal = draw_signal(rng, beta, np.array([theta]), prior)
    present = signal != 0
    assert abs(present.mean() - theta * (1 - 1 / 9)) < 0.005
    assert stats.kstest(signal[present], "laplace").pvalue > 1e-3
    assert stats.kstest(3 * (beta - signal)[present], "laplace").pvalue > 1e-3
    assert stats.kstest(3 * beta[~present], "laplace").pvalue > 1e-3
