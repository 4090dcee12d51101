import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import minimize

from sslzoo import SSLGraphical, SSLJointGraphical
from tests.helpers import correlated, gaussian_rows, mean_and_error, quick_sample


@given(st.integers(0, 10**6), st.integers(4, 40), st.integers(1, 25), st.floats(0, 0.999))
def test_every_mode_is_symmetric_and_definite_with_its_own_support(seed, n, p, rho):
    fit = SSLGraphical().fit(correlated(np.random.default_rng(seed), n, p, rho))
    assert_array_equal(fit.path_.precision, fit.path_.precision.swapaxes(1, 2))
    assert np.linalg.eigvalsh(fit.path_.precision).min() > 0
    assert_array_equal(fit.support_, (fit.precision_ != 0) & ~np.eye(p, dtype=bool))
    assert_allclose(fit.precision_ @ fit.covariance_, np.eye(p), atol=1e-8)


def test_a_chain_is_found_with_more_columns_than_rows(rng):
    support = SSLGraphical().fit(correlated(rng, 60, 150, 0.8)).support_
    assert support.diagonal(1).sum() >= 147
    assert np.triu(support, 2).sum() <= 4


def test_a_hub_keeps_its_edges(rng):
    omega = np.eye(30)
    omega[0, 1:] = omega[1:, 0] = 30**-0.5
    support = SSLGraphical().fit(gaussian_rows(rng, 150, omega)).support_
    assert support[0, 1:].all()
    assert np.triu(support[1:, 1:]).sum() <= 3


def test_edges_go_into_networkx_and_the_score_is_the_log_likelihood(rng):
    Y = pd.DataFrame(5 + correlated(rng, 400, 4, 0.7), columns=["a", "b", "$c", 7])
    fit = SSLGraphical().fit(Y)
    graph = nx.from_pandas_edgelist(fit.edges(), edge_attr=True)
    assert list(graph.edges) == [("a", "b"), ("b", "$c"), ("$c", 7)]
    # In a Markov chain, ρ / (1 + ρ²) between two inner variables.
    assert graph["b"]["$c"]["partial_correlation"] == pytest.approx(0.7 / 1.49, abs=0.08)
    density = stats.multivariate_normal(Y.mean(), fit.covariance_).logpdf(Y[:9])
    assert fit.score(Y.iloc[:9, ::-1]) == pytest.approx(density.mean())
    for kind in ("graph", "matrix"):
        fit.plot_graph(kind=kind).figure.canvas.draw()


def test_the_bounded_fit_is_the_constrained_optimum(rng):
    Y, (i, j) = correlated(rng, 80, 3, 0.8), np.triu_indices(3)
    fit = SSLGraphical(lambda0=4, lambda1=4, diagonal_rate=0, standardize=False, max_norm=3).fit(Y)

    def matrix(x):
        omega = np.empty((3, 3))
        omega[i, j] = omega[j, i] = x
        return omega

    def objective(x):
        misfit = np.sum(np.cov(Y.T, bias=True) * matrix(x)) - np.linalg.slogdet(matrix(x))[1]
        return misfit / 2 + 4 / 80 * np.abs(x[i != j]).sum()

    def room(x):
        values = np.linalg.eigvalsh(matrix(x))
        return np.append(3 - values, values - 0.05)

    limits = {"type": "ineq", "fun": room}
    best = minimize(objective, 1.0 * (i == j), constraints=limits, tol=1e-13).x
    assert np.linalg.norm(fit.precision_, 2) == pytest.approx(3)
    assert_allclose(fit.precision_, matrix(best), atol=1e-3)


def test_bounded_draws_are_the_free_draws_that_obey_the_bound(rng):
    Y, options = correlated(rng, 30, 3, 0.6), {"lambda0": 8.0, "standardize": False}
    free = quick_sample(SSLGraphical(**options).fit(Y), draws=4000).posterior["precision"].values
    norms = np.linalg.eigvalsh(free)[..., -1]
    bound = np.median(norms)
    fit = SSLGraphical(max_norm=bound, **options).fit(Y)
    held = quick_sample(fit, draws=2000, random_state=1).posterior["precision"].values
    assert_array_equal(held, held.swapaxes(2, 3))
    assert 0 < np.linalg.eigvalsh(held).min() < np.linalg.eigvalsh(held).max() <= bound
    (ours, error), (theirs, other) = mean_and_error(held), mean_and_error([free[norms <= bound]])
    assert (np.abs(ours - theirs) < 4.5 * np.hypot(error, other)).all()


