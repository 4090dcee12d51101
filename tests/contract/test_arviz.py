"""ArviZ's workflow on every model's result, under whichever of its lines is installed."""

import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sslzoo import SSLRegressor
from tests.contract.entries.cox import COX
from tests.contract.zoo import every_model, every_posterior
from tests.helpers import quick_sample, sparse_problem

pytestmark = [
    pytest.mark.arviz,
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::UserWarning"),
]
OLD = az.__version__.startswith("0.")


def drew(plot):
    """Whether a result of either line's plots has a line or a bar."""
    figure = np.ravel(plot)[0].figure if OLD else plot.viz["figure"].item()
    return any(ax.lines or ax.patches or ax.collections for ax in figure.axes)


@every_posterior
def test_the_standard_calls(entry, rng, tmp_path):
    fit = entry.fit(entry.simulate(rng, 60, 5, 1.0))
    run = {"draws": 60, "log_likelihood": True, "predictive": True}
    result = fit.sample_prior(quick_sample(fit, **run), draws=40, random_state=0)
    result.to_netcdf(tmp_path / "all.nc")
    result = az.from_netcdf(tmp_path / "all.nc")

    sizes = {name: x[0, 0].size for name, x in result.posterior.data_vars.items()}
    assert len(az.summary(result)) == sum(sizes.values())
    table = az.compare({"one": result, "other": quick_sample(fit, random_state=1, **run)})
    assert_allclose(table["weight"].sum(), 1)
    assert np.isfinite((az.psens if OLD else az.psense)(result)["theta"]).all()

    y = result.observed_data["y"]
    column = result.isel(**dict.fromkeys(y.dims[1:], 0)) if y.ndim > 1 else result
    pit = np.asarray(az.loo_pit(column, y="y") if OLD else az.loo_pit(column)["y"])
    assert pit.shape == (len(y),)
    assert 0.25 < pit.mean() < 0.75

    # Or ArviZ would bin the data in one way and their replicates in another.
    assert y.dtype.kind == result.posterior_predictive["y"].dtype.kind
    ppc = az.plot_ppc if OLD else az.plot_ppc_dist
    assert drew(ppc(result))
    assert drew(ppc(result, group="prior" if OLD else "prior_predictive"))
    few = result.isel(**{dim: slice(2) for dim in result.posterior["inclusion"].dims[2:]})
    assert drew(az.plot_trace(few, var_names=["theta", "inclusion"]))
    assert drew(az.plot_rank(few, var_names=["theta"]))


@every_model
def test_loo_pit_takes_the_whole_response(entry, rng):
    fit = entry.fit(entry.simulate(rng, 60, 5, 1.0))
    result = quick_sample(fit, draws=60, log_likelihood="cell", predictive=True)
    pit = np.asarray(az.loo_pit(result, y="y") if OLD else az.loo_pit(result)["y"])
    assert pit.shape == result.observed_data["y"].shape
    assert 0.25 < pit.mean() < 0.75
    assert np.isfinite(az.loo(result).se)


def test_plots_take_columns_that_are_all_but_certain(rng):
    X, y = sparse_problem(rng, p=7)
    fit = SSLRegressor().fit(X, y)
    # Somewhere in this range the largest effect's probability leaves 1 only in its last digits.
    for lambda0 in np.geomspace(20, 90, 12):
        inclusion = quick_sample(fit, lambda0=lambda0).posterior["inclusion"].values
        spread = np.ptp(inclusion, axis=1)
        assert ((spread == 0) | (spread > 1e-12)).all()
    assert drew(az.plot_trace(quick_sample(fit)))


def test_arviz_is_told_which_times_are_censored(rng):
    data = COX.simulate(rng, 80, 5, 1.0)
    result = quick_sample(COX.fit(data))
    event = result.observed_data["event"].values
    assert 0 < event.mean() < 1
    assert_array_equal(result.constant_data["y"], event)
    if not OLD:
        times, survival = az.kaplan_meier(result, var_names=["y"])["y"].values
        y = result.observed_data["y"].values
        hazards = [event[y == t].sum() / np.sum(y >= t) for t in times]
        assert_allclose(survival, np.cumprod(1 - np.array(hazards)))


def test_a_condensed_result_has_the_same_log_prior(rng):
    fit = SSLRegressor().fit(*sparse_problem(rng))
    whole, part = (quick_sample(fit, log_likelihood=True, keep=keep) for keep in ("all", [1]))
    assert set(part.log_prior.data_vars) == {"theta", "lambda1", "sigma"}
    for name in part.log_prior.data_vars:
        assert_allclose(part.log_prior[name], whole.log_prior[name])
