"""The options, results and tables that regression estimators share."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
from sklearn.utils import Bunch
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.callers import users_level
from sslzoo.core.docstrings import SUMMARY, documented
from sslzoo.core.estimator import Path, SSLEstimator
from sslzoo.core.inclusion import Inclusion
from sslzoo.core.misfit import LEAST_FREEDOM
from sslzoo.core.search import tuning
from sslzoo.core.search.tuning import Folds, Search, read_search
from sslzoo.core.sklearn_selectors import Coef
from sslzoo.hints import (
    ColumnsLike,
    DataArray,
    DataFrame,
    Dataset,
    FoldsLike,
    LadderLike,
    RandomEffectsLike,
    ResultLike,
    Seed,
    TableLike,
    VectorLike,
)
from sslzoo.incomplete.columns import methods
from sslzoo.incomplete.columns.table import IncompleteTable, with_shares
from sslzoo.inputs.clusters import labelled_columns
from sslzoo.inputs.gaps import answered_rows, models_gaps
from sslzoo.inputs.schema import Coding, Training
from sslzoo.inputs.tables import Table
from sslzoo.inputs.weights import with_counts
from sslzoo.numerics.compiled import Floats
from sslzoo.options import listing
from sslzoo.regression.checks import inestimable, misfit_of, undeclared_dependence
from sslzoo.regression.conclusions import methods as conclusions
from sslzoo.regression.dependence.condensed import with_moments
from sslzoo.regression.dependence.declared import (
    dependent_folds,
    read_dependence,
    refuse_gaps_in_slopes,
)
from sslzoo.regression.dependence.effects import effects_in, gathered
from sslzoo.regression.dependence.methods import (
    cluster_effects,
    dependence_results,
    plot_cluster_effects,
    with_spreads,
)
from sslzoo.regression.fit import Answer, Rows
from sslzoo.regression.parts.responses import Forecast, Response
from sslzoo.regression.parts.rows import Observed
from sslzoo.regression.parts.selection import PriorOptions
from sslzoo.regression.predict import (
    class_chances,
    coefficient_draws,
    draw_blocks,
    new_responses,
    parameter_draws,
)
from sslzoo.regression.search.results import RegressionMode
from sslzoo.regression.state import B, Coefficients, R, RegressionState, S, freedom

RESULTS = {"coef_": ("column",), "intercept_": (), "support_": ("feature",)}


_Y = TypeVar("_Y")


def _unshared(state: RegressionState[B, R, S]) -> RegressionState[B, R, S]:
    """Without the weights that stood for the gaps, which only the search needs."""
    return replace(state, response=replace(state.response, own_shares=None))


def _reported(response: Response, mode: RegressionMode, intercept: Floats) -> dict[str, Floats]:
    """A mode's intercept, which is 0 if it has none, and its likelihood's parameters."""
    intercept = np.asarray(intercept)
    parameters = {name: np.asarray(x) for name, x in response.parameters_at(mode).items()}
    shown = response.reported(intercept, parameters)
    return {"intercept": np.zeros(intercept.shape)} | {name: x for name, (_, x) in shown.items()}


@dataclass(kw_only=True, repr=False, eq=False)
class RegressionEstimator(SSLEstimator[RegressionState[B, R, S]], Generic[B, R, S]):
    """The options are documented in `SSLRegressor`."""

    lambda0: LadderLike = None
    lambda1: float | None = None
    theta: float | None = None
    a: float | None = None
    b: float | None = None
    standardize: bool = True
    unpenalized: ColumnsLike = None
    random_effects: RandomEffectsLike = None
    autoregressive: int = 0
    missing: str = "error"
    relative_weights: bool = False
    tune: str = "last"
    cv: FoldsLike = 5
    max_iter: int = 1000
    tol: float = 1e-6
    random_state: Seed = None
    n_jobs: int | None = None

    coef_ = Coef()
    penalty = "l1"  # tells SelectFromModel that a coefficient of zero is one left out

    def _column_sizes(self, coef: Floats) -> Floats:
        return self._state.basis.column_sizes(coef, self._state.term_sizes)

    def _read_training(
        self,
        X: TableLike,
        y: _Y,
        sample_weight: VectorLike | None,
        coding: Coding = "contrasts",
        categorical: ColumnsLike = None,
    ) -> tuple[Training, _Y]:
        """`_begin_fit`, and y. A row that lacks it gets the weight 0, and a stand-in."""
        labelled = labelled_columns(self.random_effects, X)
        y, answered = answered_rows(y) if models_gaps(self.missing) else (y, None)
        training = self._begin_fit(X, sample_weight, coding, categorical, labelled, answered)
        return with_counts(training, self.relative_weights), y

    def _takes_gaps(self) -> bool:
        return self._state.gaps is not None

    def _read_new(self, X: TableLike) -> Table:
        table = super()._read_new(X)
        if self._state.gaps and (dependence := self._state.dependence):
            refuse_gaps_in_slopes(table, [factor.slopes for factor in dependence.factors])
        return table

    def _rows(
        self, training: Training, observed: Observed, fit_intercept: bool, classes: bool = False
    ) -> Rows:
        """With `classes`, y holds the codes of several that have no order."""
        declared = read_dependence(training, self.random_effects, self.autoregressive)
        gaps = None
        if models_gaps(self.missing) and training.table.values.size:
            counted = training.table.take(training.weights > 0)
            refuse_gaps_in_slopes(counted, declared.slopes if declared else [])
            gaps = IncompleteTable.of(training, observed.outcomes(), classes)
            typical = gaps.gaps(gaps.values).typical()
            training = training._replace(table=training.table._replace(values=typical))
        return Rows(
            training.table,
            observed,
            training.weights,
            training.schema.find(self.unpenalized, "unpenalized"),
            options.flag(fit_intercept, "fit_intercept"),
            options.flag(self.standardize, "standardize"),
            declared,
            gaps,
        )

    def _prior(self, mild: bool = True) -> PriorOptions:
        return PriorOptions(self.lambda1, self.theta, self.a, self.b, mild)

    def _search(self, folds: Folds, rows: Rows) -> Search:
        if rows.declared and self.tune == "cv":
            folds = dependent_folds(folds, rows.declared, rows.table, rows.weights)
        return read_search(
            self.lambda0, self.lambda1, self.tune, folds, self.tol, self.max_iter, self.n_jobs
        )

    def _set_results(self, answer: Answer[B, R, S], rows: Rows) -> None:
        """End a fit with the results that every regression has."""
        state, chosen, tuned = answer
        rungs = state.rungs
        response = state.response
        labels = state.selection.theta_labels
        self.coef_, intercept, _ = state.to_user(chosen.beta, chosen.flat)
        for name, value in _reported(response, chosen, intercept).items():
            setattr(self, f"{name}_", value if value.ndim else float(value))
        self.support_ = state.selected.copy()
        self.theta_ = float(chosen.theta[0]) if labels is None else chosen.theta.copy()
        self.lambda0_, self.lambda1_ = chosen.lambda0, chosen.lambda1
        self.log_posterior_ = chosen.trace[-1]
        self.n_iter_ = max(1, sum(rung.n_iter for rung in rungs))
        if labels is not None:
            self.theta_groups_ = labels
        if tuned is not None:
            self.tuning_ = tuned
        path = state.coefficients_of(rungs)
        self.path_ = Bunch(
            lambda0=np.array([rung.lambda0 for rung in rungs]),
            coef=path.beta,
            theta=np.array([rung.theta[0] if labels is None else rung.theta for rung in rungs]),
            log_posterior=np.array([rung.trace[-1] for rung in rungs]),
            trace=[np.array(rung.trace) for rung in rungs],
        )
        steps = [_reported(response, *at) for at in zip(rungs, path.intercept, strict=True)]
        self.path_.update({name: np.array([step[name] for step in steps]) for name in steps[0]})
        at_chosen = state.response_at(chosen)
        vars(self).update(dependence_results(state, chosen) | response.results(chosen))
        for name, value in at_chosen.row_results(chosen).items():
            setattr(self, name, np.zeros(rows.weights.size))
            getattr(self, name)[state.kept] = value
        if lost := inestimable(state, rows):
            self.inestimable_ = lost
        problem = state.response_at(state.top).defect(state.top)
        converged = chosen.converged and not (problem and chosen is state.top)
        if not (problem or converged):
            problem = (
                f"The mode did not converge within max_iter={self.max_iter} steps. Raise max_iter, "
                "or lambda0 if the fit uses nearly as many columns as there are rows."
            )
        plain = state if response.own_shares is None else _unshared(state)
        self._end_fit(plain, converged, problem)
        if lost:
            warnings.warn(
                f"The effect of {listing(lost)} cannot be estimated, since each is a combination "
                "of the unpenalized columns. Its coefficient is given as 0, which is no evidence "
                "against it. If those columns label clusters, such as schools, name them in "
                "random_effects instead.",
                stacklevel=users_level(),
            )
        if problem or freedom(state, chosen) < LEAST_FREEDOM:
            return
        misfit = misfit_of(state, chosen)
        for message in filter(None, (undeclared_dependence(state, rows, chosen), misfit)):
            warnings.warn(message, stacklevel=users_level())

    def _draws_of(self, posterior: ResultLike) -> Dataset:
        return self._with_moments(posterior, super()._draws_of(posterior))

    def _with_moments(self, posterior: ResultLike, group: Dataset) -> Dataset:
        dependence, schema = self._state.dependence, self._state.schema
        return group if dependence is None else with_moments(posterior, group, dependence, schema)

    def _coefficients(self, posterior: ResultLike | None) -> Coefficients:
        """With the axes (chain, draw, ...): those of a result, or else the mode as one draw."""
        dependence = self._state.dependence
        if posterior is not None:
            group = self._draws_of(posterior)
            return coefficient_draws(group)._replace(effects=effects_in(group, dependence))
        effects = None
        if dependence and dependence.factors:
            effects = gathered(
                dependence, np.reshape(vars(self)["random_effect_"], (1, 1, -1)), {}, ()
            )
        lead = 1, 1, *self._state.response.predictors
        intercept = np.reshape(vars(self)["intercept_"], lead)
        return Coefficients(self.coef_.reshape(*lead, -1), intercept, effects)

    def _slopes(self, group: Dataset) -> Floats:
        """The draws of every basis function's coefficient."""
        return self._coefficients(group).beta

    def _chances(self, table: Table, given: Observed, posterior: ResultLike | None) -> Floats:
        """The probability of each grade or class, in each of these rows."""
        state = self._state
        own = {name: vars(self)[f"{name}_"] for name in state.response.parameters_at(state.top)}
        parameters = parameter_draws(state, own if posterior is None else self._draws_of(posterior))
        return class_chances(state, table, given, self._coefficients(posterior), parameters)

    def _new_responses(
        self,
        posterior: ResultLike,
        forecast: Callable[[Dataset], Forecast],
        table: Table,
        given: Observed,
        random_state: Seed,
        training_rows: int = 0,
    ) -> DataArray:
        """A forecast that covers `training_rows` as well is made for a few draws at a time."""
        from sslzoo.core.sampling import to_arviz

        group = self._predictive_draws(posterior, given.offset.size)
        rng = self._rng(random_state)
        parts = []
        for part in draw_blocks(group, training_rows):
            ahead = forecast(part)
            if self._state.gaps:
                shifts = self._state.gap_shifts(table.values, self._slopes(part), rng)
                ahead = ahead._replace(eta=ahead.eta + shifts)
            parts.append(new_responses(self._state, ahead, table, given, part, rng).ravel())
        shape = group.sizes["chain"], group.sizes["draw"], -1
        return to_arviz.new_responses(np.concatenate(parts).reshape(shape))

    @documented(SUMMARY)
    def summary(self, posterior: ResultLike | None = None) -> DataFrame:
        """A table of the coefficients, with one row for each column of X, in the data's units.

        Parameters
        ----------
        {posterior}

        Returns
        -------
        pandas.DataFrame
            ``coef`` is the mode, and ``selected`` says whether the column is in the model.

        Examples
        --------
        >>> import numpy as np, sslzoo
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((50, 4))
        >>> fit = sslzoo.SSLRegressor().fit(X, 3 * X[:, 1] + rng.standard_normal(50))
        >>> table = fit.summary(fit.sample(random_state=0, progress=False))
        >>> table.loc["x1", ["inclusion", "mean"]].astype(float).round().to_dict()
        {'inclusion': 1.0, 'mean': 3.0}
        """
        from sslzoo.report.summary import coefficient_table

        check_is_fitted(self)
        group = None if posterior is None else self._draws_of(posterior)
        table = coefficient_table(
            self._state.basis.names(), self.coef_.ravel(), self.support_, group
        )
        return self._whole_summary(table, group)

    def _whole_summary(self, table: DataFrame, group: Dataset | None) -> DataFrame:
        """With rows for any dependence, and no posterior for what cannot be estimated."""
        if group is not None and (lost := vars(self).get("inestimable_")):
            table.loc[table.index.get_level_values(0).isin(lost), "inclusion":] = np.nan
        if (gaps := self._state.gaps) is not None:
            table = with_shares(table, self._state.schema, gaps.shares)
        return with_spreads(table, vars(self), group)

    impute = methods.impute

    # SSLVaryingCoefficient has errors of its own within subjects.
    _has_clusters = available_if(lambda self: "random_effects" in self.get_params())
    cluster_effects = _has_clusters(cluster_effects)
    plot_cluster_effects = _has_clusters(plot_cluster_effects)
    del _has_clusters

    credible_sets = conclusions.credible_sets
    top_supports = conclusions.top_supports
    # SSLCausal is a regression that is never tuned.
    plot_tuning = available_if(lambda self: "tune" in self.get_params())(tuning.plot_tuning)

    def _path(self) -> Path:
        selection = self._state.selection
        sizes = selection.sizes(np.array([rung.beta for rung in self._state.rungs]))
        names = self._state.basis.term_names()
        return Path(
            self.path_.lambda0, sizes, [names[j] for j in selection.units], selection.size_label
        )

    def _inclusion(self, group: Dataset) -> Inclusion:
        state = self._state
        names = state.basis.term_names()
        probability = state.basis.inclusion_draws(group).mean(axis=(0, 1))
        return Inclusion(probability, state.selected, names, names, state.selection.tested())
