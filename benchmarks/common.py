"""Measures, timing and printing that the benchmarks share."""

import argparse
import os
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

# A first call must compile, and not leave that to a later one that is timed.
os.environ["SSLZOO_INTERPRET"] = "0"


def one_thread() -> None:
    """Keep BLAS to one thread, as the peers are."""
    threadpool_limits(1)


def data_folder() -> Path:
    """The folder of data files named on the command line."""
    parser = argparse.ArgumentParser()
    parser.add_argument("data", type=Path, help="the folder that holds the data files")
    return parser.parse_args().data


def replicate(function: Callable[..., list[dict[str, Any]]], seeds: int, *args: Any) -> list[Any]:
    """The rows of `function(seed, *args)` for each seed, computed on every core."""
    jobs = (delayed(function)(seed, *args) for seed in range(seeds))
    return [row for rows in Parallel(n_jobs=-1)(jobs) for row in rows]


def short_run(fit: Any, seed: int, method: str = "gibbs", draws: int = 500, chains: int = 1) -> Any:
    """A short chain from the mode: enough for a mean, if not for the convergence check."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warmup = 100 if method == "gibbs" else 0
        return fit.sample(
            method, chains=chains, draws=draws, warmup=warmup, random_state=seed, progress=False
        )


def default_run(fit: Any, seed: int, **watched: Any) -> dict[str, float]:
    """The time of a default `sample`, and its worst mixing over some entries of some variables."""
    from sslzoo.report.diagnostics import mixing

    result, seconds = timed(fit.sample, random_state=seed, progress=False)
    draws = [result.posterior[name].values[:, :, entries] for name, entries in watched.items()]
    r_hat, ess = mixing(np.concatenate(draws, axis=-1))
    return {"R-hat": r_hat.max(), "ESS": ess.min(), "CPU s": seconds}


def seed_rows(row: dict[str, Any], seed: int, ends: Iterable[int]) -> list[dict[str, Any]]:
    """A copy of the row for each range of seeds, from 0 up to an end, that holds this seed."""
    return [{"seeds": f"0-{end - 1}"} | row for end in ends if seed < end]


def mcc(selected: np.ndarray, truth: np.ndarray) -> float:
    """The Matthews correlation of two boolean arrays, or 0 where it is undefined."""
    selected, truth = np.ravel(selected), np.ravel(truth)
    if selected.all() or not selected.any():
        return 0.0
    return float(np.corrcoef(selected, truth)[0, 1])


def set_scores(sets: Iterable[Iterable[Any]], real: Iterable[np.ndarray]) -> dict[str, float]:
    """Credible sets of column positions, and the masks of real effects, for several problems.

    Coverage is the share of sets that hold a real effect, and power that of effects in a set.
    """
    covers, sizes, found = [], [], []
    for own, mask in zip(sets, real, strict=True):
        covers += [mask[members].any() for members in own]
        sizes += [len(members) for members in own]
        found += [any(j in members for members in own) for j in np.flatnonzero(mask)]
    scores = {"coverage": np.mean(covers), "median size": np.median(sizes), "power": np.mean(found)}
    return {"sets": len(sizes)} | scores


def timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, float]:
    """A call's result and its CPU seconds, over all threads."""
    began = time.process_time()
    result = function(*args, **kwargs)
    return result, time.process_time() - began


def median_seconds(repeats: int, function: Callable[..., Any], *args: Any, **kwargs: Any) -> float:
    """The median CPU seconds of a call, after one call to warm up."""
    times = [timed(function, *args, **kwargs)[1] for _ in range(repeats + 1)]
    return float(np.median(times[1:]))


@cache
def _installed(package: str) -> bool:
    if not shutil.which("Rscript"):
        return False
    probe = ["Rscript", "-e", f"library({package})"]
    return not subprocess.run(probe, capture_output=True).returncode


def run_r(package: str, code: str, **arrays: np.ndarray) -> list[float] | None:
    """Run R code on the named arrays and return its `result`; None if the package is missing.

    The code may call `seconds(expression, repeats)` for a median CPU time.
    """
    if not _installed(package):
        return None
    lines = [
        f"suppressMessages(library({package}))",
        "seconds <- function(call, repeats = 1) { call <- substitute(call); median(replicate("
        "repeats, sum(system.time(eval(call, globalenv()))[1:2]))) }",
    ]
    with tempfile.TemporaryDirectory() as folder:
        for name, array in arrays.items():
            np.asarray(array, dtype=float).T.tofile(Path(folder, name))
            lines.append(f"{name} <- readBin('{name}', 'double', {array.size})")
            if array.ndim == 2:
                lines.append(f"{name} <- matrix({name}, {len(array)})")
        lines += [code, "writeBin(as.double(result), 'result')"]
        Path(folder, "run.R").write_text("\n".join(lines))
        subprocess.run(["Rscript", "run.R"], cwd=folder, check=True, capture_output=True)
        return np.fromfile(Path(folder, "result")).tolist()


def show(title: str, rows: Iterable[Mapping[str, Any]], by: str | list[str] | None = None) -> None:
    """Print rows as a table, averaged within the groups of `by` if it is given."""
    table = pd.DataFrame(rows)
    if by is not None:
        table = table.groupby(by, sort=False).mean().reset_index()
    print(f"\n{title}\n{table.to_string(index=False, float_format='{:.4g}'.format)}", flush=True)
