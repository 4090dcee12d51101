"""Tables whose rows are not independent or not Gaussian. One function per design, by seed.

A regression gives `X`, `y` and the true `beta`, and whatever else describes the rows.
"""

import numpy as np


def _columns(rng: np.random.Generator, n: int, p: int, rho: float) -> np.ndarray:
    """Unit-variance columns whose neighbours have the correlation `rho`."""
    X = rng.standard_normal((n, p))
    for j in range(1, p):
        X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    return X


def _series(rng: np.random.Generator, n: int, p: int, phi: float) -> np.ndarray:
    """Independent unit-variance AR(1) series, one to a column."""
    return _columns(rng, p, n, phi).T


def _effects(p: int, where: list[int], size: float) -> np.ndarray:
    beta = np.zeros(p)
    beta[where] = size * (-1.0) ** np.arange(len(where))
    return beta


def clustered(
    seed: int, family: str = "gaussian", clusters: int = 60, size: int = 20, sd: float = 0.7
) -> dict:
    """Clusters of unequal size with their own intercepts, of this sd. Columns 0-49 vary by row, and
    50-99 only by cluster. Three of the first kind matter, and one of the second."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(clusters), rng.integers(size // 4, 7 * size // 4, clusters))
    n = cluster.size
    X = np.hstack([_columns(rng, n, 50, 0.4), _columns(rng, clusters, 50, 0.4)[cluster]])
    beta = _effects(100, [3, 20, 41], 0.45 if family == "binomial" else 0.2)
    beta[70] = 0.7
    eta = X @ beta + sd * rng.standard_normal(clusters)[cluster]
    if family == "cox":
        time, censoring = rng.exponential(np.exp(-eta)), rng.exponential(2.0, n)
        y = np.column_stack([np.minimum(time, censoring), time <= censoring])
    else:
        y = {
            "gaussian": eta + rng.standard_normal(n),
            "binomial": 1.0 * (eta + rng.logistic(size=n) > 0),
            "poisson": rng.poisson(np.exp(eta)),
        }[family]
    return {"X": X, "y": y, "beta": beta, "cluster": cluster}


def serial(seed: int, n: int = 300, p: int = 100, phi: float = 0.8) -> dict:
    """Rows in time order. Each column, and the error, is an AR(1) series. Four columns matter."""
    rng = np.random.default_rng(seed)
    X = _series(rng, n, p, phi)
    beta = _effects(p, [3, 20, 41, 70], 0.4)
    return {"X": X, "y": X @ beta + _series(rng, n, 1, phi)[:, 0], "beta": beta}


def outliers(seed: int, n: int = 200, p: int = 300, share: float = 0.08) -> dict:
    """A share of the responses has ten times the noise, but not in `clean`. Six columns matter."""
    rng = np.random.default_rng(seed)
    X = _columns(rng, n, p, 0.4)
    beta = _effects(p, [3, 20, 41, 70, 150, 222], 0.5)
    noise = rng.standard_normal(n)
    wild = np.where(rng.random(n) < share, 10.0, 1.0)
    return {"X": X, "y": X @ beta + wild * noise, "beta": beta, "clean": X @ beta + noise}


def classes(seed: int, n: int = 400, p: int = 300, ordered: bool = False) -> dict:
    """Four classes. Ordered: proportional odds, with five effects. Otherwise each class has two
    columns of its own, and `beta` has a row for each class."""
    rng = np.random.default_rng(seed)
    X = _columns(rng, n, p, 0.4)
    if ordered:
        beta = _effects(p, [3, 20, 41, 70, 150], 0.7)
        return {
            "X": X,
            "y": np.digitize(X @ beta + rng.logistic(size=n), [-1.5, 0.3, 2.0]),
            "beta": beta,
        }
    beta = np.stack([_effects(p, [3 + 30 * k, 150 + 30 * k], 1.1) for k in range(4)])
    return {"X": X, "y": (X @ beta.T + rng.gumbel(size=(n, 4))).argmax(axis=1), "beta": beta}


def gaps(seed: int, kind: str = "linear", share: float = 0.3) -> dict:
    """Neighbours at correlation 0.7. Every third column, the five real ones among them, lacks a
    share of its cells, more often where the response is high. `complete` has them all.

    The `kind` changes the response, the shape of the table, or what those columns hold.
    """
    rng = np.random.default_rng(seed)
    n, p = (120, 200) if kind == "wide" else (400, 60)
    complete = _columns(rng, n, p, 0.7)
    lacking = np.arange(p) % 3 == 0
    size = {"two classes": 0.9, "wide": 0.9, "categories": 1.2, "strong": 6.0}.get(kind, 0.6)
    beta = _effects(p, [3, 15, 27, 39, 51], size)
    if kind == "skewed":
        complete[:, lacking] = np.exp(0.7 * complete[:, lacking])
    if kind == "categories":  # of three levels, of which only the last has an effect
        complete[:, lacking] = np.digitize(complete[:, lacking], [-0.5, 0.5])
    eta = (np.where(lacking, complete == 2, complete) if kind == "categories" else complete) @ beta
    y = height = eta + rng.standard_normal(n)
    if kind == "two classes":
        y = height = 1.0 * (eta + rng.logistic(size=n) > 0)
    if kind == "Cox":
        time, censoring = rng.exponential(np.exp(-eta)), rng.exponential(2.0, n)
        y = np.column_stack([np.minimum(time, censoring), time <= censoring])
        height = -y[:, 0]
    high = height > (0.5 if kind == "two classes" else np.median(height))
    missing = (rng.random((n, p)) < share * np.where(high, 1.5, 0.5)[:, None]) & lacking
    return {"X": np.where(missing, np.nan, complete), "y": y, "beta": beta, "complete": complete}


def item_network(seed: int, n: int = 2500, p: int = 25, rho: float = 0.65) -> dict:
    """A chain graph among `latent` columns, cut to five levels of uneven shares as `answers`.

    `Y` is that with a twentieth of the cells missing.
    """
    rng = np.random.default_rng(seed)
    latent = _columns(rng, n, p, rho)
    cuts = np.array([-0.9, -0.3, 0.3, 0.9]) + rng.uniform(-1.2, 1.2, (p, 1))
    answers = 1.0 + (latent[:, :, None] > cuts).sum(axis=2)
    Y = np.where(rng.random(answers.shape) < 0.05, np.nan, answers)
    return {"Y": Y, "answers": answers, "latent": latent}
