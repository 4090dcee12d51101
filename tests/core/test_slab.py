import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit

from sslzoo.core.slab import SlabPrior, draw_slab_rate, slab_log_density, slab_mode

POSITIVE = st.floats(1e-3, 1e3)


@pytest.mark.parametrize(
    ("count", "size", "limit"),
    [
        (0, 0.0, 100.0),
        (0, 0.0, 0.5),
        (3, 1.0, 3.0),
        (3, 1.0, 2.0),
        (400, 20.0, 19.0),
        (50, 1.0, 5.0),
    ],
)
def test_the_draw_is_a_truncated_gamma(rng, count, size, limit):
    draws = [draw_slab_rate(rng, SlabPrior(4.0, limit), 1.0 * count, size) for _ in range(4000)]
    gamma = stats.gamma(count + 1, scale=1 / (size + 0.25))
    assert stats.kstest(gamma.cdf(draws) / gamma.cdf(limit), "uniform").pvalue > 1e-3


@given(POSITIVE, POSITIVE, POSITIVE, POSITIVE)
def test_the_em_step_is_a_maximum(scale, limit, count, size):
    slab = SlabPrior(scale, limit)

    def height(rate):
        return count * np.log(rate) - size * rate + slab_log_density(slab, rate)

    best = slab_mode(slab, count, size)
    step = 0.01 * min(best, limit - best)
    assert height(best) > max(height(best - step), height(best + step))


@pytest.mark.parametrize("limit", [0.1, 4.0, 300.0])
def test_the_density_integrates_to_one(limit):
    slab = SlabPrior(4.0, limit)
    total = integrate.quad(lambda x: np.exp(slab_log_density(slab, limit * expit(x))), -30, 30)[0]
    assert_allclose(total, 1, rtol=1e-7)
