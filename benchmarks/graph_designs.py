"""Graphical, joint graphical and multivariate models on simulated designs."""

import warnings
from typing import Any

import numpy as np
from sklearn.covariance import GraphicalLassoCV

from benchmarks.common import default_run, mcc, one_thread, seed_rows, short_run, show, timed
from benchmarks.designs import graphs, multivariate
from sslzoo import SSLGraphical, SSLJointGraphical, SSLMultivariate


def accuracy(estimate: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    above = (..., *np.triu_indices(truth.shape[-1], 1))
    error = np.linalg.norm(estimate - truth)
    return {"edge MCC": mcc(estimate[above] != 0, truth[above] != 0), "error in Ω": error}


def single() -> None:
    rows = []
    SSLGraphical().fit(multivariate.graphical(0)["Y"])
    for name, design in {"AR(2)": multivariate.graphical, **graphs.DESIGNS}.items():
        for seed in range(30):
            data = design(seed)
            for method in (SSLGraphical, GraphicalLassoCV)[: 1 + (seed < 5)]:
                try:
                    with warnings.catch_warnings(action="ignore"):
                        fit, seconds = timed(method().fit, data["Y"])
                    row = accuracy(fit.precision_, data["Omega"]) | {"CPU s": seconds, "failed": 0}
                except FloatingPointError:
                    row = {"failed": 1}
                ends = (5, 30) if method is SSLGraphical else (5,)
                rows += seed_rows({"design": name, "method": method.__name__} | row, seed, ends)
    show("One graph", rows, ["design", "method", "seeds"])


def fit_joint(data: dict[str, Any], **options: Any) -> Any:
    return SSLJointGraphical(**options).fit(np.vstack(data["Y"]), np.repeat([0, 1], 150))


def joint() -> None:
    rows = []
    for penalty in ("fused", "group"):
        for seed in range(30):
            data = multivariate.joint_graphical(seed)
            fit, seconds = timed(fit_joint, data, penalty=penalty)
            row = {"penalty": penalty} | accuracy(fit.precision_, data["Omega"])
            rows += seed_rows(row | {"CPU s": seconds}, seed, (5, 30))
    show("Two classes", rows, ["penalty", "seeds"])


MULTIVARIATE = {"default": {}, "full ladder": {"ladder": "full"}, "fixed slab": {"lambda1": 2.0}}


def responses() -> None:
    rows = []
    SSLMultivariate().fit(*map(multivariate.multivariate(0).get, "XY"))
    # The peer's figures are for seeds 0-4, on which the rates of Ω were chosen.
    fresh = range(5000, 5030)
    for rho, seeds in ((0.7, range(5)), (0.7, fresh), (0.9, fresh[:10])):
        for name, options in MULTIVARIATE.items():
            for seed in seeds:
                data = multivariate.multivariate(seed, rho)
                fit, seconds = timed(SSLMultivariate(**options).fit, data["X"], data["Y"])
                B = data["B"].T
                row = {"rho": rho, "fit": name, "MCC of B": mcc(fit.support_, B != 0)}
                row |= {"error in B": np.linalg.norm(fit.coef_ - B), "CPU s": seconds}
                row |= accuracy(fit.precision_, data["Omega"])
                rows.append(row | {"seeds": f"{seeds[0]}-{seeds[-1]}"})
    show("Several responses", rows, ["rho", "fit", "seeds"])


def chains() -> None:
    rows = []
    for name, fitter in {
        "graphical": lambda data: SSLGraphical().fit(data["Y"]),
        "joint_graphical": fit_joint,
        "multivariate": lambda data: SSLMultivariate().fit(data["X"], data["Y"]),
    }.items():
        for seed in range(3):
            fit = fitter(data := getattr(multivariate, name)(seed))
            short_run(fit, seed, draws=4)
            true = {"precision": np.triu(data["Omega"], 1) != 0}
            true |= {"beta": data["B"].T != 0} if "B" in data else {}
            rows.append({"design": name, "seed": seed} | default_run(fit, seed, **true))
    show("Default sample(): worst over the true edges and coefficients", rows)


if __name__ == "__main__":
    one_thread()
    for part in (single, joint, responses, chains):
        part()
