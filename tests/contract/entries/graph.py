from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import minimize
from sklearn.covariance import graphical_lasso
from sklearn.linear_model import Lasso

from sslzoo import SSLGraphical, SSLJointGraphical, SSLMultivariate
from tests.contract.entry import (
    Data,
    Entry,
    restate,
    three_signals,
    wrong_slab_rate,
    wrong_theta_prior,
)
from tests.helpers import correlated, gaussian_rows


def three_edges(p, strength):
    omega = np.eye(p)
    omega[[0, 1, 3], [1, 2, 4]] = omega[[1, 2, 4], [0, 1, 3]] = strength * np.array(
        [0.6, -0.5, 0.6]
    )
    return omega


def above(matrices):
    """The entries above the diagonal, with a pair's classes next to each other."""
    return matrices[..., *np.triu_indices(matrices.shape[-1], 1)].T.ravel()


def simulate(rng, n, p, strength):
    omega = three_edges(p, strength)
    return Data(3 + gaussian_rows(rng, n, omega), None, above(omega) != 0)


def simulate_classes(rng, n, p, strength):
    omega, classes = np.stack([three_edges(p, strength)] * 2), 1 * (np.arange(n) % 5 < 2)
    omega[1, 3:, 3:] = np.eye(p - 3)
    rows = np.where(classes[:, None], *(gaussian_rows(rng, n, omega[g]) + g for g in (1, 0)))
    return Data(rows, classes, above(omega) != 0)


def simulate_responses(rng, n, p, strength):
    X, beta = correlated(rng, n, p), three_signals(p, strength)
    B = np.array([beta, np.roll(beta, 1), 0 * beta])
    noise = gaussian_rows(rng, n, three_edges(5, strength)[[0, 1, 3]][:, [0, 1, 3]])
    return Data(X, 2 + X @ B.T + noise, B.ravel() != 0)


def convex(data):
    rate, plain = 0.15 * len(data.X), {"diagonal_rate": 0, "standardize": False}
    ours = SSLGraphical(lambda0=rate, lambda1=rate, **plain).fit(data.X)
    S = np.cov(data.X.T, bias=True)
    return ours.precision_, graphical_lasso(S, 0.15, tol=1e-10, enet_tol=1e-12)[1]


def convex_joint(penalty, data):
    """Danaher, Wang and Witten's (2014) objective for two classes, solved by SciPy."""
    Y, rate, tie, (i, j) = data.X[:, :5], 9.0, 4.5, np.triu_indices(5, 1)
    parts = [Y[data.y == g] for g in (0, 1)]
    n, S = np.array([len(x) for x in parts]), np.array([np.cov(x.T, bias=True) for x in parts])

    def matrices(x):
        omega = np.eye(5) * x[:10].reshape(2, 1, 5)
        omega[:, i, j] = omega[:, j, i] = x[10:].reshape(2, 10)
        return omega

    def objective(x, smoothing):
        omega = matrices(x)
        if np.linalg.eigvalsh(omega).min() <= 0:
            return 1e6, 0 * x
        w, slope = omega[:, i, j], n[:, None, None] * (S - np.linalg.inv(omega))
        apart = (w - w[::-1]) if penalty == "fused" else w
        size = np.hypot(w, smoothing)
        spread = np.sqrt((apart**2).sum(axis=0) / (1 + (penalty == "fused")) + smoothing**2)
        value = n @ ((S * omega).sum(axis=(1, 2)) - np.linalg.slogdet(omega)[1]) / 2
        pull = slope[:, i, j] + rate * w / size + tie * apart / spread
        value += rate * size.sum() + tie * spread.sum()
        return value, np.append(np.einsum("gii->gi", slope) / 2, pull)

    x = np.append(np.ones(10), np.zeros(20))
    for smoothing in 10.0 ** -np.arange(1, 8):  # |w| is approached by √(w² + smoothing²)
        x = minimize(objective, x, (smoothing,), jac=True, options={"gtol": 1e-9}).x
    plain = {"diagonal_rate": 0, "standardize": False, "coupling": tie / rate}
    ours = SSLJointGraphical(penalty=penalty, lambda0=rate, lambda1=rate, **plain).fit(Y, data.y)
    return ours.precision_, matrices(x * (np.abs(x) > 5e-6))


def convex_responses(data):
    """Given Ω, B is a LASSO on the whitened and stacked responses."""
    rates = {"lambda0": 20.0, "lambda1": 20.0, "edge_lambda0": 9.0, "edge_lambda1": 9.0}
    ours = SSLMultivariate(standardize=False, scale_y=False, **rates).fit(data.X, data.y)
    X, Y = data.X - data.X.mean(axis=0), data.y - data.y.mean(axis=0)
    root, n = np.linalg.cholesky(ours.precision_), len(X)
    lasso = Lasso(alpha=20.0 / Y.size, fit_intercept=False, tol=1e-12)
    B = lasso.fit(np.kron(root.T, X), (Y @ root).T.ravel()).coef_.reshape(3, -1)
    S = np.cov((Y - X @ B.T).T, bias=True) + 2 * ours.diagonal_rate / n * np.eye(3)
    omega = graphical_lasso(S, 9.0 / n, tol=1e-10, enet_tol=1e-12)[1]
    return np.append(ours.coef_, ours.precision_), np.append(B, omega)


