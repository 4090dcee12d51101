"""The spike-and-slab group LASSO estimator."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sslzoo.core.docstrings import FIT, GROUP_OPTIONS, SUMMARY, documented
from sslzoo.core.estimator import all_or_nothing
from sslzoo.core.sampling.posterior import Posterior
from sslzoo.hints import DataFrame, GroupsLike, LabelArray, Names, ResultLike, TableLike, VectorLike
from sslzoo.inputs.labels import factorize
from sslzoo.inputs.schema import CLUSTERED_SCHEMA, Schema, coding_for
from sslzoo.numerics.compiled import Ints
from sslzoo.regression.estimator import RESULTS, RegressionEstimator
from sslzoo.regression.fit import Parts, fit_regression
from sslzoo.regression.glm.families import needs_nonnegative_y, predict_proba
from sslzoo.regression.glm.outcomes import FURTHER_PARAMETERS, FamilyOptions
from sslzoo.regression.group import families
from sslzoo.regression.group.selection import GROUP_SELECTION, GroupSelection, select_groups
from sslzoo.regression.group.units import group_units, read_shaper
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.parts.responses import Response
from sslzoo.regression.posterior import RegressionPosterior
from sslzoo.regression.state import dependent_state_record
from sslzoo.storage.fields import Indices, LabelsOf, RecordOf
from sslzoo.storage.fits import FitRecord


@dataclass(frozen=True, eq=False)
class GroupedColumns(Basis):
    """The columns of X, whose terms are the user's groups."""

    codes: Ints
    labels: LabelArray

    axes = ("feature", "group")

    @classmethod
    def of(cls, schema: Schema, groups: GroupsLike | None) -> Self:
        """From the option. By default each of the user's columns is a group."""
        if groups is None:
            columns, codes = np.unique(schema.source, return_inverse=True)
            return cls(schema, codes, np.fromiter(schema.names, dtype=object)[columns])
        return cls(schema, *factorize(schema.spread(groups, "groups"), "groups"))

    def terms(self) -> Ints:
        return self.codes

    def term_names(self) -> Names:
        return list(self.labels)

    def layout(self) -> Sequence[ArrayLike]:
        return [self.codes + 2]


_BASIS = RecordOf(
    "grouped columns",
    GroupedColumns,
    schema=CLUSTERED_SCHEMA,
    codes=Indices("column", "term"),
    labels=LabelsOf("term"),
).implying(lambda basis: {"column": basis.schema.width})


