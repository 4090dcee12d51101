"""The spike-and-slab LASSO Cox model."""

import math
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import numpy as np
from sklearn.utils import Bunch, Tags

from sslzoo import options
from sslzoo.core.docstrings import DRAWS, FIT, METHODS, OPTIONS, documented
from sslzoo.core.estimator import all_or_nothing
from sslzoo.core.sampling.posterior import Posterior
from sslzoo.core.search.tuning import Folds
from sslzoo.hints import (
    Axes,
    DataArray,
    GroupsLike,
    LabelArray,
    ResultLike,
    Seed,
    TableLike,
    VectorLike,
)
from sslzoo.inputs.labels import codes_in, read_labels
from sslzoo.inputs.responses import read_offset, read_survival
from sslzoo.inputs.tables import Table, read_weights, require_y
from sslzoo.memory import require_memory
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.numerics.rounding import merged, snapped
from sslzoo.regression.cox import curves
from sslzoo.regression.cox.response import SURVIVAL, Survival
from sslzoo.regression.estimator import RESULTS, RegressionEstimator
from sslzoo.regression.fit import Parts, fit_regression
from sslzoo.regression.likelihoods.risk_sets import concordant_pairs, risk_sets
from sslzoo.regression.parts.bases import COLUMNS, Basis
from sslzoo.regression.parts.rows import Observed
from sslzoo.regression.parts.selection import COLUMN_SELECTION, ColumnSelection, select_columns
from sslzoo.regression.posterior import RegressionPosterior
from sslzoo.regression.predict import expected
from sslzoo.regression.state import dependent_state_record
from sslzoo.storage.fits import FitRecord

_MOST_STEPS = 2000  # of a curve in a plot, which has no room to show more


