import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import trapezoid
from sklearn.datasets import make_biclusters
from sklearn.metrics import consensus_score

from sslzoo import SSLBiclustering
from sslzoo.latent.bicluster.em import BiclusterEM
from sslzoo.latent.bicluster.gibbs import _shift_scores
from sslzoo.latent.sides import CURVATURE, PULL
from tests.helpers import quick_sample


def overlapping(rng, size=4.0):
    rows, columns = np.zeros((2, 80), dtype=bool), np.zeros((2, 50), dtype=bool)
    rows[0, :14], rows[1, 10:20], columns[0, :12], columns[1, 9:18] = True, True, True, True
    signs = rng.choice([-1, 1], (2, 50))
    return size * rows.T @ (columns * signs) + rng.standard_normal((80, 50)), (rows, columns)


def test_overlapping_biclusters_are_found_through_scikit_learns_interface(rng):
    Y, truth = overlapping(rng)
    fit = SSLBiclustering().fit(Y)
    assert consensus_score(fit.biclusters_, truth) > 0.9
    assert_array_equal(fit.get_submatrix(1, Y), Y[10:20, 9:18])
    assert_allclose(np.abs(fit.components_[fit.columns_]).mean(), 4, rtol=0.1)
    assert len(fit.plot_biclusters().patches) == 2


def test_blocks_that_cover_the_table_are_found():
    Y, *truth = make_biclusters((120, 100), 5, noise=5, minval=30, random_state=0)
    assert consensus_score(SSLBiclustering().fit(Y).biclusters_, tuple(truth)) > 0.95
    Y, *truth = make_biclusters((120, 100), 3, noise=5, minval=30, random_state=0)
    fit = SSLBiclustering(fit_intercept=False).fit(Y)
    assert consensus_score(fit.biclusters_, tuple(truth)) > 0.95


def test_restarts_are_ranked_by_the_objective(rng):
    Y = overlapping(rng, 1.7)[0]
    one, two = (SSLBiclustering(n_init=4, random_state=0, n_jobs=j).fit(Y) for j in (1, 2))
    assert one.log_posterior_ == one.restarts_.max()
    assert one.restarts_[0] == SSLBiclustering().fit(Y).log_posterior_
    assert_array_equal(one.components_, two.components_)


def test_no_sweep_with_fixed_scales_lowers_the_objective(rng):
    fit = SSLBiclustering().fit(overlapping(rng)[0])
    em = BiclusterEM(fit._state.data.problem._replace(rows=overlapping(rng)[0]), 1.0, 1.0)
    rungs = [em.with_noise(fit._state.mode)]
    for _ in range(20):
        rungs.append(em.sweep(rungs[-1], 0.0))
    assert (np.diff([rung.objective for rung in rungs]) > -1e-8).all()


def variational_draws(rng, side, share, rates, count):
    """Draws from each entry's prior times its Gaussian term, on a grid, and their log density."""
    x = np.sinh(np.linspace(-9, 9, 40_001)) / 100
    draws, total = np.empty((count, *side.shape[1:])), np.zeros(count)
    for j, k in np.ndindex(side.shape[1:]):
        weights = np.array([1 - share[k], share[k]]) * rates[:, k] / 2
        log = np.logaddexp(*(np.log(weights) - np.abs(x)[:, None] * rates[:, k]).T)
        log += side[PULL, j, k] * x - 0.5 * side[CURVATURE, j, k] * x**2
        log -= log.max() + math.log(trapezoid(np.exp(log - log.max()), x))
        draws[:, j, k] = np.interp(rng.random(count), np.cumsum(np.exp(log) * np.gradient(x)), x)
        total += np.interp(draws[:, j, k], x, log)
    return draws, total


@pytest.mark.usefixtures("x64")
def test_the_objective_is_the_lower_bound_of_the_numpyro_density(rng):
    import jax
    from numpyro.infer.util import potential_energy, unconstrain_fn

    fit = SSLBiclustering().fit(overlapping(rng)[0][5:45, 5:30])
    mode, rates = fit._state.mode, np.array([[fit.lambda0_], [fit.lambda1_]])
    assert fit.n_components_ == 2
    F, left = variational_draws(rng, mode.scores, mode.phi, rates + 0 * mode.phi, 4000)
    B, right = variational_draws(rng, mode.loadings, mode.theta, rates / mode.amplitude, 4000)
    model, arguments, _ = fit._posterior().model()
    arguments["reparam"] = False
    rest = unconstrain_fn(model, (), arguments, fit._posterior().start(None))

    def log_density(F, B):
        return -potential_energy(model, (), arguments, rest | {"scores": F, "loadings": B.T})

    bound = jax.jit(jax.vmap(log_density))(F, B) - left - right
    assert abs(bound.mean() - fit.log_posterior_) < 4 * bound.std() / math.sqrt(4000) < 0.5


def test_the_posterior_reports_memberships_by_name(rng):
    Y, (rows, columns) = overlapping(rng)
    fit = SSLBiclustering().fit(pd.DataFrame(Y, index=[f"r{i}" for i in range(80)]))
    result = quick_sample(fit, draws=150, warmup=50)
    membership = fit.membership(result)
    assert membership.loc["r12"].min() > 0.99
    assert_array_equal(membership.T > 0.99, rows)
    table = fit.summary(result)
    assert_array_equal(table["inclusion"] > 0.99, columns.ravel())
    assert_allclose(table["mean"][columns.ravel()], fit.components_[columns], rtol=0.1)
    # New rows join the first bicluster, which alone moves column 0, as often as the old ones.
    new = fit.sample_predictive(result, 50, random_state=0).values[..., 0]
    assert_allclose(new.var(), 1 + 2 * 16 * 14 / 80, rtol=0.5)


def test_the_shift_of_the_scores_keeps_their_prior(rng):
    """The intercept makes up for it, so their prior is all that it must keep."""
    rows = rng.random((4, 40_000)) < 0.3
    rates = np.where(rows, 1.0, 6.0)
    before = rng.laplace(size=rows.shape) / rates
    scores = before.copy()
    shifts = _shift_scores(rng, scores, rows, 6.0, 1.0)
    assert_allclose(scores - before, np.broadcast_to(shifts, rows.shape), atol=1e-12)
    assert (shifts != 0).mean() > 0.5
    for row in scores * rates:
        assert stats.kstest(row, "laplace").pvalue > 1e-3


@pytest.mark.arviz
@pytest.mark.parametrize(("first", "kind"), [(2**64 - 60, int), (2**70, str)])
def test_rows_may_have_labels_beyond_a_signed_integer(first, kind, rng, tmp_path):
    labels = [first + i for i in range(60)]
    fit = SSLBiclustering().fit(pd.DataFrame(rng.standard_normal((60, 5)), labels))
    result = quick_sample(fit)
    result.to_netcdf(tmp_path / "result.nc")
    assert result.observed_data["observation"].values.tolist() == list(map(kind, labels))
