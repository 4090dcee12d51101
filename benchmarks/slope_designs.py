"""False discovery rate and power of adaptive SLOPE with missing covariates."""

from typing import Any

import numpy as np

from benchmarks.common import default_run, one_thread, replicate, short_run, show, timed
from benchmarks.designs.regression import slope
from sslzoo import SSLSlope


def variant(seed: int, n: int = 100, p: int = 100, rho: float = 0.0, size: float = 3.0) -> Any:
    """The `slope` design with other shapes, AR(1) columns or weaker signals."""
    rng = np.random.default_rng(seed)
    root = np.linalg.cholesky(rho ** np.abs(np.subtract.outer(np.arange(p), np.arange(p))))
    X, beta = rng.standard_normal((n, p)) @ root.T / np.sqrt(n), np.zeros(p)
    beta[rng.choice(p, 10, replace=False)] = size * np.sqrt(2 * np.log(p))
    y = X @ beta + rng.standard_normal(n)
    gaps = rng.random(X.shape) < 0.1
    return {"X": np.where(gaps, np.nan, X), "X_complete": X, "y": y, "beta": beta}


VARIANTS = {
    "correlation 0.5": {"rho": 0.5},
    "correlation 0.8": {"rho": 0.8},
    "signals half as large": {"size": 1.5},
    "100 x 300": {"p": 300},
    "500 x 100": {"n": 500},
}


def one_seed(seed: int, name: str) -> list[dict[str, Any]]:
    data, rows = variant(seed, **VARIANTS[name]) if name in VARIANTS else slope(seed), []
    X, true = data["X_complete" if name == "complete" else "X"], data["beta"] != 0
    for solver in ("slobe", "saem"):
        fit, seconds = timed(SSLSlope(solver=solver, random_state=seed).fit, X, data["y"])
        row = {"design": name, "solver": solver, "power": fit.support_[true].mean()}
        row |= {"FDR": fit.support_[~true].sum() / max(fit.support_.sum(), 1), "sigma": fit.sigma_}
        row |= {"squared error": np.square(fit.coef_ - data["beta"]).sum()}
        rows.append(row | {"converged": fit.converged_, "CPU s": seconds})
    return rows


def chains() -> None:
    rows = []
    for seed in range(3):
        data = slope(seed)
        fit = SSLSlope().fit(data["X"], data["y"])
        short_run(fit, seed, draws=4)
        rows.append({"seed": seed} | default_run(fit, seed, beta=data["beta"] != 0, sigma=None))
    show("Default sample(): worst over σ and the true signals", rows)


if __name__ == "__main__":
    one_thread()
    chains()
    for name in ("slope", "complete", *VARIANTS):
        show("Seeds 0-99", replicate(one_seed, 100, name), ["design", "solver"])
