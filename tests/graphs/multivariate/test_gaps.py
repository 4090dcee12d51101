"""Missing cells in the responses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sslzoo
from tests.helpers import assert_gibbs_and_hmc_agree, quick_sample

pytestmark = pytest.mark.slow


def incomplete(rng, n, p):
    """The second response is missing where the first is large, which biases its mean alone."""
    X = rng.standard_normal((n, p))
    Y = 5 + X[:, :3] + rng.standard_normal((n, 3)).cumsum(axis=1)
    Y[Y[:, 0] > 5.7, 1] = np.nan
    Y[::7, 2] = np.nan
    return X, Y


def test_with_a_flat_prior_the_mode_is_that_of_the_factored_likelihood(rng):
    """Anderson (1957): regress y₁ on x in all rows, and y₂ on x and y₁ in the complete ones."""
    X, Y = incomplete(rng, 200, 3)
    Y = Y[:, :2]
    flat = {"edge_lambda0": 1e-6, "edge_lambda1": 1e-6, "diagonal_rate": 1e-6, "tol": 1e-9}
    fit = sslzoo.SSLMultivariate(unpenalized=[0, 1, 2], **flat).fit(X, Y)
    Z = np.c_[np.ones(200), X]
    seen = ~np.isnan(Y[:, 1])
    first = np.linalg.lstsq(Z, Y[:, 0])[0]
    *direct, slope = np.linalg.lstsq(np.c_[Z, Y[:, 0]][seen], Y[seen, 1])[0]
    assert_allclose(np.c_[fit.intercept_, fit.coef_], [first, direct + slope * first], atol=1e-5)
    assert_allclose(fit.covariance_[0, 1] / fit.covariance_[0, 0], slope, atol=1e-5)


@pytest.mark.parametrize("options", [{}, {"tune": "cv"}, {"tune": "bic"}, {"ladder": "full"}])
def test_every_route_finds_the_effects(rng, options):
    X, Y = incomplete(rng, 300, 10)
    Y[1] = np.nan
    fit = sslzoo.SSLMultivariate(**options).fit(X, Y)
    assert_allclose(fit.coef_, np.eye(3, 10), atol=0.3)
    assert_allclose(fit.intercept_, 5, atol=0.3)
    assert 0.2 < fit.score(X, Y) < 0.5


@pytest.mark.usefixtures("optimised")
def test_with_gaps_and_weights_gibbs_and_hmc_agree(rng, tmp_path):
    X, Y = incomplete(rng, 30, 3)
    weights = 1 + np.arange(30) % 3
    sslzoo.SSLMultivariate(lambda0=10.0, edge_lambda0=10.0).fit(X, Y, weights).save(tmp_path / "f")
    fit = sslzoo.load(tmp_path / "f")
    assert_gibbs_and_hmc_agree(fit)

    result = quick_sample(fit, log_likelihood=True)
    draw = result.posterior.isel(chain=0, draw=0)
    seen = ~np.isnan(Y[7])
    mean = (draw["beta"].values @ X[7] + draw["intercept"].values)[seen]
    covariance = np.linalg.inv(draw["precision"].values)[np.ix_(seen, seen)]
    expected = weights[7] * stats.multivariate_normal.logpdf(Y[7, seen], mean, covariance)
    assert_allclose(result.log_likelihood["y"][0, 0, 7], expected)
    with pytest.raises(ValueError, match="whole-number weights"):
        sslzoo.SSLMultivariate().fit(X, Y, weights / 2).sample()


def test_a_wild_row_is_named_by_its_place_among_all_the_rows(rng):
    X, Y = rng.standard_normal((80, 3)), rng.standard_normal((80, 6))
    Y[:5, 0] = np.nan
    Y[40] = 25 * rng.choice([-1, 1], 6)
    with pytest.warns(UserWarning, match="Row 40 of Y"):
        sslzoo.SSLMultivariate().fit(X, Y, np.arange(80) != 10)


@pytest.mark.parametrize("missing", [0, 8])
def test_every_chain_finds_a_response_that_has_almost_no_noise(rng, missing):
    X = rng.standard_normal((60, 4))
    Y = X[:, [0, 2]] * [2.0, 1.0] + rng.standard_normal((60, 2)) * [0.5, 1e-4]
    Y[:missing, 1] = np.nan
    group = quick_sample(sslzoo.SSLMultivariate().fit(X, Y), chains=8, warmup=100).posterior
    assert_allclose(group["beta"].values[:, :, 1, 2], 1.0, atol=2e-4)
    noise = np.sqrt(np.linalg.inv(group["precision"].values)[..., 1, 1]).mean(axis=1)
    assert_allclose(noise, 1e-4, rtol=0.4)
