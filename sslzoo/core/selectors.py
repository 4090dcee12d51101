"""What scikit-learn's ``SelectFromModel`` and ``RFE`` are shown of a fit.

They take ``coef_`` to have an entry for each column of X, and prefer it to any other attribute.
Ours has one for each level of a category, or for each basis function. So they, and they alone, get
one size for each column in its place.
"""

from typing import Protocol

import numpy as np

from sslzoo.callers import sklearn_callers
from sslzoo.numerics.compiled import Floats, Ints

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
        if next(sklearn_callers(), None) != "_get_feature_importances":
            return coef
        sizes = fit._column_sizes(coef)
        return sizes + _THRESHOLD * (sizes > 0)

    def __set__(self, fit: _Fit, value: Floats) -> None:
        vars(fit)["coef_"] = value

    def __delete__(self, fit: _Fit) -> None:
        del vars(fit)["coef_"]
