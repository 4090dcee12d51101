"""Sparse factor analysis with spike-and-slab LASSO loadings."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.core.docstrings import FIT, LATENT_OPTIONS, METHODS, documented
from sslzoo.core.estimator import all_or_nothing, unconverged
from sslzoo.core.sampling.posterior import mean_of
from sslzoo.core.search.ladder import climb
from sslzoo.hints import (
    ColumnsLike,
    DataFrame,
    Dataset,
    LabelArray,
    LadderLike,
    ResultLike,
    Seed,
    TableLike,
)
from sslzoo.inputs.gaps import filled_table
from sslzoo.inputs.names import permuted_order
from sslzoo.inputs.ordinal import warn_if_graded
from sslzoo.inputs.surprises import check_filled_rows, check_gaussian_rows
from sslzoo.inputs.tables import labels_of, read_table, shape_of
from sslzoo.latent.estimator import RESULTS, LatentEstimator
from sslzoo.latent.factor.em import FactorEM
from sslzoo.latent.factor.gibbs import FactorPrior
from sslzoo.latent.factor.hidden import climb_hidden
from sslzoo.latent.factor.mode import FactorClimber
from sslzoo.latent.factor.posterior import FACTOR_STATE, FactorPosterior, FactorState
from sslzoo.latent.low_rank import (
    low_rank_log_density,
    low_rank_precision,
    low_rank_rows,
    score_posterior,
)
from sslzoo.latent.prior import LatentProblem
from sslzoo.latent.state import leading_signs
from sslzoo.numerics.compiled import Floats
from sslzoo.progress import waiting
from sslzoo.storage.fits import FitRecord


@documented(LATENT_OPTIONS)
@dataclass(kw_only=True, repr=False, eq=False)
class SSLFactor(ClassNamePrefixFeaturesOutMixin, TransformerMixin, LatentEstimator[FactorState]):
    """Factor analysis that finds the number of factors, and which columns load on each.

    {prior}

    Here the effects are the loadings. After standardising the columns::

        y_i  ~ Normal(intercept + Bᵀ f_i, diag(σ²)),   f_i ~ Normal(0, I)
        β_kj ~ θ_k Laplace(rate λ1) + (1 − θ_k) Laplace(rate λ0)
        θ_k  = ν_1 ⋯ ν_k,   ν_l ~ Beta(α, 1),   σ_j² ~ InverseGamma(1, 0.1)

    This prior on θ, the Indian buffet process, expects each factor to have fewer loadings than the
    last, so factors that are not needed drop out. `sample` keeps the number of factors that the
    mode found, and matches each draw's factors to the mode's, in order and sign.

    Parameters
    ----------
    max_components : int, default=20
        The most factors. Raise it if a warning says that the fit reached it.
    lambda0 : float or increasing sequence, optional
        The spike's rate λ0: larger is narrower. `fit` reaches it through a series of rising rates,
        each fit starting from the last, and a sequence gives that whole series. The default is
        narrow even for the least noisy column, and seldom needs changing.
    lambda1 : float, optional
        The slab's rate λ1: 1/λ1 is the mean size of a real loading. Fix it only to reproduce an
        analysis, since a fixed rate shrinks a factor that has more loadings than there are rows.
        By default the loadings are selected at the rate 1, or at learned rates if that leaves many
        faint ones out, and are then estimated under the wider slab `lambda1_`. `sample` then learns
        a rate for each factor.
    theta : float, optional
        One fixed prior probability that a loading is real, for all factors. By default each
        factor's is learned. Fix it only if you know what share of the columns a factor involves.
    alpha : float, default=1
        α, the number of factors that a column is expected to load on. Raise it if you expect
        columns to load on several. It has no effect if `theta` is given.
    solver : {"px-em", "em"}, default="px-em"
        "px-em" is EM that also rotates the factors towards sparse loadings as it goes, and "em" is
        plain EM. It seldom needs changing, except to compare the two.
    {standardize} {fit_intercept} {missing} {ordinal}
    max_iter : int, default=1000
        The most EM steps for the final fit. Raise it if a warning says that the mode did not
        converge.
    tol : float, default=1e-5
        The fit has converged when a step changes no estimate by this many standard errors. It
        seldom needs changing.
    {random_state} {n_jobs}

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The loadings, in the units of the data. The factor with the most comes first.
    support_ : ndarray of bool, of shape (n_components, n_features)
        True for the loadings that are not zero.
    n_components_ : int
        The number of factors. Each has at least two loadings.
    {noise_variance_} {intercept_}
    theta_ : ndarray of shape (n_components,)
        For each factor, the prior probability that a loading is real, as estimated or given.
    {lambda0_} {lambda1_} {log_posterior_} {path_} {n_iter_} {converged_}
    {thresholds_} {n_features_in_} {feature_names_in_}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> rng = np.random.default_rng(0)
    >>> Y = rng.standard_normal((300, 2)) @ np.eye(2).repeat([4, 3], axis=1)
    >>> sslzoo.SSLFactor().fit(Y + rng.standard_normal(Y.shape)).components_.round().astype(int)
    array([[1, 1, 1, 1, 0, 0, 0],
           [0, 0, 0, 0, 1, 1, 1]])
    """

    max_components: int = 20
    lambda0: LadderLike = None
    lambda1: float | None = None
    theta: float | None = None
    alpha: float = 1.0
    solver: str = "px-em"
    standardize: bool = True
    fit_intercept: bool = True
    missing: str = "error"
    ordinal: bool | ColumnsLike = None
    max_iter: int = 1000
    tol: float = 1e-5
    random_state: Seed = None
    n_jobs: int | None = None

    _component = "factor"
    _record = FitRecord(
        "factor", FACTOR_STATE, RESULTS, version=4, added_options={"ordinal": False}
    )

    @all_or_nothing
    @documented(FIT)
    def fit(self, Y: TableLike, y: None = None) -> Self:
        """Find the posterior mode, and return the estimator.

        Parameters
        ----------
        {Y}
        y : None
            Ignored. scikit-learn's pipelines pass it.
        """
        (schema, table, _), ordinal = self._begin_table(Y, self.ordinal)
        data, cells = self._scaled(table, ordinal, self.fit_intercept, self.standardize, False)
        slab = None if self.lambda1 is None else options.positive(self.lambda1, "lambda1")
        theta = None if self.theta is None else options.positive(self.theta, "theta", below=1)
        rotate = options.choice(self.solver, "solver", ("px-em", "em")) == "px-em"
        alpha = options.positive(self.alpha, "alpha")
        max_iter = options.count(self.max_iter, "max_iter")

        def climber_for(problem: LatentProblem, scatter: Floats | None) -> FactorClimber:
            em = FactorEM(problem, alpha, theta, rotate, scatter)
            # A slab shrinks a factor by a share of about λ1 Σ|β| / 2n, which this keeps under 2%.
            final = slab or min(1.0, em.n / (30 * em.p))
            limit = options.count(self.max_components, "max_components")
            tol = options.positive(self.tol, "tol")
            return FactorClimber(em, slab or 1.0, final, slab is None, limit, tol, max_iter)

        ladder = options.ladder(self.lambda0, slab or 1.0)
        with waiting("fitting"):
            if cells is None:
                rungs = climb(climber_for(data.problem, None), ladder)
            else:
                data, rungs = climb_hidden(cells, data, climber_for, ladder, max_iter)
        mode = rungs[-1]
        loadings = (mode.loadings * leading_signs(mode.loadings)).T + 0.0
        prior = FactorPrior(mode.lambda0, slab, theta, alpha)
        state = FactorState(schema, data, loadings, mode.noise, mode.theta, prior, cells=cells)

        self._set_results(
            state, mode, rungs, [rung.loadings.T for rung in rungs], self.max_components
        )
        self.intercept_ = data.center
        self.log_posterior_ = mode.log_posterior
        self.path_.log_posterior = np.array([rung.log_posterior for rung in rungs])
        if cells and ordinal:
            (self.thresholds_,) = cells.thresholds(schema.names)
        self._end_fit(state, mode.converged, unconverged(mode.converged, self.max_iter))
        if self.ordinal is None:
            warn_if_graded(table.values, schema.names, ordinal)
        if cells is None:
            check_gaussian_rows(table.values, schema.names)
        else:
            check_filled_rows(data.problem.rows, cells.values, schema.names, ~cells.is_ordinal)
        return self

    def _posterior(self, lambda0: float | None = None) -> FactorPosterior:
        return FactorPosterior(self._state, lambda0, type(self).__name__)

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def _standardized(self, Y: TableLike) -> tuple[Floats, Floats | None]:
        """With the means of any hidden cells; and in that case each row's log likelihood."""
        values, state = self._read_new(Y).values, self._state
        terms = None
        if state.reader.ordinal.size or np.isnan(values).any():
            precision = low_rank_precision(state.loadings.T, state.noise)
            values, terms = state.given(values, state.data.center, precision)
        return (values - state.data.center) / state.data.scale, terms

    @documented(METHODS)
    def transform(self, X: TableLike) -> Floats:
        """Each row's factor scores: their posterior means, given the mode of the loadings.

        Parameters
        ----------
        {X}
        """
        rows, _ = self._standardized(X)
        return score_posterior(rows, self._state.loadings.T, self._state.noise)[0]

    def inverse_transform(self, X: TableLike) -> Floats:
        """The rows that these scores predict, in the units of the data.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_components)
            Factor scores, as `transform` gives them.
        """
        check_is_fitted(self)
        scores = read_table(X).values if all(shape_of(X)) else np.asarray(X, dtype=float)
        if order := permuted_order(labels_of(X, "X"), list(self.get_feature_names_out())):
            scores = scores[:, order]
        if scores.shape[1:] != (self.n_components_,):
            raise ValueError(
                f"X has the shape {scores.shape}, but the fit has {self.n_components_} factor(s)."
            )
        return self._state.answers(self.intercept_ + scores @ self.components_)

    @documented(METHODS)
    def score_samples(self, Y: TableLike) -> Floats:
        """The log likelihood of each row of Y at the mode.

        Parameters
        ----------
        {Y}
        """
        rows, terms = self._standardized(Y)
        if terms is not None:
            return terms
        density = low_rank_log_density(rows, self._state.loadings.T, self._state.noise)
        return density - np.log(self._state.data.scale).sum()

    @documented(METHODS)
    def score(self, Y: TableLike, y: None = None) -> float:
        """The mean log likelihood of the rows of Y at the mode.

        Parameters
        ----------
        {Y}
        y : None
            Ignored. scikit-learn's pipelines pass it.
        """
        return float(self.score_samples(Y).mean())

    @documented(METHODS)
    def impute(self, Y: TableLike, posterior: ResultLike | None = None) -> DataFrame | LabelArray:
        """A copy of Y with its gaps filled, for a fit with ``missing="model"``.

        A measurement gets its mean given the rest of its row, and an ordinal answer its median. A
        DataFrame keeps its index, its columns and their types. Anything else gives an array.

        Parameters
        ----------
        {Y} {posterior}
        """
        values, state = self._read_new(Y).values, self._state
        mean, scale = state.data.center, state.data.scale
        precision = low_rank_precision(state.loadings.T, state.noise)
        if posterior is not None:
            group = self._draws_of(posterior)
            stacked = (group["loadings"].values / scale).reshape(-1, scale.size)
            shared = stacked.T @ stacked / (group.sizes["chain"] * group.sizes["draw"])
            precision = np.linalg.inv(shared + np.diag(mean_of(group, "noise_variance") / scale**2))
            mean = mean_of(group, "intercept") if "intercept" in group else mean
        filled = state.answers(state.given(values, mean, precision)[0])
        return filled_table(Y, state.schema, values, filled)

    def _centred_rows(self, group: Dataset, n: int, rng: Generator) -> Floats:
        loadings = group["loadings"].values.swapaxes(2, 3)
        return low_rank_rows(rng, loadings, group["noise_variance"].values, n)
