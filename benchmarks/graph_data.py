"""Graphical, joint graphical and multivariate models on real data."""

import numpy as np
import pandas as pd
from scipy.stats import norm
from sklearn.linear_model import MultiTaskLassoCV
from sklearn.model_selection import KFold, train_test_split

from benchmarks.common import data_folder, one_thread, short_run, show, timed
from sslzoo import SSLGraphical, SSLJointGraphical, SSLMultivariate


def sachs(table: pd.DataFrame) -> None:
    Y, condition = table.drop(columns="condition"), table["condition"]
    train, test, known, held = train_test_split(Y, condition, stratify=condition, random_state=0)
    rows = []
    for name, model in {
        "one graph": SSLGraphical(),
        "fused": SSLJointGraphical(),
        "group": SSLJointGraphical(penalty="group"),
    }.items():
        fit, seconds = timed(model.fit(test, held).fit, train, known)
        pairs = np.triu(fit.support_.reshape(-1, 11, 11).any(axis=0)).sum()
        rows.append({"model": name, "pairs": pairs, "CPU s": seconds})
        rows[-1]["differential"] = np.triu(getattr(fit, "differential_", [[0]])).sum()
        rows[-1]["held-out log likelihood"] = fit.score(test, held)
    apart = [
        SSLGraphical().fit(train[known == label]).score_samples(test[held == label])
        for label in known.unique()
    ]
    rows.append({"model": "a graph each", "held-out log likelihood": np.concatenate(apart).mean()})
    show("sachs", rows)


def yeast(table: pd.DataFrame) -> None:
    rows = []
    for seed in range(3):
        X, X_new, Y, Y_new = train_test_split(
            table.iloc[:, 18:], table.iloc[:, :18], random_state=seed
        )
        fit, seconds = timed(SSLMultivariate().fit(X, Y).fit, X, Y)
        forecasts = {
            "mean of Y": Y.mean(),
            "mode": fit.predict(X_new),
            "posterior mean": fit.predict(X_new, posterior=short_run(fit, seed, draws=200)),
            "cv": SSLMultivariate(tune="cv", cv=KFold(5, shuffle=True, random_state=0))
            .fit(X, Y)
            .predict(X_new),
            "MultiTaskLassoCV": MultiTaskLassoCV(alphas=30).fit(X, Y).predict(X_new),
        }
        row = {name: np.mean((Y_new - x).to_numpy() ** 2) for name, x in forecasts.items()}
        sizes = {"coefficients": fit.support_.sum(), "edges": len(fit.edges()), "CPU s": seconds}
        rows.append({"data": "yeast"} | row | sizes)
    show("Held-out MSE over three splits", rows, "data")


def stocks(prices: pd.DataFrame, sectors: pd.DataFrame) -> None:
    returns = np.log(prices).diff().dropna()
    scores = norm.ppf(returns.rank() / (len(returns) + 1))  # unadjusted splits are wild outliers
    sector = sectors.set_index(sectors.columns[0]).iloc[:, 0][prices.columns].to_numpy()
    above = np.triu_indices(sector.size, 1)
    fit, seconds = timed(SSLGraphical().fit, scores)
    within, edges = (sector[:, None] == sector)[above], fit.support_[above]
    row = {
        "edges": edges.sum(),
        "within a sector": within[edges].mean(),
        "by chance": within.mean(),
    }
    show("Normal scores of 452 stocks' log returns", [row | {"CPU s": seconds}])


if __name__ == "__main__":
    one_thread()
    folder = data_folder()
    sachs(pd.read_csv(folder / "sachs.csv.gz"))
    yeast(pd.read_csv(folder / "yeast.csv.gz"))
    stocks(pd.read_csv(folder / "stock_prices.csv.gz"), pd.read_csv(folder / "stock_sectors.csv"))
