from dataclasses import replace

import numpy as np
from sortedl1 import Slope

from sslzoo import SSLSlope
from tests.contract.entries import linear
from tests.contract.entry import Entry, restate


def make(p, lambda0=None, lambda1=None, **options):
    return SSLSlope(**options)


def simulate(rng, n, p, strength):
    data = linear.simulate(rng, n, p, strength)
    return replace(data, X=np.where(rng.random((n, p)) < 0.08, np.nan, data.X))


def convex(data):
    X, sigma, n = np.nan_to_num(data.X), 0.8, len(data.y)
    ours = SSLSlope(ratio=1, sigma=sigma, fdr=0.2, tol=1e-9).fit(X, data.y)
    theirs = Slope(q=0.2, alpha=sigma / np.sqrt(n), centering="mean", scaling="sd", tol=1e-12)
    return ours.coef_, theirs.fit(X, data.y).coef_.ravel()


def prior_draws(fit, arguments, count):
    """The sorted-L1 prior by rejection from Laplace draws at its smallest rate."""
    rng, rates, X = np.random.default_rng(0), fit._state.prior.rates, arguments["X"]
    z = rng.laplace(size=(100 * count, rates.size)) / rates[-1]
    excess = np.sort(np.abs(z)) @ (rates[::-1] - rates[-1])
    z = z[excess < rng.standard_exponential(excess.size)][:count]
    theta, ratio = rng.beta(arguments["a"], arguments["b"], count), rng.random(count)
    gamma, sigma = rng.random(z.shape) < theta[:, None], np.abs(rng.standard_cauchy(count))
    beta = sigma[:, None] * z / np.where(gamma, ratio[:, None], 1)
    mean, K, y = arguments["x_mean"], arguments["x_precision"], np.empty((count, len(X)))
    for i, row in enumerate(X):
        gap, rows = np.isnan(row), np.tile(row, (count, 1))
        if gap.any():
            spread = np.linalg.inv(K[np.ix_(gap, gap)])
            centre = mean[gap] - spread @ K[np.ix_(gap, ~gap)] @ (row - mean)[~gap]
            rows[:, gap] = rng.multivariate_normal(centre, spread, count)
        y[:, i] = rng.normal((rows * beta).sum(axis=1), sigma)
    return {"beta": beta, "gamma": gamma, "theta": theta, "ratio": ratio, "sigma": sigma, "y": y}


def observe(fit, y):
    restate(fit, problem=fit._state.problem._replace(y=y))


def wrong_rates(chain):
    chain.prior = chain.prior._replace(rates=3 * chain.prior.rates)


def wrong_theta_prior(chain):
    chain.prior = chain.prior._replace(a=7.0)


SLOPE = Entry(
    name="slope",
    make=make,
    simulate=simulate,
    convex=convex,
    faults={"rates": wrong_rates, "theta": wrong_theta_prior},
    proper={"fit_intercept": False, "b": 2.0},
    observe=observe,
    gaussian=True,
    prior_draws=prior_draws,
    false_alarms=2,
    sorted_rates=True,
)
