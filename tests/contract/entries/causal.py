from dataclasses import replace

import numpy as np
import statsmodels.api as sm
from scipy.special import expit

from sslzoo import SSLCausal
from tests.contract.entries import linear
from tests.contract.entries.glm import l1_solution
from tests.contract.entry import Data, Entry, three_signals, wrong_slab_rate
from tests.helpers import correlated


class PlainCausal(SSLCausal):
    """Makes up the treatment, which scikit-learn's checks do not pass, from the row."""

    def fit(self, X, y, sample_weight=None):
        dose = np.sin(1e3 * self._begin_fit(X).table.values.sum(axis=1))
        return super().fit(X, y, sample_weight, treatment=dose)

    def predict(self, X, **ignored):
        return super().predict(X, treatment=np.sin(1e3 * self._read_new(X).values.sum(axis=1)))

    def score(self, X, y, sample_weight=None):
        return super().score(X, y, sample_weight)


def make(p, **options):
    """Small problems name their confounders, since the treatment's model would favour them all."""
    named = {"confounders": [0, 1]} if p == 5 else {}
    return SSLCausal(**named, **options) if p else PlainCausal(**options)


def simulate(rng, n, p, strength, binary=False):
    X, beta = correlated(rng, n, p), three_signals(p, strength)
    treatment = 1.0 * (rng.random(n) < expit(strength * X[:, 0]))
    eta = treatment + X @ beta
    y = 1.0 * (rng.random(n) < expit(eta)) if binary else 2 + eta + rng.standard_normal(n)
    return Data(X, y, np.append(True, beta != 0), {"treatment": treatment})


def convex(data):
    binary, p = np.isin(data.y, (0, 1)).all(), data.X.shape[1]
    known = {} if binary else {"sigma": 1.0, "scale_y": False}
    ours = SSLCausal(lambda0=8.0, lambda1=8.0, standardize=False, **known)
    ours.fit(data.X, data.y, **data.rows)
    D = np.column_stack([np.ones(len(data.y)), data.rows["treatment"], data.X])
    model = sm.GLM(data.y, D, sm.families.Binomial() if binary else sm.families.Gaussian())
    rates = np.r_[0, 0, np.full(p, 8.0)]
    theirs = l1_solution(lambda b: model.loglike(b, 1.0), lambda b: model.score(b, 1.0), rates)
    return np.append(ours.treatment_coef_, ours.coef_), theirs[1:]


def prior_draws(fit, arguments, count):
    """τ is a location with a flat prior, so the rest of the test does not depend on its value."""
    import jax
    from numpyro.infer import Predictive

    from sslzoo.models import causal

    given = arguments | {"y": None, "flat_scale": 1e-12, "reparam": False}
    sites = Predictive(causal, num_samples=count)(jax.random.key(0), **given)
    return {"flat": sites.pop("tau")[:, None]} | sites


def wrong_power(chain):
    chain.blocks[-1].powers = np.array([1.0, 3.0])


CAUSAL = Entry(
    name="causal",
    make=make,
    simulate=simulate,
    convex=convex,
    faults={"weight": wrong_power, "beta": lambda chain: wrong_slab_rate(chain.engine)},
    proper={"fit_intercept": False, "weight": 0.3},
    observe=linear.observe,
    gaussian=True,
    selection=lambda fit: np.append(True, fit.support_),
    discoveries=lambda fit: fit.support_ & ~fit.favoured_,
    prior_draws=prior_draws,
    false_alarms=1,
)

BINARY_OUTCOME = replace(
    CAUSAL,
    name="causal-binary",
    simulate=lambda *args: simulate(*args, binary=True),
    gaussian=False,
)
