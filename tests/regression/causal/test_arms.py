"""A noise level for each arm."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sslzoo
from tests.helpers import assert_gibbs_and_hmc_agree, quick_sample

pytestmark = pytest.mark.slow


def trial(rng, n, p):
    X = rng.standard_normal((n, p))
    treated = np.arange(n) % 5 == 0
    return X, treated + X[:, 0] + np.where(treated, 3, 1) * rng.standard_normal(n), treated


def test_the_effect_has_the_standard_error_of_welch(rng, tmp_path):
    X, y, treated = trial(rng, 600, 5)
    sslzoo.SSLCausal(equal_variance=False).fit(X, y, treatment=treated).save(tmp_path / "fit")
    fit = sslzoo.load(tmp_path / "fit")
    sds = [(y - X[:, 0])[arm].std() for arm in (~treated, treated)]
    assert_allclose([fit.sigma_, fit.sigma_treated_], sds, rtol=0.02)
    result = quick_sample(fit, draws=1000)
    welch = np.sqrt(sds[0] ** 2 / 480 + sds[1] ** 2 / 120)
    assert_allclose(result.posterior["ate"].std(), welch, rtol=0.07)
    new = fit.sample_predictive(result, X[:2], treatment=[False, True], random_state=0)
    assert_allclose(new.std(("chain", "draw")), sds, rtol=0.07)


def test_with_a_noise_for_each_arm_gibbs_and_hmc_agree(rng):
    X, y, treated = trial(rng, 40, 4)
    X[:, 1] = X[:, 0] + 0.3 * X[:, 1]
    fit = sslzoo.SSLCausal(equal_variance=False, lambda0=10.0).fit(X, y, treatment=treated)
    assert_gibbs_and_hmc_agree(fit)


def test_a_dose_has_no_arms(rng):
    X, y, _ = trial(rng, 40, 2)
    with pytest.raises(ValueError, match="needs two arms"):
        sslzoo.SSLCausal(equal_variance=False).fit(X, y, treatment=rng.random(40))
