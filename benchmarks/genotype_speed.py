"""The time to a useful posterior on real genotypes, beside susieR and millipede if installed."""

import warnings
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from sklearn.preprocessing import scale

from benchmarks.common import data_folder, one_thread, run_r, show, timed
from benchmarks.designs.regimes import trait
from benchmarks.sampling_speed import least_ess
from sslzoo import SSLRegressor, precompile

TRAITS = 20
REPEATED = 3  # traits on which each sampler is repeated, to measure its error
REPEATS = 6


def short_run(X: np.ndarray, y: np.ndarray, seed: int) -> tuple[Any, Any]:
    """The mode, and one chain of 1200 draws after 300."""
    fit = SSLRegressor().fit(X, y)
    with warnings.catch_warnings(action="ignore"):
        options = {"chains": 1, "warmup": 300, "draws": 1200, "thin": 1}
        return fit, fit.sample(**options, random_state=seed, progress=False).posterior


def beside_susie(X: np.ndarray, seed: int) -> dict[str, float]:
    y = trait(X, seed)["y"]
    (fit, group), seconds = timed(short_run, X, y, seed)
    theirs = run_r("susieR", "result <- seconds(susie(X, y, L = 10), 3)", X=X, y=y) or [np.nan]
    ess = least_ess(fit, group)
    return {"ESS": ess, "CPU s": seconds, "susieR s": theirs[0], "ratio": seconds / theirs[0]}


def our_inclusion(X: np.ndarray, y: np.ndarray, seed: int) -> np.ndarray:
    return short_run(X, y, seed)[1]["inclusion"].values.mean(axis=(0, 1))


def millipede_inclusion(X: np.ndarray, y: np.ndarray, seed: int) -> np.ndarray:
    import torch
    from millipede import NormalLikelihoodVariableSelector

    torch.set_num_threads(1)
    table = pd.DataFrame(scale(X)).add_prefix("x").assign(y=scale(y))
    selector = NormalLikelihoodVariableSelector(table, "y", S=3, tau=1.0, precompute_XX=True)
    selector.run(T=2000, T_burnin=500, verbosity=None, seed=seed)
    return selector.pip.to_numpy()


def by_repeats(inclusion: Callable[..., np.ndarray], X: np.ndarray, seed: int) -> dict[str, float]:
    """millipede's draws are weighted, so an ESS is the independent draws that would err as much."""
    y = trait(X, seed)["y"]
    found, seconds = zip(*(timed(inclusion, X, y, i) for i in range(REPEATS)), strict=True)
    mean = np.mean(found, axis=0)
    likely = mean > 0.2
    ess = (mean * (1 - mean))[likely].sum() / np.var(found, axis=0, ddof=1)[likely].sum()
    return {"ESS": ess, "CPU s": np.mean(seconds), "ESS/s": ess / np.mean(seconds)}


def main() -> None:
    X = pd.read_csv(data_folder() / "genotypes_chr19.csv.gz").to_numpy(float)
    precompile(SSLRegressor)
    one_thread()
    table = pd.DataFrame([beside_susie(X, seed) for seed in range(TRAITS)]).dropna(subset="ESS")
    quantiles = table.quantile([0, 0.5, 1]).reset_index(names="quantile")
    show(f"{len(table)} traits with an inclusion above 0.2", quantiles.to_dict("records"))
    samplers = {"sslzoo": our_inclusion}
    if find_spec("millipede"):
        samplers["millipede"] = millipede_inclusion
    rows = [
        {"seed": seed, "sampler": name} | by_repeats(sampler, X, seed)
        for seed in range(REPEATED)
        for name, sampler in samplers.items()
    ]
    show(f"The inclusion probabilities above 0.2, over {REPEATS} runs", rows)


if __name__ == "__main__":
    main()
