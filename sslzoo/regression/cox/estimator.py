"""The spike-and-slab LASSO Cox model."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

from sklearn.utils import Tags

from sslzoo.core.docstrings import FIT, OPTIONS, documented
from sslzoo.core.estimator import all_or_nothing
from sslzoo.core.sampling.posterior import Posterior
from sslzoo.core.search.tuning import Folds
from sslzoo.hints import (
    GroupsLike,
    TableLike,
    VectorLike,
)
from sslzoo.regression.cox import methods
from sslzoo.regression.cox.response import SURVIVAL, Survival
from sslzoo.regression.estimator import RESULTS, RegressionEstimator
from sslzoo.regression.fit import Parts, fit_regression
from sslzoo.regression.parts.bases import COLUMNS, Basis
from sslzoo.regression.parts.selection import COLUMN_SELECTION, ColumnSelection, select_columns
from sslzoo.regression.posterior import RegressionPosterior
from sslzoo.regression.state import dependent_state_record
from sslzoo.storage.fits import FitRecord


@documented(OPTIONS)
@dataclass(kw_only=True, repr=False, eq=False)
class SSLCox(RegressionEstimator[Basis, Survival, ColumnSelection]):
    """Cox's proportional hazards model with the spike-and-slab LASSO prior.

    {prior}

    After standardising X::

        hazard_i(t) = baseline_stratum(t) · exp(offset_i + x_iᵀβ)
        β_j ~ θ Laplace(rate λ1) + (1 − θ) Laplace(rate λ0),   θ ~ Beta(a, b)

    The partial likelihood stands in for the likelihood. Cross-validation with a number of folds is
    stratified by the event indicator. X may be sparse.

    Parameters
    ----------
    {ties}
    {lambda0} {lambda1} {theta} {a} {b} {theta_groups}
    {standardize} {unpenalized}
    {random_effects} {missing} {relative_weights}
    {tune} {cv} {max_iter} {tol} {random_state} {n_jobs}

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The log hazard ratios at the mode, for a unit of each column.
    intercept_ : float
        Always 0, since the baseline hazard takes its place.
    {unique_times_} {cumulative_baseline_hazard_} {strata_}
    {support_} {theta_} {theta_groups_} {lambda0_} {lambda1_}
    {log_posterior_} {path_} {tuning_}
    {random_sd_} {random_correlation_} {random_effect_} {inestimable_}
    {n_iter_} {converged_} {n_features_in_} {feature_names_in_}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 20))
    >>> time = rng.exponential(np.exp(-X[:, 3]))
    >>> y = np.column_stack([np.minimum(time, 2), time < 2])  # follow-up ends at time 2
    >>> np.flatnonzero(sslzoo.SSLCox().fit(X, y).support_)
    array([3])
    """

    ties: str = "efron"
    theta_groups: GroupsLike | None = None
    autoregressive: ClassVar[int] = 0  # type: ignore[misc]

    _record = FitRecord(
        "cox", dependent_state_record(COLUMNS, SURVIVAL, COLUMN_SELECTION), RESULTS, version=5
    )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = not tags.input_tags.allow_nan
        tags.target_tags.required = True
        return tags

    @all_or_nothing
    @documented(FIT)
    def fit(
        self,
        X: TableLike,
        y: TableLike,
        sample_weight: VectorLike | None = None,
        *,
        strata: VectorLike | None = None,
        offset: VectorLike | None = None,
    ) -> Self:
        """Find the posterior mode, and return the estimator.

        Parameters
        ----------
        {X}
        y : table of shape (n_samples, 2) or (n_samples, 3), or structured array
            The time and then the event: 1 or True if it was seen, and 0 if the time is censored.
            For delayed entry give (entry, exit, event): a row is at risk in (entry, exit].
            scikit-survival's structured arrays work too.
        {sample_weight}
        {strata}
        {offset}

        Notes
        -----
        Under Efron's rule a row with a weight above 1 is not tied with itself.
        """
        training, y = self._read_training(X, y, sample_weight)
        observed, labels = methods.read_times(training, y, strata, offset)
        parts = Parts(
            Basis(training.schema).expand,
            partial(Survival.of, ties=self.ties, strata=labels),
            partial(select_columns, self._prior(), self.theta_groups),
        )
        rows = self._rows(training, observed, fit_intercept=True)
        search = self._search(Folds(self.cv, observed.event, stratified=True), rows)
        self._set_results(fit_regression(rows, parts, search), rows)
        methods.set_baseline(self)
        return self

    def _posterior(self, lambda0: float | None = None) -> Posterior:
        return RegressionPosterior(self._state, lambda0, "cox", type(self).__name__)

    predict = methods.predict
    score = methods.score
    predict_survival_function = methods.predict_survival_function
    survival_bands = methods.survival_bands
    plot_survival = methods.plot_survival
    sample_predictive = methods.sample_predictive
