import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize
from scipy.special import expit

from sslzoo import SSLAdditive, SSLGroup, SSLVaryingCoefficient
from tests.contract.entries import glm, linear
from tests.contract.entry import (
    Data,
    Entry,
    change_response,
    restate,
    three_signals,
    wrong_slab_rate,
    wrong_theta_prior,
)
from tests.helpers import correlated

FAULTS = {"likelihood": glm.wrong_weights, "theta": wrong_theta_prior, "beta": wrong_slab_rate}


def labels(p):
    """Groups of unequal size that are not adjacent: columns 0, 2 and 3 make the first."""
    return p and np.r_[0, 1, 0, 0, 1, 2 + np.arange(p) // 2][:p]


def blocks(fit, mode):
    starts = fit._state.selection.starts
    return np.split(np.arange(starts[-1]), starts[1:-1])


def group_lasso(loss, free, bases, rate):
    """The sd of each group's part of the η that minimises loss(η) + rate Σ √m · sd.

    η is found by SciPy's L-BFGS after writing each group as a scalar times a vector, which makes
    the problem smooth with the same minimum (Hoff, 2017).
    """
    n, q = free.shape
    bases = [np.sqrt(n) * np.linalg.qr(basis - basis.mean(axis=0))[0] for basis in bases]
    sizes = np.array([basis.shape[1] for basis in bases])
    Q, rates, group = np.hstack(bases), rate * np.sqrt(sizes), np.arange(sizes.size).repeat(sizes)

    def objective(x):
        alpha, u, v = np.split(x, [q, q + sizes.size])
        value, slope = loss(free @ alpha + Q @ (u[group] * v))
        pull = slope @ Q
        gradient = [
            slope @ free,
            np.bincount(group, pull * v) + rates * u,
            pull * u[group] + rates[group] * v,
        ]
        return value + 0.5 * (rates @ u**2 + rates[group] @ v**2), np.concatenate(gradient)

    start = np.full(q + sizes.size + group.size, 0.1)
    x = minimize(objective, start, jac=True, method="L-BFGS-B", options={"ftol": 0, "gtol": 1e-9}).x
    _, u, v = np.split(x, [q, q + sizes.size])
    norms = np.sqrt(np.bincount(group, (u[group] * v) ** 2))
    return norms * (norms > 1e-6)


def sizes_of(parts):
    return np.array([part.std() for part in parts])


def simulate_group(family):
    def simulate(rng, n, p, strength):
        X, beta = correlated(rng, n, p), three_signals(p, strength)
        y = (
            2 + X @ beta + rng.standard_normal(n)
            if family == "gaussian"
            else glm.respond(rng, family, 0.6 * X @ beta)
        )
        return Data(X, y, beta != 0)

    return simulate


def convex_group(family):
    def convex(data):
        X, y, groups = data.X, data.y, labels(data.X.shape[1])
        rate = 15.0 if family == "gaussian" else 6.0
        fit = SSLGroup(
            groups=groups, family=family, lambda0=rate, lambda1=rate, dispersion=1, scale_y=False
        ).fit(X, y)

        def loss(eta):
            if family == "gaussian":
                return 0.5 * np.sum((y - eta) ** 2), eta - y
            return np.sum(np.logaddexp(0, eta) - y * eta), expit(eta) - y

        masks = [groups == g for g in np.unique(groups)]
        theirs = group_lasso(loss, np.ones((len(y), 1)), [X[:, m] for m in masks], rate)
        return sizes_of(X[:, m] @ fit.coef_[m] for m in masks), theirs

    return convex


def simulate_additive(rng, n, p, strength):
    X = rng.uniform(-2, 2, (n, p))
    mean = X[:, 0] + (X[:, 2] ** 2 - 1) + 1.5 * np.sin(X[:, 3])
    return Data(X, strength * mean + rng.standard_normal(n), three_signals(p, strength) != 0)


def truncated_powers(x, size):
    """The textbook basis of natural cubic splines, with knots at quantiles, less the constant."""
    knots = np.quantile(np.unique(x), np.linspace(0, 1, size + 1))
    cubes = np.maximum(x[:, None] - knots[:-1], 0) ** 3 / (knots[-1] - knots[:-1])
    return np.column_stack([x, cubes[:, :-1] - cubes[:, -1:]])


def convex_additive(data):
    X, y = data.X, data.y
    fit = SSLAdditive(n_basis=3, lambda0=15, lambda1=15, dispersion=1, scale_y=False).fit(X, y)
    bases = [truncated_powers(x, 3) for x in X.T]
    theirs = group_lasso(
        lambda eta: (0.5 * np.sum((y - eta) ** 2), eta - y), np.ones((len(y), 1)), bases, 15
    )
    return fit.summary()["size"].to_numpy(), theirs


def simulate_varying(rng, n, p, strength):
    X, time, subject = (
        correlated(rng, n, p),
        rng.integers(0, 9, n) / 4,
        rng.integers(0, n // 4 + 1, n),
    )
    mean = X[:, 0] * time + X[:, 2] * np.cos(2 * time) - X[:, 3]
    errors = 0.7 * rng.standard_normal(n)[subject] + 0.7 * rng.standard_normal(n)
    rows = {"time": time, "subject": subject}
    return Data(X, np.sin(time) + strength * mean + errors, three_signals(p, strength) != 0, rows)


def convex_varying(data):
    """Generalised least squares with the dense covariance matrix, at the fitted correlation."""
    (X, y), (time, subject) = (data.X, data.y), data.rows.values()
    fit = SSLVaryingCoefficient(n_basis=3, lambda0=15, lambda1=15, sigma=1, scale_y=False).fit(
        X, y, **data.rows
    )
    shared = (subject == subject[:, None]) * np.exp(
        -np.abs(time - time[:, None]) / fit.correlation_range_
    )
    root = np.linalg.cholesky(fit.correlation_ * shared + (1 - fit.correlation_) * np.eye(len(y)))

    def loss(eta):
        white = solve_triangular(root, eta - y, lower=True)
        return 0.5 * white @ white, solve_triangular(root, white, lower=True, trans="T")

    basis = np.column_stack([np.ones(len(y)), truncated_powers(time, 2)])
    bases = [(x - x.mean())[:, None] * basis for x in X.T]
    return fit.summary()["size"].to_numpy(), group_lasso(loss, basis, bases, 15)


class PlainVarying(SSLVaryingCoefficient):
    """Takes the time, which scikit-learn's checks do not pass, from the first column."""

    def fit(self, X, y, sample_weight=None):
        time = self._begin_fit(X).table.values[:, 0]
        return super().fit(X, y, sample_weight, time=time)

    def predict(self, X, **ignored):
        return super().predict(X, time=self._read_new(X).values[:, 0])

    def score(self, X, y, sample_weight=None):
        return super().score(X, y, sample_weight)


def without_flat_terms(fit):
    """A flat prior cannot be simulated from, so the joint test does without the intercept curve."""
    design = fit._state.design
    none = {"flat": design.flat[:0], "unpenalized": design.unpenalized[:0], "has_intercept": False}
    change_response(fit, design=design._replace(**none))
    restate(fit, rungs=[fit._state.top._replace(flat=np.zeros(0))])


def wrong_serial(fault):
    def corrupt(chain):
        if fault is glm.wrong_weights:
            chain.regression = glm.tripled(chain.regression)
        else:
            fault(chain.engine)

    return corrupt


SHARED = {"faults": FAULTS, "proper": {"fit_intercept": False}, "units": blocks}
GROUP = Entry(
    "group", lambda p, **o: SSLGroup(groups=labels(p), **o), simulate_group("gaussian"),
    convex_group("gaussian"), observe=linear.observe, gaussian=True, **SHARED,
)  # fmt: skip
GROUP_LOGISTIC = Entry(
    "group-binomial",
    lambda p, **o: SSLGroup(groups=labels(p), family="binomial" if p else "poisson", **o),
    simulate_group("binomial"), convex_group("binomial"), observe=glm.observe, **SHARED,
)  # fmt: skip
ADDITIVE = Entry(
    "additive", lambda p, **o: SSLAdditive(**o), simulate_additive, convex_additive,
    FAULTS, {"fit_intercept": False, "n_basis": 2}, linear.observe, gaussian=True, units=blocks,
)  # fmt: skip
VARYING = Entry(
    "varying", lambda p, **o: (SSLVaryingCoefficient if p else PlainVarying)(**o), simulate_varying,
    convex_varying, {name: wrong_serial(fault) for name, fault in FAULTS.items()}, {"n_basis": 2},
    linear.observe, gaussian=True, units=blocks, make_proper=without_flat_terms,
)  # fmt: skip
