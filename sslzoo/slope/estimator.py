"""Adaptive Bayesian SLOPE: selection at a target false discovery rate, with missing covariates."""

import math
import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.callers import users_level
from sslzoo.core.docstrings import DRAWS, METHODS, OPTIONS, SUMMARY, documented
from sslzoo.core.estimator import Path, SSLEstimator, all_or_nothing, unconverged
from sslzoo.core.inclusion import Inclusion
from sslzoo.core.misfit import LEAST_FREEDOM, is_exact, uneven_noise, wild_residuals
from sslzoo.core.sampling.posterior import mean_of
from sslzoo.core.sklearn_selectors import Coef, sizes_by_column
from sslzoo.hints import (
    Axes,
    DataArray,
    DataFrame,
    Dataset,
    LabelArray,
    ResultLike,
    Seed,
    TableLike,
    VectorLike,
)
from sslzoo.incomplete.columns.table import IncompleteTable, with_shares
from sslzoo.inputs.design import build_design
from sslzoo.inputs.gaps import answered_rows, filled_table
from sslzoo.inputs.gaussian import scale_response
from sslzoo.inputs.responses import refuse
from sslzoo.inputs.schema import coding_for
from sslzoo.inputs.tables import Table, check_indexes, labels_of, read_vector, require_y
from sslzoo.memory import require_memory
from sslzoo.numerics.compiled import Floats
from sslzoo.numerics.rounding import whole
from sslzoo.progress import waiting
from sslzoo.slope.mode import SlopeEM, SlopeFit
from sslzoo.slope.posterior import SlopePosterior
from sslzoo.slope.prior import SlopePrior, SlopeProblem
from sslzoo.slope.scaling import scale_incomplete
from sslzoo.slope.sorted_l1 import bh_rates
from sslzoo.slope.state import SLOPE_STATE, SlopeState
from sslzoo.storage.fits import FitRecord
from sslzoo.storage.withheld import Withheld


