"""Biclustering with spike-and-slab LASSO scores and loadings."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from sklearn.base import BiclusterMixin
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.core.docstrings import FIT, LATENT_OPTIONS, METHODS, documented
from sslzoo.core.estimator import all_or_nothing, unconverged
from sslzoo.core.prior.hyperpriors import mixture_rates
from sslzoo.core.sampling.posterior import mean_of
from sslzoo.hints import (
    Axes,
    DataFrame,
    Dataset,
    LabelArray,
    LadderLike,
    ResultLike,
    Seed,
    TableLike,
)
from sslzoo.inputs.gaps import filled_table
from sslzoo.inputs.surprises import warn_of_wild_rows
from sslzoo.latent.bicluster.em import BiclusterEM, BiclusterRung
from sslzoo.latent.bicluster.gibbs import BiclusterPrior
from sslzoo.latent.bicluster.hidden import Starts, search_incomplete
from sslzoo.latent.bicluster.mode import RATIOS, BiclusterClimber, climb_biclusters
from sslzoo.latent.bicluster.posterior import BICLUSTER_STATE, BiclusterPosterior, BiclusterState
from sslzoo.latent.estimator import RESULTS, LatentEstimator
from sslzoo.latent.sides import MEAN, MEMBER
from sslzoo.latent.state import leading_signs
from sslzoo.memory import require_memory
from sslzoo.numerics.compiled import Floats
from sslzoo.parallel import run_jobs
from sslzoo.progress import waiting
from sslzoo.storage.fits import FitRecord


def _blocks(rung: BiclusterRung) -> tuple[Floats, Floats]:
    """The members' scores, with a mean square of 1, and their loadings; components first."""
    scores, loadings = map(np.multiply, (rung.scores[MEAN], rung.loadings[MEAN]), rung.chosen())
    unit = np.sqrt(np.square(scores).sum(axis=0) / np.count_nonzero(scores, axis=0))
    unit *= leading_signs(scores)
    return (scores / unit).T + 0.0, (loadings * unit).T + 0.0


