"""The review's Table 1: SSL beside LASSO, SCAD and MCP over 500 replications. Needs skglm."""

from collections.abc import Callable
from typing import Any

import numpy as np
from skglm.datafits import Quadratic
from skglm.penalties import L1, SCAD, MCPenalty
from skglm.solvers import AndersonCD
from sklearn.model_selection import KFold

from benchmarks.common import mcc, replicate, short_run, show
from benchmarks.designs.linear import table1
from sslzoo import SSLRegressor

PENALTIES = {"LASSO": L1, "SCAD": lambda a: SCAD(a, 3.7), "MCP": lambda a: MCPenalty(a, 3.0)}


def path(X: np.ndarray, y: np.ndarray, penalty: Callable[..., Any], alphas: np.ndarray) -> Any:
    """Coefficients by penalty, from warm starts on standardised columns."""
    sd = X.std(axis=0)
    Z = np.asfortranarray((X - X.mean(axis=0)) / sd)
    solver = AndersonCD(fit_intercept=False, ws_strategy="fixpoint", tol=1e-3)
    return solver.path(Z, y - y.mean(), Quadratic(), penalty(alphas[0]), alphas)[1].T / sd


def cross_validated(X: np.ndarray, y: np.ndarray, penalty: Callable[..., Any]) -> np.ndarray:
    largest = np.abs((y - y.mean()) @ X / X.std(axis=0)).max() / len(y)
    alphas, loss = np.geomspace(largest, 0.03 * largest, 25), 0.0
    for train, test in KFold(5).split(X):
        fitted = path(X[train], y[train], penalty, alphas) @ (X[test] - X[train].mean(axis=0)).T
        loss += ((y[test] - y[train].mean() - fitted) ** 2).sum(axis=1)
    return path(X, y, penalty, alphas[: np.argmin(loss) + 1])[-1]


def one_replication(seed: int) -> list[dict[str, Any]]:
    data = table1(seed)
    X, y, beta, truth = data["X"], data["y"], data["beta"], data["beta"] != 0
    fit = SSLRegressor().fit(X, y)
    posterior = short_run(fit, seed).posterior
    mean, inclusion = (posterior[name].values.mean((0, 1)) for name in ("beta", "inclusion"))
    estimates = {"SSL mode": (fit.coef_, fit.support_), "SSL mean": (mean, inclusion > 0.5)}
    for name, penalty in PENALTIES.items():
        coef = cross_validated(X, y, penalty)
        estimates[name] = coef, coef != 0
    return [
        {
            "method": name,
            "MSE": np.mean((coef - beta) ** 2),
            "MPE": np.mean((X @ (coef - beta)) ** 2),
            "size": selected.sum(),
            "FPR": selected[~truth].mean(),
            "FNR": 1 - selected[truth].mean(),
            "MCC": mcc(selected, truth),
        }
        for name, (coef, selected) in estimates.items()
    ]


if __name__ == "__main__":
    show("Means over seeds 0-499", replicate(one_replication, 500), "method")
