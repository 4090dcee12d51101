"""The spike-and-slab LASSO for classes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.core.docstrings import DRAWS, FIT, METHODS, OPTIONS, SUMMARY, documented
from sslzoo.core.estimator import all_or_nothing
from sslzoo.core.sampling.posterior import Posterior
from sslzoo.core.search.tuning import Folds
from sslzoo.hints import (
    DataArray,
    DataFrame,
    GroupsLike,
    LabelArray,
    ResultLike,
    Seed,
    TableLike,
    VectorLike,
)
from sslzoo.inputs.classes import read_classes, read_grades
from sslzoo.inputs.labels import match
from sslzoo.inputs.schema import Schema, Training, coding_for
from sslzoo.inputs.sparse import SparseRows
from sslzoo.inputs.tables import Table, check_indexes
from sslzoo.memory import require_memory
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.options import listing
from sslzoo.regression.classifier.state import CLASSIFIER_RESULTS, CLASSIFIER_STATE
from sslzoo.regression.estimator import RegressionEstimator
from sslzoo.regression.fit import Parts, fit_regression
from sslzoo.regression.glm.grades import Grades, warn_if_scored_out_of_order
from sslzoo.regression.glm.response import Exponential
from sslzoo.regression.multinomial.posterior import MultinomialPosterior
from sslzoo.regression.multinomial.response import Multinomial
from sslzoo.regression.multinomial.selection import select_for_all
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.parts.responses import Response
from sslzoo.regression.parts.rows import plain_rows
from sslzoo.regression.parts.selection import Selection, select_columns
from sslzoo.regression.posterior import RegressionPosterior
from sslzoo.regression.predict import expected, forecast, linear_predictor
from sslzoo.storage.fits import FitRecord


def _dense(table: Table) -> Table:
    if not isinstance(table.values, SparseRows):
        return table
    require_memory(
        3.0 * math.prod(table.values.shape),
        "A dense copy of X, which three or more classes need,",
        "Use sklearn.multiclass.OneVsRestClassifier(SSLClassifier()), which keeps it sparse.",
    )
    return table._replace(values=table.values.toarray())


@documented(OPTIONS)
@dataclass(kw_only=True, repr=False, eq=False)
class SSLClassifier(ClassifierMixin, RegressionEstimator[Basis, Response, Selection]):
    """Logistic, ordinal or multinomial regression with the spike-and-slab LASSO prior.

    {prior}

    After standardising X, two classes have::

        logit P(y_i is classes_[1]) = intercept + x_iᵀβ
        β_j ~ θ Laplace(rate λ1) + (1 − θ) Laplace(rate λ0),   θ ~ Beta(a, b)

    With more, P(y_i is class c) is in proportion to exp(intercept_c + x_iᵀβ_c). A column's
    coefficients sum to zero over the classes, and are one group under the prior of `SSLGroup`, so
    it enters for all classes or for none. No class is a reference.

    The slab keeps the estimates finite when the classes are separable. Cross-validation with a
    number of folds is stratified by class. X may be sparse.

    Parameters
    ----------
    ordered : bool, default=False
        Set it if the classes are grades, such as mild, moderate and severe. The model is then that
        of proportional odds, logit P(y_i ≤ grade k) = cutpoint_k − x_iᵀβ, so a positive coefficient
        raises the grade. The order is that of an ordered category, or of numbers.
    class_weight : dict or "balanced", optional
        A factor on the weight of each class's rows; "balanced" gives the classes equal totals. Use
        it if errors on a rare class cost more. Probabilities then describe the reweighted
        population. Only the ratio matters: the rows carry as much evidence as they did without it.
    {lambda0} {lambda1} {theta} {a} {b} {theta_groups}
    {standardize} {fit_intercept} {unpenalized}
    {random_effects} {missing} {relative_weights}
    {tune} {cv} {max_iter} {tol} {random_state} {n_jobs}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels that rows of positive weight have: sorted, or from the lowest grade up.
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        The log odds ratios at the mode, for a unit of each column. Three or more unordered classes
        have a row each, and the log odds ratio of two of them is the difference of their rows.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The intercept. For grades it is 0, since the cut points take its place.
    {cutpoints_}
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

    ordered: bool = False
    class_weight: Mapping[Any, float] | str | None = None
    theta_groups: GroupsLike | None = None
    fit_intercept: bool = True
    autoregressive: ClassVar[int] = 0  # type: ignore[misc]

    _record = FitRecord("classifier", CLASSIFIER_STATE, CLASSIFIER_RESULTS, version=6)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = not tags.input_tags.allow_nan
        tags.classifier_tags.poor_score = bool(self.ordered)  # its checks have no order
        return tags

    @all_or_nothing
    @documented(FIT)
    def fit(self, X: TableLike, y: VectorLike, sample_weight: VectorLike | None = None) -> Self:
        """Find the posterior mode, and return the estimator.

        Parameters
        ----------
        {X}
        y : array of shape (n_samples,)
            Labels of any kind, with two or more distinct values.
        {sample_weight}
        """
        training, y = self._read_training(X, y, sample_weight, coding_for(self.fit_intercept))
        schema, table, weights = training
        ordered = options.flag(self.ordered, "ordered")
        codes, self.classes_ = (read_grades if ordered else read_classes)(y, table, weights)
        if self.class_weight is not None:
            weights = weights * self._class_factors(codes, weights)[codes]
        observed = plain_rows(table, codes.astype(float))
        parts: Parts[Basis, Response, Selection] = Parts(
            Basis(schema).expand,
            partial(Exponential.of, family="binomial"),
            partial(select_columns, self._prior(), self.theta_groups),
        )
        if ordered:
            parts = parts._replace(response=partial(Grades.of, labels=self.classes_.copy()))
        elif self.classes_.size > 2:
            self._refuse_for_many(schema)
            table = _dense(table)
            parts = parts._replace(
                response=partial(Multinomial.of, labels=self.classes_.copy()),
                selection=partial(select_for_all, self._prior(), self.classes_.size),
            )
        many = self.classes_.size > 2 and not ordered
        rows = self._rows(Training(schema, table, weights), observed, self.fit_intercept, many)
        search = self._search(Folds(self.cv, observed.y, stratified=True), rows)
        self._set_results(fit_regression(rows, parts, search), rows)
        self.coef_ = np.atleast_2d(self.coef_)
        self.intercept_ = np.atleast_1d(vars(self)["intercept_"])
        self.dispersion_ = 1.0
        return self

    def _refuse_for_many(self, schema: Schema) -> None:
        if schema.clusters or self.theta_groups is not None:
            raise ValueError(
                f"{'random_effects' if schema.clusters else 'theta_groups'} is for two classes or "
                f"ordered grades, and y has the classes {listing(self.classes_)}. Set ordered=True "
                "if they have an order, or fit one class against the rest."
            )

    def _class_factors(self, codes: Ints, weights: Floats) -> Floats:
        """Scaled so that an empty model knows the log odds as well as it does unweighted."""
        totals = np.bincount(codes, weights).astype(float)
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
        state: Any = self._state
        if state.response.predictors:
            return MultinomialPosterior(state, lambda0, "multinomial", state.response.family.name)
        return RegressionPosterior(state, lambda0, "glm", state.response.family.name)

    @documented(METHODS)
    def decision_function(self, X: TableLike, posterior: ResultLike | None = None) -> Floats:
        """The log odds of ``classes_[1]`` for each row; or with more classes, a column for each.

        The difference of two columns is then the log odds of their classes.

        Parameters
        ----------
        {X} {posterior}
        """
        table = self._read_new(X)
        if not isinstance(response := self._state.response, Grades):
            return linear_predictor(self._state, table, self._coefficients(posterior).averaged()).T
        logs = np.log(self._chances(table, plain_rows(table), posterior).clip(min=1e-300))
        return logs if response.labels.size > 2 else logs[:, 1] - logs[:, 0]

    @documented(METHODS)
    def predict_proba(self, X: TableLike, posterior: ResultLike | None = None) -> Floats:
        """Each row's probabilities, with a column for each class in the order of `classes_`.

        Parameters
        ----------
        {X} {posterior}
        """
        chances = self._probabilities(X, posterior)
        warn_if_scored_out_of_order(self._state.response)
        return chances

    def _probabilities(self, X: TableLike, posterior: ResultLike | None) -> Floats:
        table = self._read_new(X)
        if not isinstance(self._state.response, Exponential):
            return self._chances(table, plain_rows(table), posterior)
        chance = expected(self._state, table, plain_rows(table), self._coefficients(posterior))
        return np.column_stack([1.0 - chance, chance])

    @documented(METHODS)
    def predict(self, X: TableLike, posterior: ResultLike | None = None) -> LabelArray:
        """The most probable class of each row.

        Parameters
        ----------
        {X} {posterior}
        """
        best = self._probabilities(X, posterior).argmax(axis=1)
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
        if unseen:
            return float(super().score(X, y, sample_weight))
        best = self._probabilities(X, None).argmax(axis=1)  # scikit-learn refuses a grade of 1.5
        return float(accuracy_score(positions, best, sample_weight=sample_weight))

    @documented(DRAWS)
    def sample_predictive(
        self, posterior: ResultLike, X: TableLike, *, random_state: Seed = None
    ) -> DataArray:
        """Draw a position in `classes_` for each row of X under each posterior draw.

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

    @documented(SUMMARY)
    def summary(self, posterior: ResultLike | None = None) -> DataFrame:
        """A table of the coefficients, with one row for each column of X, in the data's units.

        Parameters
        ----------
        {posterior}

        Returns
        -------
        pandas.DataFrame
            ``coef`` is the mode, and ``selected`` says whether the column is in the model. Three or
            more unordered classes have the index (``feature``, ``class``). A column's rows then
            share ``selected`` and ``inclusion``.
        """
        from sslzoo.report.summary import matrix_table

        check_is_fitted(self)
        if not self._state.response.predictors:
            return super().summary(posterior)
        group = None if posterior is None else self._draws_of(posterior)
        if group is not None:
            group = group[["beta", "inclusion"]].broadcast_like(group["beta"])
            group = group.transpose("chain", "draw", "feature", "class")
        axes = {"feature": self._state.basis.names(), "class": list(self.classes_)}
        selected = self.support_.repeat(self.classes_.size)
        return self._whole_summary(
            matrix_table(axes, "coef", self.coef_.T, selected, group, "beta"), group
        )