@documented(LATENT_OPTIONS)
@dataclass(kw_only=True, repr=False, eq=False)
class SSLBiclustering(BiclusterMixin, LatentEstimator[BiclusterState]):
    """Sets of rows that stand out on sets of columns. They may overlap, and need not cover Y.

    Each bicluster gives every row a score f and every column a loading β. The prior on both is a
    mixture of two Laplace densities: a narrow *spike* at zero for rows and columns that are outside
    the bicluster, and a wide *slab* for its members. After standardising the columns by their
    medians and median absolute deviations::

        y_ij ~ Normal(intercept_j + Σ_k f_ik β_kj, σ_j)
        f_ik ~ φ_k Laplace(rate λ1) + (1 − φ_k) Laplace(rate λ0)
        β_kj ~ θ_k Laplace(rate λ1/A_k) + (1 − θ_k) Laplace(rate λ0/A_k)
        θ_k, φ_k ~ Beta(a, b),   A_k ~ LogNormal(0, 1.5),   σ_j² ~ InverseGamma(1, 0.1)

    `fit` uses variational EM, whose objective is a lower bound on the log posterior. `sample` keeps
    the number of biclusters that it found, and matches each draw's to the fit's.

    Parameters
    ----------
    max_components : int, default=30
        The most biclusters. Raise it if a warning says that the fit reached it.
    lambda0 : float or increasing sequence, optional
        The spike's rate λ0, for which larger is narrower; or several, of which the one with the
        best objective is reported. By default they are 10, 25 and 100 times `lambda1`, and seldom
        need changing. Include a large one, since a wide spike can absorb a whole pattern.
    lambda1 : float, default=1
        The slab's rate λ1. Each bicluster learns its own size A_k, so it seldom needs changing.
    a : float, default=1
        The first parameter of the Beta(a, b) prior on each bicluster's shares of the rows and of
        the columns. Raise it if you expect large biclusters.
    b : float, default=1
        The second parameter of that prior. Raise it if you expect small ones.
    n_init : int, default=1
        The number of starts, of which the one with the best objective is reported. The first is
        deterministic and the rest random. Raise it to look for a better fit, at a proportional
        cost.
    standardize : bool, default=True
        Scale each column before the prior applies, so that its units do not matter. Turn it off
        only if the columns share a scale, with noise of about unit variance.
    fit_intercept : bool, default=True
        Estimate each column's background level, with a flat prior. If a few biclusters share out
        all the rows, that level absorbs one of them: subtract a known background and turn this off.
    {missing}
    max_iter : int, default=1000
        The most iterations for the final fit. Raise it if a warning says that it did not converge.
    tol : float, default=0.01
        The fit has converged when an iteration raises the objective by less than this for each
        bicluster. It seldom needs changing.
    random_state : int or generator, optional
        The seed of any starts after the first, and the default seed of `sample`. Set it to make
        them repeatable.
    {n_jobs}

    Attributes
    ----------
    rows_ : ndarray of bool, of shape (n_components, n_samples)
        The rows of each bicluster: those with a probability above 0.95, or above 0.5 and at least
        half of the slab's mean size. The bicluster with the largest sum of squares comes first.
    columns_ : ndarray of bool, of shape (n_components, n_features)
        The columns of each bicluster, by the same rule.
    support_ : ndarray of bool, of shape (n_components, n_features)
        The same as `columns_`.
    n_components_ : int
        The number of biclusters.
    row_probabilities_ : ndarray of shape (n_components, n_samples)
        The variational probabilities behind `rows_`, which are more confident than the posterior's.
    column_probabilities_ : ndarray of shape (n_components, n_features)
        Those behind `columns_`.
    scores_ : ndarray of shape (n_samples, n_components)
        The members' scores, with a mean square of 1.
    components_ : ndarray of shape (n_components, n_features)
        The members' loadings: how far a typical row is shifted, in the units of the data.
    {noise_variance_}
    intercept_ : ndarray of shape (n_features,)
        The columns' background levels.
    phi_ : ndarray of shape (n_components,)
        Each bicluster's estimated share of the rows.
    theta_ : ndarray of shape (n_components,)
        Its estimated share of the columns.
    {lambda0_}
    lambda1_ : float
        The slab's rate, as given.
    log_posterior_ : float
        The objective: a lower bound on the log posterior with scores and loadings integrated out.
    restarts_ : ndarray of shape (n_init,)
        The objective of each start. The other attributes describe the best.
    {path_} {n_iter_} {converged_} {n_features_in_} {feature_names_in_}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> Y = np.random.default_rng(0).standard_normal((60, 40))
    >>> Y[10:15, 3:9] += 5
    >>> sslzoo.SSLBiclustering().fit(Y).get_indices(0)
    (array([10, 11, 12, 13, 14]), array([3, 4, 5, 6, 7, 8]))
    """

    max_components: int = 30
    lambda0: LadderLike = None
    lambda1: float = 1.0
    a: float = 1.0
    b: float = 1.0
    n_init: int = 1
    standardize: bool = True
    fit_intercept: bool = True
    missing: str = "error"
    max_iter: int = 1000
    tol: float = 0.01
    random_state: Seed = None
    n_jobs: int | None = None

    _component = "bicluster"
    _record = FitRecord(
        "bicluster",
        BICLUSTER_STATE,
        {**RESULTS, "rows_": ("component", "row"), "columns_": ("component", "input")},
        version=4,
    )

    @all_or_nothing
    @documented(FIT)
    def fit(self, Y: TableLike, y: None = None) -> Self:
        """Find the biclusters, and return the estimator.

        Parameters
        ----------
        {Y}
        y : None
            Ignored. scikit-learn's pipelines pass it.
        """
        (schema, table, _), _ = self._begin_table(Y)
        data, cells = self._scaled(table, [], self.fit_intercept, self.standardize, True)
        limit = options.count(self.max_components, "max_components")
        tol = options.positive(self.tol, "tol")
        max_iter = options.count(self.max_iter, "max_iter")
        slab = options.positive(self.lambda1, "lambda1")
        ladder = options.ladder(self.lambda0, slab) or [ratio * slab for ratio in RATIOS]
        em = BiclusterEM(data.problem, options.positive(self.a, "a"), options.positive(self.b, "b"))
        starts = options.count(self.n_init, "n_init")
        kept = np.size(ladder) * sum(table.values.shape)  # of each start, if it finds one bicluster
        require_memory(float(starts) * kept, f"A search from {starts:,} starts", "Lower n_init.")
        rngs = self._rng().spawn(starts)

        def search(em: BiclusterEM) -> Starts:
            climbers = [
                BiclusterClimber(em, slab, limit, tol, max_iter, rng) for rng in (None, *rngs[1:])
            ]
            jobs = [(climber, np.ravel(ladder).tolist()) for climber in climbers]
            return run_jobs(climb_biclusters, jobs, self.n_jobs)

        with waiting("fitting"):
            if cells is None:
                runs = search(em)
            else:
                problem, runs = search_incomplete(em, np.isnan(cells.values), search, max_iter)
                data = data._replace(problem=problem)
        self.restarts_ = np.array([best.objective for best, _ in runs])
        best, rungs = runs[self.restarts_.argmax()]
        order = np.argsort(-np.prod([np.square(x).sum(axis=1) for x in _blocks(best)], axis=0))
        mode = best.keep(order)._replace(objective=best.objective)
        scores, loadings = _blocks(mode)
        row_labels = None if table.pandas_index is None else list(table.pandas_index)
        prior = BiclusterPrior(mode.lambda0, slab, em.a, em.b)
        state = BiclusterState(schema, data, loadings, scores, row_labels, mode, prior, cells=cells)

        self._set_results(state, mode, rungs, [_blocks(rung)[1] for rung in rungs], limit)
        self.scores_ = scores.T
        self.rows_ = scores != 0
        self.columns_ = loadings != 0
        self.row_probabilities_ = mode.scores[MEMBER].T.copy()
        self.column_probabilities_ = mode.loadings[MEMBER].T.copy()
        self.intercept_ = data.center + data.scale * mode.intercept
        self.phi_ = mode.phi
        self.log_posterior_ = mode.objective
        self.path_.log_posterior = np.array([rung.objective for rung in rungs])
        self._end_fit(state, mode.converged, unconverged(mode.converged, max_iter))
        warn_of_wild_rows(table.values if cells is None else data.problem.rows)
        return self

    def _posterior(self, lambda0: float | None = None) -> BiclusterPosterior:
        return BiclusterPosterior(self._state, lambda0, type(self).__name__)

    def get_submatrix(self, i: int, data: TableLike) -> Floats:
        """The cells of one bicluster, as an array of its rows by its columns.

        Parameters
        ----------
        i : int
            The bicluster's position, from 0.
        data : DataFrame or array of shape (n_samples, n_features)
            The table that was fitted, or another with the same columns and the same rows in the
            same order.
        """
        return self._same_rows(data, "data")[np.ix_(*self.get_indices(i))]

    def _same_rows(self, data: TableLike, name: str) -> Floats:
        table = self._read_new(data)
        index = table.pandas_index
        labels = self._state.row_labels
        moved = index is not None and labels is not None and list(index) != labels
        if moved or len(table.values) != len(self.scores_):
            raise ValueError(f"{name} must have the rows that the fit had, in the same order.")
        return table.values

    @documented(METHODS)
    def impute(self, Y: TableLike, posterior: ResultLike | None = None) -> DataFrame | LabelArray:
        """A copy of Y with a fitted value in each gap, for a fit with ``missing="model"``.

        Parameters
        ----------
        Y : DataFrame or array of shape (n_samples, n_features)
            The table that was fitted. A DataFrame keeps its index, its columns and their types.
        {posterior}
        """
        values, state = self._same_rows(Y, "Y"), self._state
        fitted = state.data.center + state.data.scale * state.mode.fitted()
        if posterior is not None:
            group = self._draws_of(posterior)
            scores, loadings = group["scores"].values, group["loadings"].values
            fitted = np.tensordot(scores, loadings, ((0, 1, 3), (0, 1, 2))) / np.prod(
                scores.shape[:2]
            )
            fitted += mean_of(group, "intercept") if "intercept" in group else 0.0
        return filled_table(Y, state.schema, values, fitted)

    def membership(self, posterior: ResultLike | None = None) -> DataFrame:
        """The probability that each row is in each bicluster, as a DataFrame of rows by biclusters.

        Parameters
        ----------
        posterior : result of `sample`, optional
            Give it for posterior probabilities. By default they are the fit's variational ones,
            which are more confident.
        """
        from sslzoo.report.frames import ResultFrame, index_of

        check_is_fitted(self)
        values = self.row_probabilities_.T
        if posterior is not None:
            values = mean_of(self._draws_of(posterior), "row_inclusion")
        index = index_of(self._state.row_names, "observation")
        return ResultFrame(values, index).rename_axis(columns="component")

    @documented(METHODS)
    def plot_biclusters(self, ax: Axes | None = None) -> Axes:
        """Plot the standardised table with each bicluster's members together; return the axes.

        A row or column that is in several goes with the one where it is largest, and an outline
        marks each block. Of those that are in none, no more are shown than there are members.

        Parameters
        ----------
        {ax}
        """
        from sslzoo.report.matrix_plots import block_map

        check_is_fitted(self)
        state = self._state
        values = state.data.problem.rows - state.mode.intercept
        if state.cells is not None:
            values[np.isnan(state.cells.values)] = 0.0  # so that a gap shows as background
        sides = state.scores * np.linalg.norm(state.loadings, axis=1)[:, None], state.loadings
        return block_map(values, sides, (state.row_names, state.schema.names), ax)

    def _centred_rows(self, group: Dataset, n: int, rng: Generator) -> Floats:
        phi, unit, noise = (
            group[name].values[:, :, None] for name in ("phi", "score_scale", "noise_variance")
        )
        lead = (*phi.shape[:2], n)
        spike = group.attrs["lambda0"]
        rates = mixture_rates(phi, spike, self.lambda1_, (*lead, self.n_components_), rng)
        scores = rng.laplace(0, unit / rates)
        errors = np.sqrt(noise) * rng.standard_normal((*lead, self.n_features_in_))
        return scores @ group["loadings"].values + errors
