"""The contract of every mode finder, apart from its agreement with the NumPyro model."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import check_estimator

from tests.contract.zoo import SOLVERS, VARYING, ZOO, each, every_ladder, every_mode, every_solver


@pytest.mark.filterwarnings("ignore")
@each([pytest.param(x, marks=pytest.mark.slow) if x is VARYING else x for x in ZOO + SOLVERS])
def test_scikit_learn_checks(entry):
    results = check_estimator(
        entry.make(None), expected_failed_checks=entry.expected_failures, on_fail=None
    )
    assert len(results) > 30
    assert {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"} == {}


@every_solver
def test_clone_and_pickle(entry, rng):
    data = entry.simulate(rng, 200, 12, 1.0)
    fit = entry.fit(data)
    assert_array_equal(entry.scores(pickle.loads(pickle.dumps(fit)), data), entry.scores(fit, data))
    with pytest.raises(NotFittedError):
        clone(fit).summary()
    assert clone(fit).fit(data.X, data.y, **data.rows).summary().equals(fit.summary())


@every_solver
def test_clear_signals_are_found(entry, rng):
    data = entry.simulate(rng, 600, entry.widths[0], 1.0)
    fit = entry.fit(data)
    assert fit.converged_
    selected = entry.selection(fit)
    assert selected[data.active].all()
    assert selected[~data.active].sum() <= entry.false_alarms
    shown = fit.summary()["selected"].to_numpy().reshape(selected.size, -1)  # by any class
    assert (shown == selected[:, None]).all()


@every_mode
def test_equal_spike_and_slab_is_the_convex_estimator(entry, rng):
    ours, theirs = entry.convex(entry.simulate(rng, 120, 12, 1.0))
    assert 0 < np.count_nonzero(np.abs(theirs) > 1e-9) < theirs.size
    assert_allclose(ours, theirs, atol=2e-5)


@pytest.mark.parametrize("seed", range(3))
@every_solver
def test_units_shifts_and_row_order_change_nothing(entry, seed):
    rng = np.random.default_rng(seed)
    data = entry.simulate(rng, 200, 40, 1.0)
    scale = 10.0 ** rng.uniform(-6, 6, 40)
    shift = scale * rng.uniform(-100, 100, 40) * entry.shift_invariant
    unit, origin = ((1e6, 0.0), (1e-6, 0.0), (1.0, 1e6))[seed] if entry.gaussian else (1.0, 0.0)
    order = rng.permutation(len(data.X))
    y = unit * data.y + origin if entry.gaussian else data.y
    moved = replace(data, X=data.X * scale + shift, y=y).take(order)
    fit, other = entry.fit(data), entry.fit(moved)
    assert fit.support_.any()
    assert_array_equal(other.support_, fit.support_)
    before, after = entry.scores(fit, data)[order], (entry.scores(other, moved) - origin) / unit
    if entry.relative:
        before, after = before - before.mean(), after - after.mean()
    assert_allclose(after, before, rtol=1e-4, atol=1e-4)


@every_mode
def test_a_prediction_ignores_the_other_rows(entry, rng):
    data = entry.simulate(rng, 200, 12, 1.0)
    fit = entry.fit(data)
    alone = [entry.scores(fit, data.take([i]))[0] for i in range(5)]
    assert_allclose(alone, entry.scores(fit, data)[:5], rtol=1e-10)


@pytest.mark.slow
@every_solver
def test_noise_gives_an_almost_empty_model(entry, rng):
    fits = [entry.fit(entry.simulate(rng, 100, entry.widths[1], 0.0)) for _ in range(5)]
    assert sum(entry.discoveries(fit).any() for fit in fits) <= 1
    assert fits[0].plot_path().get_xlabel()


@every_solver
def test_the_data_are_left_untouched(entry, rng):
    data = entry.simulate(rng, 100, 12, 1.0)
    before = pickle.dumps(data)
    entry.fit(data)
    assert pickle.dumps(data) == before


@every_solver
def test_a_bad_cell_is_named(entry, rng):
    data = entry.simulate(rng, 50, 6, 1.0)
    X = pd.DataFrame(data.X, columns=list("abcdef"))
    for value, word in [(np.nan, "NaN"), (np.inf, "infinity"), ("?", "text")][entry.sorted_rates :]:
        X["c"] = [*data.X[:-1, 2], value]
        with pytest.raises(ValueError, match=rf"(?=.*{word})(?=.*'c')"):
            entry.fit(replace(data, X=X))


@every_solver
def test_bad_shapes_are_named(entry, rng):
    data = entry.simulate(rng, 50, 6, 1.0)
    if data.y is not None:
        with pytest.raises(ValueError, match=r"50 rows but (y|Y|classes) has 49"):
            entry.fit(replace(data, y=data.y[:-1]))
    with pytest.raises(ValueError, match=r"[XY] is empty"):
        entry.fit(data.take(slice(0)))


@every_ladder
def test_bad_rates_are_named(entry, rng):
    data = entry.simulate(rng, 50, 6, 1.0)
    with pytest.raises(ValueError, match="lambda0 must be at least lambda1"):
        entry.fit(data, lambda0=1.0, lambda1=2.0)
    with pytest.raises(ValueError, match="lambda1 must be a positive"):
        entry.fit(data, lambda1=-1.0)
