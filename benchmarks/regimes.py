"""The defaults from very sparse to fairly dense problems, beside a cross-validated LASSO."""

import argparse
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.linear_model import LassoCV

from benchmarks.common import run_r, short_run, show
from benchmarks.designs import regimes
from sslzoo import SSLClassifier, SSLCox, SSLGeneralizedLinear, SSLRegressor

ESTIMATORS = {
    "linear": SSLRegressor,
    "logistic": SSLClassifier,
    "poisson": partial(SSLGeneralizedLinear, family="poisson"),
    "cox": SSLCox,
}
GLMNET = """
if (is.matrix(y)) colnames(y) <- c('time', 'status')
fit <- cv.glmnet(X, y, family = '{}', foldid = rep_len(1:5, nrow(X)), nlambda = 40)
result <- tail(as.numeric(coef(fit, s = 'lambda.min')), ncol(X))
"""
FIFTHS = np.linspace(0, 1, 6)


def lasso(family: str, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The coefficients by five-fold cross-validation; NaN if glmnet is needed and missing."""
    if family == "linear":
        with warnings.catch_warnings(action="ignore"):
            return LassoCV().fit(X, y).coef_
    code = GLMNET.format("binomial" if family == "logistic" else family)
    return np.array(run_r("glmnet", code, X=X, y=y) or np.nan)


def seeds_for(family: str, regime: str, linear: int, others: int) -> int:
    """A tall problem takes the other families' samplers far longer than the rest."""
    if family == "linear":
        return linear
    return 1 if regime == "tall" else others


def one_problem(family: str, regime: str, variant: str, seed: int) -> dict[str, Any]:
    data = regimes.problem(family, regime, variant, seed)
    X, y, beta = data["X"], data["y"], data["beta"]
    fit = ESTIMATORS[family]().fit(X, y)
    posterior = short_run(fit, seed, draws=500 if family == "linear" else 150).posterior
    mean, inclusion = (posterior[name].values.mean((0, 1)) for name in ("beta", "inclusion"))
    estimates = {"mode": fit.coef_.ravel(), "mean": mean, "LASSO": lasso(family, X, y)}
    return {
        "family": family,
        "regime": regime,
        "variant": variant,
        **{name: np.sum((coef - beta) ** 2) for name, coef in estimates.items()},
        "found": fit.support_[beta != 0].sum() / max(np.count_nonzero(beta), 1),
        "false": fit.support_[beta == 0].sum(),
        "inclusion": inclusion,
        "real": beta != 0,
    }


def error_ratios(results: pd.DataFrame, by: list[str]) -> list[dict[str, Any]]:
    """The mean squared errors of the mode and the posterior mean, over the LASSO's."""
    numbers = ["LASSO", "mode", "mean", "found", "false"]
    table = results[results.regime != "noise"].groupby(by, sort=False)[numbers].mean()
    table[["mode", "mean"]] = table[["mode", "mean"]].div(table["LASSO"], axis=0)
    return table.reset_index().to_dict("records")


def calibration(results: pd.DataFrame) -> pd.DataFrame:
    """For each family and fifth, the mean inclusion probability and the share that is real."""
    columns = results[["family", "inclusion", "real"]].explode(["inclusion", "real"])
    columns = columns.astype({"inclusion": float, "real": float})
    columns["fifth"] = np.digitize(columns.inclusion, FIFTHS[1:-1])
    groups = columns.groupby(["family", "fifth"])
    return groups.mean().assign(columns=groups.size()).reset_index()


def plot_calibration(table: pd.DataFrame, path: Path) -> None:
    from matplotlib.figure import Figure

    ax = Figure(figsize=(4.6, 4.4), layout="constrained").subplots()
    ax.fill_between(FIFTHS, FIFTHS - 0.15, FIFTHS + 0.15, color="0.92", label="within 0.15")
    ax.plot(FIFTHS, FIFTHS, color="0.5", linewidth=1)
    for family, rows in table.groupby("family"):
        ax.plot(rows.inclusion, rows.real, marker="o", label=family)
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="inclusion probability", ylabel="share that is real")
    ax.legend(frameon=False)
    ax.figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", default=list(ESTIMATORS), choices=ESTIMATORS)
    parser.add_argument("--seeds", nargs=2, type=int, default=(10, 2), help="linear, and others")
    parser.add_argument("--figure", type=Path, help="where to save the calibration plot")
    args = parser.parse_args()
    # Each variant has seeds of its own, so that pooling them averages independent problems.
    jobs = [
        delayed(one_problem)(family, regime, variant, 100 * v + seed)
        for family in args.families
        for regime in regimes.REGIMES
        for v, variant in enumerate(regimes.VARIANTS)
        for seed in range(seeds_for(family, regime, *args.seeds))
    ]
    results = pd.DataFrame(Parallel(n_jobs=-1)(jobs))
    for by in (["family", "regime", "variant"], ["family", "regime"]):
        show("Squared error: the LASSO's, and ours over it", error_ratios(results, by))
    table = calibration(results)
    show("Inclusion probabilities, by fifths", table.to_dict("records"))
    if args.figure:
        plot_calibration(table, args.figure)


if __name__ == "__main__":
    main()
