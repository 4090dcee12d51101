"""Accuracy of the linear mode and posterior mean, and their independence of units."""

import numpy as np

from benchmarks.common import mcc, one_thread, show
from benchmarks.designs.linear import table1
from sslzoo import SSLRegressor


def selection(X: np.ndarray, y: np.ndarray) -> list[int]:
    return np.flatnonzero(SSLRegressor().fit(X, y).support_).tolist()


def main() -> None:
    one_thread()
    accuracy, robustness = [], []
    for seed in range(100):
        data, rng = table1(seed), np.random.default_rng(10_000 + seed)
        X, y, beta = data["X"], data["y"], data["beta"]
        fit = SSLRegressor().fit(X, y)
        posterior = fit.sample(random_state=seed, progress=False).posterior
        mean, inclusion = (posterior[name].values.mean((0, 1)) for name in ("beta", "inclusion"))
        for name, coef, selected in (
            ("mode", fit.coef_, fit.support_),
            ("mean", mean, inclusion > 0.5),
        ):
            error = np.mean((coef - beta) ** 2)
            accuracy.append({"estimate": name, "MSE": error, "MCC": mcc(selected, beta != 0)})

        changed = [
            (X, y * 1e6),
            (X, y * 1e-6),
            (X, y + 1e6),
            (X * 10 ** rng.uniform(-6, 6, 1000), y),
        ]
        Z, noise = rng.standard_normal((100, 1000)), rng.standard_normal(100)
        found = selection(Z, Z[:, :5] @ [100, 10, 1, 1, 1] + 0.5 * noise)
        robustness.append(
            {
                "same in other units": all(selection(*c) == selection(X, y) for c in changed),
                "selected from noise": len(selection(Z, noise)),
                "all of (100, 10, 1, 1, 1) found": set(found) >= set(range(5)),
            }
        )
    show("table1, seeds 0-99; the mean selects by inclusion > 0.5", accuracy, "estimate")
    show("Means over 100 seeds", [{k: np.mean([r[k] for r in robustness]) for k in robustness[0]}])


if __name__ == "__main__":
    main()
