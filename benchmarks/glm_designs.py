"""Logistic, Poisson and Cox models on simulated designs: accuracy, speed and mixing."""

from typing import Any

import numpy as np

from benchmarks.common import default_run, mcc, median_seconds, one_thread, run_r, show
from benchmarks.designs import regression
from sslzoo import SSLClassifier, SSLCox, SSLGeneralizedLinear

MODELS = {
    "logistic": (SSLClassifier(), "binomial"),
    "poisson": (SSLGeneralizedLinear(family="poisson"), "poisson"),
    "cox": (SSLCox(), "cox"),
}
# BhGLM leaves tuning to its user: six spike scales, by five-fold cross-validated deviance.
BHGLM = """
library(survival); family <- '{}'; colnames(X) <- paste0('x', seq_len(ncol(X)))
if (family == 'cox') y <- survival::Surv(y[, 1], y[, 2])
result <- seconds(for (s0 in c(0.005, 0.01, 0.02, 0.03, 0.04, 0.06))
    cv.bh(bmlasso(X, y, family = family, ss = c(s0, 0.5)), nfolds = 5, verbose = FALSE))
"""


def problem(name: str, seed: int) -> tuple[Any, Any, Any]:
    data = getattr(regression, name)(seed)
    y = np.column_stack([data["time"], data["event"]]) if name == "cox" else data["y"]
    return data["X"], y, data["beta"]


def main() -> None:
    one_thread()
    accuracy, speed, chains = [], [], []
    for name, (model, family) in MODELS.items():
        for seed in range(60):
            X, y, beta = problem(name, seed)
            model.fit(X, y)
            row = {"design": name, "seeds": "0-9" if seed < 10 else "10-59"}
            error = np.sum((model.coef_ - beta) ** 2)
            accuracy.append(row | {"MCC": mcc(model.support_, beta != 0), "squared error": error})
            if seed < 2:
                theirs = (run_r("BhGLM", BHGLM.format(family), X=X, y=y) or [np.nan])[0]
                speed.append(
                    {"design": name, "sslzoo": median_seconds(5, model.fit, X, y), "BhGLM": theirs}
                )
            if seed < 3:
                chains.append(
                    {"design": name, "seed": seed} | default_run(model, seed, beta=beta != 0)
                )
    show("The mode", accuracy, ["design", "seeds"])
    show("CPU seconds, seeds 0-1 (NaN: peer not installed)", speed, "design")
    show("Default sample(): worst over the true signals", chains)


if __name__ == "__main__":
    main()
