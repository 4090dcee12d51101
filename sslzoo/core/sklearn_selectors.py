"""What scikit-learn's ``SelectFromModel`` and ``RFE`` are shown of a fit.

They take ``coef_`` to have an entry for each column of X, and prefer it to any other attribute.
Ours has one for each level of a category, or for each basis function. So they, and they alone, get
one size for each column in its place. A function that they call, be it the user's or ours, gets
the coefficients.
"""

import warnings
from typing import Protocol

import numpy as np

from sslzoo.callers import sklearn_fits, sklearn_reader, users_level
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.options import listing

_THRESHOLD = 1e-5  # SelectFromModel's, for an estimator whose `penalty` is "l1"


class _Fit(Protocol):
    def _column_sizes(self, coef: Floats) -> Floats: ...


def sizes_by_column(coef: Floats, source: Ints, p: int) -> Floats:
    """The sum of |coef| over any responses, and over the entries that come from each column."""
    return np.bincount(source, np.abs(np.atleast_2d(coef)).sum(axis=0), p).astype(float)


class Coef:
    """The attribute ``coef_``. A selected column passes the threshold whatever its units."""

    def __get__(self, fit: _Fit, kind: object = None) -> Floats:
        if fit is None or "coef_" not in vars(fit):
            raise AttributeError(f"{type(fit).__name__!r} object has no attribute 'coef_'")
        coef = vars(fit)["coef_"]
        if sklearn_reader() != "_get_feature_importances":
            return coef
        sizes = fit._column_sizes(coef)
        return sizes + _THRESHOLD * (sizes > 0)

    def __set__(self, fit: _Fit, value: Floats) -> None:
        vars(fit)["coef_"] = value

    def __delete__(self, fit: _Fit) -> None:
        del vars(fit)["coef_"]


def warn_of_lost_categories(fit: object) -> None:
    """For a fit to an array: warn if a tool such as ``RFE`` made that from a frame's categories.

    Two levels are the same model whether they are read as labels or as numbers.
    """
    for tool, X in sklearn_fits():
        if type(getattr(tool, "estimator", None)) is type(fit) and hasattr(X, "select_dtypes"):
            levels = X.select_dtypes("category").nunique()
            if lost := list(levels.index[levels > 2]):
                warnings.warn(
                    f"{type(tool).__name__} turns X into numbers, so the category {listing(lost)} "
                    "is fitted as an amount. Use SelectFromModel, which keeps a category whole, or "
                    "code it as 0/1 columns first.",
                    stacklevel=users_level(),
                )
