"""The linear spike-and-slab LASSO estimator."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.core.docstrings import DRAWS, FIT, METHODS, OPTIONS, documented
from sslzoo.core.estimator import all_or_nothing
from sslzoo.core.inclusion import Inclusion
from sslzoo.core.search.tuning import Folds
from sslzoo.hints import (
    ColumnsLike,
    DataArray,
    DataFrame,
    Dataset,
    GroupsLike,
    ResultLike,
    Seed,
    TableLike,
    VectorLike,
)
from sslzoo.inputs.schema import coding_for
from sslzoo.inputs.tables import check_indexes, read_vector, require_y
from sslzoo.numerics.columns import dense
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.estimator import RESULTS, RegressionEstimator
from sslzoo.regression.fit import Parts, fit_regression
from sslzoo.regression.linear import condensed
from sslzoo.regression.linear.nodewise import debias
from sslzoo.regression.linear.posterior import LinearPosterior
from sslzoo.regression.linear.response import GAUSSIAN, Gaussian
from sslzoo.regression.parts.bases import COLUMNS, Basis
from sslzoo.regression.parts.rows import plain_rows
from sslzoo.regression.parts.selection import COLUMN_SELECTION, ColumnSelection, select_columns
from sslzoo.regression.predict import expected, forecast, linear_predictor
from sslzoo.regression.state import dependent_state_record
from sslzoo.storage.fits import FitRecord


@documented(OPTIONS)
@dataclass(kw_only=True, repr=False, eq=False)
class SSLRegressor(RegressorMixin, RegressionEstimator[Basis, Gaussian, ColumnSelection]):
    """Linear regression with the spike-and-slab LASSO prior.

    {prior}

    After standardising X and y::

        y_i ~ Normal(intercept + x_iᵀβ, σ)
        β_j ~ θ Laplace(rate λ1) + (1 − θ) Laplace(rate λ0)
        θ   ~ Beta(a, b),   λ1 ~ Exponential(mean 4) within a range,   σ ~ HalfCauchy(sd of y)

    Many sets of columns have a local mode. `fit` searches for the set with the most posterior
    probability or, if `lambda1` is given, for the mode with the highest density. X may be sparse.

    Parameters
    ----------
    {lambda0} {lambda1} {theta} {a} {b} {sigma} {theta_groups}
    {standardize} {scale_y} {fit_intercept} {unpenalized}
    {random_effects} {autoregressive} {missing} {relative_weights}
    solver : {"coordinate", "em"}, default="coordinate"
        How the mode at each spike rate is found: one coefficient at a time, or by EM, which solves
        a weighted LASSO in each step. It seldom needs changing, except to compare the two.
    {tune} {cv} {max_iter} {tol} {random_state} {n_jobs}

    Attributes
    ----------
    {coef_} {intercept_} {support_} {sigma_} {theta_} {theta_groups_} {lambda0_} {lambda1_}
    {log_posterior_} {path_} {tuning_}
    {random_sd_} {random_correlation_} {random_effect_} {ar_coef_} {inestimable_}
    {n_iter_} {converged_} {n_features_in_} {feature_names_in_}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> rng = np.random.default_rng(1)
    >>> X = rng.standard_normal((100, 500))
    >>> fit = sslzoo.SSLRegressor().fit(X, 2 * X[:, 3] - X[:, 7] + rng.standard_normal(100))
    >>> np.flatnonzero(fit.support_)
    array([3, 7])
    """

    sigma: float | None = None
    theta_groups: GroupsLike | None = None
    scale_y: bool = True
    fit_intercept: bool = True
    solver: str = "coordinate"

    _copies = 3.5
    _record = FitRecord(
        "linear", dependent_state_record(COLUMNS, GAUSSIAN, COLUMN_SELECTION), RESULTS, version=5
    )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = not tags.input_tags.allow_nan
        return tags

    @all_or_nothing
    @documented(FIT)
    def fit(self, X: TableLike, y: VectorLike, sample_weight: VectorLike | None = None) -> Self:
        """Find the posterior mode, and return the estimator.

        Parameters
        ----------
        {X}
        y : array of shape (n_samples,)
            The response.
        {sample_weight}
        """
        training, y = self._read_training(X, y, sample_weight, coding_for(self.fit_intercept))
        observed = plain_rows(training.table, read_vector(require_y(y), "y", training.table))
        parts = Parts(
            Basis(training.schema).expand,
            partial(Gaussian.of, scale_y=self.scale_y, sigma=self.sigma, solver=self.solver),
            partial(select_columns, self._prior(mild=False), self.theta_groups),
        )
        rows = self._rows(training, observed, self.fit_intercept)
        search = self._search(Folds(self.cv, observed.y), rows)
        self._set_results(fit_regression(rows, parts, search), rows)
        return self

    def _posterior(self, lambda0: float | None = None) -> LinearPosterior:
        return LinearPosterior(self._state, lambda0, "linear", "gaussian", self.max_iter)

    def _draws_of(self, posterior: ResultLike) -> Dataset:
        from sslzoo.core.sampling.to_arviz import posterior_of

        check_is_fitted(self)
        if condensed.is_condensed(group := posterior_of(posterior)):
            group = condensed.with_running_means(posterior, group, self._posterior().labels())
            return self._with_moments(posterior, group)
        return super()._draws_of(posterior)

    def _slopes(self, group: Dataset) -> Floats:
        if not condensed.is_condensed(group):
            return super()._slopes(group)
        mean = group["all_mean"].values  # beside a gap's own spread, theirs is small
        return np.broadcast_to(mean, (*group["level"].shape, mean.size))

    def _inclusion(self, group: Dataset) -> Inclusion:
        inclusion = super()._inclusion(group)
        if condensed.is_condensed(group):
            return inclusion._replace(probability=group["all_inclusion"].values)
        return inclusion

    @documented(METHODS)
    def predict(self, X: TableLike, posterior: ResultLike | None = None) -> Floats:
        """The expected response of each row.

        Parameters
        ----------
        {X} {posterior}

        Examples
        --------
        >>> import numpy as np, sslzoo
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((50, 4))
        >>> fit = sslzoo.SSLRegressor().fit(X, 3 * X[:, 1] + rng.standard_normal(50))
        >>> posterior = fit.sample(random_state=0, progress=False)
        >>> fit.predict([[0, 1, 0, 0], [0, -1, 0, 0]], posterior).round()
        array([ 3., -3.])
        """
        table = self._read_new(X)
        state = self._state
        if posterior is not None and condensed.is_condensed(group := self._draws_of(posterior)):
            return linear_predictor(state, table, condensed.mean_coefficients(state, group))
        return expected(state, table, plain_rows(table), self._coefficients(posterior))

    @documented(METHODS)
    def score(self, X: TableLike, y: VectorLike, sample_weight: VectorLike | None = None) -> float:
        """R² of the mode's predictions.

        Parameters
        ----------
        {X} {y} {sample_weight}
        """
        check_indexes(X, y=y, sample_weight=sample_weight)
        return float(super().score(X, y, sample_weight))

    @documented(DRAWS)
    def sample_predictive(
        self, posterior: ResultLike, X: TableLike, *, random_state: Seed = None
    ) -> DataArray:
        """Draw a new response for each row of X under each posterior draw.

        The draws include the noise, so their quantiles are prediction intervals.

        Parameters
        ----------
        {posterior} {X} {random_state}

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation).

        Examples
        --------
        >>> import numpy as np, sslzoo
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((50, 4))
        >>> fit = sslzoo.SSLRegressor().fit(X, 3 * X[:, 1] + rng.standard_normal(50))
        >>> new = fit.sample_predictive(fit.sample(random_state=0, progress=False), X[:3])
        >>> new.quantile([0.025, 0.975], ["chain", "draw"]).shape  # two ends, three rows
        (2, 3)
        """
        table = self._read_new(X)
        group = self._draws_of(posterior)
        make = condensed.condensed_forecast if condensed.is_condensed(group) else forecast
        ahead = partial(make, self._state, table.values)
        return self._new_responses(group, ahead, table, plain_rows(table), random_state)

    @documented(METHODS)
    def conf_int(self, alpha: float = 0.05, *, columns: ColumnsLike = None) -> DataFrame:
        """Frequentist confidence intervals and p-values, by debiasing the mode.

        Use them for a column that you chose beforehand, whose effect may be too weak to select.
        With at least two rows for each column the result is that of least squares. It does not
        depend on `tune`, and the p-values are not adjusted for multiplicity.

        Parameters
        ----------
        {alpha}
        columns : list of names or positions, optional
            By default all of them. Each is regressed on the others, so on wide data save time by
            asking for the few that matter.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``std_error``, ``lower``, ``upper`` and ``p_value``. A column that is
            constant, or a copy of others, has no estimate and an infinite interval.

        Examples
        --------
        >>> import sslzoo
        >>> from sklearn.datasets import load_diabetes
        >>> fit = sslzoo.SSLRegressor().fit(*load_diabetes(return_X_y=True, as_frame=True))
        >>> (fit.conf_int(columns=["age", "bmi"])["p_value"] < 0.05).to_dict()
        {'age': False, 'bmi': True}
        """
        from sslzoo.report.summary import interval_table

        check_is_fitted(self)
        alpha = options.positive(alpha, "alpha", below=1)
        if self._state.dependence is not None:
            raise ValueError(
                "conf_int is for independent rows. With random_effects or autoregressive, take "
                "intervals from summary(sample()), with the columns that you chose in unpenalized."
            )
        if self._state.has_gaps:
            raise ValueError(
                "conf_int is for complete rows. With gaps, take intervals from summary(sample()), "
                "with the columns that you chose in unpenalized."
            )
        schema, response = self._state.schema, self._state.response
        asked = list(range(schema.width)) if columns is None else schema.find(columns, "columns")
        design = response.design.dense("conf_int")
        root = np.sqrt(design.weights)
        order = np.concatenate([design.penalized, design.unpenalized])
        stacked = np.vstack([dense(design.columns), design.flat[int(design.has_intercept) :]])
        stacked *= root
        kept = design.scatter(self._state.top.beta, 1.0)[order] != 0
        wanted = np.flatnonzero(np.isin(order, asked))
        dof = root @ root - design.has_intercept
        found = debias(
            stacked, response.scaled_y * root, kept, wanted, dof, response.sigma, self.n_jobs
        )
        estimate = np.full(schema.width, np.nan)
        error = np.full(schema.width, np.inf)
        estimate[order[wanted]], error[order[wanted]] = found.estimate, found.error
        unit = response.unit / design.scale
        names = schema.encoded_names
        return interval_table(
            [names[j] for j in asked],
            (unit * estimate)[asked],
            (unit * error)[asked],
            found.dof,
            alpha,
        )
