import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from sslzoo.distributions import GroupSpikeSlabLaplace, SpikeSlabLaplace

pytestmark = [pytest.mark.usefixtures("x64")]


def mixture(method, x, lambda0, lambda1, theta):
    f = getattr(stats.laplace, method)
    return theta * f(x, scale=1 / lambda1) + (1 - theta) * f(x, scale=1 / lambda0)


@pytest.mark.parametrize(
    "parameters", [(20.0, 0.5, 0.3), (2, 2, 0.5), (9.0, 1.0, 0.0), (9.0, 1.0, 1.0)]
)
def test_against_scipy(parameters):
    d, x = SpikeSlabLaplace(*parameters), np.linspace(-4, 4, 41)
    assert_allclose(d.log_prob(x), np.log(mixture("pdf", x, *parameters)), atol=1e-12)
    assert_allclose(d.cdf(x), mixture("cdf", x, *parameters))
    second = 2 * integrate.quad(lambda t: t * t * mixture("pdf", t, *parameters), 0, np.inf)[0]
    assert d.mean == 0
    assert_allclose(d.variance, second, rtol=1e-6)
    draws = np.asarray(d.sample(jax.random.key(0), (20_000,)))
    assert stats.kstest(draws, lambda t: mixture("cdf", t, *parameters)).pvalue > 1e-3


def test_broadcasting():
    d = SpikeSlabLaplace(np.array([[10.0], [20.0]]), 1.0, np.array([0.1, 0.5, 0.9]))
    assert d.batch_shape == d.mean.shape == d.variance.shape == d.cdf(0.1).shape == (2, 3)
    assert d.sample(jax.random.key(0), (4,)).shape == (4, 2, 3)
    assert_allclose(d.log_prob(0.2)[1, 2], np.log(mixture("pdf", 0.2, 20, 1, 0.9)))
    assert d.expand((5, 2, 3)).to_event(2).log_prob(np.zeros((2, 3))).shape == (5,)


def test_the_far_tail_and_gradients_stay_finite():
    d = SpikeSlabLaplace(1e6, 1.0, 1e-9)
    assert_allclose(jax.jit(lambda d: d.log_prob(1e3))(d), np.log(0.5e-9) - 1e3)
    assert_allclose(jax.grad(d.log_prob)(1e3), -1.0)
    assert_allclose(jax.grad(d.cdf)(0.0), mixture("pdf", 0.0, 1e6, 1.0, 1e-9))


@pytest.mark.parametrize("parameters", [(-1.0, 1.0, 0.5), (2.0, 0.0, 0.5), (2.0, 1.0, 1.5)])
def test_invalid_parameters(parameters):
    with pytest.raises(ValueError, match="invalid"):
        SpikeSlabLaplace(*parameters, validate_args=True)


@pytest.mark.parametrize("log_odds", [-800.0, 40.0])
@pytest.mark.parametrize("groups", [None, 1])
def test_the_gradient_is_finite_where_theta_rounds_to_an_end(log_odds, groups):
    """θ no longer moves there, and β has the slope of the one component that is left."""

    def log_density(log_odds, beta):
        parameters = 50.0, 1.0, jax.nn.sigmoid(log_odds)
        prior = GroupSpikeSlabLaplace(*parameters, 1) if groups else SpikeSlabLaplace(*parameters)
        return prior.log_prob(beta[None]).sum()

    gradient = jax.grad(log_density, (0, 1))(log_odds, jax.numpy.array(0.5))
    assert_allclose(gradient, [0.0, -1.0 if log_odds > 0 else -50.0], atol=1e-12)
