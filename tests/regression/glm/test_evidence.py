"""Class weights and a dispersion, which set how much evidence the rows carry."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

from sslzoo import SSLAdditive, SSLClassifier, SSLGeneralizedLinear, SSLGroup
from tests.helpers import assert_gibbs_and_hmc_agree, quick_sample


@pytest.mark.parametrize("class_weight", ["balanced", {False: 1, True: 5}, {False: 900, True: 30}])
def test_class_weights_select_no_noise(rng, class_weight):
    X, y = rng.standard_normal((600, 30)), rng.random(600) < 0.04
    assert not SSLClassifier(class_weight=class_weight).fit(X, y).support_.any()


def test_only_the_ratio_of_class_weights_matters(rng):
    X = rng.standard_normal((200, 5))
    y = rng.logistic(size=200) < X[:, 0] - 1
    plain, large = (SSLClassifier(class_weight=w).fit(X, y) for w in (None, {False: 50, True: 50}))
    assert_allclose(large.coef_, plain.coef_, atol=1e-6)


def overdispersed(rng, family, n, p):
    X = rng.standard_normal((n, p))
    if family == "poisson":
        return X, rng.poisson(rng.gamma(np.exp(4 + 0.5 * X[:, 0]) / 7, 7)), None
    chance = expit(0.5 * X[:, 0])
    return X, rng.binomial(100, rng.beta(13 * chance, 13 * (1 - chance))), 100


@pytest.mark.slow
@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize("model", [SSLGeneralizedLinear, SSLGroup, SSLAdditive])
def test_an_estimated_dispersion_leaves_the_noise_out(rng, family, model):
    X, y, trials = overdispersed(rng, family, 300, 20)
    fit = model(family=family, dispersion="estimate").fit(X, y, trials=trials)
    assert list(np.flatnonzero(fit.support_)) == [0]
    assert_allclose(fit.dispersion_, 8, rtol=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_the_posterior_is_that_of_the_quasi_likelihood(rng, family):
    X, y, trials = overdispersed(rng, family, 300, 1)
    fit = SSLGeneralizedLinear(family=family, dispersion="estimate", unpenalized=[0])
    result = quick_sample(fit.fit(X, y, trials=trials), draws=2000)
    kind = sm.families.Binomial() if trials else sm.families.Poisson()
    theirs = sm.GLM(np.c_[y, 100 - y] if trials else y, sm.add_constant(X), kind).fit()
    phi = theirs.pearson_chi2 / 298
    assert_allclose(fit.dispersion_, phi, rtol=0.02)
    assert_allclose(result.posterior["beta"].std(), theirs.bse[1] * np.sqrt(phi), rtol=0.07)
    new = fit.sample_predictive(result, [[0.0]], trials=trials, random_state=0)
    assert_allclose(new.var(), phi * (25 if trials else np.exp(4)), rtol=0.15)


@pytest.mark.slow
def test_with_a_dispersion_gibbs_and_hmc_agree(rng):
    X, y, _ = overdispersed(rng, "poisson", 40, 4)
    assert_gibbs_and_hmc_agree(SSLGeneralizedLinear(family="poisson", dispersion=8.0).fit(X, y))
