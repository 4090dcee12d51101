import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import laplace

from sslzoo.core.prior import formulas as prior

thetas, spikes, curvatures = st.floats(1e-4, 0.99), st.floats(1.0, 300.0), st.floats(1.0, 1e3)


def density(beta, theta, lambda0):
    return theta * laplace.pdf(beta) + (1 - theta) * laplace.pdf(beta, scale=1 / lambda0)


def odds(theta, lambda0):
    return np.log((1 - theta) * lambda0 / theta)


@given(st.floats(0.001, 3.0), thetas, spikes)
def test_formulas_follow_from_the_mixture_density(beta, theta, lambda0):
    rest, total = (odds(theta, lambda0), lambda0, 1.0), density(beta, theta, lambda0)
    assert_allclose(prior.slab_probability(-beta, *rest), theta * laplace.pdf(beta) / total)
    assert_allclose(prior.penalty(beta, *rest), np.log(density(0, theta, lambda0) / total))
    ends = density(beta + np.array([-1e-7, 1e-7]), theta, lambda0)
    assert_allclose(prior.adaptive_rate(beta, *rest), np.log(ends[0] / ends[1]) / 2e-7, rtol=1e-5)


@given(st.floats(-2.0, 2.0), curvatures, thetas, spikes)
def test_coordinate_mode_beats_a_grid(estimate, curvature, theta, lambda0):
    def objective(beta):
        return -0.5 * curvature * (beta - estimate) ** 2 + np.log(density(beta, theta, lambda0))

    best = prior.coordinate_mode(
        curvature * estimate, curvature, odds(theta, lambda0), lambda0, 1.0
    )
    assert objective(best) >= objective(np.linspace(-2, 2, 4001)).max() - 1e-7


@given(curvatures, thetas, spikes)
def test_threshold_is_the_infimum_that_defines_it(curvature, theta, lambda0):
    t = np.geomspace(1e-7, 10, 20_000)
    penalty = np.log(density(0, theta, lambda0) / density(t, theta, lambda0))
    delta = prior.threshold(curvature, odds(theta, lambda0), lambda0, 1.0)
    assert_allclose(delta, (0.5 * curvature * t + penalty / t).min(), rtol=1e-3)