@documented(OPTIONS)
@dataclass(kw_only=True, repr=False, eq=False)
class SSLSlope(RegressorMixin, SSLEstimator[SlopeState]):
    """Linear regression that aims at a false discovery rate, and allows missing cells in X.

    Negligible coefficients have the prior of SLOPE, the *spike*: a LASSO whose penalty on the k-th
    largest coefficient is Benjamini and Hochberg's k-th threshold. Real effects, which have
    γ_j = 1, have the *slab*: the same prior made wider by 1/c, so that they are hardly shrunk.
    After standardising X and y::

        y_i ~ Normal(intercept + x_iᵀβ, σ),   x_i ~ Normal(μ, Σ)
        p(β | γ, c, σ) ∝ c^Σγ σ^−p exp(−√n Σ_k λ_k |wβ|_(k) / σ),   w_j = c if γ_j = 1, else 1
        γ_j ~ Bernoulli(θ),   θ ~ Beta(a, b),   c ~ Uniform(0, 1),   σ ~ HalfCauchy(1)

    λ_k = Φ⁻¹(1 − k · fdr / 2p), and (k) marks the k-th largest. Cells must be missing at random.
    `sample` holds μ and Σ at their estimates, and takes no `lambda0`.

    Parameters
    ----------
    fdr : float, default=0.1
        The target false discovery rate. Lower it for a shorter and surer list. It is not
        guaranteed, and strongly correlated columns can exceed it.
    solver : {"slobe", "saem"}, default="slobe"
        "slobe" is deterministic, and selects the nonzeros of β. "saem" is stochastic approximation
        EM, which selects the columns that are in the slab in most iterations. Choose it for a more
        cautious list.
    ratio : float, optional
        A fixed c, above 0 and at most 1: the slab's rate over the spike's. By default it is
        learned. Give 1, with a known `sigma`, for plain SLOPE.
    {theta}
    a : float, optional
        The first parameter of θ's Beta(a, b) prior, by default 1. Raise it if you expect more real
        effects.
    b : float, optional
        The second parameter of that prior, by default 1 + p/10 for p columns. Raise it if you
        expect fewer.
    sigma : float, optional
        The standard deviation of the noise, in the units of y, if it is known. By default it is
        learned.
    {fit_intercept}
    missing : {"model", "shrunk", "error"}, optional
        By default gaps in X get the regressions' joint model of the columns, as a normal
        distribution. "model" also leaves out rows with no response, and makes `impute` keep the
        table's own types. "shrunk" takes Ledoit and Wolf's estimate of Σ, as the method's paper
        does, which fills a gap poorly even beside a near copy. "error" refuses gaps.
    max_iter : int, default=1000
        The most iterations. Raise it if a warning says that the fit did not converge.
    tol : float, optional
        The fit has converged when an iteration changes no estimate by this many standard errors:
        by default 1e-6, or 0.01 for "saem". It seldom needs changing.
    random_state : int or generator, optional
        The seed of "saem", and the default seed of `sample`. Set it to make them repeatable.
    n_jobs : int, optional
        How many chains `sample` runs at once; by default one for each core. Lower it on a shared
        machine.

    Attributes
    ----------
    {coef_} {intercept_}
    support_ : ndarray of bool, of shape (n_features,)
        True for the selected columns: the nonzeros of `coef_`.
    slab_probability_ : ndarray of shape (n_features,)
        The mean of each γ_j. A column that is selected but mostly in the spike is shrunk.
    {sigma_} {theta_}
    ratio_ : float
        c, as estimated or given.
    lambda0_ : float
        The spike's mean rate, on the standardised scale.
    lambda1_ : float
        The slab's mean rate, on the standardised scale.
    log_posterior_ : float
        The log density of y, β and γ given the observed X, up to a constant.
    path_ : sklearn.utils.Bunch
        ``coef``, ``sigma``, ``theta`` and ``ratio`` at each iteration.
    n_iter_ : int
        The number of iterations.
    {converged_} {n_features_in_} {feature_names_in_}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 30))
    >>> y = 2 * X[:, 3] - X[:, 7] + rng.standard_normal(100)
    >>> X[rng.random(X.shape) < 0.1] = np.nan
    >>> np.flatnonzero(sslzoo.SSLSlope(fdr=0.05).fit(X, y).support_)
    array([3, 7])
    """

    fdr: float = 0.1
    solver: str = "slobe"
    ratio: float | None = None
    theta: float | None = None
    a: float | None = None
    b: float | None = None
    sigma: float | None = None
    fit_intercept: bool = True
    missing: str | None = None
    max_iter: int = 1000
    tol: float | None = None
    random_state: Seed = None
    n_jobs: int | None = None

    _copies = 6
    _record = FitRecord(
        "slope",
        SLOPE_STATE,
        {"coef_": ("feature",), "support_": ("feature",), "intercept_": ()},
        version=4,
        added_options={"missing": "shrunk"},
    )

    coef_ = Coef()
    penalty = "l1"  # tells SelectFromModel that a coefficient of zero is one left out

    def _column_sizes(self, coef: Floats) -> Floats:
        return sizes_by_column(coef, self._state.schema.source, self.n_features_in_)

    def _check_missing(self) -> None:
        if self.missing is not None:
            options.choice(self.missing, "missing", ("model", "shrunk", "error"))

    @all_or_nothing
    def fit(self, X: TableLike, y: VectorLike, sample_weight: VectorLike | None = None) -> Self:
        """Select columns, estimate their coefficients and the distribution of X; return the fit.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            The predictors, with NaN in missing cells.
        y : array of shape (n_samples,)
            The response.
        sample_weight : array of shape (n_samples,), optional
            How many copies of each row there are. Each copy has its own missing values, so these
            must be whole numbers.
        """
        modelled, shrunk = (str(self.missing) == word for word in ("model", "shrunk"))
        y, answered = answered_rows(y) if modelled else (y, None)
        coding = coding_for(self.fit_intercept)
        schema, table, copies = training = self._begin_fit(
            X, sample_weight, coding, answered=answered
        )
        values = read_vector(require_y(y), "y", table)
        copies = whole(copies)
        refuse(copies % 1 != 0, copies, "sample_weight must hold whole numbers for SSLSlope")
        repeats = "SSLSlope repeats each row sample_weight times, so lower that or use fewer rows."
        advice = repeats if copies.max() > 1 else "Use fewer rows or columns."
        n = copies.sum()
        require_memory(self._copies * n * schema.width, f"A table of {n:,.0f} rows", advice)
        rows = np.repeat(np.arange(values.size), copies.astype(np.int64))
        table = table._replace(values=table.values[rows])
        centre = options.flag(self.fit_intercept, "fit_intercept")
        no_columns = Table(np.empty((rows.size, 0)), None, None)
        design = build_design(no_columns, np.ones(rows.size), [], centre, True)
        scaled_y, shift, unit, _ = scale_response(values[rows], design, True)
        scale = scale_incomplete(table, centre)
        problem = SlopeProblem(scale.standardize(table.values), scaled_y, centre)
        fdr = options.positive(self.fdr, "fdr", below=1)
        prior = self._prior(math.sqrt(rows.size) * bh_rates(scale.kept.size, fdr), unit)

        stochastic = options.choice(self.solver, "solver", ("slobe", "saem")) == "saem"
        usual_tol = 0.01 if stochastic else 1e-6
        tol = usual_tol if self.tol is None else options.positive(self.tol, "tol")
        with waiting("fitting"):
            em = SlopeEM(problem, prior, tol, options.count(self.max_iter, "max_iter"), shrunk)
            rounds, converged = em.stochastic(self._rng()) if stochastic else em.deterministic()
            columns = IncompleteTable.of(training, values).take(rows) if modelled else None
        state = SlopeState(
            schema, scale, shift, unit, problem, em.covariates, fdr, prior, rounds[-1], shrunk,
            columns,
        )  # fmt: skip
        self.log_posterior_ = em.log_posterior(state.mode)
        self._set_results(state, rounds)
        self._end_fit(state, converged, unconverged(converged, self.max_iter))
        first = np.diff(rows, prepend=-1) > 0  # one copy of each row
        self._check_noise(table.values[first], values[rows[first]])
        return self

    def _check_noise(self, X: Floats, y: Floats) -> None:
        """Warn of uneven or wild noise.

        Only the rows that have all the selected columns count, since a gap adds to the noise.
        """
        used = X[:, self.support_]
        complete = ~np.isnan(used).any(axis=1)
        fitted = used[complete] @ self.coef_[self.support_] + self.intercept_
        residual = y[complete] - fitted
        if fitted.size - used.shape[1] <= LEAST_FREEDOM or is_exact(residual, y.std()):
            return
        ones = np.ones(fitted.size)
        if problem := uneven_noise(residual, fitted, ones) or wild_residuals(residual, ones):
            warnings.warn(problem, stacklevel=users_level())

    def _prior(self, rates: Floats, unit: float) -> SlopePrior:
        ratio = None if self.ratio is None else options.positive(self.ratio, "ratio")
        return SlopePrior(
            rates,
            1.0 if self.a is None else options.positive(self.a, "a"),
            1.0 + rates.size / 10 if self.b is None else options.positive(self.b, "b"),
            None if self.theta is None else options.positive(self.theta, "theta", below=1),
            ratio and options.share(ratio, "ratio"),
            None if self.sigma is None else options.positive(self.sigma, "sigma") / unit,
        )

    def _set_results(self, state: SlopeState, rounds: list[SlopeFit]) -> None:
        mode = state.mode
        self.coef_, intercept = state.to_user(mode.beta, mode.intercept)
        self.intercept_ = float(intercept)
        self.support_ = self.coef_ != 0
        self.sigma_ = float(state.unit * mode.sigma)
        self.theta_ = float(mode.theta)
        self.ratio_ = float(mode.ratio)
        self.slab_probability_ = state.scale.scatter(mode.gamma)
        self.n_iter_ = len(rounds) - 1
        self.lambda0_, self.lambda1_ = state.rates()
        self.path_ = Bunch(
            coef=state.to_user(np.array([one.beta for one in rounds]), 0.0)[0],
            sigma=state.unit * np.array([one.sigma for one in rounds]),
            theta=np.array([one.theta for one in rounds]),
            ratio=np.array([one.ratio for one in rounds]),
        )

    def _posterior(self, lambda0: float | None = None) -> SlopePosterior:
        if lambda0 not in (None, self.lambda0_):
            raise ValueError("SSLSlope takes no lambda0, since fdr sets its rates.")
        return SlopePosterior(self._state, type(self).__name__)

    @documented(METHODS)
    def impute(self, X: TableLike, posterior: ResultLike | None = None) -> DataFrame | LabelArray:
        """X with each NaN replaced by its mean given the rest of its row.

        Parameters
        ----------
        {X}
        posterior : result of `sample`, optional
            Give it with the table that was fitted, to use each row's response too.

        Returns
        -------
        pandas.DataFrame or ndarray
            With ``missing="model"`` it has the form and the types of X, as in
            `SSLRegressor.impute`. Otherwise a pandas DataFrame keeps its index and columns, except
            that categories come out encoded, and anything else gives an array with the columns in
            the order of the fit.
        """
        table, state = self._read_new(X), self._state
        drawn = None if posterior is None else self._given_response(table.values, posterior)
        if state.table is not None:
            gaps = state.table.gaps(table.values)
            amounts = None if drawn is None else gaps.amounts_in(drawn)
            return filled_table(X, state.schema, table.values, gaps.typical(amounts, rounded=True))
        filled = state.filled(table.values) if drawn is None else drawn
        if table.pandas_index is None:
            return filled
        import pandas as pd

        schema = self._state.schema
        given = labels_of(X, "X") or []
        frame = pd.DataFrame(filled, table.pandas_index, schema.encoded_labels or given)
        return frame if schema.dummies else frame.reindex(columns=given)

    def _given_response(self, values: Floats, posterior: ResultLike) -> Floats | None:
        """The training table with the means of its gaps given y, or None for another table."""
        group, state = self._draws_of(posterior), self._state
        rows, scale = state.problem.X, state.scale
        if isinstance(rows, Withheld) or not np.array_equal(scale.standardize(values), rows, True):
            return None
        coef = mean_of(group, "beta")
        level = float(np.mean(group.get("intercept", 0.0))) + coef @ scale.center - state.shift
        beta = (coef * scale.scale)[scale.kept] / state.unit
        sigma = float(np.mean(group.get("sigma", self.sigma_))) / state.unit
        means = state.gaps.given_response(state.problem.y - level / state.unit, beta, sigma)
        return np.where(np.isnan(values), scale.center + scale.scale * scale.scatter(means), values)

    @documented(METHODS)
    def predict(self, X: TableLike, posterior: ResultLike | None = None) -> Floats:
        """The expected response of each row, with any NaN at its mean given the rest of its row.

        Parameters
        ----------
        {X} {posterior}
        """
        values = self._read_new(X).values
        filled = self._state.filled(values)
        if posterior is None:
            return filled @ self.coef_ + self.intercept_
        group = self._draws_of(posterior)
        intercept = float(mean_of(group, "intercept")) if "intercept" in group else 0.0
        return filled @ mean_of(group, "beta") + intercept

    @documented(METHODS)
    def score(self, X: TableLike, y: VectorLike, sample_weight: VectorLike | None = None) -> float:
        """R² of the fit's predictions.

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
        """Draw a new response for each row of X under each draw. Missing cells widen them.

        Parameters
        ----------
        {posterior} {X} {random_state}

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation).
        """
        from sslzoo.core.sampling.to_arviz import new_responses

        values = self._read_new(X).values
        group = self._predictive_draws(posterior, len(values))
        state = self._state
        beta = group["beta"].values
        intercept = np.asarray(group.get("intercept", 0.0))[..., None]
        sigma = np.asarray(group.get("sigma", self.sigma_))[..., None]
        added = state.new_gaps(values).variance((beta * state.scale.scale)[..., state.scale.kept])
        mean = intercept + beta @ state.filled(values).T
        return new_responses(self._rng(random_state).normal(mean, np.sqrt(sigma**2 + added)))

    @documented(SUMMARY)
    def summary(self, posterior: ResultLike | None = None) -> DataFrame:
        """A table of the coefficients, with one row for each column of X, in the data's units.

        Parameters
        ----------
        {posterior}

        Returns
        -------
        pandas.DataFrame
            ``coef`` is the estimate, and ``selected`` says whether it is nonzero. The target `fdr`
            applies to ``selected``, and not to ``inclusion``.
        """
        from sslzoo.report.summary import coefficient_table

        check_is_fitted(self)
        group = None if posterior is None else self._draws_of(posterior)
        schema, columns = self._state.schema, self._state.table
        table = coefficient_table(schema.encoded_names, self.coef_, self.support_, group)
        return table if columns is None else with_shares(table, schema, columns.shares)

    @documented(METHODS)
    def plot_path(self, ax: Axes | None = None) -> Axes:
        """Plot the estimates against the iteration, to see them settle, and return the axes.

        Parameters
        ----------
        {ax}
        """
        ax = super().plot_path(ax)
        ax.set_xlabel("round")
        return ax

    def _path(self) -> Path:
        state = self._state
        betas = self.path_.coef * state.scale.scale / state.unit
        rounds = np.arange(1.0, len(betas) + 1)
        return Path(rounds, betas, state.schema.encoded_names, "standardised coefficient")

    def _inclusion(self, group: Dataset) -> Inclusion:
        names = self._state.schema.encoded_names
        probability = mean_of(group, "inclusion")
        return Inclusion(probability, self.support_, names, names, probability > 0)
