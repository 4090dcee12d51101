"""The options, results and tables that the single and the joint graphical model share."""

from dataclasses import dataclass

import numpy as np
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.core.docstrings import SUMMARY, documented
from sslzoo.core.estimator import Path, SSLEstimator, unconverged
from sslzoo.core.inclusion import Inclusion
from sslzoo.core.sampling.posterior import mean_of
from sslzoo.core.search import tuning
from sslzoo.core.search.tuning import Folds, read_search
from sslzoo.graphs import edges as edge_methods
from sslzoo.graphs.edges import graphs_of
from sslzoo.graphs.fit import GraphSetting, GraphState, fit_graphs, seen_log_density
from sslzoo.graphs.gaussian_rows import partial_correlations
from sslzoo.graphs.posterior import GraphPosterior, new_rows
from sslzoo.graphs.prior import EdgePrior
from sslzoo.graphs.scaling import RowSummary
from sslzoo.graphs.search.slab_rate import FIRST_SLAB
from sslzoo.hints import (
    ColumnsLike,
    DataArray,
    DataFrame,
    Dataset,
    FoldsLike,
    LabelArray,
    LadderLike,
    ResultLike,
    Seed,
    TableLike,
)
from sslzoo.inputs.gaps import filled_table
from sslzoo.inputs.ordinal import warn_if_graded
from sslzoo.inputs.schema import Training
from sslzoo.inputs.surprises import (
    check_filled_rows,
    check_gaussian_rows,
    warn_if_determined,
    warn_of_dependent_rows,
    warn_of_heavy_tails,
)
from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Floats, Ints


