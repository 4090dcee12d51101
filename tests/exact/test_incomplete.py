"""The samplers of gaps and ordinal answers against exact posteriors.

A regression's model of the columns is held fixed, so the oracle takes its mean and covariance from
the fit, and conditions on them by the textbook formulas.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtri
from scipy.stats import truncnorm

from sslzoo import SSLClassifier, SSLCox, SSLGraphical, SSLRegressor
from sslzoo.incomplete.cells.draws import DrawnRows
from sslzoo.incomplete.hidden import Hidden
from sslzoo.interrupts import relayed
from tests.exact import data, densities
from tests.exact.compare import CHAINS, assert_same_posterior, gibbs_draws
from tests.exact.oracle import WeightedSample, each_draw, exact_posterior, supports

pytestmark = [pytest.mark.exact, pytest.mark.slow]

LAMBDA0, LAMBDA1, THETA = 25.0, 1.0, 0.4
PRIOR = {"lambda0": LAMBDA0, "lambda1": LAMBDA1, "theta": THETA, "missing": "model"}


def score_moments(fit):
    """The mean and covariance of the columns' scores, and the scores, in the order of X."""
    model = fit._state.gaps.model
    order = np.argsort(model.scores.column)
    mixing = np.linalg.inv(np.eye(model.mean.size) - model.slopes.toarray())[model.factors + order]
    return (
        model.mean[model.factors + order],
        mixing * model.variance @ mixing.T,
        model.scores.take(order),
    )


def given_the_rest(row, mean, covariance):
    """A row with the means of its NaNs, and the covariance matrix of its cells."""
    seen = ~np.isnan(row)
    slopes = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen]).T
    return mean + slopes @ (row - mean)[seen], covariance - slopes @ covariance[seen]


def normal_rows(fit, X):
    mean, covariance, scores = score_moments(fit)
    assert not np.any([scores.reach, scores.floor])
    moments = scores.base + scores.unit * mean, covariance * np.outer(scores.unit, scores.unit)
    return map(np.array, zip(*(given_the_rest(row, *moments) for row in X), strict=True))


def sparse_prior(beta, in_slab):
    return densities.spike_and_slab(beta, in_slab, np.full((1, 1), THETA), LAMBDA0, LAMBDA1)


def test_a_linear_model_with_copies_of_some_rows():
    rng = np.random.default_rng(1)
    X = data.correlated_columns(rng, 40, 3, 0.6)
    y = X @ [1.5, 0.5, 0] + rng.standard_normal(40)
    X = data.in_odd_units(X)
    X[(rng.random(X.shape) < 0.25) & (np.arange(3) != np.arange(40)[:, None] % 3)] = np.nan
    weights = 1 + (np.arange(40) % 5 == 0)
    fit = SSLRegressor(**PRIOR).fit(X, y, weights)
    means, covariances = normal_rows(fit, X)
    center, scale = fit._state.design.center, fit._state.design.scale
    response, _, y_scale = data.standardized(y, weights)

    def model(in_slab, beta, intercept, log_sigma):
        coef = beta / scale
        variance = np.exp(2 * log_sigma) + np.einsum("da,iab,db->di", coef, covariances, coef)
        misfit = (response - intercept - coef @ (means - center).T) ** 2 / variance
        log_density = -0.5 * (misfit + np.log(variance)) @ weights
        log_density += densities.half_cauchy_on_log(log_sigma) + sparse_prior(beta, in_slab)
        quantities = {"beta": coef * y_scale, "sigma": np.exp(log_sigma) * y_scale}
        return log_density, quantities | {"inclusion": each_draw(in_slab, beta)}

    exact = exact_posterior(
        model, supports(3), {"beta": 3, "intercept": 1, "log_sigma": 1}, 200_000
    )
    assert_same_posterior(gibbs_draws(fit, 10_000, thin=3), exact)


