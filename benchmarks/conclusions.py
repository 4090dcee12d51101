"""The coverage of credible sets, and the false discovery rate of `select`, on simulated designs."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import one_thread, replicate, set_scores, short_run, show
from benchmarks.designs import linear, regimes, regression
from benchmarks.slope_designs import variant
from sslzoo import SSLClassifier, SSLCox, SSLRegressor, SSLSlope

DESIGNS = {
    "table1": (linear.table1, SSLRegressor, 100),
    "logistic": (regression.logistic, SSLClassifier, 30),
    "cox": (regression.cox, SSLCox, 30),
}


def sets_of(seed: int, name: str) -> list[dict[str, Any]]:
    design, estimator, _ = DESIGNS[name]
    data = design(seed)
    y = data["y"] if "y" in data else np.column_stack([data["time"], data["event"]])
    fit = estimator().fit(pd.DataFrame(data["X"]), y)
    sets = fit.credible_sets(short_run(fit, seed))
    return [{"sets": list(sets["members"]), "real": data["beta"] != 0}]


def rates(chosen: Any, beta: np.ndarray) -> dict[str, float]:
    real = beta[chosen] != 0
    return {"FDR": np.sum(~real) / max(real.size, 1), "power": real.sum() / np.count_nonzero(beta)}


def selected(X: np.ndarray, y: np.ndarray, seed: int) -> list[Any]:
    with warnings.catch_warnings(action="ignore"):
        fit = SSLRegressor().fit(pd.DataFrame(X), y)
    return fit.select(short_run(fit, seed), fdr=0.1)


def in_regime(seed: int, regime: str, rho: float) -> list[dict[str, Any]]:
    n, p, signals, t = regimes.REGIMES[regime]
    rng = np.random.default_rng(seed)
    X = regimes.columns(rng, n, p, rho)
    beta = regimes.t_values(rng, p, signals, t, False) / np.sqrt(n)
    y = X @ beta + rng.standard_normal(n)
    return [{"regime": regime, "correlation": rho} | rates(selected(X, y, seed), beta)]


def beside_slope(seed: int) -> list[dict[str, Any]]:
    """SLOPE's design at correlation 0.8, with no missing cells."""
    data = variant(seed, rho=0.8)
    X, y, beta = data["X_complete"], data["y"], data["beta"]
    with warnings.catch_warnings(action="ignore"):
        slope = SSLSlope(fdr=0.1, random_state=seed).fit(X, y).support_
    lists = {"select": selected(X, y, seed), "SSLSlope": slope}
    return [{"method": name} | rates(chosen, beta) for name, chosen in lists.items()]


if __name__ == "__main__":
    one_thread()
    rows = []
    for name, (_, _, seeds) in DESIGNS.items():
        found = pd.DataFrame(replicate(sets_of, seeds, name))
        rows.append({"design": name, "seeds": seeds} | set_scores(found["sets"], found["real"]))
    show("95% credible sets", rows)
    cases = [(name, rho) for name in regimes.REGIMES if name != "noise" for rho in (0.0, 0.8)]
    rows = [row for case in cases for row in replicate(in_regime, 30, *case)]
    show("select(fdr=0.1), seeds 0-29", rows, ["regime", "correlation"])
    show("Seeds 0-99", replicate(beside_slope, 100), "method")