@dataclass(kw_only=True, repr=False, eq=False)
class GraphEstimator(SSLEstimator[GraphState]):
    """The base of the two graphical models. The options are documented in `SSLGraphical`."""

    lambda0: LadderLike = None
    lambda1: float | None = None
    theta: float | None = None
    a: float | None = None
    b: float | None = None
    diagonal_rate: float = 0.1
    standardize: bool = True
    fit_intercept: bool = True
    missing: str = "error"
    ordinal: bool | ColumnsLike = None
    tune: str = "last"
    cv: FoldsLike = 5
    max_iter: int = 1000
    tol: float = 1e-6
    random_state: Seed = None
    n_jobs: int | None = None

    _graded = True

    def _prior(self, p: int) -> EdgePrior:
        rate = FIRST_SLAB if self.lambda1 is None else options.positive(self.lambda1, "lambda1")
        a = 1.0 if self.a is None else options.positive(self.a, "a")
        b = float(p) if self.b is None else options.positive(self.b, "b")
        diagonal = self.diagonal_rate and options.positive(self.diagonal_rate, "diagonal_rate")
        return EdgePrior(rate, rate, float(diagonal), a, b, self.theta is None)

    def _fit(
        self,
        training: Training,
        prior: EdgePrior,
        codes: Ints,
        classes: LabelArray | None,
        ordinal: list[int],
        summary: RowSummary | None = None,
    ) -> None:
        """Fit, and set the results. With a `summary`, the table is a covariance matrix."""
        folds = Folds(self.cv, codes, stratified=classes is not None)
        search = read_search(
            self.lambda0, prior.lambda1, self.tune, folds, self.tol, self.max_iter, self.n_jobs
        )
        centre = options.flag(self.fit_intercept, "fit_intercept")
        rescale = options.flag(self.standardize, "standardize")
        setting = GraphSetting(
            prior, self.lambda1 is None, self.theta, classes, centre, rescale, summary, ordinal
        )
        state, rungs, chosen, tuned = fit_graphs(
            training.schema, training.table, codes, setting, search
        )

        network = state.network
        self.precision_, self.covariance_ = network.results()
        self.support_ = partial_correlations(self.precision_) != 0
        self.intercept_ = state.data.center[0] if classes is None else state.data.center
        self.theta_ = float(chosen.theta[0])
        self.lambda0_ = chosen.lambda0
        self.lambda1_ = network.prior.lambda1
        self.log_posterior_ = chosen.log_posterior
        self.n_iter_ = sum(rung.n_iter for rung in rungs)
        self.path_ = Bunch(
            lambda0=np.array([rung.lambda0 for rung in rungs]),
            precision=np.array([network.public(network.unscaled(rung.omega)) for rung in rungs]),
            theta=np.array([rung.theta[0] for rung in rungs]),
            log_posterior=np.array([rung.log_posterior for rung in rungs]),
        )
        if tuned is not None:
            self.tuning_ = tuned
        if state.cells and ordinal:
            thresholds = state.cells.thresholds(network.names)
            self.thresholds_ = thresholds[0] if classes is None else thresholds
        self._end_fit(state, chosen.converged, unconverged(chosen.converged, self.max_iter))
        if summary is None and self.ordinal is None:
            warn_if_graded(training.table.values, network.names, ordinal)
        if (cells := state.cells) is not None:
            check_filled_rows(state.data.pooled(), cells.values, network.names, ~cells.is_ordinal)
        elif summary is None:
            linked = network.by_class(self.support_).sum(axis=0) > 0
            if classes is None:
                check_gaussian_rows(training.table.values, network.names, linked)
            elif not warn_if_determined(state.data.rows, network.names, linked):
                warn_of_heavy_tails(state.data.pooled())
                warn_of_dependent_rows(state.data.pooled(), training.table.values)

    def _posterior(self, lambda0: float | None = None) -> GraphPosterior:
        return GraphPosterior(self._state, lambda0, type(self).__name__)

    def _log_density(self, table: Table, codes: Ints) -> Floats:
        omega = self._state.network.by_class(self.precision_)
        return seen_log_density(
            self._state.reader, table.values, codes, self._state.data.center, omega
        )

    def _imputed(
        self, Y: TableLike, table: Table, codes: Ints, posterior: ResultLike | None
    ) -> DataFrame | LabelArray:
        state = self._state
        mean, omega = state.data.center, self.precision_
        if posterior is not None:
            group = self._draws_of(posterior)
            omega = mean_of(group, "precision")
            mean = mean_of(group, "intercept").reshape(mean.shape) if "intercept" in group else mean
        filled = state.reader.imputed(table.values, codes, mean, state.network.by_class(omega))
        return filled_table(Y, state.schema, table.values, filled)

    def _new_rows(self, posterior: ResultLike, codes: Ints, random_state: Seed) -> DataArray:
        from sslzoo.core.sampling.to_arviz import new_responses

        check_is_fitted(self)
        group = self._predictive_draws(posterior, codes.size, self.n_features_in_)
        omega = self._state.network.by_class(group["precision"].values)
        mean = np.zeros(omega.shape[:-1])
        if "intercept" in group:
            mean = group["intercept"].values.reshape(mean.shape)
        rows = new_rows(codes, mean, omega, self._rng(random_state))
        return new_responses(
            self._state.reader.answers(rows, codes), feature=self._state.network.names
        )

    edges = edge_methods.edges
    plot_tuning = tuning.plot_tuning

    @documented(SUMMARY)
    def summary(self, posterior: ResultLike | None = None) -> DataFrame:
        """A table with one row for each pair of columns, whether or not it is an edge.

        Parameters
        ----------
        {posterior}

        Returns
        -------
        pandas.DataFrame
            ``precision``, ``partial_correlation`` and ``selected`` describe the mode. A posterior's
            mean, interval and diagnostics are those of the pair's entry in the precision matrix.
            If there were gaps, ``source_missing`` and ``target_missing`` are the two columns'
            shares of them, over all rows.
        """
        from sslzoo.graphs.tables import pair_table

        mode = graphs_of(self, None)
        draws = None if posterior is None else graphs_of(self, posterior)
        return pair_table(self._state.network, mode.precision, draws, self._state.reader.shares)

    def _path(self) -> Path:
        network = self._state.network
        values = partial_correlations(network.by_class(self.path_.precision))
        ever = np.triu(values.any(axis=0), 1)
        names = edge_methods.pair_names(network, ever)
        return Path(self.path_.lambda0, values[:, ever], names, "partial correlation")

    def _inclusion(self, group: Dataset) -> Inclusion:
        return edge_methods.edge_inclusion(self, group)
