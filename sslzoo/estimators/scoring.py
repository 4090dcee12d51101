"""scikit-learn's scores, with the check that y's rows are those of X."""

from typing import Any

from sklearn.base import ClassifierMixin, RegressorMixin

from sslzoo.inputs.tables import check_indexes


class ScoredByR2(RegressorMixin):
    """A regressor whose `predict` needs only X."""

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R² of `predict`."""
        check_indexes(X, y=y, sample_weight=sample_weight)
        return float(super().score(X, y, sample_weight))


class ScoredByAccuracy(ClassifierMixin):
    """A classifier."""

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the labels that `predict` gets right."""
        check_indexes(X, y=y, sample_weight=sample_weight)
        return float(super().score(X, y, sample_weight))
