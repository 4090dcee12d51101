"""The contract that holds the mode and the Gibbs sampler to the NumPyro model."""

from contextlib import contextmanager
from unittest.mock import patch

import arviz as az
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from numpyro.infer import Predictive
from numpyro.infer.util import potential_energy, unconstrain_fn

from tests.contract.zoo import (
    DEPENDENT,
    OWN_SLABS,
    every_ladder_mode,
    every_model,
    every_posterior,
    every_regression_function,
    every_sampler,
)
from tests.helpers import assert_gibbs_and_hmc_agree, disagreement, quick_sample


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("lambda0", [None, 25.0])
@every_ladder_mode
@pytest.mark.slow
def test_the_mode_is_a_mode_of_the_numpyro_density(entry, rng, lambda0):
    fit = entry.fit(entry.simulate(rng, 200, 15, 1.0), lambda0=lambda0, tol=1e-9)
    model, arguments, _ = fit._posterior().model()
    arguments |= {"reparam": False} | entry.mode_arguments(fit)
    mode = unconstrain_fn(model, (), arguments, fit._posterior().start(None))
    mode.pop("precision", None)  # it follows from the latent sites

    @jax.jit
    def log_density(sites):
        jacobian = sum(sites[name].sum() for name in entry.natural)
        return -potential_energy(model, (), arguments, sites) - jacobian

    assert_allclose(log_density(mode), fit.log_posterior_, rtol=1e-9)
    if entry.corners:
        for step in 1e-4 * rng.standard_normal((50, 15)) * (mode["beta"] != 0):
            assert log_density(mode | {"beta": mode["beta"] + step}) < log_density(mode)
        return
    # Averaging the gradients on either side of a kink leaves the smooth part.
    zeros = {name: np.asarray(mode[name] == 0) for name in entry.sparse}
    gradient = jax.jit(jax.grad(log_density))
    sides = [
        gradient(mode | {name: mode[name] + side * zero for name, zero in zeros.items()})
        for side in (1e-13, -1e-13)
    ]
    assert all(zero.any() for zero in zeros.values())
    for name, pull in jax.tree.map(lambda a, b: np.asarray(a + b) / 2, *sides).items():
        if name not in zeros:
            assert_allclose(pull, 0, atol=1e-4, err_msg=name)
            continue
        for unit in entry.units(fit, pull):
            if not zeros[name].flat[unit].any():
                # Entries that are tied together can only move as one.
                values, slopes = np.ravel(mode[name])[unit], pull.flat[unit]
                assert_allclose((values[:, None] == values) @ slopes, 0, atol=1e-4, err_msg=name)
            else:  # the pull on a unit that has zeros must not beat the kink
                step = np.zeros(pull.shape)
                step.flat[unit] = 1e-7 * pull.flat[unit] / np.linalg.norm(pull.flat[unit])
                assert log_density(mode | {name: mode[name] + step}) <= log_density(mode) + 1e-11


@contextmanager
def corrupted(fit, fault):
    """Make the Gibbs chains of the fit's kind faulty."""
    kind = type(fit._posterior())
    sound = kind.gibbs

    def gibbs(posterior, warmup):
        def make(start, rng):
            chain = sound(posterior, warmup)(start, rng)
            fault(chain)
            return chain

        return make

    with patch.object(kind, "gibbs", gibbs):
        yield


@pytest.mark.slow
@every_posterior
def test_gibbs_and_nuts_agree(entry, rng, request):
    if entry in OWN_SLABS:
        request.getfixturevalue("optimised")
    fit = entry.fit(entry.simulate(rng, 50, 5, 0.5), lambda0=10.0)
    run = {"chains": 4, "draws": 1500, "warmup": 500, "thin": 1}
    nuts = quick_sample(fit, "nuts", **run).posterior
    assert disagreement(nuts, quick_sample(fit, **run).posterior) < 4.5
    for name, fault in entry.faults.items():
        runs = (run | {"draws": 400, "warmup": 100}, run)  # most faults show in the short one
        with corrupted(fit, fault):
            assert any(disagreement(nuts, quick_sample(fit, **x).posterior) > 6 for x in runs), name


@pytest.mark.slow
@every_regression_function
def test_gibbs_and_hmc_agree(entry, rng):
    assert_gibbs_and_hmc_agree(entry.fit(entry.simulate(rng, 50, 5, 0.5), lambda0=10.0))


