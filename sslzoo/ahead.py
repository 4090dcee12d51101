"""Compiling ahead of use, by fitting and sampling each model on small invented tables."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sslzoo.core.estimator import SSLEstimator
from sslzoo.loading import estimator_classes
from sslzoo.numerics import interpreted
from sslzoo.numerics.compiled import Floats
from sslzoo.progress import counting, finished, shown_if, waiting

_Kind = type[SSLEstimator[Any]]
_Arguments = tuple[tuple[Floats, ...], dict[str, Floats]]
_ROWS = 60


def _visits(X: Floats, y: Floats) -> _Arguments:
    rows = np.arange(_ROWS)
    return (X, y), {"time": 1.0 * (rows % 6), "subject": rows // 6.0}


# From X and a response with normal noise, the arguments of a `fit` that needs others.
_ARGUMENTS: dict[str, Callable[[Floats, Floats], _Arguments]] = {
    "SSLBiclustering": lambda X, y: ((X + 4.0 * np.outer(y > 1, X[0] > 0),), {}),
    "SSLCausal": lambda X, y: ((X, y), {"treatment": 1.0 * (X[::-1, 1] + X[:, 0] > 0)}),
    "SSLClassifier": lambda X, y: ((X, 1.0 * (y > 0)), {}),
    "SSLCox": lambda X, y: ((X, np.column_stack([np.exp(-y), X[::-1, 1] < 1])), {}),
    "SSLFactor": lambda X, y: ((X + np.outer(y, X[0] > 0),), {}),
    "SSLGeneralizedLinear": lambda X, y: ((X, np.round(np.exp(y / y.std()))), {}),
    "SSLGraphical": lambda X, y: ((X,), {}),
    "SSLJointGraphical": lambda X, y: ((X, np.arange(_ROWS) % 2.0), {}),
    "SSLMultivariate": lambda X, y: ((X, y[:, None] + X[::-1, :3]), {}),
    "SSLSlope": lambda X, y: ((np.where(X[::-1] > 2, np.nan, X), y), {}),
    "SSLVaryingCoefficient": _visits,
}


def _problems() -> Iterator[tuple[Floats, Floats]]:
    """A tall one and a crowded, wide one, which between them reach every part of a search."""
    rng = np.random.default_rng(0)
    for columns, signals in ((8, 2), (70, 14)):
        X = rng.standard_normal((_ROWS, columns))
        X[:, -1] = X[:, -2] + 0.2 * X[:, -1]
        yield X, 2.0 * X[:, :signals].sum(axis=1) + rng.standard_normal(_ROWS)


def _exercise(kind: _Kind, sample: bool) -> None:
    for X, y in _problems():
        name = kind.__name__
        options: dict[str, object] = {}
        if name == "SSLGeneralizedLinear":
            options = {"family": "negative_binomial"}
        if name == "SSLGroup":
            options = {"groups": np.arange(X.shape[1]) // 2}
        data, by_row = _ARGUMENTS.get(name, lambda X, y: ((X, y), {}))(X, y)
        fit = kind(**options).fit(*data, **by_row)  # type: ignore[attr-defined]
        if sample:
            fit.sample(draws=2, warmup=2, chains=2, n_jobs=1, random_state=0, progress=False)


def precompile(*estimators: _Kind, sample: bool = True, progress: bool = True) -> None:
    """Compile the models' numerical code now, and keep it on disk, so that later fits do not wait.

    It is for building a container or preparing a class; otherwise each model compiles when it first
    needs to. A model takes up to two minutes, and all of them about four, since they share code.
    Sparse tables and some options, such as a fixed ``lambda1``, still compile a little on first
    use. Student-t errors, quantiles, grades and many classes then take about a minute.

    Parameters
    ----------
    *estimators : classes, such as `SSLRegressor`
        The models to compile; by default all. Name those that you use, to save time.
    sample : bool, default=True
        Compile the Gibbs samplers too. Turn it off if you will only call ``fit``. NUTS and HMC
        compile for each shape of data, so they cannot be done ahead.
    progress : bool, default=True
        Show how many models are done. Turn it off to keep a build's log short.

    Examples
    --------
    >>> from sslzoo import SSLRegressor, precompile
    >>> precompile(SSLRegressor, sample=False, progress=False)
    """
    known = estimator_classes()
    for kind in estimators:
        if not any(kind is one for one in known):
            raise TypeError(f"precompile takes classes such as sslzoo.SSLRegressor; got {kind!r}.")
    kinds = estimators or known
    interpreted.ALLOWANCE.seconds = 0.0
    with shown_if(progress), waiting("compiling"), counting("models", len(kinds)):
        for kind in kinds:
            # Warnings about the invented tables would mean nothing to the caller.
            with shown_if(False), warnings.catch_warnings(action="ignore"):
                _exercise(kind, sample)
            finished("models")
