from dataclasses import replace

import numpy as np
from sklearn.linear_model import Lasso

from sslzoo import SSLGeneralizedLinear, SSLRegressor
from tests.contract.entry import (
    Data,
    Entry,
    change_response,
    three_signals,
    wrong_slab_rate,
    wrong_theta_prior,
)
from tests.helpers import correlated


def simulate(rng, n, p, strength):
    X, beta = correlated(rng, n, p), three_signals(p, strength)
    return Data(X, 2 + X @ beta + rng.standard_normal(n), beta != 0)


def convex(data):
    rate, sigma = 20.0, 0.8
    ours = SSLRegressor(lambda0=rate, lambda1=rate, sigma=sigma, standardize=False, scale_y=False)
    theirs = Lasso(alpha=rate * sigma**2 / len(data.y), tol=1e-12)
    return ours.fit(data.X, data.y).coef_, theirs.fit(data.X, data.y).coef_


def observe(fit, y):
    change_response(fit, {"y": y}, scaled_y=y)


def wrong_degrees_of_freedom(chain):
    problem = chain.target.problem
    chain.target = chain.target._replace(problem=problem._replace(dof=1.5 * problem.dof))


LINEAR = Entry(
    name="linear",
    make=lambda p, **options: SSLRegressor(**options),
    simulate=simulate,
    convex=convex,
    faults={"sigma": wrong_degrees_of_freedom, "theta": wrong_theta_prior, "beta": wrong_slab_rate},
    proper={"fit_intercept": False},
    observe=observe,
    gaussian=True,
)

LINEAR_EM = replace(LINEAR, name="linear-em", make=lambda p, **o: SSLRegressor(solver="em", **o))
GAUSSIAN = replace(LINEAR, name="gaussian", make=lambda p, **o: SSLGeneralizedLinear(**o))
THETA_GROUPS = replace(
    LINEAR,
    name="theta-groups",
    make=lambda p, **o: SSLRegressor(theta_groups=p and np.arange(p) % 2, **o),
)
# The joint-distribution test fixes the slab unless it is told otherwise.
LEARNED_SLAB = replace(
    LINEAR,
    name="learned-slab",
    proper=LINEAR.proper | {"lambda1": None},
    faults={"lambda1": wrong_slab_rate},
)
