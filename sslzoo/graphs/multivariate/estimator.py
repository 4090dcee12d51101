"""Regression with several responses and a sparse graph of their residuals."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Self

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.core.docstrings import DRAWS, FIT, METHODS, OPTIONS, SUMMARY, documented
from sslzoo.core.estimator import Path, SSLEstimator, all_or_nothing, unconverged
from sslzoo.core.inclusion import Inclusion
from sslzoo.core.sampling.posterior import mean_of
from sslzoo.core.search import tuning
from sslzoo.core.search.tuning import Folds, read_search
from sslzoo.core.sklearn_selectors import Coef, sizes_by_column
from sslzoo.graphs import edges as edge_methods
from sslzoo.graphs.gaussian_rows import gaussian_noise, partial_correlations
from sslzoo.graphs.multivariate.fit import (
    FitSetting,
    FittedLadder,
    beside_gaps,
    climb_responses,
    tune_responses,
)
from sslzoo.graphs.multivariate.mode import (
    ConditionalClimber,
    EdgeSetting,
    FullClimber,
    MultivariateRung,
)
from sslzoo.graphs.multivariate.posterior import MultivariatePosterior
from sslzoo.graphs.multivariate.scaling import read_responses, unnamed_responses
from sslzoo.graphs.multivariate.state import MULTIVARIATE_STATE, MultivariateState, to_user
from sslzoo.graphs.prior import EdgePrior
from sslzoo.graphs.state import GraphMode, Network, first_theta
from sslzoo.hints import (
    Axes,
    ColumnsLike,
    DataArray,
    DataFrame,
    Dataset,
    FoldsLike,
    LadderLike,
    Names,
    ResultLike,
    Seed,
    TableLike,
    VectorLike,
)
from sslzoo.incomplete.columns import methods
from sslzoo.incomplete.columns.table import IncompleteTable, as_given, with_shares
from sslzoo.inputs.cells import as_floats
from sslzoo.inputs.gaps import answered_rows, models_gaps
from sslzoo.inputs.names import column_order, permuted_order
from sslzoo.inputs.schema import Training, coding_for
from sslzoo.inputs.surprises import warn_if_determined, warn_of_dependent_rows, warn_of_heavy_tails
from sslzoo.inputs.tables import Table, check_indexes, labels_of
from sslzoo.inputs.weights import with_counts
from sslzoo.numerics.compiled import Bools, Floats
from sslzoo.progress import waiting
from sslzoo.regression.predict import coefficient_draws
from sslzoo.storage.fits import FitRecord

_LADDERS = {"conditional": ConditionalClimber, "full": FullClimber}
_RESULTS = {
    "coef_": ("node", "column"),
    "support_": ("node", "column"),
    "intercept_": ("node",),
    "precision_": ("node", "node"),
}


@documented(OPTIONS)
@dataclass(kw_only=True, repr=False, eq=False)
class SSLMultivariate(MultiOutputMixin, RegressorMixin, SSLEstimator[MultivariateState]):
    """Regression with several responses, and a graph of the dependence between their residuals.

    {prior}

    Here the effects are the coefficients B, and the entries of the residuals' precision matrix Ω
    off its diagonal, whose nonzeros are *edges*. After standardising X, and scaling each response
    by its noise when it is fitted alone::

        y_i  ~ Normal(intercept + B x_i, Ω⁻¹)
        β_kj ~ θ Laplace(rate λ1 / sd(y_k)) + (1 − θ) Laplace(rate λ0),   θ ~ Beta(a, b)

    and Ω has the prior of `SSLGraphical`. So the slab is measured against a response's standard
    deviation, as in `SSLRegressor`, and the spike against its noise. The options `lambda0` to `b`
    are for B, all of whose entries share one λ1 and one θ.

    Parameters
    ----------
    {lambda0} {lambda1} {theta} {a} {b}
    edge_lambda0 : float or increasing sequence, optional
        The spike's rate for the entries of Ω, or the whole series of rates that leads to it. The
        default is much narrower than a standard error, and seldom needs changing.
    edge_lambda1 : float, default=0.25
        The slab's rate for the entries of Ω. Fitted residuals overstate the evidence for an edge,
        so the default is a wide slab, which is strict. Raise it to admit fainter edges.
    edge_theta : float, optional
        The prior probability that a pair of responses has an edge. By default it is learned, with
        the prior Beta(1, number of pairs). Fix it only if you know how dense the graph is.
    diagonal_rate : float, default=0.1
        The rate of the exponential prior on the diagonal of Ω, which must be positive. Lower it if
        some residuals are nearly collinear.
    ladder : {"conditional", "full"}, default="conditional"
        How the two spike rates are raised to their final values. "conditional" raises B's with Ω
        diagonal, and then Ω's. "full" fits a grid of both, which is slower. They end with the same
        joint search, so it seldom needs changing.
    {standardize}
    scale_y : bool, default=True
        Scale the responses as above, so that their units do not matter. Turn it off to give the
        rates in the units of Y, as published analyses do; all responses then have one slab rate.
    {fit_intercept} {unpenalized} {missing} {relative_weights}
    tune : {"last", "cv", "bic"}, default="last"
        Which of the fits along B's series of spike rates to report. "last", the narrowest spike,
        suits selection. Use "cv", cross-validation, for prediction. "bic" chooses by the extended
        BIC. If the chosen fit held Ω diagonal, Ω is then fitted to its residuals. `sample` ignores
        this choice.
    {cv} {max_iter} {tol} {random_state} {n_jobs}

    Attributes
    ----------
    coef_ : ndarray of shape (n_responses, n_features)
        The mode of B, in the units of the data.
    support_ : ndarray of bool, of shape (n_responses, n_features)
        True for its selected and unpenalised entries.
    intercept_ : ndarray of shape (n_responses,)
        The intercepts.
    precision_ : ndarray of shape (n_responses, n_responses)
        The mode of Ω, in the units of the data.
    covariance_ : ndarray of shape (n_responses, n_responses)
        Its inverse: the covariance of the residuals.
    edge_support_ : ndarray of bool, of shape (n_responses, n_responses)
        True for the edges.
    edge_theta_ : float
        The prior probability of an edge, as estimated or given.
    edge_lambda0_ : float
        The spike's rate for Ω.
    {theta_} {lambda0_} {lambda1_} {log_posterior_}
    path_ : sklearn.utils.Bunch
        The fit at each of B's spike rates: ``lambda0``, ``coef``, ``intercept``, ``precision``,
        ``theta`` and ``log_posterior``.
    {tuning_} {n_iter_} {converged_} {n_features_in_} {feature_names_in_}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> rng = np.random.default_rng(0)
    >>> X, noise = rng.standard_normal((100, 200)), rng.standard_normal((100, 2)).cumsum(axis=1)
    >>> fit = sslzoo.SSLMultivariate().fit(X, 2 * X[:, [3, 7]] + noise)
    >>> np.argwhere(fit.support_).tolist(), len(fit.edges())
    ([[0, 3], [1, 7]], 1)
    """

    lambda0: LadderLike = None
    lambda1: float | None = None
    theta: float | None = None
    a: float | None = None
    b: float | None = None
    edge_lambda0: LadderLike = None
    edge_lambda1: float = 0.25
    edge_theta: float | None = None
    diagonal_rate: float = 0.1
    ladder: str = "conditional"
    standardize: bool = True
    scale_y: bool = True
    fit_intercept: bool = True
    unpenalized: ColumnsLike = None
    missing: str = "error"
    relative_weights: bool = False
    tune: str = "last"
    cv: FoldsLike = 5
    max_iter: int = 1000
    tol: float = 1e-6
    random_state: Seed = None
    n_jobs: int | None = None

    _copies = 3.5
    _record = FitRecord("multivariate", MULTIVARIATE_STATE, _RESULTS, version=4)

    coef_ = Coef()
    penalty = "l1"  # tells SelectFromModel that a coefficient of zero is one left out

    def _column_sizes(self, coef: Floats) -> Floats:
        return sizes_by_column(coef, self._state.schema.source, self.n_features_in_)

    @all_or_nothing
    @documented(FIT)
    def fit(self, X: TableLike, Y: TableLike, sample_weight: VectorLike | None = None) -> Self:
        """Find the posterior mode, and return the estimator.

        Parameters
        ----------
        {X}
        Y : DataFrame or array of shape (n_samples, n_responses)
            The responses. A vector is one response, and is predicted as a vector. Of several, any
            cells may be NaN, and are taken to be missing at random.
        {sample_weight}
        """
        Y, answered = answered_rows(Y, table=True) if models_gaps(self.missing) else (Y, None)
        coding = coding_for(self.fit_intercept)
        training = self._begin_fit(X, sample_weight, coding, answered=answered)
        training = with_counts(training, self.relative_weights)
        responses, vector = read_responses(Y, training.table)
        empty = np.isnan(responses.values).all(axis=1)  # such rows say nothing of the model
        training = training._replace(weights=training.weights * ~empty)
        gaps = None
        if models_gaps(self.missing):
            gaps = IncompleteTable.of(training, responses.values)
            means = gaps.expected(gaps.values)
            training = training._replace(table=training.table._replace(values=means))
            gaps = gaps.take(np.flatnonzero(training.weights))
        search = read_search(
            self.lambda0,
            self.lambda1,
            self.tune,
            Folds(self.cv),
            self.tol,
            self.max_iter,
            self.n_jobs,
        )
        setting = self._setting(training, responses)
        with waiting("fitting"):
            fitted = climb_responses(setting, training.weights, search)
            chosen = top = fitted.rungs[-1]
            if search.tune != "last":
                self.tuning_ = tune_responses(setting, training.weights, fitted, search)
                chosen = fitted.rungs[self.tuning_.best]
            chosen = fitted.climber.with_graph(chosen)
            if gaps and gaps.shares.any():
                refit = partial(
                    beside_gaps, fitted=fitted, gaps=gaps, edges=setting.edges, search=search
                )
                chosen, top = (refit(chosen), refit(top)) if chosen is not top else [refit(top)] * 2
        graphs = GraphMode.of(top.graph), GraphMode.of(chosen.graph)
        nodes = fitted.scaled.scale, responses.names
        network = Network(setting.edges.prior, *graphs, *nodes, node="response", prefix="edge_")
        state = MultivariateState(
            training.schema,
            fitted.design,
            np.flatnonzero(training.weights),
            fitted.scaled,
            vector,
            fitted.climber.prior._replace(lambda1=top.lambda1, slab=top.slab),
            network,
            np.array([rung.beta for rung in fitted.rungs]),
            top.lambda0,
            fitted.flat_at(top),
            top.theta,
            gaps,
        )
        self._set_results(network, fitted, chosen)
        converged = chosen.converged or chosen is not top
        self._end_fit(state, converged, unconverged(converged, self.max_iter))
        complete = (training.weights > 0) & ~np.isnan(responses.values).any(axis=1)
        if gaps and gaps.shares.any():
            complete[state.kept] &= ~np.isnan(gaps.values[:, self.support_.any(axis=0)]).any(axis=1)
        seen = responses.values[complete]
        if len(seen) > 1 and not warn_if_determined(seen, responses.names):
            residuals = seen - training.table.values[complete] @ self.coef_.T
            warn_of_heavy_tails(residuals, np.flatnonzero(complete))
            warn_of_dependent_rows(residuals, np.hstack([seen, training.table.values[complete]]))
        return self

    def _setting(self, training: Training, Y: Table) -> FitSetting:
        q = Y.values.shape[1]
        rate = options.positive(self.edge_lambda1, "edge_lambda1")
        diagonal = options.positive(self.diagonal_rate, "diagonal_rate")
        pairs = float(max(math.comb(q, 2), 1))
        usual_a = 1.0 if self.lambda1 is None else 2.0
        return FitSetting(
            training.table,
            Y,
            training.schema.find(self.unpenalized, "unpenalized"),
            options.flag(self.fit_intercept, "fit_intercept"),
            options.flag(self.standardize, "standardize"),
            options.flag(self.scale_y, "scale_y"),
            _LADDERS[options.choice(self.ladder, "ladder", _LADDERS)],
            None if self.lambda1 is None else float(self.lambda1),
            None if self.theta is None else options.positive(self.theta, "theta", below=1),
            usual_a if self.a is None else options.positive(self.a, "a"),
            None if self.b is None else options.positive(self.b, "b"),
            EdgeSetting(
                EdgePrior(rate, rate, diagonal, 1.0, pairs, self.edge_theta is None),
                first_theta(self.edge_theta, "edge_theta", q),
                options.ladder(self.edge_lambda0, rate, "edge_"),
            ),
        )

    def _set_results(
        self, network: Network, fitted: FittedLadder, chosen: MultivariateRung
    ) -> None:
        design, scaled, _, rungs = fitted
        self.coef_, self.intercept_, _ = to_user(
            design, scaled, chosen.beta, fitted.flat_at(chosen)
        )
        self.support_ = design.scatter(chosen.beta, 1.0) != 0
        self.precision_, self.covariance_ = network.results()
        self.edge_support_ = partial_correlations(self.precision_) != 0
        self.theta_ = float(chosen.theta[0])
        self.edge_theta_ = float(chosen.graph.theta[0])
        self.lambda0_ = chosen.lambda0
        self.lambda1_ = chosen.lambda1
        self.edge_lambda0_ = chosen.graph.lambda0
        self.log_posterior_ = chosen.log_posterior
        self.n_iter_ = sum(rung.n_iter for rung in rungs)
        path = fitted.coefficients(rungs)
        self.path_ = Bunch(
            lambda0=np.array([rung.lambda0 for rung in rungs]),
            coef=path.beta,
            intercept=path.intercept,
            precision=np.array([network.unscaled(rung.graph.omega[0]) for rung in rungs]),
            theta=np.array([rung.theta[0] for rung in rungs]),
            log_posterior=np.array([rung.log_posterior for rung in rungs]),
        )

    def _takes_gaps(self) -> bool:
        return self._state.gaps is not None

    def _expected(self, values: Floats) -> Floats:
        gaps = self._state.gaps
        return values if gaps is None else gaps.expected(values)

    def _posterior(self, lambda0: float | None = None) -> MultivariatePosterior:
        return MultivariatePosterior(self._state, lambda0, type(self).__name__)

    @documented(METHODS)
    def predict(self, X: TableLike, posterior: ResultLike | None = None) -> Floats:
        """The expected responses of each row, with a column for each response.

        Parameters
        ----------
        {X} {posterior}
        """
        values = self._read_new(X).values
        coef, intercept = self.coef_, self.intercept_
        if posterior is not None:
            coef, intercept = (
                x.mean(axis=(0, 1)) for x in coefficient_draws(self._draws_of(posterior))[:2]
            )
        means = self._expected(values) @ coef.T + intercept
        return means[:, 0] if self._state.vector else means

    @documented(METHODS)
    def score(self, X: TableLike, y: TableLike, sample_weight: VectorLike | None = None) -> float:
        """R² of the mode's predictions, averaged over the responses.

        Parameters
        ----------
        {X}
        y : DataFrame or array of shape (n_samples, n_responses)
            The observed responses, matched to the fit's like the columns of X. NaNs are left out.
        {sample_weight}
        """
        check_is_fitted(self)
        check_indexes(X, y=y, sample_weight=sample_weight)
        labels = labels_of(y, "Y")
        own = list(self._state.network.names)
        named = own != unnamed_responses(len(own))
        if not self._state.vector:
            order = column_order(labels, own, "Y") if named else permuted_order(labels, own)
            y = np.asarray(y)[:, order] if order else y
        values = as_floats(y, "Y")
        if values.ndim == 1 or not np.isnan(values).any():
            return float(super().score(X, values, sample_weight))
        predicted = self.predict(X)
        weights = np.ones(len(values)) if sample_weight is None else np.asarray(sample_weight)
        scores = [
            r2_score(values[seen, k], predicted[seen, k], sample_weight=weights[seen])
            for k, seen in enumerate(~np.isnan(values.T))
            if seen.sum() > 1
        ]
        return float(np.mean(scores))

    @documented(DRAWS)
    def sample_predictive(
        self, posterior: ResultLike, X: TableLike, *, random_state: Seed = None
    ) -> DataArray:
        """Draw new responses for each row of X under each posterior draw.

        Parameters
        ----------
        {posterior} {X} {random_state}

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation, response).
        """
        from sslzoo.core.sampling.to_arviz import new_responses

        values = self._read_new(X).values
        group = self._predictive_draws(posterior, len(values), len(self.precision_))
        beta, intercept, _ = coefficient_draws(group)
        rng, gaps = self._rng(random_state), self._state.gaps
        y = gaussian_noise(rng, group["precision"].values, len(values))
        y += self._expected(values) @ beta.swapaxes(-1, -2) + intercept[:, :, None]
        if gaps and np.isnan(values).any():
            y += np.swapaxes(gaps.drawn_shifts(values, as_given, beta, rng), -1, -2)
        return new_responses(y, response=self._state.network.names)

    @documented(SUMMARY)
    def summary(self, posterior: ResultLike | None = None) -> DataFrame:
        """A table of B, with one row for each response and column of X. `edges` describes Ω.

        Parameters
        ----------
        {posterior}

        Returns
        -------
        pandas.DataFrame
            ``coef`` is the mode, in the data's units, and ``selected`` says whether it is in the
            model.
        """
        from sslzoo.report.summary import matrix_table

        check_is_fitted(self)
        group = None if posterior is None else self._draws_of(posterior)
        axes = {"response": self._state.network.names, "feature": self._state.schema.encoded_names}
        table = matrix_table(axes, "coef", self.coef_, self.support_, group, "beta")
        gaps = self._state.gaps
        return table if gaps is None else with_shares(table, self._state.schema, gaps.shares)

    @documented(DRAWS)
    def select(
        self, posterior: ResultLike, fdr: float = 0.1, *, edges: bool = False
    ) -> list[Hashable]:
        """The longest list whose expected share of false selections is at most `fdr`.

        That share is the list's mean of 1 − inclusion probability. Unpenalised columns are never
        listed.

        Parameters
        ----------
        {posterior} {fdr}
        edges : bool, default=False
            Set it to list the edges of the residuals' graph in place of the coefficients.

        Returns
        -------
        list of tuples
            (response, column) pairs, or for edges pairs of responses, likeliest first.
        """
        if options.flag(edges, "edges"):
            return edge_methods.edge_inclusion(self, posterior).within(fdr)
        return super().select(posterior, fdr)

    impute = methods.impute
    edges = edge_methods.edges
    plot_graph = edge_methods.plot_graph
    plot_tuning = tuning.plot_tuning

    def _entry_names(self, chosen: Bools) -> Names:
        features = self._state.schema.encoded_names
        return [f"{features[j]} → {self._state.network.names[k]}" for k, j in np.argwhere(chosen)]

    def _path(self) -> Path:
        state = self._state
        betas = state.design.scatter(state.betas * state.scaled.slabs[:, None], 0.0)
        ever = np.asarray(betas.any(axis=0))
        return Path(
            self.path_.lambda0, betas[:, ever], self._entry_names(ever), "standardised coefficient"
        )

    def _inclusion(self, group: Dataset) -> Inclusion:
        names = self._entry_names(np.ones_like(self.support_))
        state = self._state
        keys = list(product(state.network.names, state.schema.encoded_names))
        tested = np.tile(
            state.design.scatter(np.ones(state.design.penalized.size), 0.0) > 0, len(self.support_)
        )
        probability = mean_of(group, "inclusion").ravel()
        return Inclusion(probability, self.support_.ravel(), keys, names, tested)

    @documented(METHODS)
    def plot_coefficients(self, ax: Axes | None = None) -> Axes:
        """Plot the standardised mode of B as a heat map of the columns in use; return the axes.

        Parameters
        ----------
        {ax}
        """
        from sslzoo.report.matrix_plots import heat_map

        check_is_fitted(self)
        state = self._state
        values = (
            self.coef_ * state.design.scale * (state.scaled.slabs / state.scaled.scale)[:, None]
        )
        used = np.flatnonzero(values.any(axis=0))
        features = state.schema.encoded_names
        labels = ("feature", "response", "standardised coefficient")
        return heat_map(
            values.T[used], [features[j] for j in used], state.network.names, labels, ax
        )
