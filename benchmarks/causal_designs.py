"""The treatment effect on simulated designs, beside no weights and post-double-selection."""

import warnings
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LassoCV

from benchmarks.common import default_run, one_thread, replicate, short_run, show, timed
from benchmarks.designs.regression import causal
from sslzoo import SSLCausal
from sslzoo.report.diagnostics import mixing


def variant(seed: int, kind: str) -> dict[str, Any]:
    """300 x 100, with four strong and four weak confounders."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((300, 100))
    drive, base = 0.5 * X[:, :8].sum(axis=1), X[:, :10] @ np.repeat([0.6, 0.15, 0.6], [4, 4, 2])
    dose = (
        drive + rng.standard_normal(300) if kind == "dose" else drive + rng.logistic(size=300) > 0
    )
    y, ate = base + dose * (1 + X[:, 0] * (kind == "varying")) + rng.standard_normal(300), 1.0
    if kind == "binary outcome":
        y, grid = base + dose + rng.logistic(size=300) > 0, rng.normal(0, 1.5, 100_000)
        ate = np.mean(expit(grid + 1) - expit(grid))  # base has the sd 1.5
    return {"X": X, "y": 1.0 * y, "treatment": 1.0 * dose, "ate": ate}


def many_weak(seed: int) -> dict[str, Any]:
    """300 x 100, with thirty weak confounders of a dose, and ten more weak predictors."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((300, 100))
    dose = 0.2 * X[:, :30].sum(axis=1) + rng.standard_normal(300)
    y = dose + 0.2 * X[:, :40].sum(axis=1) + rng.standard_normal(300)
    return {"X": X, "y": y, "treatment": dose, "ate": 1.0}


def double_selection(X: np.ndarray, y: np.ndarray, treatment: np.ndarray) -> tuple[float, ...]:
    """Belloni, Chernozhukov and Hansen (2014), with one-standard-error LASSOs and HC1 errors."""
    chosen = np.zeros(X.shape[1], dtype=bool)
    for target in (y, treatment):
        cv = LassoCV(alphas=30, eps=0.02, tol=1e-3).fit(X, target)
        loss, error = cv.mse_path_.mean(axis=1), cv.mse_path_.std(axis=1, ddof=1) / np.sqrt(5)
        alpha = cv.alphas_[loss <= loss.min() + error[loss.argmin()]].max()
        chosen |= LassoCV(alphas=[alpha]).fit(X, target).coef_ != 0
    D = np.column_stack([treatment, np.ones(y.size), X[:, chosen]])
    solver = np.linalg.pinv(D)
    error = np.linalg.norm(solver[0] * (y - D @ solver @ y)) / np.sqrt(1 - D.shape[1] / y.size)
    return tuple(solver[0] @ y + error * np.array([0, -1.96, 1.96]))


def one_seed(seed: int, kind: str) -> list[dict[str, Any]]:
    designs = {"causal": causal, "many weak": many_weak}
    data = designs[kind](seed) if kind in designs else variant(seed, kind)
    X, y, treatment, truth = (data[key] for key in ("X", "y", "treatment", "ate"))
    found = {}
    with warnings.catch_warnings(action="ignore"):
        for name, weight in (("SSLCausal", None), ("paper", "paper"), ("no weights", 1.0)):
            model = SSLCausal(weight=weight, heterogeneous=kind == "varying")
            ate = short_run(model.fit(X, y, treatment=treatment), seed).posterior["ate"].values
            found[name] = ate.mean(), *np.quantile(ate, [0.025, 0.975])
        found["double selection"] = double_selection(X, y, treatment)
    return [
        {"design": kind, "method": name, "bias": mean - truth, "absolute error": abs(mean - truth)}
        | {"width": upper - lower, "coverage": lower <= truth <= upper}
        for name, (mean, lower, upper) in found.items()
    ]


def binary_coverage(seed: int) -> list[dict[str, Any]]:
    """A hundred seeds measure a coverage only to within 0.05, so this design gets more."""
    data = variant(seed, "binary outcome")
    rows = []
    for weight in (None, "paper"):
        with warnings.catch_warnings(action="ignore"):
            fit = SSLCausal(weight=weight).fit(data["X"], data["y"], treatment=data["treatment"])
        errors = short_run(fit, seed).posterior["ate"].values - data["ate"]
        lower, upper = np.quantile(errors, [0.025, 0.975])
        rows.append({"weight": str(weight), "bias": errors.mean(), "coverage": lower <= 0 <= upper})
    return rows


def warned(seed: int) -> list[dict[str, Any]]:
    """Whether the fit warns of weak confounders."""
    designs = {kind: variant(seed, kind) for kind in ("dose", "varying", "binary outcome")}
    rows = []
    for kind, data in (designs | {"causal": causal(seed), "many weak": many_weak(seed)}).items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = SSLCausal(heterogeneous=kind == "varying")
            model.fit(data["X"], data["y"], treatment=data["treatment"])
        rows.append({"design": kind, "warns": any("weak conf" in str(w.message) for w in caught)})
    return rows


def speed() -> None:
    def quick(seed: int, data: dict[str, Any]) -> tuple[Any, Any]:
        fit = SSLCausal().fit(data["X"], data["y"], treatment=data["treatment"])
        return fit, short_run(fit, seed).posterior["ate"].values

    rows = []
    for seed in (0, *range(5)):
        (fit, ate), seconds = timed(quick, seed, causal(seed))
        default = {f"default {key}": x for key, x in default_run(fit, seed, ate=None).items()}
        rows.append({"seed": seed, "ESS": mixing(ate[..., None])[1][0], "CPU s": seconds} | default)
    show("The fit and one chain of 500 draws of ate; then a default sample()", rows[1:])


if __name__ == "__main__":
    one_thread()
    speed()
    show("Seeds 0-99", replicate(warned, 100), "design")
    for kind in ("causal", "dose", "varying", "binary outcome", "many weak"):
        show("Seeds 0-99", replicate(one_seed, 100, kind), ["design", "method"])
    show("Binary outcome, seeds 0-399", replicate(binary_coverage, 400), "weight")
