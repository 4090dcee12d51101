"""The group, additive and varying-coefficient models beside a cross-validated group LASSO."""

import argparse
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import one_thread, short_run, show
from benchmarks.designs.grouped_regimes import REGIMES, Problem, group_lasso, problem
from sslzoo import SSLAdditive, SSLGroup, SSLVaryingCoefficient

MODELS = ("group", "additive", "varying")


def fitted(model: str, data: Problem, **options: Any) -> Any:
    n = data.y.size
    if model == "group":
        options["groups"] = data.groups
    kind = {"group": SSLGroup, "additive": SSLAdditive, "varying": SSLVaryingCoefficient}[model]
    return kind(**options).fit(data.X[:n], data.y, **{k: x[:n] for k, x in data.rows.items()})


def measure(model: str, regime: str, seed: int, **options: Any) -> dict[str, Any]:
    """Odd seeds have correlated columns, and every other pair of seeds has unequal effects."""
    data = problem(model, regime, seed, rho=0.7 * (seed % 2), unequal=bool(seed // 2 % 2))
    n = data.y.size
    fit = fitted(model, data, **options)
    new = {"time": data.rows["time"][n:]} if data.rows else {}
    predictions = {
        "group LASSO": group_lasso(model, data),
        "mode": fit.predict(data.X[n:], **new),
        "mean": fit.predict(data.X[n:], short_run(fit, seed, draws=100), **new),
    }
    selected = fit.group_support_ if model == "group" else fit.support_
    return (
        {"model": model, "regime": regime}
        | {name: np.mean((x - data.mean[n:]) ** 2) for name, x in predictions.items()}
        | {"found": selected[data.active].sum(), "false": selected[~data.active].sum()}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4, help="a multiple of 4")
    parser.add_argument("--lambda1", type=float, help="a fixed slab rate, in place of the default")
    given = parser.parse_args()
    one_thread()
    for model in MODELS:
        rows = [
            measure(model, regime, seed, lambda1=given.lambda1)
            for regime in REGIMES
            if regime != "noise"
            for seed in range(given.seeds)
        ]
        table = pd.DataFrame(rows).groupby(["model", "regime"], sort=False).mean().reset_index()
        for name in ("mode", "mean"):
            table[f"{name} / LASSO"] = table[name] / table["group LASSO"]
        show("Squared error of the mean response on new rows", table.to_dict("records"))
        noise = (problem(model, "noise", seed, rho=0.7 * (seed % 2)) for seed in range(10))
        empty = sum(not fitted(model, x, lambda1=given.lambda1).support_.any() for x in noise)
        print(f"Pure noise selects nothing on {empty} seeds of 10.", flush=True)


if __name__ == "__main__":
    main()
