"""Graphs, factors and regressions from sparse to dense, and from weak to strong.

Each design returns the data and the truth for one seed.
"""

from functools import partial

import numpy as np

from benchmarks.designs.multivariate import _ar1_precision, _from_precision
from benchmarks.designs.regimes import REGIMES

Design = dict[str, np.ndarray]


def _random_edges(rng: np.random.Generator, p: int, degree: float, size: float) -> np.ndarray:
    """Partial correlations of ±size, made smaller if the least eigenvalue would be under 0.1."""
    edges = np.triu((rng.random((p, p)) < degree / (p - 1)) * rng.choice([-size, size], (p, p)), 1)
    edges += edges.T
    return np.eye(p) + edges / max(1.0, -np.linalg.eigvalsh(edges)[0] / 0.9)


def _chain(rng: np.random.Generator, p: int, rho: float) -> np.ndarray:
    return _ar1_precision(p, rho)


def _cliques(rng: np.random.Generator, p: int, size: int, rho: float) -> np.ndarray:
    """Blocks of columns that all have the same correlation."""
    return np.kron(np.eye(p // size), np.linalg.inv(rho + (1 - rho) * np.eye(size)))


# name: rows, and the maker of the precision matrix
GRAPHS = {
    "noise": (100, partial(_random_edges, p=30, degree=0, size=0.0)),
    "sparse": (200, partial(_random_edges, p=30, degree=2, size=0.35)),
    "faint": (200, partial(_random_edges, p=30, degree=2, size=0.2)),
    "dense": (200, partial(_random_edges, p=30, degree=8, size=0.2)),
    "tall, faint": (2000, partial(_random_edges, p=30, degree=8, size=0.07)),
    "complete": (200, partial(_cliques, p=8, size=8, rho=0.5)),
    "cliques": (100, partial(_cliques, p=30, size=10, rho=0.5)),
    "strong": (100, partial(_chain, p=30, rho=0.99)),
    "wide": (40, partial(_chain, p=60, rho=0.7)),
    "wide, faint": (40, partial(_chain, p=60, rho=0.45)),
}


def graph(seed: int, name: str) -> Design:
    rng = np.random.default_rng(seed)
    n, make = GRAPHS[name]
    omega = make(rng)
    return {"Y": _from_precision(rng, n, omega), "Omega": omega}


def two_graphs(seed: int, name: str) -> Design:
    """Two classes share the rows of `graph`. The second lacks the edges of a tenth of the columns.

    `Y` is (class, row, variable) and `Omega` is (class, variable, variable).
    """
    rng = np.random.default_rng(seed)
    n, make = GRAPHS[name]
    first = make(rng)
    linked = np.arange(len(first)) >= len(first) / 10
    second = np.where(np.outer(linked, linked), first, np.diag(first.diagonal()))
    omega = np.stack([first, second])
    return {"Y": np.stack([_from_precision(rng, n // 2, one) for one in omega]), "Omega": omega}


# name: rows, columns, factors, loadings in each, their size beside noise of sd 1
FACTORS = {
    "noise": (100, 50, 0, 0, 0.0),
    "sparse": (200, 50, 4, 6, 1.0),
    "faint": (200, 50, 3, 12, 0.4),
    "dense": (200, 30, 3, 30, 0.7),
    "dense, faint": (200, 50, 2, 50, 0.25),
    "tall, faint": (2000, 30, 3, 15, 0.2),
    "strong": (200, 30, 3, 10, 10.0),
    "many": (300, 60, 12, 8, 1.0),
    "wide": (50, 500, 3, 50, 1.0),
    "wide, faint": (50, 500, 2, 250, 0.35),
}


def factors(seed: int, name: str) -> Design:
    rng = np.random.default_rng(seed)
    n, p, k, count, size = FACTORS[name]
    B = np.zeros((p, k))
    for column in B.T:
        column[rng.choice(p, count, replace=False)] = rng.choice([-size, size], count)
    return {"Y": rng.standard_normal((n, k)) @ B.T + rng.standard_normal((n, p)), "B": B}


# name: rows, columns, signals, their t statistic
REGRESSIONS = REGIMES | {"half_real": (100, 80, 40, 10.0)}


def regression(seed: int, name: str) -> Design:
    rng = np.random.default_rng(seed)
    n, p, signals, t = REGRESSIONS[name]
    X = rng.standard_normal((n, p))
    beta = np.zeros(p)
    beta[rng.choice(p, signals, replace=False)] = rng.choice([-t, t], signals) / np.sqrt(n)
    return {"X": X, "y": X @ beta + rng.standard_normal(n), "beta": beta}
