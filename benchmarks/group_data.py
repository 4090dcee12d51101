"""Held-out error of the grouped models beside a cross-validated LASSO, on five real data sets."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LassoCV
from sklearn.model_selection import GroupKFold, GroupShuffleSplit
from sklearn.preprocessing import StandardScaler

from benchmarks.common import data_folder, one_thread, short_run, show
from sslzoo import SSLAdditive, SSLGroup, SSLVaryingCoefficient


def lasso(X: Any, y: Any, units: Any, train: Any, test: Any, time: Any = None) -> np.ndarray:
    """With a time, the LASSO gets a cubic in it as further columns."""
    if time is not None:
        X = np.column_stack([X, np.vander(time - time.mean(), 4)[:, :3]])
    Z, folds = (
        StandardScaler().fit(X[train]).transform(X),
        GroupKFold(5).split(train, groups=units[train]),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its smallest penalties do not converge
        return LassoCV(cv=list(folds)).fit(Z[train], y[train]).predict(Z[test])


def compare(name: str, model: Any, X: Any, y: Any, splits: int, **rows: Any) -> Iterator[Any]:
    X, y = np.asarray(X, dtype=float), np.asarray(y)
    rows = {key: np.asarray(values) for key, values in rows.items()}
    units = rows.get("subject", np.arange(len(y)))
    splitter = GroupShuffleSplit(splits, test_size=0.25, random_state=0)
    for seed, (train, test) in enumerate(splitter.split(X, groups=units)):
        seen, new = ({key: x[part] for key, x in rows.items()} for part in (train, test))
        fit = model.set_params(tune="last").fit(X[train], y[train], **seen)
        predictions = {
            "mean of y": y[train].mean(),
            "last rung": fit.predict(X[test], **new),
            "posterior mean": fit.predict(X[test], short_run(fit, seed, draws=200), **new),
        }
        if len(y) < 5000:  # on more rows than that, its group LASSO paths take many minutes
            fit = model.set_params(tune="cv").fit(X[train], y[train], **seen)
            predictions["tune=cv"] = fit.predict(X[test], **new)
        predictions["LassoCV"] = lasso(X, y, units, train, test, rows.get("time"))
        errors = {key: np.mean((y[test] - x) ** 2) for key, x in predictions.items()}
        yield {"data": name, "splits": splits} | errors


def main() -> None:
    one_thread()
    folder = data_folder()
    for name, first in (("birthwt", 2), ("bardet", 1)):
        table = pd.read_csv(folder / f"{name}.csv")
        model = SSLGroup(groups=[column.split("__")[0] for column in table.columns[first:]])
        for standardize in (True, False):
            model.set_params(standardize=standardize)
            rows = compare(name, model, table.iloc[:, first:], table.iloc[:, 0], 20)
            show(f"SSLGroup(standardize={standardize})", rows, "data")
    table = pd.read_csv(folder / "scheetz_200.csv")
    show(
        "SSLAdditive",
        compare("scheetz_200", SSLAdditive(), table.iloc[:, 1:], table.iloc[:, 0], 10),
        "data",
    )
    for name, splits in (("cd4.csv", 10), ("yeast_long.csv.gz", 1)):
        table = pd.read_csv(folder / name)
        y, subject, time = (table.iloc[:, j] for j in range(3))
        rows = compare(
            name, SSLVaryingCoefficient(), table.iloc[:, 3:], y, splits, time=time, subject=subject
        )
        show("SSLVaryingCoefficient, split by subject", rows, "data")


if __name__ == "__main__":
    main()
