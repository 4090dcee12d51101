"""The review's Table 2: test error on the Scheetz eye data, and the same on riboflavin."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LassoCV
from sklearn.preprocessing import StandardScaler

from benchmarks.common import data_folder, replicate, short_run, show
from sslzoo import SSLRegressor


def one_split(seed: int, X: np.ndarray, y: np.ndarray, n_test: int) -> list[dict[str, Any]]:
    test, train = np.split(np.random.default_rng(seed).permutation(len(y)), [n_test])
    last, tuned = (SSLRegressor(tune=tune).fit(X[train], y[train]) for tune in ("last", "cv"))
    posterior = short_run(last, seed, draws=400)
    inclusion = posterior.posterior["inclusion"].values.mean(axis=(0, 1))
    Z = StandardScaler().fit(X[train]).transform(X)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its smallest penalties do not converge
        lasso = LassoCV().fit(Z[train], y[train])
    results = {
        "last rung": (last.predict(X[test]), last.support_),
        "tune=cv": (tuned.predict(X[test]), tuned.support_),
        "posterior mean": (last.predict(X[test], posterior=posterior), inclusion > 0.5),
        "LassoCV": (lasso.predict(Z[test]), lasso.coef_ != 0),
    }
    return [
        {"method": name, "test MSE": np.mean((fitted - y[test]) ** 2), "size": selected.sum()}
        for name, (fitted, selected) in results.items()
    ]


def main() -> None:
    folder = data_folder()
    for name, n_test in (("scheetz_18975", 30), ("riboflavin", 18)):
        values = pd.read_csv(folder / f"{name}.csv.gz").to_numpy()
        y, X = values[:, 0], values[:, 1:]
        X = X[:, np.sort(np.argsort(-X.var(axis=0))[:10_000])]
        show(f"{name}, 100 splits", replicate(one_split, 100, X, y, n_test), "method")


if __name__ == "__main__":
    main()
