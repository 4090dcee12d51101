from itertools import count

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.exceptions import ConvergenceWarning

from sslzoo import SSLRegressor
from sslzoo.core.sampling.chains import SweepChain
from sslzoo.core.sampling.scan_weights import end_sweep, new_scan_weights
from sslzoo.core.sampling.thinning import MOST_SWEEPS
from sslzoo.regression.linear.posterior import LinearPosterior
from sslzoo.report.diagnostics import _doubtful, mixing, slowest_time
from tests.helpers import sparse_problem

pytestmark = pytest.mark.arviz


def autoregression(rng, rho, *shape):
    """Stationary along the second axis, with the autocorrelation time (1 + ρ)/(1 − ρ)."""
    noise = rng.standard_normal((shape[0], shape[1] + 500, *shape[2:]))
    return lfilter([1.0], [1.0, -rho], noise, axis=1)[:, 500:]


class Sluggish(SweepChain):
    """A sound chain whose σ is replaced by an autoregression about a level."""

    def __init__(self, chain, rho, level):
        self.chain, self.rho, self.level, self.x = chain, rho, level, 0.0

    def sweep(self):
        self.x = self.rho * self.x + np.sqrt(1 - self.rho**2) * self.chain.rng.standard_normal()
        draw = {name: x[0] for name, x in self.chain.advance(1).items()}
        return draw | {"sigma": np.exp(self.x + self.level)}


@pytest.fixture
def sluggish(monkeypatch, rng):
    sound = LinearPosterior.gibbs

    def fit(rho, levels=(0, 0, 0, 0)):
        def gibbs(posterior, warmup):
            make, level = sound(posterior, warmup), iter(levels)
            return lambda start, rng: Sluggish(make(start, rng), rho, next(level))

        monkeypatch.setattr(LinearPosterior, "gibbs", gibbs)
        return SSLRegressor().fit(*sparse_problem(rng, p=8))

    return fit


def test_a_slow_chain_is_thinned_until_it_converges_for_any_n_jobs(sluggish):
    fit = sluggish(0.9)  # 19 sweeps make an effective draw, so 4000 sweeps make 210
    with pytest.warns(ConvergenceWarning, match="ESS is below 400 for sigma"):
        fit.sample(thin=1, random_state=0, progress=False)
    one, two = (fit.sample(random_state=0, n_jobs=n, progress=False).posterior for n in (1, 2))
    assert one.attrs["thin"] >= 2
    assert one["sigma"].shape == (4, 1000)
    assert_array_equal(one["beta"], two["beta"])


def test_chains_that_the_warmup_has_flattered_get_a_second_try(sluggish, monkeypatch):
    monkeypatch.setattr("sslzoo.core.sampling.thinning.slowest_time", lambda *_: 1.0)
    fit = sluggish(0.85)  # 4000 sweeps make 320 effective draws, and 12,000 make 960
    group = fit.sample(random_state=0, progress=False).posterior
    assert (group.attrs["thin"], group["sigma"].shape) == (3, (4, 1000))
    with pytest.warns(ConvergenceWarning):  # once only
        assert sluggish(0.97).sample(random_state=0, progress=False).posterior.attrs["thin"] == 3


def test_ctrl_c_in_a_second_try_returns_the_first(sluggish, monkeypatch):
    monkeypatch.setattr("sslzoo.core.sampling.thinning.slowest_time", lambda *_: 1.0)
    sweeps, sound = count(), Sluggish.sweep

    def sweep(chain):
        if next(sweeps) == 4 * 1500 + 100:
            raise KeyboardInterrupt
        return sound(chain)

    monkeypatch.setattr(Sluggish, "sweep", sweep)
    with pytest.warns(UserWarning, match="interrupted.*1000 draws from 4|not converged") as caught:
        group = sluggish(0.9).sample(random_state=0, n_jobs=1, progress=False).posterior
    assert (len(caught), group.attrs["thin"], group["sigma"].shape) == (2, 1, (4, 1000))


def test_a_quick_chain_or_a_short_warmup_is_not_thinned(sluggish):
    assert sluggish(0.0).sample(random_state=0, progress=False).posterior.attrs["thin"] == 1
    with pytest.warns(ConvergenceWarning):
        result = sluggish(0.99).sample(warmup=100, draws=50, random_state=0, progress=False)
    assert result.posterior.attrs["thin"] == 1


def test_a_second_mode_meets_the_cap_and_still_warns(sluggish):
    with pytest.warns(ConvergenceWarning, match="different modes"):
        result = sluggish(0.0, (0, 0, 5, 0)).sample(draws=200, random_state=0, progress=False)
    assert result.posterior.attrs["thin"] == MOST_SWEEPS


def test_the_slowest_time_is_found_among_many_quick_ones(rng):
    draws = autoregression(rng, 0.0, 4, 5000, 60)
    draws[..., 17] = autoregression(rng, 0.8, 4, 5000)
    draws[..., 18:30] = 1.0
    group = xr.Dataset({"x": (("chain", "draw", "k"), draws)})
    assert_allclose(slowest_time(group, {}), 9.0, rtol=0.15)


@pytest.mark.parametrize("chains", [1, 4])
def test_the_screen_passes_nothing_that_arviz_would_fail(rng, chains):
    shape = chains, 1000, 25
    parts = [autoregression(rng, rho, *shape) for rho in (0.0, 0.3, 0.6, 0.75, 0.85, 0.95)]
    signs = rng.choice([-1, 1], shape)
    parts += [signs * np.exp(parts[-1]), signs * np.exp(2 * parts[-2])]  # only the spread is slow
    parts += [parts[0] + 0.2 * rng.standard_normal((chains, 1, 25)), np.round(parts[4])]
    draws = np.concatenate(parts, axis=-1)
    r_hat, ess = mixing(draws)
    failing = (r_hat > 1.01) | (ess < 400)
    doubtful = _doubtful(draws)
    assert failing.sum() > 50
    assert doubtful[failing].all()
    assert chains == 1 or not doubtful[:25].any()


@pytest.mark.parametrize(("chains", "length"), [(1, 4000), (2, 2000), (4, 10_000)])
def test_the_screen_sees_a_slow_drift_in_few_or_long_chains(rng, chains, length):
    drift = autoregression(rng, 0.995, chains, length, 30)
    draws = drift if chains == 4 else 0.03 * drift + rng.standard_normal(drift.shape)
    failing = mixing(draws)[1] < 400
    assert failing.sum() > 5
    assert _doubtful(draws)[failing].all()


def test_chances_follow_the_signals_in_warmup_and_are_then_frozen():
    scan = new_scan_weights(1000, 300)
    for sweep in range(300):
        end_sweep(scan, np.array([7, 8] if sweep % 100 == 50 else [7]))
    learned = scan.chances.copy()
    assert 0 < learned[0] < learned[8] < learned[7] == 1
    end_sweep(scan, np.arange(1000))
    assert_array_equal(scan.chances, learned)
