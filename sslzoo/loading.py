"""Opening a saved fit of any model."""

from functools import partial
from typing import Any

import sslzoo
from sslzoo.core.estimator import SSLEstimator
from sslzoo.hints import FilePath
from sslzoo.storage.archive import read_fit
from sslzoo.storage.fits import from_record


def estimator_classes() -> list[type[SSLEstimator[Any]]]:
    """Every public estimator."""
    return [vars(sslzoo)[name] for name in sslzoo.__all__ if name.startswith("SSL")]


def load(path: FilePath) -> Any:
    """Open a fit that ``save`` wrote, in this release or an earlier one.

    The file holds only JSON and arrays, and opening it runs no code from it. A damaged file, or
    one whose arrays do not agree with each other, gives a ``ValueError``.

    Parameters
    ----------
    path : str or path-like
        The file that ``save`` wrote.

    Returns
    -------
    estimator
        It predicts as the saved one did, and can sample unless it was saved with ``data=False``.

    Examples
    --------
    >>> import tempfile, sslzoo
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sslzoo.SSLRegressor().fit(X, y).save(f"{folder}/fit.sslzoo")
    ...     fit = sslzoo.load(f"{folder}/fit.sslzoo")
    >>> fit.predict(X[:3]).shape
    (3,)
    """
    return read_fit(path, partial(from_record, classes=estimator_classes()))
