"""Regressions with random effects or serial errors. The last two columns of X hold labels."""

from copy import copy
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from sslzoo import SSLCox, SSLGroup, SSLRegressor
from tests.contract.entries import cox, glm, linear
from tests.contract.entry import Data, three_signals
from tests.helpers import correlated


def simulator(respond, nested):
    def simulate(rng, n, p, strength):
        fine = np.arange(n) * max(n // 8, 6) // n
        coarse = fine // 2 if nested else np.arange(n) % 5
        X, beta = correlated(rng, n, p - 2), three_signals(p, strength)[:-2]
        X[:, 2] = rng.standard_normal(n)[fine]
        effects = 0.6 * rng.standard_normal((3, n))
        eta = X @ beta + effects[0, fine] + effects[1, coarse] + effects[2, fine] * X[:, 0] / 2
        return Data(np.column_stack([X, fine, coarse]), respond(rng, eta), beta != 0)

    return simulate


def survival(rng, eta):
    death, censoring = rng.exponential(np.exp(-eta)), rng.exponential(3, eta.size)
    return np.column_stack([np.ceil(10 * np.minimum(death, censoring)), death <= censoring])


def wrong_spread_prior(chain):
    block = chain.blocks[-1]
    wrong = copy(block.guide.dependence)  # the fit and its other chains share the original
    vars(wrong)["vector_shapes"] = 8 * wrong.vector_shapes
    block.guide = block.guide._replace(dependence=wrong)


def frailty_times(fit, sites, rng):
    state = fit._state
    eta = sites["beta"] @ state.design.columns + state.dependence.part(sites["random_effect"])
    return rng.exponential(np.exp(-eta.clip(-600, 600))) if np.ptp(eta) < 500 else np.array(np.inf)


def dependent(entry, name, make, response, nested=True, **changes):
    changes |= {"name": name, "make": make, "simulate": simulator(response, nested)}
    return replace(entry, convex=None, faults={"spread": wrong_spread_prior}, **changes)


CLUSTERED = dependent(
    linear.LINEAR,
    "clustered",
    lambda p, **options: SSLRegressor(random_effects={-2: [0], -1: []}, **options),
    lambda rng, eta: 2 + eta + rng.standard_normal(eta.size),
)
SERIAL = dependent(
    linear.LINEAR,
    "serial",
    lambda p, **options: SSLRegressor(random_effects=[-2, -1], autoregressive=1, **options),
    lambda rng, eta: eta + lfilter([1], [1, -0.5], rng.standard_normal(eta.size)),
    nested=False,
)
CLUSTERED_GROUPS = dependent(
    glm.LOGISTIC,
    "clustered-groups",
    lambda p, **options: SSLGroup(family="binomial", random_effects={-2: [0], -1: []}, **options),
    lambda rng, eta: glm.respond(rng, "binomial", eta),
    nested=False,
    scores=lambda fit, data: fit.predict(data.X),
)
FRAILTY = dependent(
    cox.COX,
    "frailty",
    lambda p, **options: SSLCox(random_effects=[-2, -1], **options),
    survival,
    respond=frailty_times,
)
