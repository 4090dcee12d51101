"""The linear spike-and-slab LASSO estimator."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.core.inclusion import Inclusion
from sslzoo.core.tuning import Folds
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
from sslzoo.regression.bases import COLUMNS, Basis
from sslzoo.regression.estimator import RESULTS, RegressionEstimator
from sslzoo.regression.fit import Parts, fit_regression
from sslzoo.regression.linear import condensed
from sslzoo.regression.linear.nodewise import debias
from sslzoo.regression.linear.posterior import LinearPosterior
from sslzoo.regression.linear.response import GAUSSIAN, Gaussian
from sslzoo.regression.predict import expected, forecast
from sslzoo.regression.rows import plain_rows
from sslzoo.regression.selection import COLUMN_SELECTION, ColumnSelection, select_columns
from sslzoo.regression.state import state_record
from sslzoo.storage.fits import FitRecord


@dataclass(kw_only=True, repr=False, eq=False)
class SSLRegressor(RegressorMixin, RegressionEstimator[Basis, Gaussian, ColumnSelection]):
    """Linear regression with the spike-and-slab LASSO prior.

    After standardising X and y::

        y_i ~ Normal(intercept + x_iᵀβ, σ)
        β_j ~ θ Laplace(rate λ1) + (1 − θ) Laplace(rate λ0)
        θ   ~ Beta(a, b),   λ1 ~ Exponential(mean 4) within a range,   σ ~ HalfCauchy(sd of y)

    `fit` finds a posterior mode, with exact zeros, and `sample` draws from the posterior.

    Parameters
    ----------
    lambda0 : float or increasing sequence, optional
        The spike rate λ0 to climb to, or the whole ladder. By default the ladder ends at
        max(5√n, √(40p))/σ, where the spike is much narrower than a standard error.
    lambda1 : float, optional
        A fixed slab rate λ1. By default it is learned, so that the slab adapts to the size of the
        effects, and the mode is that of the support with most posterior mass. A fixed slab suits
        a few large effects, and its modes are ranked by height.
    theta : float, optional
        A fixed mixing weight θ. By default it is learned.
    a, b : float, optional
        The Beta prior of θ. With p penalised columns, by default a = 1 and b = max(p − 5, 3)/6,
        or beside a fixed slab b = p.
    sigma : float, optional
        A known noise standard deviation, in the units of y. By default it is learned.
    theta_groups : sequence or mapping, optional
        A label for each column, in order or by name. Each label gets its own θ, so a signal makes
        others in its group more likely. The p in b is then a group's size times their number.
    standardize : bool, default=True
        Scale each column to unit variance before the rates apply.
    scale_y : bool, default=True
        Scale y to unit variance before the rates apply. False gives the paper's units.
    fit_intercept : bool, default=True
        Fit an intercept, with a flat prior. Without it nothing is centred.
    unpenalized : list of names or positions, optional
        Columns that are always in the model, with flat priors.
    relative_weights : bool, default=False
        Take `sample_weight` as relative, as in a survey, and not as counts of rows. Its scale then
        does not matter, and the rows carry the evidence of their effective number, (Σw)²/Σw².
    solver : {"coordinate", "em"}, default="coordinate"
        Coordinate ascent with the threshold Δ, or EM around a weighted LASSO.
    tune : {"last", "cv", "bic"}, default="last"
        Which fit is the answer. The last rung suits selection. Cross-validation suits prediction,
        and tries the LASSO too unless `lambda0` is given. BIC is the extended one.
    cv : int, splitter or iterable, default=5
        The folds, as in scikit-learn.
    max_iter : int, default=1000
        The most sweeps for one ascent.
    tol : float, default=1e-6
        Convergence is a sweep that moves no coefficient by this many standard errors.
    random_state : int or generator, optional
        The default seed for sampling. The mode involves no randomness.
    n_jobs : int, optional
        Workers for folds and `conf_int`, and the default for sampling.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The mode of β, in the units of the data.
    intercept_, sigma_, theta_ : float
        The other parameters at the mode.
    theta_groups_ : ndarray
        With `theta_groups`, the distinct labels. `theta_` then has an entry for each.
    support_ : ndarray of bool
        The selected and the unpenalised columns.
    lambda0_, lambda1_ : float
        The rates of the mode. A learned λ1 is held at a working value on the lower rungs.
    log_posterior_ : float
        The log joint density of the standardised problem, with logit θ, log σ and the logit of a
        learned λ1 within its range as parameters.
    path_ : sklearn.utils.Bunch
        ``lambda0``, ``coef``, ``intercept``, ``theta``, ``sigma`` and ``log_posterior`` by rung,
        and ``trace``: each rung's log posterior after every EM step and every move.
    tuning_ : sklearn.utils.Bunch
        After tuning, each candidate's ``lambda0``, ``lambda1``, ``n_selected``, ``loss`` and its
        ``std_error``, and the position of the ``best``.
    n_iter_ : int
        The sweeps over the whole ladder.
    converged_ : bool
        Whether the ascent to the mode converged.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(1)
    >>> X = rng.standard_normal((100, 500))
    >>> fit = SSLRegressor().fit(X, 2 * X[:, 3] - X[:, 7] + rng.standard_normal(100))
    >>> np.flatnonzero(fit.support_)
    array([3, 7])
    """

    sigma: float | None = None
    theta_groups: GroupsLike | None = None
    scale_y: bool = True
    fit_intercept: bool = True
    solver: str = "coordinate"

    _record = FitRecord(
        "linear", state_record(COLUMNS, GAUSSIAN, COLUMN_SELECTION), RESULTS, version=3
    )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def fit(self, X: TableLike, y: VectorLike, sample_weight: VectorLike | None = None) -> Self:
        """Find the posterior mode.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            The predictors.
        y : array of shape (n_samples,)
            The response.
        sample_weight : array of shape (n_samples,), optional
            How many times each row counts. Their sum is the sample size.
        """
        training = self._begin_fit(X, sample_weight, coding_for(self.fit_intercept))
        observed = plain_rows(training.table, read_vector(require_y(y), "y", training.table))
        parts = Parts(
            Basis(training.schema).expand,
            partial(Gaussian.of, scale_y=self.scale_y, sigma=self.sigma, solver=self.solver),
            partial(select_columns, self._prior(mild=False), self.theta_groups),
        )
        rows = self._rows(training, observed, self.fit_intercept)
        self._set_results(fit_regression(rows, parts, self._search(Folds(self.cv, observed.y))))
        return self

    def _posterior(self, lambda0: float | None = None) -> LinearPosterior:
        return LinearPosterior(self._state, lambda0, "linear", "gaussian", self.max_iter)

    def _draws_of(self, posterior: ResultLike) -> Dataset:
        from sslzoo.core.handover import posterior_of

        check_is_fitted(self)
        if condensed.is_condensed(group := posterior_of(posterior)):
            return condensed.with_running_means(posterior, group, self._posterior().labels())
        return super()._draws_of(posterior)

    def _inclusion(self, group: Dataset) -> Inclusion:
        inclusion = super()._inclusion(group)
        if condensed.is_condensed(group):
            return inclusion._replace(probability=group["all_inclusion"].values)
        return inclusion

    def predict(self, X: TableLike, posterior: ResultLike | None = None) -> Floats:
        """The expected response: at the mode, or averaged over a result of `sample`."""
        table = self._read_new(X)
        state = self._state
        if posterior is not None and condensed.is_condensed(group := self._draws_of(posterior)):
            return state.predictor(table.values, condensed.mean_coefficients(state, group))
        return expected(state, table.values, plain_rows(table), self._coefficients(posterior))

    def score(self, X: TableLike, y: VectorLike, sample_weight: VectorLike | None = None) -> float:
        """R² of `predict`."""
        check_indexes(X, y=y, sample_weight=sample_weight)
        return float(super().score(X, y, sample_weight))

    def sample_predictive(
        self, posterior: ResultLike, X: TableLike, *, random_state: Seed = None
    ) -> DataArray:
        """Draw a new response for each row of X under each posterior draw.

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation).
        """
        table = self._read_new(X)
        group = self._draws_of(posterior)
        make = condensed.condensed_forecast if condensed.is_condensed(group) else forecast
        return self._new_responses(
            make(self._state, table.values, group), plain_rows(table), random_state
        )

    def conf_int(self, alpha: float = 0.05, *, columns: ColumnsLike = None) -> DataFrame:
        """Frequentist intervals and p-values, by debiasing the mode of the top rung.

        Each column is regressed on the others, so on wide data ask for the few that matter. With
        at least two rows for each column the result is that of least squares. The p-values are
        not adjusted for multiplicity.

        Parameters
        ----------
        alpha : float, default=0.05
            One less the confidence level.
        columns : list of names or positions, optional
            By default all of them.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``std_error``, ``lower``, ``upper`` and ``p_value``. A column that is
            constant, or a copy of others, has no estimate and an infinite interval.
        """
        from sslzoo.report.summary import interval_table

        check_is_fitted(self)
        alpha = options.positive(alpha, "alpha", below=1)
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
