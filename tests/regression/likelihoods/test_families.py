"""Every family's kernels and formulas, against its NumPyro density and JAX's derivatives of it."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from numpyro import handlers
from numpyro.infer.util import log_density

from sslzoo.regression.cox.model import log_partial_likelihood
from sslzoo.regression.dependence.sites import DependenceArguments
from sslzoo.regression.likelihoods.approximation import whiten
from sslzoo.regression.likelihoods.cox import CoxFamily
from sslzoo.regression.likelihoods.dispatch import (
    BY_CODE,
    FAMILIES,
    LINKED,
    expand,
    family_named,
    normaliser,
)
from sslzoo.regression.likelihoods.risk_sets import risk_sets
from sslzoo.regression.model import observe

N = 9
CONSTANTS = {"quantile": {"quantile": 0.3, "power": 0.6}, "ordinal": {"levels": 4, "reference": 1}}
ROW_FAMILIES = {name: x.given(**CONSTANTS.get(name, {})) for name, x in FAMILIES.items()}
STAND_INS = ("student", "quantile")  # whose curvature is right only on average
seeds = st.integers(0, 2**32 - 1)


def named(family, vector):
    if family.name == "ordinal":
        return {"cutpoints": family.cutpoints(vector[1:])[:, None]}
    return family.named(vector)


def random_rows(family, rng):
    """A likelihood, an η and parameters."""
    eta = rng.normal(0, 2, N)
    trials = 1.0 * rng.integers(1, 6, N) if getattr(family, "has_trials", False) else np.ones(N)
    parameters = np.exp(rng.uniform(-1.5, 1, len(family.parameters)))
    if family.name == "ordinal":
        parameters = np.array([1.0, *parameters])
    weights = rng.choice([1.0, 1.0, 0.5, 3.0], N)
    if isinstance(family, CoxFamily):
        event = 1.0 * (np.arange(N) % 3 > 0)
        sets = risk_sets(np.arange(N) // 2.0, np.zeros(N, int), False)
        return family.likelihood(event, weights, 0 * eta, trials, sets=sets), eta, np.ones(1)
    y = 1.0 * family.draw(rng.normal(eta), trials, named(family, parameters), rng)
    return family.likelihood(y, weights, 0 * eta, trials), eta, parameters


@cache
def derivatives(family):
    """The NumPyro model's log likelihood, with its gradient and Hessian in η."""

    def height(eta, y, weights, trials, parameters):
        if isinstance(family, CoxFamily):
            time = jnp.arange(N) // 2.0
            return log_partial_likelihood(eta, time, y, jnp.zeros(N, int), weights, False).sum()
        further = {"df": parameters[-1], "gaps": parameters[1:]}
        model = handlers.block(handlers.substitute(observe, further), hide=list(further))
        rows = DependenceArguments(None, 0, None)
        arguments = eta, y, family, trials, parameters[0], 1.0, weights, rows
        return log_density(model, arguments, {}, {})[0]

    return jax.jit(lambda *x: (height(*x), jax.grad(height)(*x), jax.hessian(height)(*x)))


@pytest.mark.parametrize(
    "family", [*ROW_FAMILIES.values(), CoxFamily()], ids=lambda family: family.name
)
@given(seed=seeds)
def test_the_expansion_is_that_of_the_numpyro_density(family, seed):
    rows, eta, parameters = random_rows(family, np.random.default_rng(seed))
    with jax.enable_x64(True):
        found = derivatives(family)(eta, rows.y, rows.weights, rows.trials, parameters)
    value, score, hessian = map(np.asarray, found)
    at = expand(rows, eta, parameters)
    # NumPyro's negative binomial takes a log beta function that is good to about 1e-6.
    assert_allclose(at.value + normaliser(rows, parameters), value, rtol=1e-6, atol=1e-5)
    assert_allclose(at.score, score, rtol=1e-9, atol=1e-9)
    if family.name in STAND_INS:
        return
    root = whiten(rows, at, np.eye(N))
    assert_allclose(root @ root.T, -hessian, rtol=1e-8, atol=1e-9)
    if not isinstance(family, CoxFamily):
        assert_allclose(at.curvature, -np.diag(hessian), rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("name", FAMILIES)
@given(seed=seeds)
def test_the_rows_densities_add_up_to_the_kernels(name, seed):
    family = ROW_FAMILIES[name]
    rows, eta, parameters = random_rows(family, np.random.default_rng(seed))
    each = family.log_density(rows.y, eta, rows.trials, named(family, parameters))
    each *= CONSTANTS.get(name, {}).get("power", 1)
    whole = expand(rows, eta, parameters).value + normaliser(rows, parameters)
    assert_allclose(rows.weights @ each, whole, rtol=1e-9, atol=1e-9)
    assert_allclose(family.vector(family.named(parameters)), parameters)
    if name in LINKED:
        assert_allclose(family.link(family.mean(eta, rows.trials), rows.trials), eta, atol=1e-9)


@pytest.mark.parametrize("name", STAND_INS)
def test_a_stand_in_for_the_curvature_is_on_average_the_scores_variance(name, rng):
    family, eta, parameters = ROW_FAMILIES[name], np.zeros(200_000), np.array([0.6, 3.0])
    y = family.draw(eta, eta, family.named(parameters), rng)
    at = expand(family.likelihood(y, eta + 1, eta, eta), eta, parameters)
    assert_allclose(at.curvature.mean(), np.mean(at.score**2), rtol=0.01)
    assert abs(at.score.mean()) < 0.01


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("name", ["gaussian", *LINKED])
def test_draws_have_the_moments_of_the_numpyro_distribution(name, rng):
    family = FAMILIES[name]
    eta, trials = np.array([-0.5, 1.2]), np.array([3.0, 5.0])
    parameters = family.named(
        np.full(len(family.parameters), 0.6 if family.has_dispersion else 1.0)
    )
    distribution = family.distribution(jnp.asarray(eta), jnp.asarray(trials), parameters)
    y = family.draw(np.tile(eta, (200_000, 1)), trials, parameters, rng)
    assert_allclose(y.mean(axis=0), distribution.mean, rtol=0.02)
    assert_allclose(y.var(axis=0), distribution.variance, rtol=0.04)
    if name not in LINKED:
        return
    assert_allclose(family.mean(eta, trials), distribution.mean)
    variance = family.variance(family.mean(eta, trials), eta, parameters)
    assert_allclose(variance * (0.6 if family.dispersion_only_scales else 1), distribution.variance)


def test_an_unknown_family_is_refused(rng):
    assert len(BY_CODE) == len(FAMILIES) + 2  # so no two share a code
    with pytest.raises(ValueError, match="family must be one of"):
        family_named("cox")
    rows, eta, parameters = random_rows(FAMILIES["poisson"], rng)
    unknown = rows._replace(code=max(BY_CODE) + 1)
    with pytest.raises(ValueError, match="No family has this code"):
        expand(unknown, eta, parameters)
    with pytest.raises(ValueError, match="No family has this code"):
        normaliser(unknown, parameters)
