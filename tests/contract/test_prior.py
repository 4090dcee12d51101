"""Prior draws and hyperpriors, against the NumPyro function that defines them."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from numpyro import handlers

from sslzoo import SSLCausal, SSLGraphical, SSLRegressor, SSLVaryingCoefficient
from sslzoo.core.prior.hyperpriors import log_priors
from tests.contract.zoo import FUSED, GRAPHICAL, GROUPED, MULTIVARIATE, SLOPE, each, every_sampler
from tests.helpers import mean_and_error, quick_sample, sparse_problem

pytestmark = pytest.mark.slow
# The priors that NumPyro knows only by their densities.
TRUNCATED = [GRAPHICAL, FUSED, GROUPED, MULTIVARIATE, SLOPE]


def shapes_of(values):
    """Bounded functions of a (1, draw, ...) array that see its scale, tails and dependence."""
    x = np.reshape(values, (1, np.shape(values)[1], -1))
    sizes = [np.arctan(scale * np.abs(x)) for scale in (0.3, 3, 30)]
    return np.concatenate([np.arctan(x), *sizes, sizes[1] * np.roll(sizes[1], 1, -1)], axis=-1)


def largest_z(first, second):
    (m1, e1), (m2, e2) = (
        mean_and_error(shapes_of(x).reshape(10, 300, -1)) for x in (first, second)
    )
    return (np.abs(m1 - m2) / (np.hypot(e1, e2) + 1e-9)).max()


def assert_hyperpriors_are_right(fit):
    """Each has NumPyro's density, and none is missing."""
    posterior = fit._posterior()
    model, arguments, _ = posterior.model()
    draws = posterior.prior_draws(3000, np.random.default_rng(0))
    ours = log_priors(posterior.hyperpriors(), draws)
    assert ours
    for i in range(2):
        sites = posterior.start(None) | {name: x[0, i] for name, x in draws.items()}
        plain = {} if "fdr" in arguments else {"reparam": False}
        trace = handlers.trace(handlers.substitute(model, sites)).get_trace(**arguments | plain)
        for name, value in ours.items():
            assert_allclose(value[0, i], trace[name]["fn"].log_prob(sites[name]).sum(), atol=1e-8)
    latent = {name for name, x in trace.items() if x["type"] == "sample" and not x["is_observed"]}
    lower = {"beta", "edges", "pivots", "loadings", "scores", "gamma", "imputed", "random_z"}
    assert latent - lower - {"intercept", "alpha", "tau"} == set(ours)


def assert_scale_is_right(fit, names):
    """Stein's identity: the mean of f′ + f · ∇ log p is 0 for any bounded f."""
    posterior = fit._posterior()
    model, arguments, _ = posterior.model()
    draws = posterior.prior_draws(3000, np.random.default_rng(0))
    draws = {name: np.array(x[0]) for name, x in draws.items()}

    def log_prior(sites, name):
        given = handlers.substitute(model, posterior.start(None) | sites)
        site = handlers.trace(given).get_trace(**arguments, reparam=False)[name]
        return site["fn"].log_prob(site["value"]).sum()

    def stein(sites):
        return {
            name: jax.grad(lambda x, name=name: log_prior(sites | {name: x}, name))(sites[name])
            for name in names
        }

    for name, slope in jax.jit(jax.vmap(stein))(draws).items():
        x = draws[name]
        for scale in (0.03, 1.0):  # f = scale · tanh(x / scale)
            terms = (1 - np.tanh(x / scale) ** 2) + scale * np.tanh(x / scale) * np.asarray(slope)
            terms = terms.reshape(3000, -1).sum(axis=1)
            assert abs(terms.mean()) < 4.5 * terms.std() / np.sqrt(3000), name


@pytest.mark.usefixtures("x64")
@every_sampler
def test_the_prior_is_that_of_the_numpyro_function(entry, rng):
    fit = entry.fit(entry.simulate(rng, 60, 5, 1.0))
    assert_hyperpriors_are_right(fit)
    if entry not in TRUNCATED:
        assert_scale_is_right(fit, entry.sparse)


