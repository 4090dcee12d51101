"""The spike-and-slab LASSO for two classes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.core.docstrings import DRAWS, FIT, METHODS, OPTIONS, documented
from sslzoo.core.estimator import all_or_nothing
from sslzoo.core.sampling.posterior import Posterior
from sslzoo.core.search.tuning import Folds
from sslzoo.hints import DataArray, GroupsLike, LabelArray, ResultLike, Seed, TableLike, VectorLike
from sslzoo.inputs.labels import factorize, match
from sslzoo.inputs.schema import coding_for
from sslzoo.inputs.tables import aligned_vector, check_indexes, read_vector, require_y
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.numerics.rounding import distinct, whole
from sslzoo.options import listing
from sslzoo.regression.estimator import RESULTS, RegressionEstimator
from sslzoo.regression.fit import Parts, fit_regression
from sslzoo.regression.glm.response import EXPONENTIAL, Exponential
from sslzoo.regression.parts.bases import COLUMNS, Basis
from sslzoo.regression.parts.rows import plain_rows
from sslzoo.regression.parts.selection import COLUMN_SELECTION, ColumnSelection, select_columns
from sslzoo.regression.posterior import RegressionPosterior
from sslzoo.regression.predict import expected, forecast, linear_predictor
from sslzoo.regression.state import dependent_state_record
from sslzoo.storage.fits import FitRecord


@documented(OPTIONS)
@dataclass(kw_only=True, repr=False, eq=False)
class SSLClassifier(ClassifierMixin, RegressionEstimator[Basis, Exponential, ColumnSelection]):
    """Logistic regression with the spike-and-slab LASSO prior.

    {prior}

    After standardising X::

        logit P(y_i is classes_[1]) = intercept + x_iᵀβ
        β_j ~ θ Laplace(rate λ1) + (1 − θ) Laplace(rate λ0),   θ ~ Beta(a, b)

    The slab keeps the estimates finite when the classes are separable. For more than two classes,
    wrap it in ``sklearn.multiclass.OneVsRestClassifier``. Cross-validation with a number of folds
    is stratified by class. X may be sparse.

    Parameters
    ----------
    class_weight : dict or "balanced", optional
        A factor on the weight of each class's rows; "balanced" gives the classes equal totals. Use
        it if errors on a rare class cost more. Probabilities then describe the reweighted
        population. Only the ratio matters: the rows carry as much evidence as they did without it.
    {lambda0} {lambda1} {theta} {a} {b} {theta_groups}
    {standardize} {fit_intercept} {unpenalized}
    {random_effects} {relative_weights}
    {tune} {cv} {max_iter} {tol} {random_state} {n_jobs}

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The labels, sorted.
    coef_ : ndarray of shape (1, n_features)
        The log odds ratios at the mode, for a unit of each column, shaped as in scikit-learn.
    intercept_ : ndarray of shape (1,)
        The intercept.
    dispersion_ : float
        Always 1.
    {support_} {theta_} {theta_groups_} {lambda0_} {lambda1_}
    {log_posterior_} {path_} {tuning_}
    {random_sd_} {random_correlation_} {random_effect_} {inestimable_}
    {n_iter_} {converged_} {n_features_in_} {feature_names_in_}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 20))
    >>> y = np.where(2 * X[:, 3] + rng.logistic(size=200) > 0, "ill", "well")
    >>> np.flatnonzero(sslzoo.SSLClassifier().fit(X, y).support_)
    array([3])
    """

    class_weight: Mapping[Any, float] | str | None = None
    theta_groups: GroupsLike | None = None
    fit_intercept: bool = True
    autoregressive: ClassVar[int] = 0  # type: ignore[misc]

    _record = FitRecord(
        "classifier",
        dependent_state_record(COLUMNS, EXPONENTIAL, COLUMN_SELECTION),
        {**RESULTS, "classes_": (2,)},
        version=4,
    )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.classifier_tags.multi_class = False
        return tags

    @all_or_nothing
    @documented(FIT)
    def fit(self, X: TableLike, y: VectorLike, sample_weight: VectorLike | None = None) -> Self:
        """Find the posterior mode, and return the estimator.

        Parameters
        ----------
        {X}
        y : array of shape (n_samples,)
            Labels of any kind, with two distinct values.
        {sample_weight}
        """
        training = self._begin_fit(X, sample_weight, coding_for(self.fit_intercept))
        schema, table, weights = training
        labels = aligned_vector(require_y(y), "y", table)
        numbers = read_vector(labels, "y", table) if labels.dtype.kind == "f" else np.zeros(1)
        if distinct(whole(numbers) % 1).size > 2:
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
        observed = plain_rows(table, codes.astype(float))
        parts = Parts(
            Basis(schema).expand,
            partial(Exponential.of, family="binomial"),
            partial(select_columns, self._prior(), self.theta_groups),
        )
        rows = self._rows(training._replace(weights=weights), observed, self.fit_intercept)
        search = self._search(Folds(self.cv, observed.y, stratified=True), rows)
        self._set_results(fit_regression(rows, parts, search), rows)
        self.coef_ = self.coef_[None]
        self.intercept_ = np.array([self.intercept_])
        return self

    def _class_factors(self, codes: Ints, weights: Floats) -> Floats:
        """Scaled so that an empty model has the information n₀n₁/n that it has unweighted."""
        totals = np.bincount(codes, weights).astype(float)
        if not totals.all():
            return np.ones(2)
        factors = self._class_ratio(totals)
        return factors * (1 / (factors * totals)).sum() / (1 / totals).sum()

    def _class_ratio(self, totals: Floats) -> Floats:
        given = self.class_weight
        if isinstance(given, str):
            options.choice(given, "class_weight", ["balanced"])
            return 1 / totals
        if given is None or not hasattr(given, "items"):
            raise ValueError('class_weight must be "balanced" or a dict from classes to weights.')
        factors = dict(given.items())
        if unknown := [label for label in factors if label not in list(self.classes_)]:
            raise ValueError(f"class_weight names {listing(unknown)}, which is not a class of y.")
        return np.array(
            [options.positive(factors.get(c, 1), "class_weight") for c in self.classes_]
        )

    def _posterior(self, lambda0: float | None = None) -> Posterior:
        return RegressionPosterior(self._state, lambda0, "glm", "binomial")

    @documented(METHODS)
    def decision_function(self, X: TableLike, posterior: ResultLike | None = None) -> Floats:
        """The log odds of ``classes_[1]`` for each row.

        Parameters
        ----------
        {X} {posterior}
        """
        table = self._read_new(X)
        return linear_predictor(self._state, table, self._coefficients(posterior).averaged())

    @documented(METHODS)
    def predict_proba(self, X: TableLike, posterior: ResultLike | None = None) -> Floats:
        """Each row's probabilities, with a column for each class in the order of `classes_`.

        Parameters
        ----------
        {X} {posterior}
        """
        table = self._read_new(X)
        chance = expected(self._state, table, plain_rows(table), self._coefficients(posterior))
        return np.column_stack([1.0 - chance, chance])

    @documented(METHODS)
    def predict(self, X: TableLike, posterior: ResultLike | None = None) -> LabelArray:
        """The more probable class of each row.

        Parameters
        ----------
        {X} {posterior}
        """
        best = self.predict_proba(X, posterior).argmax(axis=1)
        return self.classes_[best]

    @documented(METHODS)
    def score(self, X: TableLike, y: VectorLike, sample_weight: VectorLike | None = None) -> float:
        """The share of the labels that the mode predicts correctly.

        Parameters
        ----------
        {X} {y} {sample_weight}
        """
        check_indexes(X, y=y, sample_weight=sample_weight)
        check_is_fitted(self)
        positions, unseen = match(np.asarray(y).ravel(), self.classes_, "y")
        return float(super().score(X, y if unseen else self.classes_[positions], sample_weight))

    @documented(DRAWS)
    def sample_predictive(
        self, posterior: ResultLike, X: TableLike, *, random_state: Seed = None
    ) -> DataArray:
        """Draw a position in `classes_`, 0 or 1, for each row of X under each posterior draw.

        Parameters
        ----------
        {posterior} {X} {random_state}

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation).
        """
        table = self._read_new(X)
        ahead = partial(forecast, self._state, table.values)
        return self._new_responses(posterior, ahead, table, plain_rows(table), random_state)
