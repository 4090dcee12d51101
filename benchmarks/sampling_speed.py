"""Effective draws per second of every model's default `sample`, beside another checkout's.

python -m benchmarks.sampling_speed path/to/another/clone [--seeds 3] [--cases linear Cox]
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import short_run, show, timed
from benchmarks.other_checkout import CASES, workers_for

MODELS = [case for case in CASES if "," not in case]


def likely_coefficients(fit: Any, group: Any) -> np.ndarray:
    """The draws of those with inclusion above 0.2; of curves and groups, those in the mode."""
    name = next(name for name in ("beta", "loadings", "precision") if name in group)
    inclusion = group["inclusion"].values.mean(axis=(0, 1))
    draws = group[name].values
    if name == "precision":
        inclusion = np.triu(inclusion, 1)
    if inclusion.shape != draws.shape[2:]:
        inclusion = np.reshape(fit.coef_, draws.shape[2:]) != 0
    return draws[:, :, inclusion > 0.2]


def least_ess(fit: Any, group: Any) -> float:
    """The least bulk ESS of `likely_coefficients`, or NaN if there are none."""
    import arviz as az
    import xarray as xr

    draws = likely_coefficients(fit, group)
    if not draws.size:
        return np.nan
    data = xr.Dataset({"x": (("chain", "draw", "k"), draws / draws.std(axis=(0, 1)))})
    return float(az.ess(data)["x"].min())


def default_sample(fit: Any, seed: int) -> dict[str, float]:
    """The least bulk ESS and the CPU seconds of a whole default call."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result, seconds = timed(fit.sample, random_state=seed, n_jobs=1, progress=False)
    return {
        "ESS": least_ess(fit, result.posterior),
        "CPU s": seconds,
        "thin": result.posterior.attrs["thin"],
        "warned": any("not converged" in str(warning.message) for warning in caught),
    }


def measure(case: str, seed: int) -> dict[str, float]:
    import sslzoo

    design, method = CASES[case]
    fit = method(sslzoo, design(seed))
    short_run(fit, seed, draws=10, chains=2)  # compile
    return default_sample(fit, seed)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("other", type=Path, help="the root of the other checkout")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=MODELS)
    given = parser.parse_args()
    workers = workers_for(given.other)
    for case in given.cases:
        rows = []
        for seed in range(given.seeds):
            ours, theirs = (one.submit(measure, case, seed).result() for one in workers)
            ratio = ours["ESS"] / ours["CPU s"] * theirs["CPU s"] / theirs["ESS"]
            others = {f"other {key}": value for key, value in theirs.items()}
            rows.append({"seed": seed, **ours, **others, "ESS/s ratio": ratio})
        show(case, rows)
    for worker in workers:
        worker.shutdown()


if __name__ == "__main__":
    main()
