"""Held-out deviance of tune="cv" beside glmnet's cross-validated LASSO, on three real data sets."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy
from sklearn.model_selection import StratifiedShuffleSplit

from benchmarks.common import data_folder, one_thread, run_r, show
from sslzoo import SSLClassifier, SSLCox, SSLGeneralizedLinear
from sslzoo.regression.likelihoods.risk_sets import partial_likelihood, risk_sets

GLMNET = """
family <- '{}'; set.seed(1)
if (family == 'cox') y <- survival::Surv(y[, 1], y[, 2])
least <- if (family == 'poisson') 1e-4 else 0.02
result <- apply(training + 1, 1, function(rows) predict(
    cv.glmnet(X[rows, ], y[rows], family = family, nfolds = 5, lambda.min.ratio = least),
    X, s = 'lambda.min'))
"""


def deviance(family: str, y: np.ndarray, eta: np.ndarray) -> float:
    """The mean deviance of the rows; for the Cox model, of their own partial likelihood."""
    if family == "binomial":
        return 2 * np.mean(np.logaddexp(0, eta) - y * eta)
    if family == "poisson":
        return 2 * np.mean(xlogy(y, y) - y * eta - y + np.exp(eta))
    sets = risk_sets(y[:, 0], np.zeros(len(y), dtype=int), True)
    return -2 * partial_likelihood(sets, y[:, 1].copy(), np.ones(len(y)), eta)[0] / len(y)


def compare(
    name: str, family: str, model: Any, X: Any, y: Any, splits: int
) -> list[dict[str, Any]]:
    splitter = StratifiedShuffleSplit(splits, test_size=0.25, random_state=0)
    pairs, rows = list(splitter.split(X, y[:, 1] if family == "cox" else y > 0)), []
    training = np.array([train for train, _ in pairs])
    theirs = run_r("glmnet", GLMNET.format(family), X=X, y=y, training=training)
    theirs = np.reshape(theirs or np.full(splits * len(X), np.nan), (splits, -1))
    for (train, test), eta in zip(pairs, theirs, strict=True):
        row: dict[str, Any] = {"data": name, "splits": splits}
        for tune in ("last", "cv"):
            fit = model.set_params(tune=tune).fit(X[train], y[train])
            row[tune] = deviance(family, y[test], X[test] @ fit.coef_.ravel() + fit.intercept_)
        rows.append(row | {"cv.glmnet": deviance(family, y[test], eta[test])})
    return rows


def main() -> None:
    one_thread()
    folder = data_folder()
    colon, nmes, nki = (
        pd.read_csv(folder / name).to_numpy(float)
        for name in ("colon.csv.gz", "nmes1988.csv", "nki70.csv")
    )
    rows = compare("colon", "binomial", SSLClassifier(), np.log(colon[:, 1:]), colon[:, 0], 100)
    rows += compare(
        "nmes1988", "poisson", SSLGeneralizedLinear(family="poisson"), nmes[:, 6:], nmes[:, 0], 5
    )
    rows += compare("nki70", "cox", SSLCox(), nki[:, 2:], nki[:, :2], 30)
    show("Mean held-out deviance, a quarter of the rows held out", rows, "data")


if __name__ == "__main__":
    main()
