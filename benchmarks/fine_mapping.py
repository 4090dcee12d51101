"""Credible sets for simulated traits on real genotypes, beside susieR if it is installed."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score

from benchmarks.common import data_folder, one_thread, replicate, run_r, set_scores, show, timed
from benchmarks.designs.regimes import trait
from sslzoo import SSLRegressor

TRAITS = 100
SUSIE = """
time <- seconds(fit <- susie(X, y, L = 10))
sets <- lapply(fit$sets$cs, function(members) c(members, 0))
result <- c(time, fit$pip, coef(fit)[-1], unlist(sets))
"""


def ours(X: np.ndarray, y: np.ndarray, seed: int) -> tuple[Any, ...]:
    """The inclusion probabilities, the posterior mean, the sets, and whether a warning came."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = SSLRegressor().fit(pd.DataFrame(X), y)
        result = fit.sample(random_state=seed, n_jobs=1, progress=False)
    means = result.posterior.mean(("chain", "draw"))
    warned = any("not converged" in str(warning.message) for warning in caught)
    sets = list(fit.credible_sets(result)["members"])
    return means["inclusion"].values, means["beta"].values, sets, warned


def susie(X: np.ndarray, y: np.ndarray) -> tuple[tuple[Any, ...], float] | None:
    if (result := run_r("susieR", SUSIE, X=X, y=y)) is None:
        return None
    inclusion, mean, listed = np.split(np.array(result[1:]), [X.shape[1], 2 * X.shape[1]])
    parts = np.split(listed.astype(int), np.flatnonzero(listed == 0) + 1)[:-1]
    return (inclusion, mean, [part[:-1] - 1 for part in parts], False), result[0]


def one_trait(seed: int, X: np.ndarray) -> list[dict[str, Any]]:
    one_thread()
    data = trait(X, seed)
    y, beta = data["y"], data["beta"]
    rows = []
    for name, found in {"sslzoo": timed(ours, X, y, seed), "susieR": susie(X, y)}.items():
        if found is not None:
            (inclusion, mean, sets, warned), seconds = found
            error = np.var(X @ (mean - beta)) / np.var(X @ beta)
            rows.append(
                {"method": name, "sets": sets, "real": beta != 0, "inclusion": inclusion}
                | {"signal error": error, "warned": warned, "CPU s": seconds}
            )
    return rows


def pooled(results: list[dict[str, Any]]) -> list[dict[str, Any]]:
    rows = []
    for name, own in pd.DataFrame(results).groupby("method", sort=False):
        precision = average_precision_score(np.hstack(own["real"]), np.hstack(own["inclusion"]))
        rows.append(
            {"method": name, **set_scores(own["sets"], own["real"]), "precision": precision}
            | own[["signal error", "warned", "CPU s"]].mean().to_dict()
        )
    return rows


if __name__ == "__main__":
    genotypes = pd.read_csv(data_folder() / "genotypes_chr19.csv.gz").to_numpy(float)
    show(f"Seeds 0-{TRAITS - 1}", pooled(replicate(one_trait, TRAITS, genotypes)))