def joint_test(entry, fit, simulated, latent):
    """The largest z score for a change in the joint distribution of parameters and data.

    Parameters drawn from the prior are a posterior draw given the data simulated from them, and
    must still be one after any number of Gibbs sweeps (Geweke, 2004). Replicates are independent.
    """

    def statistics(sites):
        values = np.concatenate([np.ravel(sites[name]) for name in latent])
        sizes = np.arctan(4 * np.abs(values))
        stacked = {name: np.asarray(sites[name])[None, None] for name in sites}
        fitness = fit._posterior().log_likelihood(stacked).sum()
        pairs = np.arctan(values * np.roll(values, 1))
        return [*np.arctan(values), *sizes, *pairs, sizes.sum() ** 2, np.arctan(fitness / 20)]

    rng, changes = np.random.default_rng(1), []
    for i in range(len(simulated[latent[0]])):
        before = {name: values[i] for name, values in simulated.items()}
        y = entry.respond(fit, before, rng) if entry.respond else before["y"]
        # Leaving out data that floats cannot hold changes no posterior.
        if not (np.abs(y) < 1e9).all() or (
            fit.get_params().get("family") == "gamma" and y.min() < 1e-99
        ):
            continue
        entry.observe(fit, y)
        start = fit._posterior().start(None) | before
        start["flat"] = before.get("alpha", np.zeros(0))
        after = fit._posterior().gibbs(0)(start, rng).advance(3)
        after = {name: values[-1] for name, values in after.items()}
        changes.append(np.subtract(statistics(after), statistics(before)))
    changes = np.array(changes)
    return (np.abs(changes.mean(axis=0)) / changes.std(axis=0)).max() * np.sqrt(len(changes))


@pytest.mark.slow
@pytest.mark.usefixtures("x64", "uneven_looks")
@every_sampler
def test_gibbs_keeps_the_joint_distribution(entry, rng):
    rate = 8.0
    fit = entry.fit(
        entry.simulate(rng, 14, 5, 0.5), lambda0=rate, **{"lambda1": 1.5} | entry.proper
    )
    entry.make_proper(fit)
    model, arguments, _ = fit._posterior().model()
    if entry.prior_draws:
        simulated = entry.prior_draws(fit, arguments, 3000)
    else:
        given = {name: x for name, x in arguments.items() if name != "y" or entry.respond}
        count = 1500 if entry in DEPENDENT else 3000  # each of their chains takes long to set up
        simulated = Predictive(model, num_samples=count)(jax.random.key(0), reparam=False, **given)
    simulated = {name: np.array(values, dtype=float) for name, values in simulated.items()}
    sites = fit._posterior().start(None).keys() - {"flat", "random_z"}
    latent = [name for name in simulated if name in sites]
    assert joint_test(entry, fit, simulated, latent) < 4
    parts = [{name: values[:size] for name, values in simulated.items()} for size in (300, 1000)]
    for name, fault in entry.faults.items():
        with corrupted(fit, fault):
            assert any(joint_test(entry, fit, part, latent) > 5 for part in parts), name


@every_posterior
def test_a_seed_gives_the_same_draws_for_any_n_jobs(entry, rng):
    fit = entry.fit(entry.simulate(rng, 100, 8, 1.0))
    one, two = (quick_sample(fit, n_jobs=n_jobs, chains=3).posterior for n_jobs in (1, 2))
    for name in one.data_vars:
        assert_array_equal(one[name], two[name])
    other = quick_sample(fit, random_state=1, chains=3).posterior
    assert not np.array_equal(one["inclusion"], other["inclusion"])


@pytest.mark.arviz
@pytest.mark.filterwarnings("ignore::UserWarning")
@every_model
def test_the_result_works_with_arviz(entry, rng, tmp_path):
    data = entry.simulate(rng, 100, 5, 1.0)
    fit = entry.fit(data)
    result = quick_sample(fit, draws=200, log_likelihood=True, predictive=True)
    shown = az.summary(result, var_names=["inclusion"], kind="stats")
    assert len(shown) == result.posterior["inclusion"][0, 0].size
    assert np.isfinite(az.loo(result, pointwise=True).pareto_k).all()
    assert az.plot_trace(result, var_names=["theta"]) is not None
    result.to_netcdf(tmp_path / "draws.nc")
    again = az.from_netcdf(tmp_path / "draws.nc")
    assert fit.summary(again).equals(fit.summary(result))
    assert again.posterior.attrs["lambda0"] == fit.lambda0_
    assert fit.plot_inclusion(result).patches
    chosen = fit.select(result, fdr=0.2)
    assert chosen
    table = fit.summary(result)
    inclusion = table.set_index("group")["inclusion"] if "group" in table else table["inclusion"]
    assert np.mean([inclusion[[key]].mean() for key in chosen]) >= 0.8 - 1e-9
    if hasattr(fit, "credible_sets"):
        assert chosen[0] in fit.top_supports(result).loc[1, "members"]
        assert chosen[0] in fit.credible_sets(result)["members"].sum()
    new = data.take(slice(7))
    assert entry.predictive(fit, result, new).shape[:3] == (2, 200, 7)
    if hasattr(fit, "predict"):
        assert len(fit.predict(new.X, posterior=result, **new.rows)) == 7