@pytest.mark.usefixtures("x64")
def test_the_priors_of_optional_sites(rng):
    X, y = sparse_problem(rng, p=7)
    visits = {"time": np.arange(80) % 4, "subject": np.arange(80) // 4}
    slopes = SSLVaryingCoefficient(random_slopes=True, n_basis=2).fit(X, y, **visits)
    arms = SSLCausal(equal_variance=False).fit(X, y, treatment=np.arange(80) % 2)
    for fit in (slopes, arms):
        assert_hyperpriors_are_right(fit)


@each(TRUNCATED)
def test_a_prior_that_numpyro_cannot_draw_is_that_of_rejection(entry, rng):
    fit = entry.fit(entry.simulate(rng, 14, 5, 0.5), lambda0=8.0, **{"lambda1": 1.5} | entry.proper)
    entry.make_proper(fit)
    exact = entry.prior_draws(fit, fit._posterior().model().arguments, 3000)
    draws = fit._posterior().prior_draws(3000, rng)
    for name in set(exact) - {"y"}:
        assert largest_z(exact[name][None], draws[name]) < 4.7, name


@pytest.mark.arviz
def test_flat_terms_stay_at_the_mode_and_the_posterior_sets_the_spike(rng):
    X, y = sparse_problem(rng, p=7)
    fit = SSLRegressor(unpenalized=[0], lambda1=1.0, theta=1e-9, sigma=0.5).fit(X, y)
    posterior = quick_sample(fit, lambda0=700.0)
    result = fit.sample_prior(posterior, draws=4000, random_state=0)
    beta = result.prior["beta"].values[0]
    assert_allclose(beta[:, 0], fit.coef_[0])
    assert_allclose(result.prior["intercept"][0] + beta @ X.mean(axis=0), y.mean())
    assert_allclose(np.abs(beta[:, 1:] * X[:, 1:].std(axis=0)).mean(), y.std() / 700, rtol=0.03)
    errors = result.prior_predictive["y"][0] - beta @ X.T - result.prior["intercept"][0]
    assert_allclose(errors.std(), 0.5, rtol=0.01)
    assert_array_equal(result.posterior["beta"], posterior.posterior["beta"])
    assert fit.summary(result).equals(fit.summary(posterior))
    assert not hasattr(posterior, "prior")


def test_an_improper_prior_is_refused_and_a_covariance_matrix_has_no_predictive(rng):
    Y = rng.standard_normal((50, 4))
    with pytest.raises(ValueError, match="improper"):
        SSLGraphical(diagonal_rate=0).fit(Y).sample_prior()
    result = SSLGraphical().fit_covariance(np.cov(Y.T), 50).sample_prior(draws=5)
    assert result.prior["precision"].shape == (1, 5, 4, 4)
    assert not hasattr(result, "prior_predictive")


@every_sampler
def test_a_prior_variable_is_constant_or_varies_by_more_than_rounding(entry, rng):
    """ArviZ can plot either, but cannot find bins for values that differ in their last bits."""
    prior = entry.fit(entry.simulate(rng, 60, 6, 1.0)).sample_prior(draws=40, random_state=0).prior
    for name, variable in prior.data_vars.items():
        spread, size = np.ptp(variable.values, axis=1), np.abs(variable.values).max(axis=1)
        assert ((spread == 0) | (spread > 1e-12 * size)).all(), name


@pytest.mark.arviz
def test_a_causal_prior_can_be_plotted_beside_its_posterior(rng):
    import arviz as az

    X, y = sparse_problem(rng, p=7)
    treated = rng.integers(0, 2, 80)
    fit = SSLCausal().fit(X, y + treated, treatment=treated)
    result = fit.sample_prior(quick_sample(fit), draws=100, random_state=0)
    plot = az.plot_dist_comparison if az.__version__.startswith("0.") else az.plot_prior_posterior
    assert plot(result, var_names=["ate"]) is not None
    assert_allclose(result.prior["ate"], fit.ate_)