def _read_strata(strata: VectorLike | None, table: Table) -> tuple[Ints, LabelArray | None]:
    if strata is None:
        return np.zeros(len(table.values), dtype=np.int64), None
    return read_labels(strata, "strata", table)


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
    ties : {"efron", "breslow"}, default="efron"
        The approximation for events at the same time. Efron's is the more accurate, so choose
        Breslow's only to match another analysis.
    {lambda0} {lambda1} {theta} {a} {b} {theta_groups}
    {standardize} {unpenalized}
    {random_effects} {relative_weights}
    {tune} {cv} {max_iter} {tol} {random_state} {n_jobs}

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The log hazard ratios at the mode, for a unit of each column.
    intercept_ : float
        Always 0, since the baseline hazard takes its place.
    unique_times_ : ndarray of shape (n_times,)
        The distinct follow-up times.
    cumulative_baseline_hazard_ : ndarray of shape (n_times,) or (n_strata, n_times)
        Its value at those times, for a subject at the means of the columns with no offset.
    strata_ : ndarray
        The distinct strata, if there are any.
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
        "cox", dependent_state_record(COLUMNS, SURVIVAL, COLUMN_SELECTION), RESULTS, version=4
    )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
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
        strata : array of shape (n_samples,), optional
            Labels, each of which gets its own baseline hazard. Use it for a factor, such as the
            centre, whose hazards are not proportional.
        {offset}

        Notes
        -----
        Under Efron's rule a row with a weight above 1 is not tied with itself.
        """
        training = self._begin_fit(X, sample_weight)
        table = training.table
        entry, time, event = read_survival(require_y(y), table)
        codes, labels = _read_strata(strata, table)
        shift = read_offset(offset, table, False)
        observed = Observed(shift, time, event=event, stratum=codes, entry=entry)
        parts = Parts(
            Basis(training.schema).expand,
            partial(Survival.of, ties=self.ties, strata=labels),
            partial(select_columns, self._prior(), self.theta_groups),
        )
        rows = self._rows(training, observed, fit_intercept=True)
        search = self._search(Folds(self.cv, event, stratified=True), rows)
        self.unique_times_ = np.unique(time[training.weights > 0])
        if labels is not None:
            require_memory(
                2.0 * labels.size * self.unique_times_.size,
                f"The baselines of {labels.size:,} strata at {self.unique_times_.size:,} times",
                "Round the times, or merge strata.",
            )
        self._set_results(fit_regression(rows, parts, search), rows)

        baseline = curves.cumulative_baseline(
            self._state, self._coefficients(None).averaged(), self.unique_times_
        )
        self.cumulative_baseline_hazard_ = baseline[0] if labels is None else baseline
        if labels is not None:
            self.strata_ = labels
        return self

    def _posterior(self, lambda0: float | None = None) -> Posterior:
        return RegressionPosterior(self._state, lambda0, "cox", type(self).__name__)

    def _given(
        self, table: Table, strata: VectorLike | None, offset: VectorLike | None
    ) -> Observed:
        labels = self._state.response.strata
        codes: Ints = np.zeros(len(table.values), dtype=np.int64)
        if (strata is None) != (labels is None):
            raise ValueError("strata must be given here exactly when it was given to fit.")
        if strata is not None and labels is not None:
            codes = codes_in(strata, labels, "strata", table)
        return Observed(read_offset(offset, table, self._state.has_offset), stratum=codes)

    @documented(METHODS)
    def predict(
        self, X: TableLike, posterior: ResultLike | None = None, *, offset: VectorLike | None = None
    ) -> Floats:
        """The risk score xᵀβ + offset of each row. A higher score means an earlier event.

        Parameters
        ----------
        {X} {posterior} {offset}
        """
        table = self._read_new(X)
        given = Observed(read_offset(offset, table, self._state.has_offset))
        return expected(self._state, table, given, self._coefficients(posterior))

    @documented(METHODS)
    def score(
        self,
        X: TableLike,
        y: TableLike,
        sample_weight: VectorLike | None = None,
        *,
        strata: VectorLike | None = None,
        offset: VectorLike | None = None,
    ) -> float:
        """Harrell's concordance: the share of comparable pairs that the mode orders correctly.

        Parameters
        ----------
        {X}
        y : table or structured array
            The times and events of these rows, in any form that `fit` takes.
        {sample_weight}
        strata : array of shape (n_samples,), optional
            Labels, within which pairs are compared. A stratified fit needs them, since its risk
            scores say nothing across strata.
        {offset}
        """
        table = self._read_new(X)
        if strata is None and self._state.response.strata is not None:
            raise ValueError("strata is needed here, since the fit had them.")
        entry, time, event = read_survival(y, table)
        sets = risk_sets(time, _read_strata(strata, table)[0], False, entry)
        # Row by row, so that equal rows get exactly equal risks and count as ties.
        risk = (table.values[:, self.support_] * self.coef_[self.support_]).sum(axis=1).ravel()
        risk = risk + read_offset(offset, table, self._state.has_offset)
        if (effects := self._coefficients(None).effects) is not None:
            risk += effects.part(table).ravel()
        rank = np.unique(merged(risk), return_inverse=True)[1] + 1
        concordant, usable = concordant_pairs(sets, event, read_weights(sample_weight, table), rank)
        if usable <= 0:
            raise ValueError("y has no event that another subject outlasts, so nothing is ranked.")
        return concordant / usable

    def _curves(
        self,
        table: Table,
        given: Observed,
        times: VectorLike | None,
        posterior: ResultLike | None,
        alpha: float | None,
    ) -> Bunch:
        state = self._state
        at = self.unique_times_ if times is None else np.array(times, dtype=float, ndmin=1)
        if at.ndim != 1 or not (at >= 0).all():
            raise ValueError("times must be a list of numbers, none negative or NaN.")
        at = snapped(at, self.unique_times_)
        group = None if posterior is None else self._draws_of(posterior)
        draws = 1 if group is None else group.sizes["chain"] * group.sizes["draw"]
        strata, codes = np.unique(given.stratum, return_inverse=True)
        level = None if group is None else alpha
        require_memory(
            at.size * (codes.size * (1.0 if level is None else 3.0) + draws * (strata.size + 3.0)),
            f"Survival curves for {codes.size:,} rows at {at.size:,} times",
            "Give a shorter list as times=, or pass fewer rows.",
        )
        if group is None:
            hazards = self._hazards_at_mode(strata, at)
        else:
            hazards = curves.drawn_hazards(state, group, strata, at)
        rows = given._replace(stratum=codes)
        return Bunch(times=at, **curves.survival_curves(state, hazards, table, rows, level))

    def _hazards_at_mode(self, strata: Ints, times: Floats) -> curves.Hazards:
        baseline = np.atleast_2d(self.cumulative_baseline_hazard_)[strata]
        steps = self.unique_times_.searchsorted(times, "right")
        baseline = np.pad(baseline, ((0, 0), (1, 0)))[:, steps]
        if np.isnan(baseline).any():
            raise ValueError("A stratum has no training row of positive weight.")
        with np.errstate(divide="ignore"):
            return curves.Hazards(self._coefficients(None), np.log(baseline)[None, None])

    @documented(METHODS)
    def predict_survival_function(
        self,
        X: TableLike,
        times: VectorLike | None = None,
        *,
        posterior: ResultLike | None = None,
        strata: VectorLike | None = None,
        offset: VectorLike | None = None,
    ) -> Floats:
        """The probability that each row outlasts each time.

        Parameters
        ----------
        {X}
        times : array of shape (n_times,), optional
            The times of interest; by default `unique_times_`, after which the curve stays level.
        {posterior} {strata} {offset}

        Returns
        -------
        ndarray of shape (n_samples, n_times)
            As in scikit-survival, each row can also be called as a step function of time.
        """
        table = self._read_new(X)
        found = self._curves(table, self._given(table, strata, offset), times, posterior, None)
        return curves.SurvivalCurves.of(found["mean"], found["times"])

    @documented(DRAWS)
    def survival_bands(
        self,
        posterior: ResultLike,
        X: TableLike,
        times: VectorLike | None = None,
        *,
        alpha: float = 0.05,
        strata: VectorLike | None = None,
        offset: VectorLike | None = None,
    ) -> Bunch:
        """Survival curves with pointwise bands, which allow for doubt in β and in the baseline.

        Parameters
        ----------
        {posterior} {X}
        times : array of shape (n_times,), optional
            The times of interest; by default `unique_times_`.
        {alpha} {strata} {offset}

        Returns
        -------
        sklearn.utils.Bunch
            ``times``, and ``mean``, ``lower`` and ``upper`` of shape (n_samples, n_times).
        """
        group = self._draws_of(posterior)
        table = self._read_new(X)
        level = options.positive(alpha, "alpha", below=1)
        return self._curves(table, self._given(table, strata, offset), times, group, level)

    @documented(METHODS)
    def plot_survival(
        self,
        X: TableLike,
        posterior: ResultLike | None = None,
        ax: Axes | None = None,
        *,
        strata: VectorLike | None = None,
        offset: VectorLike | None = None,
    ) -> Axes:
        """Plot each row's survival curve, with a 95% band if given a posterior; return the axes.

        Parameters
        ----------
        {X} {posterior} {ax} {strata} {offset}
        """
        from sslzoo.report.plots import plot_survival

        table = self._read_new(X)
        steps = self.unique_times_
        times = np.append(0.0, steps[:: -math.ceil(steps.size / _MOST_STEPS)][::-1])
        found = self._curves(table, self._given(table, strata, offset), times, posterior, 0.05)
        index = range(len(table.values)) if table.pandas_index is None else table.pandas_index
        return plot_survival(times, found, list(index), ax)

    @documented(DRAWS)
    def sample_predictive(
        self,
        posterior: ResultLike,
        X: TableLike,
        *,
        strata: VectorLike | None = None,
        offset: VectorLike | None = None,
        random_state: Seed = None,
    ) -> DataArray:
        """Draw an event time for each row of X under each posterior draw.

        The baseline is known only up to the last observed event. A time beyond it is infinite.

        Parameters
        ----------
        {posterior} {X} {strata} {offset} {random_state}

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation).
        """
        table = self._read_new(X)
        given = self._given(table, strata, offset)
        forecast = partial(curves.survival_forecast, self._state, table.values)
        rows = self._state.kept.size
        return self._new_responses(posterior, forecast, table, given, random_state, rows)
