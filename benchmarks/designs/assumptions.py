"""For each model, data that follow it and data that break its main assumption."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import expit

import sslzoo

# From a generator, the rows, the columns, the number of effects, and whether to break the model.
Design = Callable[[np.random.Generator, int, int, int, bool], object]


def _predictor(rng: np.random.Generator, n: int, p: int, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Columns, and a predictor of unit variance from the first k."""
    X = rng.standard_normal((n, p))
    return X, X[:, :k].sum(axis=1) / np.sqrt(k)


def _gaussian(make: Callable, rng: np.random.Generator, n: int, p: int, k: int, broken: bool):
    X, eta = _predictor(rng, n, p, k)
    return make().fit(X, 2 * eta + np.exp(0.7 * broken * eta) * rng.standard_normal(n))


def _family(family: str, rng: np.random.Generator, n: int, p: int, k: int, broken: bool):
    X, eta = _predictor(rng, n, p, k)
    mean = np.exp(2.5 + 0.7 * eta)
    trials = 20 if family == "binomial" else None
    if family == "poisson":
        y = rng.poisson(mean * rng.gamma(4, 0.25, n) ** broken)
    elif family == "binomial":
        y = rng.binomial(20, expit(eta + broken * rng.standard_normal(n)))
    else:
        shape = 8 * np.exp(-1.5 * broken * eta)
        y = rng.gamma(shape, mean / shape) + 1e-9
        y = y if family == "gamma" else rng.poisson(y)
    return sslzoo.SSLGeneralizedLinear(family=family).fit(X, y, trials=trials)


def _classifier(rng: np.random.Generator, n: int, p: int, k: int, broken: bool):
    X, eta = _predictor(rng, n, p, k)
    return sslzoo.SSLClassifier().fit(X, rng.logistic(size=n) < 2 * eta + broken * (eta**2 - 1))


def _cox(rng: np.random.Generator, n: int, p: int, k: int, broken: bool):
    X, eta = _predictor(rng, n, p, k)
    time = rng.exponential(np.exp(-eta))
    if broken:  # the effects end at time 0.5
        time = np.where(time < 0.5, time, 0.5 + rng.exponential(size=n))
    leaves = rng.exponential(4, n)
    return sslzoo.SSLCox().fit(X, np.c_[np.minimum(time, leaves), time < leaves])


def _causal(rng: np.random.Generator, n: int, p: int, k: int, broken: bool):
    X, eta = _predictor(rng, n, p, k)
    treated = rng.random(n) < 0.2
    y = treated + eta + (1 + 2 * broken * treated) * rng.standard_normal(n)
    return sslzoo.SSLCausal().fit(X, y, treatment=treated)


def _varying(rng: np.random.Generator, n: int, p: int, k: int, broken: bool):
    X, eta = _predictor(rng, n, min(p, 10), min(k, 5))
    subject, time = np.divmod(np.arange(n), 5)
    level, slope = rng.standard_normal((2, n))[:, subject]
    y = eta * time / 2 + level + broken * slope * time + rng.standard_normal(n)
    model = sslzoo.SSLVaryingCoefficient(n_basis=2, random_slopes=False)
    return model.fit(X, y, time=time, subject=subject)


def _table(fit: Callable, rng: np.random.Generator, n: int, p: int, k: int, broken: bool):
    Y = rng.standard_normal((n, min(p, 20)))
    Y[:, : max(k, 4)] += rng.standard_normal((n, 1))
    return fit(Y / np.sqrt(rng.chisquare(3, (n, 1)) / 3) ** broken)


def _bicluster(rng: np.random.Generator, n: int, p: int, k: int, broken: bool):
    Y = 8 + rng.standard_normal((min(n, 150), min(p, 40)))
    Y[: 5 + k, :5] += 4
    Y[-1] *= not broken
    return sslzoo.SSLBiclustering(random_state=0, n_init=1).fit(Y)


DESIGNS: dict[str, Design] = {
    "linear": partial(_gaussian, sslzoo.SSLRegressor),
    "group": partial(_gaussian, sslzoo.SSLGroup),
    "additive": partial(_gaussian, partial(sslzoo.SSLAdditive, n_basis=2)),
    "slope": partial(_gaussian, sslzoo.SSLSlope),
    **{x: partial(_family, x) for x in ("poisson", "binomial", "negative_binomial", "gamma")},
    "classifier": _classifier,
    "cox": _cox,
    "causal": _causal,
    "varying": _varying,
    "graphical": partial(_table, lambda Y: sslzoo.SSLGraphical().fit(Y)),
    "joint": partial(_table, lambda Y: sslzoo.SSLJointGraphical().fit(Y, np.arange(len(Y)) % 2)),
    "multivariate": partial(_table, lambda Y: sslzoo.SSLMultivariate().fit(Y[:, 5:], Y[:, :5])),
    "factor": partial(_table, lambda Y: sslzoo.SSLFactor().fit(Y)),
    "bicluster": _bicluster,
}
