"""The contract of every model whose slab is learned by default."""

import numpy as np
import pytest

from tests.contract.zoo import every_regression
from tests.helpers import quick_sample


@every_regression
def test_the_slab_widens_with_the_effects(entry):
    weak, strong = (
        entry.fit(entry.simulate(np.random.default_rng(0), 600, 12, strength))
        for strength in (0.35, 1.0)
    )
    assert strong.lambda1_ < weak.lambda1_ < weak.lambda0_
    assert strong.lambda1 is None


@every_regression
def test_a_scale_given_for_the_spikes_rate_is_refused(entry, rng):
    with pytest.raises(ValueError, match=r"^lambda0 must be at least 1 .* a rate"):
        entry.fit(entry.simulate(rng, 100, 6, 1.0), lambda0=0.04)


@every_regression
def test_the_rate_is_in_the_posterior_unless_it_is_fixed(entry, rng):
    data = entry.simulate(rng, 200, 8, 1.0)
    fit = entry.fit(data)
    rates = quick_sample(fit).posterior["lambda1"].values
    assert rates.shape == (2, 30)
    assert 0 < rates.min() < fit.lambda1_ < rates.max()
    fixed = entry.fit(data, lambda1=1.5)
    assert fixed.lambda1_ == 1.5
    assert "lambda1" not in quick_sample(fixed).posterior


@every_regression
def test_a_learned_slab_stays_wider_than_any_spike(entry, rng):
    fit = entry.fit(entry.simulate(rng, 100, 6, 1.0))
    spike = max(0.5 * fit.lambda1_, 1.0)
    assert spike < fit.lambda1_
    posterior = quick_sample(fit, lambda0=spike).posterior
    assert posterior.attrs["lambda1"] < posterior.attrs["lambda0"]
    assert np.isfinite(posterior["inclusion"]).all()


@every_regression
def test_the_second_chain_starts_from_a_dense_fit(entry, rng):
    posterior = entry.fit(entry.simulate(rng, 200, 20, 1.0))._posterior()
    at_mode = np.count_nonzero(posterior.start(None)["beta"])
    assert np.count_nonzero(posterior.rival_start(rng)["beta"]) > 1.5 * at_mode
