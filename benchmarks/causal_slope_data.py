"""Treatment effects, and SLOPE with missing covariates, on real data."""

import warnings

import numpy as np
import pandas as pd
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LassoCV
from sklearn.model_selection import ShuffleSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.causal_designs import double_selection
from benchmarks.common import data_folder, one_thread, show
from sslzoo import SSLCausal, SSLSlope


def effect(name: str, table: pd.DataFrame) -> None:
    X, y, treatment = table.iloc[:, 2:], table.iloc[:, 0], table.iloc[:, 1]
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = SSLCausal().fit(X, y, treatment=treatment)
        ate = fit.summary(fit.sample(random_state=0, progress=False)).loc["ate"]
    with warnings.catch_warnings(action="ignore"):
        peer = double_selection(
            StandardScaler().fit_transform(X), y.to_numpy(), treatment.to_numpy()
        )
    ends = ["mean", "lower", "upper"]
    rows = [
        {"method": "SSLCausal", **ate[ends]},
        {"method": "double selection", **dict(zip(ends, peer, strict=True))},
    ]
    show(name, rows)
    print("favoured:", *X.columns[fit.favoured_], *(f"\n{w.message}" for w in caught))


def ozone(table: pd.DataFrame) -> None:
    table = table.select_dtypes("number").dropna(subset="maxO3")
    X, y, row = table.iloc[:, 1:], table.iloc[:, 0], {}
    for name, model in {
        "SSLSlope": SSLSlope(),
        "saem": SSLSlope(solver="saem", random_state=0),
        "means and LassoCV": make_pipeline(
            SimpleImputer(), StandardScaler(), LassoCV(max_iter=10**5)
        ),
    }.items():
        splits = ShuffleSplit(50, test_size=0.25, random_state=0)
        row[name] = -cross_val_score(
            model, X, y, cv=splits, scoring="neg_mean_squared_error"
        ).mean()
    show("ozone_missing: held-out MSE", [row | {"mean of y": np.var(y)}])
    print("selected:", *X.columns[SSLSlope().fit(X, y).support_])


if __name__ == "__main__":
    one_thread()
    folder = data_folder()
    for name in ("lalonde_nsw", "growth"):
        effect(name, pd.read_csv(folder / f"{name}.csv"))
    ozone(pd.read_csv(folder / "ozone_missing.csv"))
