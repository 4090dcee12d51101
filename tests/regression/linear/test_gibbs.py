import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sslzoo import SSLRegressor
from sslzoo.core.prior.formulas import Prior
from sslzoo.core.sampling.scan_weights import new_scan_weights
from sslzoo.numerics.collinear_pairs import close_pairs
from sslzoo.numerics.columns import squared_norms
from sslzoo.numerics.least_squares import LeastSquares, with_fewer_rows
from sslzoo.numerics.ridge_updates import empty_subset
from sslzoo.numerics.views import NO_GRAM, gram_of
from sslzoo.regression.linear.gibbs import LinearState, move_signals
from sslzoo.regression.sampler.scanned_columns import Products
from tests.helpers import correlated, mean_and_error, quick_sample


def quadrature(X, y, lambda0):
    """Posterior means at p = 2 on a grid over β and σ, with θ and the intercept integrated out."""
    X, y, n = X - X.mean(axis=0), y - y.mean(), len(y)
    u = np.linspace(-6, 6, 500)
    axis, width = np.sinh(u) / 40, np.cosh(u)
    b = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)
    slab, spike = stats.laplace.pdf(b), stats.laplace.pdf(b, scale=1 / lambda0)
    # Under θ ~ Beta(1, 2): E θ² = 1/6, E θ(1 − θ) = 1/6 and E (1 − θ)² = 1/2.
    both, neither = slab.prod(-1) / 6, spike.prod(-1) / 2
    one = slab * spike[..., ::-1] / 6
    prior = both + one.sum(-1) + neither
    rss = y @ y - 2 * b @ (X.T @ y) + ((b @ (X.T @ X)) * b).sum(-1)
    sigma = np.linspace(0.3, 2.5, 60)
    mass = np.exp(-0.5 * rss[..., None] / sigma**2) * sigma ** (1.0 - n)
    mass *= stats.halfcauchy.pdf(sigma, scale=y.std()) * (prior * np.outer(width, width))[..., None]
    mass /= mass.sum()
    on_beta = mass.sum(-1)[..., None]
    return {
        "beta": (on_beta * b).sum((0, 1)),
        "square": (on_beta * b**2).sum((0, 1)),
        "inclusion": (on_beta * (both[..., None] + one) / prior[..., None]).sum((0, 1)),
        "sigma": mass.sum((0, 1)) @ sigma,
    }


@pytest.mark.parametrize("method", ["gibbs", "nuts"])
@pytest.mark.slow
def test_samplers_match_quadrature_with_correlated_columns(rng, method):
    X = correlated(rng, 30, 2, -0.9)
    y = 5 + 0.8 * X[:, 0] + rng.standard_normal(30)
    fit = SSLRegressor(lambda0=25.0, lambda1=1.0, standardize=False, scale_y=False).fit(X, y)
    group = quick_sample(fit, method, chains=4, draws=5000, warmup=500, thin=1).posterior
    draws = {name: group[name].values for name in ("beta", "inclusion", "sigma")}
    draws["square"] = draws["beta"] ** 2
    exact = quadrature(X, y, 25.0)
    assert exact["inclusion"].min() > 0.15
    for name, value in exact.items():
        mean, error = mean_and_error(draws[name])
        assert (np.abs(mean - value) < 4 * error + 2e-4).all(), name
        assert (error < 0.02).all()


@pytest.mark.parametrize(("capacity", "gram", "close"), [(2, True, 9), (5, False, 9), (5, True, 0)])
@pytest.mark.slow
def test_the_collapsed_moves_alone_keep_the_joint_distribution(rng, capacity, gram, close):
    """Close pairs are nearly always in view, so the last case goes without them."""
    columns, theta = np.ascontiguousarray(correlated(rng, 8, 5, 0.9).T), np.array([0.15, 0.5])
    groups = np.array([0, 0, 1, 1, 1])
    prior = Prior(5.0, 1.5, groups, 1.0, np.ones(2), False)
    subset, changes = empty_subset(5, capacity), []
    pairs = close_pairs(columns, squared_norms(columns))
    assert pairs.first.size > 1
    pairs = pairs._make(x[:close] for x in pairs)
    products = Products(gram_of(columns) if gram else NO_GRAM, pairs)
    scan = new_scan_weights(5, 0)._replace(chances=np.array([0.2, 1.0, 0.5, 0.1, 0.7]))

    def statistics(beta, y):
        misfit = np.sum((y - beta @ columns) ** 2)
        return np.array([*np.abs(beta), *(np.abs(beta) > 0.5), *(beta * np.roll(beta, 1)), misfit])

    for _ in range(20_000):
        beta = rng.laplace(size=5) / np.where(rng.random(5) < theta[groups], 1.5, 5.0)
        y = beta @ columns + 0.8 * rng.standard_normal(8)
        problem = LeastSquares(columns, y, squared_norms(columns), 8.0, 8.0, 1.0)
        before = statistics(beta, y)
        residual = y - beta @ columns
        state = LinearState(beta, theta, residual, scan, subset)
        for _ in range(3):
            move_signals(rng, problem, products, prior, state, 0.8)
        assert np.abs(y - beta @ columns - residual).max() < 1e-10
        changes.append(statistics(beta, y) - before)
    assert stats.ttest_1samp(changes, 0).pvalue.min() > 1e-4


@pytest.mark.parametrize("shape", [(1, 4), (7, 16), (3, 5000)])
def test_fewer_rows_keep_every_sum_of_squares(rng, shape):
    columns, y = rng.standard_normal(shape), rng.standard_normal(shape[1])
    few = with_fewer_rows(LeastSquares(columns, y, squared_norms(columns), 9.0, 8.0, 1.0))
    assert few.y.size == len(columns) + 1
    before, after = np.vstack([columns, y]), np.vstack([few.columns, few.y])
    assert_allclose(after @ after.T, before @ before.T, atol=1e-9)


def test_gibbs_shares_a_signal_equally_between_mirrored_columns(rng):
    X = rng.standard_normal((60, 200))
    X[:, 150] = -X[:, 0]
    fit = SSLRegressor().fit(X, 2 * X[:, 0] + rng.standard_normal(60))
    table = fit.summary(fit.sample(random_state=0, progress=False))
    assert_allclose(table["inclusion"].iloc[[0, 150]], 0.5, atol=0.04)


@pytest.mark.parametrize("method", ["gibbs", pytest.param("hmc", marks=pytest.mark.slow)])
def test_with_no_penalised_column_the_posterior_is_that_of_least_squares(rng, method):
    X, w = correlated(rng, 40, 2) + 3, rng.integers(1, 4, 40)
    y = X @ [1.0, -1.0] + rng.standard_normal(40)
    fit = SSLRegressor(unpenalized=[0, 1], sigma=2.0).fit(X, y, sample_weight=w)
    group = quick_sample(fit, method, draws=5000).posterior
    draws = np.dstack([group["intercept"], group["beta"]]).reshape(-1, 3)
    Z = np.column_stack([np.ones(40), X])
    inverse = np.linalg.inv(Z.T * w @ Z)
    whitened = np.linalg.solve(np.linalg.cholesky(4 * inverse), (draws - inverse @ Z.T @ (w * y)).T)
    assert_allclose(whitened.mean(axis=1), 0, atol=0.04)
    assert_allclose(np.cov(whitened), np.eye(3), atol=0.05)
    assert "sigma" not in group
