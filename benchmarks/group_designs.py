"""Group, additive and varying-coefficient models on simulated designs."""

from typing import Any

import numpy as np

from benchmarks.common import default_run, mcc, one_thread, seed_rows, short_run, show, timed
from benchmarks.designs import regression
from sslzoo import SSLAdditive, SSLGroup, SSLVaryingCoefficient


def group(data: dict[str, Any]) -> tuple[Any, Any, float]:
    fit = SSLGroup(groups=data["groups"]).fit(data["X"], data["y"])
    return fit, fit.group_support_, np.sum((fit.coef_ - data["beta"]) ** 2)


def additive(data: dict[str, Any]) -> tuple[Any, Any, float]:
    fit = SSLAdditive().fit(data["X"], data["y"])
    return fit, fit.support_, np.mean((fit.predict(data["X_test"]) - data["f_test"]) ** 2)


def varying(data: dict[str, Any]) -> tuple[Any, Any, float]:
    fit = SSLVaryingCoefficient().fit(data["X"], data["y"], time=data["t"], subject=data["subject"])
    return fit, fit.support_, ((fit.coef_at(data["t"]) - data["beta"]) ** 2).mean(axis=0).sum()


def coverage(name: str, fit: Any, data: dict[str, Any], seed: int) -> float:
    """The share of the points on the true nonzero curves that the 95% bands hold."""
    result, X = short_run(fit, seed), data["X"]
    if name == "varying":
        bands, truth = fit.coef_bands(result, data["t"]), data["beta"]
    else:
        bands, truth = fit.term_bands(result, X), np.zeros(X.shape)
        for j in np.flatnonzero(data["active"]):
            part = regression._additive_mean(X * (np.arange(X.shape[1]) == j))
            truth[:, j] = part - part.mean()
    return ((bands.lower <= truth) & (truth <= bands.upper))[:, data["active"]].mean()


def main() -> None:
    one_thread()
    modes, chains, bands = [], [], []
    for model, splits in ((group, (10, 50)), (additive, (10, 30)), (varying, (2, 10))):
        name = model.__name__
        short_run(model(getattr(regression, name)(0))[0], 0, draws=4)
        for seed in range(splits[1]):
            data = getattr(regression, name)(seed)
            (fit, selected, error), seconds = timed(model, data)
            row = {"MCC": mcc(selected, data["active"]), "error": error, "CPU s": seconds}
            modes += seed_rows({"design": name} | row, seed, splits)
            if name != "group":
                bands.append({"design": name, "coverage": coverage(name, fit, data, seed)})
            if seed < 3:
                active = np.append(data["active"], True)[fit._state.basis.terms()]
                chains.append({"design": name, "seed": seed} | default_run(fit, seed, beta=active))
    show("The mode", modes, ["design", "seeds"])
    show("Default sample(): worst over the active terms' coefficients", chains)
    show("Pointwise 95% bands", bands, "design")


if __name__ == "__main__":
    main()
