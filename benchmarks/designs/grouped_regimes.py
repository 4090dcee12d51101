"""Grouped problems from pure noise to fairly dense, and the group LASSO that they are set against.

The noise has sd 1. A real term's part of the mean has the sd t/√n, or with `unequal` effects from
a third to five thirds of that. The first n rows are for training, and the rest for testing.
"""

import warnings
from typing import NamedTuple

import numpy as np
from sklearn.model_selection import GroupKFold
from sklearn.preprocessing import SplineTransformer

# name: rows, terms, real terms, t. A term has about four degrees of freedom.
REGIMES = {
    "noise": (200, 100, 0, 0.0),
    "few": (200, 100, 3, 10.0),
    "faint": (200, 100, 8, 5.0),
    "many": (200, 100, 15, 10.0),
    "crowded": (200, 100, 22, 20.0),
    "all_real": (100, 5, 5, 4.5),
    "tall": (1000, 40, 12, 5.0),
}
TEST_ROWS = 1000

# From straight to two turns, on the unit interval.
_SHAPES = (
    lambda u: u,
    lambda u: np.sin(np.pi * u),
    lambda u: np.exp(3 * u),
    lambda u: np.sin(2 * np.pi * u),
)


class Problem(NamedTuple):
    X: np.ndarray
    y: np.ndarray  # of the training rows
    mean: np.ndarray
    active: np.ndarray  # by term
    groups: np.ndarray  # the term of each column
    rows: dict[str, np.ndarray]  # any times and subjects


def _columns(rng: np.random.Generator, n: int, p: int, rho: float) -> np.ndarray:
    X = rng.standard_normal((n + TEST_ROWS, p))
    for j in range(1, p):
        X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    return X


def problem(model: str, regime: str, seed: int, rho: float = 0.0, unequal: bool = False) -> Problem:
    """For the model "group", "additive" or "varying". Columns are AR(1) with correlation rho."""
    from scipy.special import ndtr

    n, n_terms, signals, t = REGIMES[regime]
    rng = np.random.default_rng(seed)
    groups = np.arange(n_terms)
    if model == "group":
        groups = groups.repeat(np.resize([3, 4, 5], n_terms))
    X = _columns(rng, n, groups.size, rho)
    noise = rng.standard_normal(n)
    rows = {}
    if model == "additive":
        X = ndtr(X)
    if model == "varying":
        rows = {"time": rng.random(len(X)), "subject": np.arange(len(X)) // 4}
        noise = np.sqrt(0.7) * noise + np.sqrt(0.3) * rng.standard_normal(n)[rows["subject"][:n]]
    real = rng.choice(n_terms, signals, replace=False)
    sizes = rng.permutation(np.linspace(1 / 3, 5 / 3, signals)) if unequal else np.ones(signals)
    mean = np.zeros(len(X))
    for k, g in enumerate(real):
        shape = _SHAPES[k % len(_SHAPES)]
        if model == "group":
            part = X[:, groups == g] @ rng.standard_normal(np.sum(groups == g))
        elif model == "additive":
            part = shape(X[:, g])
        else:
            part = X[:, g] * (shape(rows["time"]) if k % len(_SHAPES) else 1.0)
        mean += rng.choice([-1, 1]) * sizes[k] * t / np.sqrt(n) * (part - part.mean()) / part.std()
    return Problem(X, mean[:n] + noise, mean, np.isin(np.arange(n_terms), real), groups, rows)


def _peer_design(model: str, data: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Standardised columns, or an orthonormal cubic spline with four functions for each term."""
    n = data.y.size
    if model == "group":
        return (data.X - data.X[:n].mean(axis=0)) / data.X[:n].std(axis=0), np.bincount(data.groups)
    if model == "additive":
        spline = SplineTransformer(n_knots=3, include_bias=False, extrapolation="linear")
        blocks = [spline.fit(x[:n, None]).transform(x[:, None]) for x in data.X.T]
    else:
        in_time = SplineTransformer(n_knots=2).fit_transform(data.rows["time"][:, None])
        blocks = [in_time[:, 1:], *(x[:, None] * in_time for x in data.X.T)]
    blocks = [block - block[:n].mean(axis=0) for block in blocks]
    blocks = [x @ np.linalg.inv(np.linalg.qr(x[:n] / np.sqrt(n), mode="r")) for x in blocks]
    return np.hstack(blocks), np.array([block.shape[1] for block in blocks])


def group_lasso(model: str, data: Problem) -> np.ndarray:
    """The test rows' predictions by skglm's group LASSO, tuned by five-fold cross-validation."""
    from skglm import GroupLasso

    y = data.y
    n = y.size
    Z, sizes = _peer_design(model, data)
    scores = np.add.reduceat((Z[:n].T @ (y - y.mean()) / n) ** 2, sizes.cumsum() - sizes)
    penalties = np.sqrt(scores / sizes).max() * np.logspace(0, -2, 17)

    def path(train: np.ndarray, new: np.ndarray, penalties: np.ndarray) -> np.ndarray:
        centre = Z[train].mean(axis=0)
        columns = np.asfortranarray(Z[train] - centre)
        fit = GroupLasso(
            sizes.tolist(), weights=np.sqrt(sizes), tol=1e-3, fit_intercept=False, warm_start=True
        )
        response = y[train] - y[train].mean()
        coefs = [fit.set_params(alpha=x).fit(columns, response).coef_.copy() for x in penalties]
        return y[train].mean() + np.array(coefs) @ (new - centre).T

    units = data.rows.get("subject", np.arange(n))[:n]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Numba's advice on the layout of skglm's arrays
        loss = sum(
            ((path(train, Z[test], penalties) - y[test]) ** 2).sum(axis=1)
            for train, test in GroupKFold(5).split(y, groups=units)
        )
        return path(np.arange(n), Z[n:], penalties[: np.argmin(loss) + 1])[-1]
