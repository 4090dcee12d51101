import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.infer import Predictive
from scipy import integrate, special, stats

from sslzoo import models
from sslzoo.distributions import GroupSpikeSlabLaplace, SpikeSlabLaplace

pytestmark = [pytest.mark.usefixtures("x64")]


@pytest.mark.parametrize("m", [1, 2, 7])
def test_it_integrates_to_one_and_its_norm_is_a_gamma_mixture(m):
    d, radius = GroupSpikeSlabLaplace(9.0, 1.5, 0.3, m), np.linspace(0, 40, 40_001)
    sphere = 2 * np.pi ** (m / 2) / special.gamma(m / 2) * radius ** (m - 1)
    density = sphere * np.exp(d.log_prob(radius[:, None] * np.full(m, m**-0.5)))
    assert_allclose(integrate.simpson(density, x=radius), 1, rtol=1e-6)
    assert_allclose(d.variance.sum(), integrate.simpson(density * radius**2, x=radius), rtol=1e-6)
    norms = np.linalg.norm(d.sample(jax.random.key(0), (10_000,)), axis=-1)
    gamma = stats.gamma(m).cdf
    assert stats.kstest(norms, lambda r: 0.3 * gamma(1.5 * r) + 0.7 * gamma(9 * r)).pvalue > 1e-3


def test_labels_batches_and_scaled_rates():
    d = GroupSpikeSlabLaplace(np.array([9.0, 20.0]), 1.0, 0.3, list("aba"), scale_rates=True)
    assert d.sample(jax.random.key(0), (4,)).shape == (4, 2, 3)
    x = np.array([0.1, -2.0, 0.4])
    pair = GroupSpikeSlabLaplace(20 * 2**0.5, 2**0.5, 0.3, 2).log_prob(x[[0, 2]])
    expected = pair + SpikeSlabLaplace(20.0, 1.0, 0.3).log_prob(x[1])
    assert_allclose(jax.jit(lambda d: d.log_prob(x))(d)[1], expected)
    assert np.isfinite(jax.grad(lambda x: d.log_prob(x).sum())(np.zeros(3))).all()


def test_the_spline_models_build_their_own_bases(rng):
    X, key = rng.random((30, 3)), jax.random.key(0)
    assert Predictive(models.additive, num_samples=2)(key, X, n_basis=3)["beta"].shape == (2, 9)
    draws = Predictive(models.varying, num_samples=2)(
        key, X, time=rng.random(30), subject=np.arange(30) % 5
    )
    assert (draws["beta"].shape, draws["alpha"].shape, draws["y"].shape) == (
        (2, 18),
        (2, 5),
        (2, 30),
    )