def draw_precision(rng, prior, p, count):
    """The truncated prior, by rejection of θ together with Ω. Two classes at most."""
    size, (i, j), tries = prior.n_classes, np.triu_indices(p, 1), 40 * count
    theta, phi = rng.beta(prior.a, prior.b, (tries, 1)), rng.random((tries, 1))
    present = rng.random((tries, i.size)) < theta
    differs = present & (rng.random(present.shape) < phi) & (size > 1)
    w, waiting = np.zeros((*present.shape, size)), np.ones(present.shape, dtype=bool)
    while waiting.any():  # each pair given its state, by rejection on the tie
        free, shape = differs[waiting, None], (waiting.sum(), size)
        slab = present[waiting, None] & (~free | (rng.random(shape) < 0.5))
        new = rng.laplace(size=shape) / np.where(slab, prior.lambda1, prior.lambda0)
        narrow = prior.fused & (present & ~differs)[waiting]
        tie = prior.coupling * np.where(narrow, prior.lambda0, prior.lambda1)
        apart = np.ptp(new, axis=1) if prior.fused else np.linalg.norm(new, axis=1)
        w[waiting] = new
        waiting[waiting.copy()] = rng.exponential(size=len(new)) < tie * apart
    omega = np.eye(p) * rng.exponential(1 / prior.diagonal, (tries, size, 1, p))
    omega[..., i, j] = omega[..., j, i] = w.swapaxes(1, 2)
    kept = np.flatnonzero(np.linalg.eigvalsh(omega).min(axis=(1, 2)) > 0)[:count]
    assert kept.size == count
    return omega[kept], theta[kept, 0], phi[kept, 0]


def prior_draws(fit, arguments, count):
    rng, codes = np.random.default_rng(0), fit._state.data.codes
    omega, theta, phi = draw_precision(rng, fit._state.network.prior.at(fit.lambda0_), 5, count)
    noise = rng.standard_normal((count, codes.size, 5, 1))
    y = np.linalg.solve(np.linalg.cholesky(omega, upper=True)[:, codes], noise)[..., 0]
    sites = {"precision": fit._state.network.public(omega), "theta": theta, "y": y}
    return sites | ({"phi": phi} if codes.any() else {})


def prior_responses(fit, arguments, count):
    rng, X = np.random.default_rng(0), arguments["X"]
    omega, edge_theta, _ = draw_precision(
        rng, fit._state.network.prior.at(fit.edge_lambda0_), 3, count
    )
    theta, shape = rng.beta(arguments["a"], arguments["b"], count), (count, 3, X.shape[1])
    slab = rng.random(shape) < theta[:, None, None]
    rates = arguments["lambda1"] * arguments["lambda1_factors"]
    beta = rng.laplace(size=shape) / np.where(slab, rates[:, None], fit.lambda0_)
    root = np.linalg.cholesky(omega[:, 0], upper=True)
    y = beta @ X.T + np.linalg.solve(root, rng.standard_normal((count, 3, len(X))))
    return {
        "beta": beta,
        "theta": theta,
        "precision": omega[:, 0],
        "edge_theta": edge_theta,
        "y": y,
    }


def observe(fit, y):
    restate(fit, data=fit._state.data._replace(rows=y))


def observe_responses(fit, y):
    restate(fit, scaled=fit._state.scaled._replace(y=y))


def wrong_degrees_of_freedom(chain):
    chain.problem = chain.problem._replace(dof=1.3 * chain.problem.dof)


def wrong_normaliser(chain):
    absent, shared, differential = chain.prior.log_norms
    chain.prior = chain.prior._replace(log_norms=(absent, shared - 2.0, differential))


GRAPHICAL = Entry(
    name="graphical",
    make=lambda p, **options: SSLGraphical(**options),
    simulate=simulate,
    convex=convex,
    faults={"diagonal": wrong_degrees_of_freedom, "theta": wrong_theta_prior},
    proper={"fit_intercept": False, "lambda1": 1.0, "b": 2.0},
    observe=observe,
    relative=True,
    sparse=("edges",),
    natural=("pivots",),
    scores=lambda fit, data: fit.score_samples(data.X),
    selection=lambda fit: above(fit.support_),
    predictive=lambda fit, result, new: fit.sample_predictive(result, len(new.X)),
    prior_draws=prior_draws,
    widths=(20, 150),
)

_NEED_CLASSES = (
    "check_fit_score_takes_y",
    "check_methods_sample_order_invariance",
    "check_methods_subset_invariance",
    "check_n_features_in_after_fitting",
)
FUSED, GROUPED = (
    replace(
        GRAPHICAL,
        name=f"joint-{penalty}",
        make=lambda p, penalty=penalty, **o: SSLJointGraphical(penalty=penalty, **o),
        simulate=simulate_classes,
        convex=partial(convex_joint, penalty),
        faults={"diagonal": wrong_degrees_of_freedom, "state": wrong_normaliser},
        units=lambda fit, mode: np.arange(mode.size).reshape(mode.shape).T,
        scores=lambda fit, data: fit.score_samples(data.X, data.y),
        predictive=lambda fit, result, new: fit.sample_predictive(result, new.y),
        false_alarms=1,
        expected_failures=dict.fromkeys(_NEED_CLASSES, "fit and the scores take classes, not y."),
    )
    for penalty in ("fused", "group")
)

MULTIVARIATE = Entry(
    name="multivariate",
    make=lambda p, **options: SSLMultivariate(**options),
    simulate=simulate_responses,
    convex=convex_responses,
    faults={"beta": wrong_slab_rate, "edges": lambda chain: wrong_theta_prior(chain.graph)},
    proper={"fit_intercept": False, "edge_lambda0": 8.0, "edge_lambda1": 1.5},
    observe=observe_responses,
    gaussian=True,
    sparse=("beta", "edges"),
    natural=("pivots",),
    selection=lambda fit: fit.support_.ravel(),
    prior_draws=prior_responses,
    expected_failures={
        "check_sample_weight_equivalence_on_dense_data": "It passes y by name, and ours is Y."
    },
)
TWO_WAY = replace(
    MULTIVARIATE, name="multivariate-full", make=lambda p, **o: SSLMultivariate(ladder="full", **o)
)
