import numpy as np
import statsmodels.api as sm
from scipy.optimize import minimize
from scipy.special import expit

from sslzoo import SSLClassifier, SSLGeneralizedLinear
from tests.contract.entry import (
    Data,
    Entry,
    change_response,
    three_signals,
    wrong_slab_rate,
    wrong_theta_prior,
)
from tests.helpers import correlated

FAMILIES = {
    "binomial": sm.families.Binomial,
    "poisson": sm.families.Poisson,
    "negative_binomial": lambda: sm.families.NegativeBinomial(alpha=0.5),
    "gamma": lambda: sm.families.Gamma(sm.families.links.Log()),
}


def respond(rng, family, eta, trials=1):
    if family == "binomial":
        return rng.binomial(trials, expit(2 * eta)).astype(float)
    mean = np.exp(eta) * (1 if family == "poisson" else rng.gamma(2.0, 0.5, eta.size))
    return mean if family == "gamma" else rng.poisson(mean).astype(float)


def l1_solution(log_likelihood, score, rates):
    """The L1-penalised maximum, by SciPy's bounded L-BFGS on positive and negative parts."""

    def objective(parts):
        beta = np.subtract(*np.split(parts, 2))
        slope = score(beta)
        return np.tile(rates, 2) @ parts - log_likelihood(beta), np.r_[rates - slope, rates + slope]

    size, exact = 2 * rates.size, {"ftol": 0, "gtol": 1e-10}
    found = minimize(objective, np.zeros(size), jac=True, bounds=[(0, None)] * size, options=exact)
    return np.subtract(*np.split(found.x, 2))


def observe(fit, y):
    change_response(fit, {"y": y})


def tripled(regression):
    rows = regression.likelihood
    return regression._replace(likelihood=rows._replace(weights=3 * rows.weights, n=3 * rows.n))


def wrong_weights(chain):
    chain.use(tripled(chain.target.regression))


def entry(name, family, make, offset=False, **options):
    def simulate(rng, n, p, strength):
        X, beta = correlated(rng, n, p), three_signals(p, 0.6 * strength)
        rows = {"offset": 0.3 * rng.standard_normal(n)} if offset else {}
        return Data(
            X, respond(rng, family, 0.3 + X @ beta + rows.get("offset", 0)), beta != 0, rows
        )

    def convex(data):
        known = {"dispersion": 0.5} if family in ("negative_binomial", "gamma") else {}
        ours = make(0, lambda0=8.0, lambda1=8.0, standardize=False, **known)
        model = sm.GLM(data.y, sm.add_constant(data.X), FAMILIES[family](), **data.rows)
        scale, rates = 0.5 if family == "gamma" else 1.0, np.r_[0, np.full(data.X.shape[1], 8.0)]
        theirs = l1_solution(
            lambda b: model.loglike(b, scale), lambda b: model.score(b, scale), rates
        )
        return ours.fit(data.X, data.y, **data.rows).coef_.ravel(), theirs[1:]

    faults = {"likelihood": wrong_weights, "theta": wrong_theta_prior, "beta": wrong_slab_rate}
    return Entry(name, make, simulate, convex, faults, {"fit_intercept": False}, observe, **options)


def generalized(family, **options):
    return entry(family, family, lambda p, **o: SSLGeneralizedLinear(family=family, **o), **options)


LOGISTIC = entry("logistic", "binomial", lambda p, **options: SSLClassifier(**options))
POISSON = generalized("poisson", offset=True)
# In the test of clear signals, maximum likelihood gives one of its nulls a z statistic of 3.1.
NEGATIVE_BINOMIAL = generalized("negative_binomial", false_alarms=1)
GAMMA = generalized("gamma")