@documented(GROUP_OPTIONS)
@dataclass(kw_only=True, repr=False, eq=False)
class SSLGroup(RegressorMixin, RegressionEstimator[GroupedColumns, Response, GroupSelection]):
    """Regression in which groups of columns enter or leave together, as in the group LASSO.

    {prior}

    Here an effect is a whole group's vector of coefficients β_g. A group's columns are put on one
    scale, at which their variances sum to its rank m. With Ψ(β | λ) ∝ λ^m exp(−λ‖β‖), which is the
    Laplace density for a vector::

        link(E y_i) = offset_i + intercept + Σ_g x_igᵀβ_g
        β_g ~ θ Ψ(√m λ1) + (1 − θ) Ψ(√m λ0),   θ ~ Beta(a, b)

    Parameters
    ----------
    groups : sequence or mapping, optional
        A label of any kind for each column, in order or by name. Give the same label to columns
        that should be selected together; they need not be adjacent or independent. By default each
        column is its own group, and a categorical column's levels stay together.
    orthonormal : bool, optional
        True makes each group orthonormal, so that only the space that its columns span matters.
        Choose it for raw powers of a column, but beware that it magnifies any direction in which
        the training rows barely vary. False magnifies none: it divides columns by their ranges,
        keeps B-splines on their common scale, and treats all levels of a factor alike. By default
        it is True only if `lambda1` is given.
    {family} {quantile} {ties} {dispersion} {lambda0} {lambda1} {theta} {a} {b}
    {standardize} {scale_y} {fit_intercept} {unpenalized}
    {random_effects} {autoregressive} {missing} {relative_weights}
    {tune} {cv} {max_iter} {tol} {random_state} {n_jobs}

    Attributes
    ----------
    groups_ : ndarray of shape (n_groups,)
        The distinct labels, sorted; by default the columns' names, in order.
    group_support_ : ndarray of bool, of shape (n_groups,)
        True for the selected groups.
    {coef_} {intercept_} {support_} {dispersion_} {sigma_} {theta_} {lambda0_} {lambda1_}
    {df_} {row_weights_} {likelihood_power_} {classes_} {cutpoints_}
    {unique_times_} {cumulative_baseline_hazard_} {strata_}
    {log_posterior_} {path_} {tuning_}
    {random_sd_} {random_correlation_} {random_effect_} {ar_coef_} {inestimable_}
    {n_iter_} {converged_} {n_features_in_} {feature_names_in_}

    Notes
    -----
    If a group's columns are linearly dependent, `coef_` is the shortest solution for the rescaled
    columns.

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 12))
    >>> y = X[:, 3] - X[:, 4] + X[:, 5] + rng.standard_normal(100)
    >>> fit = sslzoo.SSLGroup(groups=list("aaabbbcccddd")).fit(X, y)
    >>> fit.groups_[fit.group_support_].tolist()
    ['b']
    """

    family: str = "gaussian"
    quantile: float = 0.5
    ties: str = "efron"
    dispersion: float | str | None = None
    scale_y: bool = True
    fit_intercept: bool = True
    groups: GroupsLike | None = None
    orthonormal: bool | None = None

    _copies = 5
    _record = FitRecord(
        "group",
        dependent_state_record(
            _BASIS, families.GROUP_RESPONSE, GROUP_SELECTION, FURTHER_PARAMETERS
        ),
        RESULTS,
        version=6,
        optional_row_results=("row_weights_",),
        added_options={"orthonormal": True},
    )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = needs_nonnegative_y(self.family)
        return tags

    @all_or_nothing
    @documented(FIT)
    def fit(
        self,
        X: TableLike,
        y: TableLike,
        sample_weight: VectorLike | None = None,
        *,
        offset: VectorLike | None = None,
        trials: VectorLike | None = None,
        strata: VectorLike | None = None,
    ) -> Self:
        """Find the posterior mode, and return the estimator.

        Parameters
        ----------
        {X}
        y : array of shape (n_samples,), or table
            The response. For a binomial family it counts the successes, and for "cox" it holds the
            times and events, as in `SSLCox.fit`.
        {sample_weight} {offset} {trials} {strata}
        """
        training, y = self._read_training(X, y, sample_weight, coding_for(self.fit_intercept))
        given = FamilyOptions(self.family, self.dispersion, self.scale_y, self.quantile)
        by_row = families.ByRow(y, offset, trials, strata)
        outcome = families.read_outcome(given, self.ties, self.fit_intercept, training, by_row)
        basis = GroupedColumns.of(training.schema, self.groups)
        shaper = read_shaper(self.orthonormal, self.lambda1, group_units)
        rows = self._rows(training, outcome.observed, self.fit_intercept)
        selection = partial(select_groups, self._prior(), self.standardize, shaper)
        parts = Parts(basis.expand, outcome.response, selection)
        families.fit_family(self, rows, outcome, partial(fit_regression, rows, parts))

        design = self._state.design
        self.groups_ = basis.labels
        self.group_support_ = self._state.selected.copy()
        in_model = self.group_support_[basis.codes[design.penalized]]
        self.support_ = design.scatter(1.0 * in_model, 1.0) > 0
        return self

    def _posterior(self, lambda0: float | None = None) -> Posterior:
        return RegressionPosterior(self._state, lambda0, "group", self._state.response.family.name)

    predict = families.predict
    sample_predictive = families.sample_predictive
    score = families.score
    predict_proba = predict_proba
    predict_survival_function = families.predict_survival_function
    survival_bands = families.survival_bands
    plot_survival = families.plot_survival

    @documented(SUMMARY)
    def summary(self, posterior: ResultLike | None = None) -> DataFrame:
        """A table of the coefficients, with one row for each column of X, in the data's units.

        Parameters
        ----------
        {posterior}

        Returns
        -------
        pandas.DataFrame
            ``group`` is the column's label, and ``coef`` its mode. ``selected`` and any
            ``inclusion`` are those of its group.
        """
        from sslzoo.report.summary import coefficient_table

        check_is_fitted(self)
        basis = self._state.basis
        group = None if posterior is None else self._draws_of(posterior)
        if group is not None:
            inclusion = group["inclusion"].values[..., basis.codes]
            inclusion[..., self._state.design.unpenalized] = 1.0
            group = group.assign(inclusion=(group["beta"].dims, inclusion))
        table = coefficient_table(basis.names(), self.coef_, self.support_, group)
        table.insert(0, "group", basis.labels[basis.codes])
        return self._whole_summary(table, group)