def test_tuning_picks_the_best_held_out_rung(rng):
    Y, train, test = correlated(rng, 90, 8), np.arange(60), np.arange(60, 90)
    fit = SSLGraphical(lambda0=[5, 15, 45], tune="cv", cv=[(train, test)]).fit(Y)
    fold = SSLGraphical(lambda0=[5, 15, 45]).fit(Y[train])
    assert fit.tuning_.loss[-1] == pytest.approx(-fold.score(Y[test]))
    assert fit.lambda0_ == [5, 15, 45][fit.tuning_.loss.argmin()]
    assert SSLGraphical(tune="bic").fit(Y).plot_tuning().get_ylabel() == "extended BIC"


@pytest.mark.parametrize("penalty", ["fused", "group"])
def test_three_unequal_classes_have_shared_and_differential_edges(rng, penalty):
    omega, sizes = np.stack([np.eye(6)] * 3), (900, 300, 150)
    omega[:, 0, 1] = omega[:, 1, 0] = omega[:2, 2, 3] = omega[:2, 3, 2] = 0.5
    omega[:, 4, 5] = omega[:, 5, 4] = (0.6, -0.6, 0.6)
    Y = np.vstack([gaussian_rows(rng, n, o) + n for n, o in zip(sizes, omega, strict=True)])
    fit = SSLJointGraphical(penalty=penalty).fit(Y, np.repeat(["a", "b", "c"], sizes))
    assert_array_equal(fit.precision_ != 0, omega != 0)
    expected = [[2, 3], [4, 5]] if penalty == "fused" else [[2, 3]]
    assert np.argwhere(np.triu(fit.differential_)).tolist() == expected
    assert (np.ptp(fit.precision_[:, 0, 1]) == 0) == (penalty == "fused")
    assert fit.edges()["kind"].tolist()[:5] == 3 * ["shared"] + 2 * ["differential"]
    assert "b minus c" in fit.plot_graph(label="b", versus="c").figure.axes[1].get_ylabel()


def test_bad_columns_and_classes_are_named(rng):
    Y, classes = pd.DataFrame(correlated(rng, 40, 3), columns=list("abc")), np.repeat([1, 2], 20)
    with pytest.raises(ValueError, match="'d' of Y is constant"):
        SSLGraphical().fit(Y.assign(d=1e7))
    with pytest.raises(ValueError, match="'b' and 'd' of Y are perfectly correlated"):
        SSLGraphical().fit(Y.assign(d=3 - 2 * Y["b"]))
    with pytest.raises(ValueError, match="'d' of Y is constant in class 2"):
        SSLJointGraphical().fit(Y.assign(d=(classes == 1) * Y["a"] ** 2), classes)
    with pytest.raises(ValueError, match=r"2 sample\(s\) in class 'rare'"):
        SSLJointGraphical().fit(Y, 38 * ["usual"] + 2 * ["rare"])
    with pytest.raises(ValueError, match="one class only"):
        SSLJointGraphical().fit(Y, np.ones(40))
    with pytest.raises(ValueError, match="classes has 3, which the fit did not have"):
        SSLJointGraphical().fit(Y, classes).score(Y, classes + 1)
    with pytest.raises(MemoryError, match=r"1,000,000 variables would need about [\d,]+ GB"):
        SSLGraphical().fit(np.broadcast_to(rng.random((3, 1)), (3, 10**6)))


@pytest.mark.parametrize("kind", ["graph", "matrix"])
def test_a_large_graph_shows_its_linked_variables_with_their_whole_names(rng, kind):
    names = [f"a_rather_long_name_for_the_measurement_at_site_{j:03d}" for j in range(120)]
    Y = rng.standard_normal((300, 120))
    Y[:, 70] += Y[:, 50]
    fit = SSLGraphical().fit(pd.DataFrame(Y, columns=names))
    ax = fit.plot_graph(kind=kind)
    ax.figure.canvas.draw()
    labels = ax.texts if kind == "graph" else ax.get_yticklabels()
    assert {label.get_text() for label in labels} == {
        *fit.edges()[["source", "target"]].values.flat
    }
    assert names[70] in {label.get_text() for label in labels}
    for label in labels:
        assert all(ax.figure.bbox.contains(*xy) for xy in label.get_window_extent().corners())
    assert "Not shown" in ax.get_title("right")
