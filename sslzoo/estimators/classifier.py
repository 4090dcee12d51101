"""The spike-and-slab LASSO for two classes."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.model_selection import check_cv

from sslzoo import options
from sslzoo.core.chains import Draws
from sslzoo.estimators.outcomes.exponential import Exponential
from sslzoo.estimators.regression import SparseRegression
from sslzoo.estimators.scoring import ScoredByAccuracy
from sslzoo.inputs.design import Design
from sslzoo.inputs.responses import factorize
from sslzoo.inputs.tables import (
    Table,
    aligned_vector,
    read_vector,
    require_y,
)
from sslzoo.numerics.compiled import Floats
from sslzoo.options import listing


def _one_trial(table: Table) -> Draws:
    return {"offset": np.zeros(len(table.values)), "trials": np.ones(len(table.values))}


@dataclass(kw_only=True, repr=False, eq=False)
class SSLClassifier(ScoredByAccuracy, SparseRegression):
    """Logistic regression with the spike-and-slab LASSO prior.

    After standardising X::

        logit P(y_i is classes_[1]) = intercept + x_iᵀβ
        β_j ~ θ Laplace(rate λ1) + (1 − θ) Laplace(rate λ0),   θ ~ Beta(a, b)

    The slab keeps the estimates finite when the classes are separable. For more than two classes,
    wrap it in ``sklearn.multiclass.OneVsRestClassifier``.

    Parameters
    ----------
    class_weight : dict or "balanced", optional
        A factor on the weight of each class's rows. Probabilities then describe the reweighted
        population.
    **options
        Those of `SSLRegressor`, except `sigma`, `scale_y` and `solver`. Folds are stratified, and
        by default a = 2 and b = 1 + p/10.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The labels, sorted.
    coef_ : ndarray of shape (1, n_features)
        Log odds ratios, shaped as in scikit-learn.
    intercept_ : ndarray of shape (1,)
        The intercept.

    Notes
    -----
    The other attributes are those of `SSLRegressor`.
    """

    class_weight: Any = None
    theta_groups: Any = None
    fit_intercept: bool = True

    _model_name: ClassVar[str] = "glm"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Find the posterior mode.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            The predictors.
        y : array of shape (n_samples,)
            Labels of any kind, with two distinct values.
        sample_weight : array of shape (n_samples,), optional
            How many times each row counts.
        """
        table, weights = self._begin_fit(X, sample_weight)
        labels = aligned_vector(require_y(y), "y", table)
        if labels.dtype.kind == "f" and np.unique(read_vector(labels, "y", table) % 1).size > 2:
            raise ValueError("y is continuous, not a set of labels. Use SSLRegressor.")
        codes, classes = factorize(labels, "y")
        if classes.size > 2:
            raise ValueError(
                f"Only binary classification is supported. y has the classes {listing(classes)}. "
                "Use sklearn.multiclass.OneVsRestClassifier(SSLClassifier())."
            )
        self.classes_ = classes.astype(labels.dtype)
        if self.class_weight is not None and classes.size == 2:
            weights = weights * self._class_factors(codes, weights)[codes]
        if (present := np.unique(codes[weights > 0])).size < 2:
            raise ValueError(f"y has only one class, {listing(classes[present])}; two are needed.")
        self._fit(table, _one_trial(table) | {"y": codes.astype(float)}, weights)
        self.coef_, self.intercept_ = self.coef_[None], np.array([self.intercept_])
        return self

    def _class_factors(self, codes: Any, weights: Floats) -> Floats:
        if isinstance(self.class_weight, str):
            options.choice(self.class_weight, "class_weight", ["balanced"])
            totals = np.bincount(codes, weights)
            return weights.sum() / (2 * np.where(totals > 0, totals, 1.0))
        if not hasattr(self.class_weight, "items"):
            raise ValueError('class_weight must be "balanced" or a dict from classes to weights.')
        if unknown := [
            label for label, _ in self.class_weight.items() if label not in list(self.classes_)
        ]:
            raise ValueError(f"class_weight names {listing(unknown)}, which is not a class of y.")
        return np.array(
            [options.positive(self.class_weight.get(c, 1), "class_weight") for c in self.classes_]
        )

    def _family(self) -> str:
        return "binomial"

    def _make_outcome(self, design: Design, response: Draws) -> Exponential:
        return Exponential(design, response, "binomial", None)

    def _splits(self, table: Table, response: Draws) -> Any:
        return check_cv(self.cv, response["y"], classifier=True).split(table.values, response["y"])

    def decision_function(self, X: Any, posterior: Any = None) -> Floats:
        """The log odds of ``classes_[1]``: at the mode, or averaged over a result of `sample`."""
        values = self._read_new(X).values
        beta, intercept = self._coefficient_draws(posterior)
        return self._predictor(values, beta.mean(axis=(0, 1)), intercept.mean())

    def predict_proba(self, X: Any, posterior: Any = None) -> Floats:
        """A column of probabilities for each class: at the mode, or averaged over a posterior."""
        table = self._read_new(X)
        probability = self._expected(table, _one_trial(table), posterior)
        return np.column_stack([1.0 - probability, probability])

    def predict(self, X: Any, posterior: Any = None) -> Any:
        """The more probable class."""
        best = self.predict_proba(X, posterior).argmax(axis=1)
        return self.classes_[best]

    def sample_predictive(self, posterior: Any, X: Any, *, random_state: Any = None) -> Any:
        """Draw a position in `classes_`, 0 or 1, for each row of X under each posterior draw.

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation).
        """
        table = self._read_new(X)
        return self._predictive(posterior, table, _one_trial(table), random_state)