def test_two_classes_with_gaps_in_a_skewed_column_and_a_category():
    rng = np.random.default_rng(2)
    n = 150
    Z = data.correlated_columns(rng, n, 2, 0.6)
    X = pd.DataFrame({"size": np.exp(Z[:, 0]), "kind": np.digitize(Z[:, 1], [-0.4, 0.4])})
    y = 1 * (0.8 * X["size"] - 1.5 * (X["kind"] == 2) + rng.logistic(size=n) > 0.5).to_numpy()
    X = X.astype({"kind": "category"})
    X.loc[:29, "size"] = X.loc[30:69, "kind"] = np.nan
    fit = SSLClassifier(**PRIOR).fit(X, y)
    mean, covariance, scores = score_moments(fit)
    assert scores.reach[0] > 0
    grid = np.linspace(-scores.reach[0], scores.reach[0], scores.knots.shape[1])
    kind = X[["kind"]].to_numpy(float)
    values = np.column_stack([X["size"], np.where(np.isnan(kind), np.nan, kind == [1, 2])])
    rows = np.column_stack([np.interp(values[:, 0], scores.knots[0], grid), values[:, 1:]])
    found = []
    for i, row in enumerate(rows):
        centre, spread = given_the_rest(row, mean, covariance)
        own, chances = values[[i]], [1.0]
        if np.isnan(row[0]):
            steps = centre[0] + spread[0, 0] ** 0.5 * ndtri((np.arange(60) + 0.5) / 60)
            own, chances = own.repeat(60, axis=0), np.full(60, 1 / 60)
            own[:, 0] = np.interp(steps, grid, scores.knots[0])
        elif np.isnan(row[1]):
            first = centre[1].clip(scores.floor[1], 1 - scores.floor[1])
            second = centre[2] - spread[2, 1] / spread[1, 1] * centre[1]
            second = (1 - first) * second.clip(scores.floor[2], 1 - scores.floor[2])
            own = np.column_stack([np.full(3, values[i, 0]), np.eye(3)[:, 1:]])
            chances = [1 - first - second, first, second]
        found.append((own, np.log(chances), np.full(len(own), i)))
    cases, log_chances, owners = map(np.concatenate, zip(*found, strict=True))
    design = fit._state.design

    def model(in_slab, beta, intercept):
        eta = intercept + beta @ ((cases - design.center) / design.scale).T
        terms = np.exp(densities.binomial_rows(y[owners], 1, eta) + log_chances)
        by_row = np.add.reduceat(terms, owners.searchsorted(np.arange(n)), axis=1)
        quantities = {"beta": beta / design.scale, "inclusion": each_draw(in_slab, beta)}
        return np.log(by_row).sum(axis=1) + sparse_prior(beta, in_slab), quantities

    exact = exact_posterior(model, supports(3), {"beta": 3, "intercept": 1}, 60_000)
    assert_same_posterior(gibbs_draws(fit, 6000, thin=2), exact)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_survival_times_that_tie(ties):
    rng = np.random.default_rng(3)
    n, lacking = 22, [0, 1, 2, 3, 4, 5]
    X = data.correlated_columns(rng, n, 2, 0.3)
    time = 2.0 ** np.ceil(np.log2(rng.exponential(np.exp(-2.5 * X[:, 0]))))
    event = np.arange(n) % 6 != 5
    X[lacking, 0] = np.nan
    fit = SSLCox(**PRIOR, ties=ties).fit(X, np.column_stack([time, event]))
    means, covariances = normal_rows(fit, X)
    scale = fit._state.design.scale

    def model(in_slab, beta, white):
        eta = beta / scale @ means.T
        eta[:, lacking] += beta[:, :1] / scale[0] * white * covariances[lacking, 0, 0] ** 0.5
        log_density = eta @ event + densities.normal(white, 0, 1) + sparse_prior(beta, in_slab)
        risks = np.exp(eta.clip(-300, 300))
        for t in np.unique(time[event]):
            dying = event & (time == t)
            for k in range(dying.sum()):
                shares = (time >= t) - dying * (k / dying.sum() if ties == "efron" else 0.0)
                log_density -= np.log(risks @ shares)
        return log_density, {"beta": beta / scale, "inclusion": each_draw(in_slab, beta)}

    exact = exact_posterior(model, supports(2), {"beta": 2, "white": len(lacking)}, 400_000)
    assert_same_posterior(gibbs_draws(fit, 5000, thin=2), exact)


