"""Graphs, factors and SLOPE beside ordinary tools, from sparse to dense and from weak to strong.

The defaults were chosen on seeds from 100 up, and these figures use seeds from 0.
"""

import warnings
from typing import Any

import numpy as np
from sklearn.covariance import GraphicalLassoCV, LedoitWolf
from sklearn.decomposition import FactorAnalysis
from sklearn.linear_model import LassoCV

from benchmarks.common import one_thread, show
from benchmarks.designs import other_regimes as designs
from sslzoo import SSLFactor, SSLGraphical, SSLJointGraphical, SSLSlope
from sslzoo.latent.alignment import follow


def divergence(precision: np.ndarray, covariance: np.ndarray) -> float:
    """Kullback-Leibler: the log likelihood that a new row loses, on average over any classes."""
    product = precision @ covariance
    each = np.einsum("...ii", product) - np.linalg.slogdet(product)[1] - product.shape[-1]
    return 0.5 * float(each.mean())


def selection(selected: np.ndarray, true: np.ndarray) -> dict[str, float]:
    found = selected[true].mean() if true.any() else np.nan
    return {"found": found, "FDR": selected[~true].sum() / max(selected.sum(), 1)}


def graph_row(precision: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    above = (..., *np.triu_indices(truth.shape[-1], 1))
    edges = selection(precision[above] != 0, truth[above] != 0)
    return {"KL": divergence(precision, np.linalg.inv(truth))} | edges


def ordinary_graphs(Y: np.ndarray) -> dict[str, np.ndarray]:
    """Precision matrices from the standardised columns. The graphical lasso can fail."""
    scale = Y.std(axis=0)
    tools = LedoitWolf(), GraphicalLassoCV(cv=3, n_refinements=3, max_iter=30)
    found = {}
    for tool in tools:
        try:
            found[type(tool).__name__] = tool.fit(Y / scale).precision_ / np.outer(scale, scale)
        except FloatingPointError:
            print(f"{type(tool).__name__} failed on a {Y.shape} table, which its mean leaves out")
    return found


def single(seed: int, name: str) -> dict[str, dict[str, float]]:
    data = designs.graph(seed, name)
    found = ordinary_graphs(data["Y"])
    settings: dict[str, dict[str, Any]] = {
        "lambda1=1": {"lambda1": 1.0},
        "default": {},
        'tune="cv"': {"tune": "cv", "cv": 3},
    }
    for label, options in settings.items():
        found[label] = SSLGraphical(**options).fit(data["Y"]).precision_
    return {method: graph_row(omega, data["Omega"]) for method, omega in found.items()}


def joint(seed: int, name: str) -> dict[str, dict[str, float]]:
    data = designs.two_graphs(seed, name)
    first, second = map(ordinary_graphs, data["Y"])
    found = {tool: np.stack([first[tool], second[tool]]) for tool in first if tool in second}
    classes = np.repeat([0, 1], data["Y"].shape[1])
    for penalty in ("fused", "group"):
        fit = SSLJointGraphical(penalty=penalty).fit(np.vstack(data["Y"]), classes)
        found[penalty] = fit.precision_
    return {method: graph_row(omega, data["Omega"]) for method, omega in found.items()}


def factors(seed: int, name: str) -> dict[str, dict[str, float]]:
    """`FactorAnalysis` is given the true number of factors."""
    data = designs.factors(seed, name)
    B = data["B"]
    truth = np.pad(B.T, ((0, 20), (0, 0)))
    rows = {}
    for model in (FactorAnalysis(B.shape[1]), SSLFactor()):
        loadings = model.fit(data["Y"]).components_
        precision = np.linalg.inv(loadings.T @ loadings + np.diag(model.noise_variance_))
        row = {"KL": divergence(precision, B @ B.T + np.eye(len(B))), "factors": len(loadings)}
        matched = follow(truth + 1e-9, loadings)
        rows[type(model).__name__] = row | selection(matched != 0, truth != 0)
    return rows


def slope(seed: int, name: str) -> dict[str, dict[str, float]]:
    data = designs.regression(seed, name)
    rows = {}
    for model in (LassoCV(alphas=30), SSLSlope()):
        beta = model.fit(data["X"], data["y"]).coef_
        row = {"squared error": np.square(beta - data["beta"]).sum()}
        rows[type(model).__name__] = row | selection(beta != 0, data["beta"] != 0)
    return rows


PARTS = {
    "One graph": (single, designs.GRAPHS, 5),
    "Two classes": (joint, designs.GRAPHS, 3),
    "Factors": (factors, designs.FACTORS, 10),
    "SLOPE": (slope, designs.REGRESSIONS, 20),
}


def run(title: str) -> None:
    measure, names, seeds = PARTS[title]
    rows = [
        {"design": name, "method": method} | row
        for name in names
        for seed in range(seeds)
        for method, row in measure(seed, name).items()
    ]
    show(f"{title}, seeds 0-{seeds - 1}", rows, ["design", "method"])


if __name__ == "__main__":
    one_thread()
    warnings.filterwarnings("ignore", module="sklearn|numpy")
    for part in PARTS:
        run(part)
