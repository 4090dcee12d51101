"""Coverage and width of 95% intervals from debiasing, Gibbs and the bootstrap."""

from typing import Any

import numpy as np

from benchmarks.common import replicate, short_run, show
from benchmarks.designs.linear import table1
from sslzoo import SSLRegressor

# The six signals, six nulls beside them, and fourteen nulls from the blocks with no signal.
COLUMNS = np.r_[0:1000:50, 1:300:50]


def uncorrelated(seed: int) -> dict[str, np.ndarray]:
    """Table 1's sizes, signals and noise, with independent columns."""
    rng, beta = np.random.default_rng(seed), table1(0)["beta"]
    X = rng.standard_normal((100, 1000))
    return {"X": X, "y": X @ beta + np.sqrt(3) * rng.standard_normal(100), "beta": beta}


def one_replication(seed: int) -> list[dict[str, Any]]:
    rows = []
    for design in (uncorrelated, table1):
        data = design(seed)
        fit, beta = SSLRegressor().fit(data["X"], data["y"]), data["beta"][COLUMNS]
        intervals = {"debiased": fit.conf_int(columns=COLUMNS)[["lower", "upper"]].to_numpy().T}
        for method, draws in (("gibbs", 1000), ("bootstrap", 400)):
            values = short_run(fit, seed, method, draws).posterior["beta"].values[0][:, COLUMNS]
            intervals[method] = np.quantile(values, [0.025, 0.975], axis=0)
        for method, (lower, upper) in intervals.items():
            row = {"design": design.__name__, "method": method}
            for kind, part in (("signal", beta != 0), ("null", beta == 0)):
                row[f"{kind} coverage"] = ((lower <= beta) & (beta <= upper))[part].mean()
                row[f"{kind} width"] = (upper - lower)[part].mean()
            rows.append(row)
    return rows


if __name__ == "__main__":
    show("Seeds 0-199", replicate(one_replication, 200), ["design", "method"])