def test_a_graph_with_gaps():
    rng = np.random.default_rng(8)
    correlation = [[1, 0.7, 0.4], [0.7, 1, 0.5], [0.4, 0.5, 1]]
    Y = data.in_odd_units(data.rows_with_correlation(rng, 30, correlation))
    Y[:6, 0] = Y[4:10, 1] = np.nan
    options = {"lambda0": 25.0, "lambda1": 1.0, "a": 1.0, "b": 2.0, "missing": "model"}
    fit = SSLGraphical(**options).fit(Y)
    scale = fit._state.data.scale
    Z, upper = (Y - np.nanmean(Y, axis=0)) / scale, np.triu_indices(3, 1)

    def model(in_slab, edges, log_diagonal, logit_theta, mean):
        precision = densities.precision_matrices(edges, log_diagonal)
        proper = np.isfinite(densities.gaussian_rows(precision, np.eye(3), 2))
        covariance = np.linalg.inv(np.where(proper[:, None, None], precision, np.eye(3)))
        log_density = np.where(proper, 0.0, -np.inf)
        for seen in np.unique(~np.isnan(Z), axis=0):
            errors = Z[(~np.isnan(Z) == seen).all(axis=1)][:, seen] - mean[:, None, seen]
            own = covariance[:, seen][:, :, seen]
            log_density -= 0.5 * np.sum(errors @ np.linalg.inv(own) * errors, axis=(1, 2))
            log_density -= 0.5 * errors.shape[1] * np.linalg.slogdet(own)[1]
        log_density += densities.spike_and_slab(edges, in_slab, expit(logit_theta), 25.0, 1.0)
        log_density += densities.gamma_on_log(log_diagonal, 1, 0.1)
        return log_density + densities.beta_on_logit(logit_theta, 1.0, 2.0), {
            "inclusion": each_draw(in_slab, edges),
            "edges": edges / np.outer(scale, scale)[upper],
            "diagonal": np.exp(log_diagonal) / scale**2,
            "intercept": np.nanmean(Y, axis=0) + scale * mean,
        }

    sizes = {"edges": 3, "log_diagonal": 3, "logit_theta": 1, "mean": 3}
    exact = exact_posterior(model, supports(3), sizes, 400_000)
    draws = gibbs_draws(fit, 10_000)
    draws["inclusion"], draws["edges"] = (draws[x][..., *upper] for x in ("inclusion", "precision"))
    draws["diagonal"] = np.diagonal(draws["precision"], axis1=-2, axis2=-1)
    assert_same_posterior(draws, exact)


def test_the_latent_cells_of_answers():
    """Rows from the normal are kept if they are in their intervals, and weighed by the anchors."""
    rng, inf = np.random.default_rng(4), np.inf
    lower = np.array([[-inf, -0.6], [0.3, 0.5], [0.3, -inf], [-inf, -inf]])
    upper = np.array([[0.3, 0.5], [inf, inf], [inf, inf], [0.3, -0.6]])
    mean, covariance = np.array([0.2, -0.1]), np.array([[2.0, 0.9], [0.9, 0.8]])
    free = rng.multivariate_normal(mean, covariance, 3_000_000)
    inside = [free[((lower[i] < free) & (free < upper[i])).all(axis=1)] for i in range(4)]
    cells = np.stack([rng.permutation(own)[:200_000] for own in inside], axis=1)
    bounded = np.isfinite(lower) | np.isfinite(upper)
    levers = truncnorm.mean(lower, upper)
    levers = bounded * (levers - levers.sum(axis=0) / bounded.sum(axis=0))
    targets = (levers**2).sum(axis=0)
    weights = np.exp(-2.0 * (((levers * cells).sum(axis=1) - targets) ** 2 / targets).sum(axis=1))
    hidden = Hidden(*np.array(np.ones((4, 2)).nonzero()), lower.ravel(), upper.ravel())
    chain, precision = DrawnRows(levers, hidden, rng), np.linalg.inv(covariance)

    @relayed
    def run(count):
        for t in range(count):
            chain.draw_jointly_normal(mean, precision)
            draws[t] = chain.rows

    draws = np.empty((CHAINS * 25_000, 4, 2))
    run(len(draws))
    exact = WeightedSample(weights / weights.sum(), {"cells": cells})
    assert_same_posterior({"cells": draws.reshape(CHAINS, -1, 4, 2)}, exact)
