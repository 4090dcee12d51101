"""Regression problems from very sparse to fairly dense. A default has to work on all of them.

The size of a signal is given as its t statistic, were it alone and the columns independent.
"""

import numpy as np

# name: rows, columns, signals, their t statistic
REGIMES = {
    "noise": (200, 500, 0, 0.0),
    "few": (200, 500, 3, 8.0),
    "faint": (200, 500, 10, 4.0),
    "modest": (200, 500, 10, 5.0),
    "many": (200, 500, 40, 8.0),
    "crowded": (200, 500, 60, 15.0),
    "all_real": (100, 8, 8, 3.0),
    "tall": (2000, 200, 50, 3.5),
}
# name: the correlation of neighbouring columns, and whether the signals differ in size
VARIANTS = {
    "plain": (0.0, False),
    "correlated": (0.6, False),
    "unequal": (0.0, True),
    "both": (0.6, True),
}
# What one row says of a coefficient when there is no signal, as 1/se².
INFORMATION = {"linear": 1.0, "logistic": 0.25, "poisson": 25.0, "cox": 0.75}


def columns(rng: np.random.Generator, n: int, p: int, rho: float) -> np.ndarray:
    """Columns of unit variance that are AR(1) with the correlation rho."""
    X = rng.standard_normal((n, p))
    for j in range(1, p if rho else 0):
        X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    return X


def t_values(rng: np.random.Generator, p: int, signals: int, t: float, unequal: bool) -> np.ndarray:
    """Signals of either sign. Unequal ones have gamma sizes, with the same mean square."""
    values = np.zeros(p)
    values[rng.choice(p, signals, replace=False)] = rng.choice([-1, 1], signals) * t
    if unequal and signals:
        values *= rng.gamma(2.0, size=p)
        values *= t * np.sqrt(signals) / np.linalg.norm(values)
    return values


def problem(family: str, regime: str, variant: str, seed: int) -> dict[str, np.ndarray]:
    """For the Cox model y holds the times and the events."""
    n, p, signals, t = REGIMES[regime]
    rho, unequal = VARIANTS[variant]
    rng = np.random.default_rng(seed)
    X = columns(rng, n, p, rho)
    beta = t_values(rng, p, signals, t, unequal) / np.sqrt(n * INFORMATION[family])
    eta = X @ beta
    if family == "linear":
        y = eta + rng.standard_normal(n)
    elif family == "logistic":
        y = 1.0 * (eta + rng.logistic(size=n) > 0)
    elif family == "poisson":
        y = 1.0 * rng.poisson(25 * np.exp(eta))
    else:
        death = rng.exponential(np.exp(-eta))
        lost = rng.exponential(3.0, n)
        y = np.column_stack([np.minimum(death, lost), death < lost])
    return {"X": X, "y": y, "beta": beta}


def hidden_pair(seed: int, n: int = 100, p: int = 1000, rho: float = 0.99) -> dict[str, np.ndarray]:
    """y follows the difference of two near copies, so neither column helps alone."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    X[:, 1] = rho * X[:, 0] + np.sqrt(1 - rho**2) * X[:, 1]
    beta = np.r_[8.0, -8.0, np.zeros(p - 2)]
    return {"X": X, "y": X @ beta + rng.standard_normal(n), "beta": beta}


def trait(genotypes: np.ndarray, seed: int) -> dict[str, np.ndarray]:
    """One to five causal variants, which together explain a fifth of the variance."""
    rng = np.random.default_rng(seed)
    n, p = genotypes.shape
    k = 1 + seed % 5
    beta = np.zeros(p)
    beta[rng.choice(p, k, replace=False)] = rng.normal(0, 0.6, k)
    signal = genotypes @ beta
    return {"X": genotypes, "y": signal + 2 * signal.std() * rng.standard_normal(n), "beta": beta}
