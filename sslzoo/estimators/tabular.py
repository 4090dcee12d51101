"""What every estimator shares before sampling: reading its tables, and being saved."""

import warnings
from collections.abc import Hashable
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.inputs.schema import read_training
from sslzoo.inputs.tables import Table, column_names
from sslzoo.numerics.compiled import Floats


class TableEstimator(BaseEstimator):
    """An estimator that remembers the columns of its table."""

    # What the categorical columns of X become; see `read_training`.
    _categories: ClassVar[str] = "contrasts"

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "converged_")

    def _begin_fit(
        self, X: Any, sample_weight: Any = None, name: str = "X"
    ) -> tuple[Table, Floats]:
        """Forget any earlier fit, so that a failed one leaves no mixture, and read the rows."""
        for attribute in [key for key in vars(self) if key.endswith("_")]:
            delattr(self, attribute)
        tags, kind = self.__sklearn_tags__().input_tags, self._categories
        if kind == "contrasts" and not getattr(self, "fit_intercept", True):
            kind = "all"
        kind, declared = kind if name == "X" else "none", getattr(self, "categorical", None)
        self._schema, table, weights = read_training(
            X, kind, declared, tags.allow_nan, tags.sparse, sample_weight
        )
        self._cells, self.n_features_in_ = table.values.size, self._schema.p
        labels = self._schema.labels
        if labels is not None and all(isinstance(label, str) for label in labels):
            self.feature_names_in_ = np.array(labels, dtype=object)
        return table, weights

    def _end_fit(self, converged: bool, max_iter: int) -> None:
        """Mark the estimator as fitted, with a warning if the mode has not converged."""
        self.converged_ = bool(converged)
        if not converged:
            message = f"The mode did not converge within max_iter={max_iter} steps. Raise max_iter."
            warnings.warn(message, ConvergenceWarning, stacklevel=5)

    @property
    def _width(self) -> int:
        return self._schema.width

    @property
    def _labels(self) -> list[Hashable] | None:
        return self._schema.encoded_labels

    @property
    def _names(self) -> list[Hashable]:
        return column_names(self._labels, self._width)

    @property
    def encoded_names_(self) -> Any:
        """The names of the columns that results refer to, with ``name[level]`` for a category's."""
        check_is_fitted(self)
        return np.fromiter(self._names, dtype=object)

    def _read_new(self, X: Any) -> Table:
        """New rows, encoded, with their columns in the order of the fit."""
        check_is_fitted(self)
        tags = self.__sklearn_tags__().input_tags
        return self._schema.read_new(X, type(self).__name__, tags.allow_nan, tags.sparse)

    def save(self, path: Any, *, data: bool = True) -> None:
        """Write the fit to a file that `sslzoo.load` opens, in this release or a later one.

        Parameters
        ----------
        path : str or path-like
            The file. Any old one is replaced only once the new one is whole.
        data : bool, default=True
            Keep the training rows. Without them the loaded fit predicts, but cannot sample.
        """
        from sslzoo.estimators.saved import saved_classes
        from sslzoo.estimators.storage.archive import write_fit

        check_is_fitted(self)
        write_fit(self, path, saved_classes(), options.flag(data, "data"))
