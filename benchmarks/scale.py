"""Time and memory on large problems. Each case runs in a new process, on Linux or macOS."""

import multiprocessing
import resource
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core.event import install_recorder
from scipy.sparse import random_array

import sslzoo
from benchmarks.common import one_thread, show, timed

# Each model's benchmark size.
SIZES = {
    "SSLRegressor": (100, 1000),
    "SSLClassifier": (500, 1000),
    "SSLGeneralizedLinear": (300, 1000),
    "SSLCox": (300, 1000),
    "SSLGroup": (100, 200),
    "SSLAdditive": (200, 100),
    "SSLVaryingCoefficient": (400, 100),
    "SSLCausal": (200, 200),
    "SSLSlope": (100, 100),
    "SSLMultivariate": (100, 50),
    "SSLGraphical": (100, 50),
    "SSLJointGraphical": (300, 50),
    "SSLFactor": (100, 1956),
    "SSLBiclustering": (300, 1000),
}


def peak_mb() -> float:
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3 / 1.024
    )


def isolated(function: Callable[..., Any], *args: Any) -> Any:
    with multiprocessing.get_context("spawn").Pool(1, one_thread) as pool:
        return pool.apply(function, args)


def problem(name: str, n: int, p: int, seed: int = 0) -> Callable[[], Any]:
    """What fits a model to n x p data whose signal does not grow with p."""
    rng, model = np.random.default_rng(seed), getattr(sslzoo, name)
    X, noise, rows = rng.standard_normal((n, p)), rng.standard_normal(n), np.arange(n)
    eta = X[:, :5] @ [1, -1, 0.8, -0.8, 0.6]
    y, options, extra = eta + noise, {}, {}
    if name == "SSLClassifier":
        y = y > 0
    elif name == "SSLGeneralizedLinear":
        y, options = rng.poisson(np.exp(0.5 * eta)), {"family": "poisson"}
    elif name == "SSLCox":
        y = np.column_stack([np.exp(-y), rng.random(n) < 0.7])
    elif name == "SSLGroup":
        options = {"groups": np.arange(p) // 5}
    elif name == "SSLAdditive":
        y = y + 2 * np.sin(2 * X[:, 0])
    elif name == "SSLVaryingCoefficient":
        extra = {"time": rng.random(n), "subject": rows // 8}
        y = noise + 2 * eta * np.sin(4 * extra["time"])
    elif name == "SSLCausal":
        extra = {"treatment": X[:, 0] + rng.logistic(size=n) > 0}
    elif name == "SSLSlope":
        X[rng.random((n, p)) < 0.1] = np.nan
    elif name == "SSLMultivariate":
        y = X[:, :25] + rng.standard_normal((n, 25)) + noise[:, None] * (np.arange(25) < 4)
    elif "Graphical" in name:
        for j in range(1, p):
            X[:, j] += 0.5 * X[:, j - 1]
        y = rows % 2
    elif name in ("SSLFactor", "SSLBiclustering"):
        share = 1.0 if name == "SSLFactor" else 0.05
        scores = rng.normal(0, 2, (n, 5)) * (rng.random((n, 5)) < share)
        X += scores @ (np.arange(p) // 40 == np.arange(5)[:, None]) * 2
    return lambda: model(**options).fit(X, y, **extra)


def one_fit(name: str, n: int, p: int) -> str:
    problem(name, 60, 30)()
    before = peak_mb()
    seconds = timed(problem(name, n, p))[1]
    return f"{seconds:.3g} s, {peak_mb() - before:.0f} MB"


def refits(name: str, n: int, p: int) -> str:
    for seed in range(3):
        problem(name, n, p, seed)()
    before = peak_mb()
    with install_recorder("numba:compile") as compiled:
        for seed in range(3, 23):
            problem(name, n, p, seed)()
    return f"{len(compiled.buffer)}, {peak_mb() - before:.0f} MB"


def large(kind: str) -> dict[str, Any]:
    rng, n = np.random.default_rng(0), 500
    if kind.startswith("sparse"):
        X = random_array((n := 10_000, 1_000_000), density=1e-3, format="csr", rng=rng)
        eta = X[:, :20] @ np.full(20, 10.0)
    else:
        X = rng.standard_normal((n, 50_000 if kind == "Gibbs" else 200_000))
        eta = X[:, :20] @ np.linspace(1, 0.5, 20)
    y, model = eta + rng.standard_normal(n), sslzoo.SSLRegressor()
    if kind == "sparse Poisson":
        y, model = rng.poisson(np.exp(0.4 * eta)), sslzoo.SSLGeneralizedLinear(family="poisson")
    elif kind == "sparse Cox":
        y, model = (
            np.column_stack([rng.exponential(np.exp(-0.5 * eta)), np.ones(n)]),
            sslzoo.SSLCox(),
        )
    model.fit(X[:400, :30], y[:400])
    fit, seconds = timed(model.fit, X, y)
    selected = fit.support_
    mixing = {}
    if kind == "Gibbs":
        with warnings.catch_warnings(record=True, action="always") as caught:
            result, seconds = timed(fit.sample, random_state=0, progress=False)
        warned = any("not converged" in str(warning.message) for warning in caught)
        mixing = {"thin": result.posterior.attrs["thin"], "warned": warned}
        selected = result.running_means["inclusion"].values > 0.5
    size = X.nbytes if isinstance(X, np.ndarray) else X.data.nbytes + X.indices.nbytes
    row = {"case": kind, "shape": X.shape, "X, MB": size / 1e6, "peak MB": peak_mb()} | mixing
    return row | {"CPU s": seconds, "of 20": selected[:20].sum(), "false": selected[20:].sum()}


if __name__ == "__main__":
    kinds = ("dense", "sparse", "sparse Poisson", "sparse Cox", "Gibbs")
    show("The whole process, X included", [isolated(large, kind) for kind in kinds])
    rows = []
    for name, (n, p) in SIZES.items():
        shapes = {"n x p": (n, p), "10n": (10 * n, p), "10p": (n, 10 * p)}
        row = {key: isolated(one_fit, name, *shape) for key, shape in shapes.items()}
        rows.append(
            {"model": name, "size": (n, p)} | row | {"20 refits": isolated(refits, name, n, p)}
        )
    show("Time and added memory of a fit; compilations and growth over 20 refits", rows)
