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


def responses() -> None:
    rows = []
    SSLMultivariate().fit(*map(multivariate.multivariate(0).get, "XY"))
    for rho, ends in ((0.7, (5, 30)), (0.9, (5,))):
        for ladder in ("conditional", "full"):
            for seed in range(ends[-1]):
                data = multivariate.multivariate(seed, rho)
                fit, seconds = timed(SSLMultivariate(ladder=ladder).fit, data["X"], data["Y"])
                B = data["B"].T
                row = {"rho": rho, "ladder": ladder, "MCC of B": mcc(fit.support_, B != 0)}
                row |= {"error in B": np.linalg.norm(fit.coef_ - B), "CPU s": seconds}
                rows += seed_rows(row | accuracy(fit.precision_, data["Omega"]), seed, ends)
    show("Several responses", rows, ["rho", "ladder", "seeds"])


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
