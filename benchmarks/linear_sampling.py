"""Mixing of the linear samplers: Gibbs beside textbook SSVS, and NUTS beside Gibbs."""

import time

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.preprocessing import scale

from benchmarks.common import one_thread, show, timed
from benchmarks.designs.linear import table1
from benchmarks.ssvs import ssvs
from sslzoo import SSLRegressor
from sslzoo.report.diagnostics import mixing


def gibbs_beside_ssvs(seed: int) -> dict[str, float]:
    data = table1(seed)
    X, y = scale(data["X"]), scale(data["y"])
    fit = SSLRegressor().fit(X, y)
    result, seconds = timed(fit.sample, random_state=seed, progress=False)
    group = result.posterior
    watched = group["inclusion"].values.mean(axis=(0, 1)) > 0.05
    r_hat, ess = mixing(np.dstack([group["beta"].values[..., watched], group["sigma"]]))

    # Both start one chain at the mode and three at dispersed points. SSVS chains that all start
    # at the mode never leave it, and ESS cannot tell.
    starts = [
        fit._posterior().start(np.random.default_rng(i) if i else None)["beta"] for i in range(4)
    ]
    runs = [timed(ssvs, X, y, starts[i], fit.lambda0_, fit.sigma_, i) for i in range(4)]
    draws = np.array([np.c_[beta[:, watched], sigma] for (beta, sigma), _ in runs])
    their_r_hat, their_ess = mixing(draws)
    their_seconds = sum(seconds for _, seconds in runs)
    return {
        "seed": seed,
        "R-hat": r_hat.max(),
        "ESS": ess.min(),
        "CPU s": seconds,
        "SSVS R-hat": their_r_hat.max(),
        "SSVS ESS": their_ess.min(),
        "SSVS CPU s": their_seconds,
        "ESS/s ratio": ess.min() / seconds / (their_ess.min() / their_seconds),
    }


def nuts_beside_gibbs(seed: int) -> dict[str, float]:
    fit = SSLRegressor().fit(*load_diabetes(return_X_y=True))
    gibbs = fit.summary(fit.sample(draws=10_000, random_state=seed, progress=False))
    began = time.perf_counter()
    result = fit.sample("nuts", random_state=seed, progress=False)
    seconds, nuts = time.perf_counter() - began, fit.summary(result)
    return {
        "seed": seed,
        "R-hat": nuts["r_hat"].max(),
        "ESS": nuts["ess_bulk"].min(),
        "divergences": int(result.sample_stats["diverging"].sum()),
        "mean gap / sd": ((nuts["mean"] - gibbs["mean"]) / gibbs["sd"]).abs().max(),
        "inclusion gap": (nuts["inclusion"] - gibbs["inclusion"]).abs().max(),
        "wall s": seconds,
    }


def main() -> None:
    one_thread()
    SSLRegressor().fit(*load_diabetes(return_X_y=True)).sample(progress=False)
    show("table1: worst over σ and inclusion > 0.05", map(gibbs_beside_ssvs, range(5)))
    show("diabetes: worst over the coefficients", map(nuts_beside_gibbs, range(3)))


if __name__ == "__main__":
    main()
