"""The review's illustration: four signals among twelve correlated columns, SSL beside LASSO."""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LassoCV, lasso_path
from sklearn.preprocessing import scale

from benchmarks.common import show
from benchmarks.designs.linear import toy
from sslzoo import SSLRegressor

# The settings of the figure: the data's own units, and a ladder that starts at the slab.
PAPER = {"lambda0": np.linspace(0.01, 60, 120), "lambda1": 0.01, "sigma": 1.0, "scale_y": False}


def main() -> None:
    data = toy(0)
    X, y, signal = scale(data["X"]), data["y"] - data["y"].mean(), data["beta"] != 0
    path = SSLRegressor(**PAPER).fit(X, y).path_
    alphas, lasso, _ = lasso_path(X, y, alphas=path.lambda0 / len(y), max_iter=10**6, tol=1e-10)
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
    for ax, title, label, rates, coef in (
        (panels[0], "spike-and-slab LASSO", "spike rate λ₀", path.lambda0, path.coef),
        (panels[1], "LASSO", "penalty λ", alphas * len(y), lasso.T),
    ):
        nulls = ax.plot(rates, coef[:, ~signal], color="0.6", lw=1)
        signals = ax.plot(rates, coef[:, signal], color="tab:blue")
        truth = ax.axhline(1.3, color="black", ls=":", lw=1)
        ax.set(title=title, xlabel=label)
    panels[0].set_ylabel("coefficient")
    panels[1].legend([signals[0], nulls[0], truth], ["signal", "null", "true value"])
    figure.savefig("paths.png", dpi=90)

    rows = []
    models = {f"SSL {o}": SSLRegressor(**o) for o in ({}, {"b": 12}, {"lambda1": 1})}
    models["LassoCV"] = LassoCV(max_iter=100_000)
    for seed in range(100):
        data = toy(seed)
        for name, model in models.items():
            selected = model.fit(data["X"], data["y"]).coef_ != 0
            rows.append({"method": name, "size": selected.sum(), "exact": all(selected == signal)})
    show("Saved paths.png. Over seeds 0-99", rows, "method")


if __name__ == "__main__":
    main()
