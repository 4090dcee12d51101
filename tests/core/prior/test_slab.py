import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit

from sslzoo.core.prior.slab import SlabPrior, draw_slab_rate, slab_log_density, slab_mode

POSITIVE = st.floats(1e-3, 1e3)


@pytest.mark.parametrize(
    ("count", "size", "limit", "least"),
    [
        (0, 0.0, 100.0, 0.0),
        (0, 0.0, 0.5, 0.1),
        (3, 1.0, 3.0, 0.5),
        (3, 1.0, 2.0, 0.5),
        (400, 20.0, 19.0, 0.0),
        (50, 1.0, 5.0, 0.0),
        (1, 9.0, 2.0, 0.5),
        (20, 60.0, 9.0, 0.5),
    ],
)
def test_the_draw_is_a_truncated_gamma(rng, count, size, limit, least):
    draws = [
        draw_slab_rate(rng, SlabPrior(4.0, limit, least), 1.0 * count, size) for _ in range(4000)
    ]
    gamma = stats.gamma(count + 1, scale=1 / (size + 0.25))
    ends = gamma.cdf([least, limit])
    assert stats.kstest((gamma.cdf(draws) - ends[0]) / np.diff(ends), "uniform").pvalue > 1e-3


@given(POSITIVE, POSITIVE, POSITIVE, POSITIVE, st.sampled_from([0, 0.01, 0.25]))
def test_the_em_step_is_a_maximum(scale, limit, count, size, share):
    slab = SlabPrior(scale, limit, share * limit)

    def height(rate):
        return count * np.log(rate) - size * rate + slab_log_density(slab, rate)

    best = slab_mode(slab, count, size)
    step = 0.01 * min(best - slab.least, limit - best)
    assert height(best) > max(height(best - step), height(best + step))


@pytest.mark.parametrize(("limit", "least"), [(0.1, 0.0), (4.0, 1.0), (300.0, 0.5)])
def test_the_density_integrates_to_one(limit, least):
    def density(logit):
        rate = least + (limit - least) * expit(logit)
        return np.exp(slab_log_density(SlabPrior(4.0, limit, least), rate))

    total = integrate.quad(density, -30, 30)[0]
    assert_allclose(total, 1, rtol=1e-7)
