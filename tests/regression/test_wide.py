import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import coo_matrix, csc_array, random_array

from sslzoo import SSLClassifier, SSLCox, SSLGeneralizedLinear, SSLGraphical, SSLRegressor
from sslzoo.inputs.design import build_design
from sslzoo.inputs.tables import read_table
from sslzoo.regression.linear import condensed
from sslzoo.regression.search import shortlist
from tests.helpers import quick_sample, sparse_problem


def mostly_zeros(rng, n=200, p=60):
    """With a constant column, an empty one and one far from zero."""
    X = rng.exponential(size=(n, p)) * (rng.random((n, p)) < 0.25)
    X[:, -3:] = np.c_[np.ones(n), np.zeros(n), 1e7 + rng.standard_normal(n)]
    return X, X[:, :3] @ [1.5, -1.5, 1] + X[:, -1] - 1e7


@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_a_sparse_design_is_the_dense_one(seed, centre, rescale):
    rng = np.random.default_rng(seed)
    X, weights = mostly_zeros(rng, 30, 8)[0][:, : 7 + centre], rng.uniform(0.5, 2, 30)
    dense, sparse = (
        build_design(read_table(x, allow_sparse=True), weights, [1], centre, rescale)
        for x in (X, coo_matrix(X))
    )
    assert_array_equal(sparse.penalized, dense.penalized)
    assert_allclose(np.eye(dense.penalized.size) @ sparse.columns, dense.columns, atol=1e-7)
    assert_allclose(sparse.columns @ np.eye(30), dense.columns, atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"unpenalized": [4, 5]}, {"tune": "cv", "cv": 2}])
@pytest.mark.parametrize("model", [SSLRegressor, SSLClassifier, SSLCox])
def test_weights_and_options_give_the_dense_answer(rng, model, options):
    X, eta = mostly_zeros(rng)
    y, weights = eta + 0.3 * rng.logistic(size=200), rng.integers(3, size=200)
    y = {SSLRegressor: y, SSLClassifier: y > 0, SSLCox: np.c_[np.exp(-y), y < 3]}[model]
    sparse = csc_array(X)
    ours, dense = (model(**options).fit(x, y, weights) for x in (sparse, X))
    assert dense.support_[:2].all()
    assert_allclose(ours.coef_, dense.coef_, atol=1e-4)
    assert_allclose(ours.score(sparse, y), dense.score(X, y), atol=1e-4)
    assert_array_equal(sparse.toarray(), X)


@pytest.mark.slow
def test_sparse_gibbs_gives_the_dense_draws(rng):
    X, eta = mostly_zeros(rng)
    y, weights = eta + rng.standard_normal(200), rng.uniform(0.5, 2, 200)
    fits = [SSLRegressor(unpenalized=[4], tol=1e-11).fit(x, y, weights) for x in (csc_array(X), X)]
    for method in ("gibbs", "bootstrap"):
        ours, dense = (quick_sample(fit, method, log_likelihood=True) for fit in fits)
        assert_allclose(ours.posterior["beta"], dense.posterior["beta"], atol=1e-4)
        assert_allclose(ours.log_likelihood["y"], dense.log_likelihood["y"], atol=1e-3)
    for refused in (
        lambda: fits[0].sample("nuts"),
        fits[0].conf_int,
        SSLClassifier().fit(csc_array(X), y > 0).sample,
    ):
        with pytest.raises(ValueError, match="does not take a sparse X"):
            refused()


@pytest.mark.parametrize(
    "model", [SSLRegressor(), SSLGeneralizedLinear(family="poisson"), SSLCox()]
)
@pytest.mark.slow
def test_a_large_sparse_table_is_never_made_dense(rng, model):
    X = random_array((2500, 25_000), density=0.004, format="csr", rng=rng)
    eta = X[:, :3] @ np.full(3, 8.0)
    y = (
        rng.poisson(np.exp(eta / 2))
        if model.get_params().get("family")
        else eta + rng.normal(0, 0.3, 2500)
    )
    y = np.c_[np.exp(-y), np.ones(2500)] if isinstance(model, SSLCox) else y
    model.fit(X[:300, :50], y[:300])
    tracemalloc.start()
    model.fit(X, y).predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.support_[:3].all()
    assert peak < 0.2 * 8 * 2500 * 25_000


def test_moves_among_the_strongest_columns_find_the_same_mode(rng, monkeypatch):
    X, y = sparse_problem(rng, 60, 400)
    expected = SSLRegressor().fit(X, y).coef_
    monkeypatch.setattr(shortlist, "_WIDE", 40)
    assert_allclose(SSLRegressor().fit(X, y).coef_, expected, atol=1e-6)


@pytest.mark.arviz
def test_a_condensed_result_has_the_same_summaries(rng, monkeypatch, tmp_path):
    import arviz as az

    X, y = sparse_problem(rng, 50, 200)
    fit, run = SSLRegressor().fit(X + 100, y), {"draws": 200, "log_likelihood": True}
    whole = quick_sample(fit, **run)
    monkeypatch.setattr(condensed, "_MOST_DRAWS", 20 * 400)
    with pytest.warns(UserWarning, match="draws for 20 of the 200 columns"):
        quick_sample(fit, **run).to_netcdf(tmp_path / "part.nc")
    part = az.from_netcdf(tmp_path / "part.nc")
    ours, theirs, kept = fit.summary(part), fit.summary(whole), part.running_means["kept"].values
    assert_allclose(
        ours[["inclusion", "mean", "sd"]], theirs[["inclusion", "mean", "sd"]], atol=1e-9
    )
    assert_allclose(ours["upper"], theirs["upper"].where(kept))
    assert_allclose(part.log_likelihood["y"], whole.log_likelihood["y"])
    assert_allclose(fit.predict(X + 100, part), fit.predict(X + 100, whole))
    new = 100 + rng.standard_normal((30, 200))
    spreads = [fit.sample_predictive(x, new).std(("chain", "draw")).mean() for x in (part, whole)]
    assert_allclose(*spreads, rtol=0.05)
    assert fit.plot_inclusion(part).patches
    with pytest.warns(UserWarning, match="draws for 4 of"):
        assert "x9" in quick_sample(fit, keep=["x9"]).posterior["feature"]


def test_what_cannot_fit_in_memory_is_refused_with_its_size(rng):
    with pytest.raises(MemoryError, match=r"100,000 variables would need about 3,600 GB"):
        SSLGraphical().fit(rng.standard_normal((5, 100_000)))


def test_too_many_draws_are_refused(rng):
    with pytest.raises(MemoryError, match=r"4,000,000,000 draws would need about [\d,]+ GB"):
        SSLGraphical().fit(rng.standard_normal((50, 20))).sample(draws=10**9)


def test_the_lazy_copies_of_a_very_wide_fit_change_nothing(rng, monkeypatch):
    X, y = sparse_problem(rng, 100, 450)
    expected = SSLRegressor().fit(X, y).path_.coef
    monkeypatch.setattr(shortlist, "_WIDE", 40)
    assert_allclose(SSLRegressor().fit(X, y).path_.coef, expected, atol=1e-8)
