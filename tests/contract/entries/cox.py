import numpy as np
from statsmodels.duration.hazard_regression import PHReg

from sslzoo import SSLCox
from tests.contract.entries.glm import l1_solution, wrong_weights
from tests.contract.entry import (
    Data,
    Entry,
    change_response,
    three_signals,
    wrong_slab_rate,
    wrong_theta_prior,
)
from tests.helpers import correlated


class VectorCox(SSLCox):
    """Takes the vectors that scikit-learn's checks pass as y for times, all of them events."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, self._survival_of(y), sample_weight)

    def score(self, X, y):
        return super().score(X, self._survival_of(y))

    @staticmethod
    def _survival_of(y):
        if y is None:
            return None
        y = np.asarray(y)
        return np.column_stack([np.abs(y), np.ones(len(y))])


def simulate(rng, n, p, strength):
    X, beta = correlated(rng, n, p), three_signals(p, strength)
    death, censoring = rng.exponential(np.exp(-X @ beta)), rng.exponential(3, n)
    time = np.ceil(10 * np.minimum(death, censoring))
    return Data(X, np.column_stack([time, death <= censoring]), beta != 0)


def convex(data):
    ours = SSLCox(lambda0=8.0, lambda1=8.0, standardize=False).fit(data.X, data.y)
    model = PHReg(data.y[:, 0], data.X, data.y[:, 1], ties="efron")
    return ours.coef_, l1_solution(model.loglike, model.score, np.full(data.X.shape[1], 8.0))


def respond(fit, sites, rng):
    """With no ties or censoring, the partial likelihood is the probability of the times' order."""
    return rng.exponential(np.exp(-sites["beta"] @ fit._state.design.columns))


def observe(fit, time):
    change_response(fit, {"y": time, "event": np.ones(time.size)})


COX = Entry(
    name="cox",
    make=lambda p, **options: (VectorCox if p is None else SSLCox)(**options),
    simulate=simulate,
    convex=convex,
    faults={"likelihood": wrong_weights, "theta": wrong_theta_prior, "beta": wrong_slab_rate},
    proper={},
    observe=observe,
    respond=respond,
    relative=True,
    expected_failures={
        f"check_sample_weight_equivalence_on_{kind}_data": "under Efron's rule copies of a row tie"
        for kind in ("dense", "sparse")
    },
)
