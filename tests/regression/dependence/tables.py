"""Clustered tables, and the estimators that take random effects."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import sslzoo


def schools(rng, clusters=30, size=10, noise=0):
    """X and η. Of the columns, `a` and the school's `budget` matter."""
    school = rng.permutation(np.arange(clusters * size) % clusters)
    X = pd.DataFrame(rng.standard_normal((school.size, 2)), columns=["a", "b"])
    X["school"] = [f"s{k:02}" for k in school]
    by_school = rng.standard_normal((clusters, 2 + noise))[school]
    X["budget"] = by_school[:, 0]
    X[[f"noise{j}" for j in range(noise)]] = by_school[:, 2:]
    return X, (0.8 * X["a"] + X["budget"] + 0.8 * by_school[:, 1]).to_numpy()


def respond(rng, family, eta):
    if family == "cox":
        return np.column_stack([rng.exponential(np.exp(-eta)), rng.random(eta.size) < 0.8])
    if family == "binomial":
        return 1.0 * (rng.random(eta.size) < expit(2 * eta))
    if family == "gaussian":
        return eta + rng.standard_normal(eta.size)
    mean = np.exp(eta) * (1 if family == "poisson" else rng.gamma(4, 0.25, eta.size))
    return mean if family == "gamma" else rng.poisson(mean)


MODELS = {
    "linear": (sslzoo.SSLRegressor, "gaussian", {}),
    "classifier": (sslzoo.SSLClassifier, "binomial", {}),
    "poisson": (sslzoo.SSLGeneralizedLinear, "poisson", {"family": "poisson"}),
    "gamma": (sslzoo.SSLGeneralizedLinear, "gamma", {"family": "gamma"}),
    "cox": (sslzoo.SSLCox, "cox", {}),
    "group": (sslzoo.SSLGroup, "gaussian", {}),
    "additive": (sslzoo.SSLAdditive, "gaussian", {"n_basis": 3}),
    "causal": (sslzoo.SSLCausal, "gaussian", {}),
    "causal-arms": (sslzoo.SSLCausal, "gaussian", {"equal_variance": False}),
    "causal-binary": (sslzoo.SSLCausal, "binomial", {}),
}
every_kind = pytest.mark.parametrize("kind", MODELS)


def by_row(kind, X):
    return {"treatment": np.arange(len(X)) % 2} if kind.startswith("causal") else {}


def fitted(kind, rng, X, eta, **options):
    model, family, own = MODELS[kind]
    fit = model(**{"random_effects": ["school"]} | own | options)
    return fit.fit(X, respond(rng, family, eta), **by_row(kind, X))
