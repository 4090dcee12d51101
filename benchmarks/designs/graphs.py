"""Sparse graphs on 50 variables, with 100 rows."""

import numpy as np

from benchmarks.designs.multivariate import _ar1_precision, _from_precision


def _rows(seed: int, omega: np.ndarray) -> dict[str, np.ndarray]:
    return {"Y": _from_precision(np.random.default_rng(seed), 100, omega), "Omega": omega}


def _stars(size: int) -> np.ndarray:
    star = np.eye(size)
    star[0, 1:] = star[1:, 0] = size**-0.5
    return np.kron(np.eye(50 // size), star)


def _random(seed: int) -> np.ndarray:
    """Two edges for each variable on average, and a least eigenvalue of 0.2 before scaling."""
    rng, shape = np.random.default_rng([seed, 1]), (50, 50)
    sizes = rng.uniform(0.4, 1, shape) * rng.choice([-1, 1], shape)
    edges = np.triu((rng.random(shape) < 0.04) * sizes, 1)
    edges += edges.T
    return np.eye(50) + edges / (0.2 - np.linalg.eigvalsh(edges)[0])


DESIGNS = {
    "chain": lambda seed: _rows(seed, _ar1_precision(50, 0.5)),
    "one star": lambda seed: _rows(seed, _stars(50)),
    "five stars": lambda seed: _rows(seed, _stars(10)),
    "random": lambda seed: _rows(seed, _random(seed)),
}
