"""Biclustering with spike-and-slab LASSO scores and loadings."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from sklearn.base import BiclusterMixin
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.core.chains import Chain, Draws, Variable
from sslzoo.estimators.base import disperse
from sslzoo.estimators.latent import LatentEstimator, leading_signs, scatter
from sslzoo.latent.alignment import align
from sslzoo.latent.bicluster.em import MEAN, MEMBER, BiclusterEM, BiclusterRung
from sslzoo.latent.bicluster.gibbs import BiclusterGibbs, BiclusterPrior
from sslzoo.latent.bicluster.mode import RATIOS, BiclusterClimber, explore
from sslzoo.latent.prior import slab_chances
from sslzoo.numerics.compiled import Floats
from sslzoo.parallel import run_jobs


def _blocks(rung: BiclusterRung) -> tuple[Floats, Floats]:
    """The members' scores, with a mean square of 1, and their loadings; components first."""
    scores, loadings = map(np.multiply, (rung.scores[MEAN], rung.loadings[MEAN]), rung.chosen())
    unit = np.sqrt(np.square(scores).sum(axis=0) / np.count_nonzero(scores, axis=0))
    unit *= leading_signs(scores)
    return (scores / unit).T + 0.0, (loadings * unit).T + 0.0


@dataclass(kw_only=True, repr=False, eq=False)
class SSLBiclustering(BiclusterMixin, LatentEstimator):
    """Sets of rows that stand out on sets of columns. They may overlap, and need not cover Y.

    After standardising the columns by their medians and median absolute deviations::

        y_ij ~ Normal(intercept_j + Σ_k f_ik β_kj, σ_j)
        f_ik ~ φ_k Laplace(rate λ1) + (1 − φ_k) Laplace(rate λ0)
        β_kj ~ θ_k Laplace(rate λ1/A_k) + (1 − θ_k) Laplace(rate λ0/A_k)
        θ_k, φ_k ~ Beta(a, b),   A_k ~ LogNormal(0, 1.5),   σ_j² ~ InverseGamma(1, 0.1)

    `fit` uses variational EM. `sample` keeps the number of biclusters that it found, and aligns
    each draw to the fit.

    Parameters
    ----------
    max_components : int, default=30
        The most biclusters. A fit that reaches it warns.
    lambda0 : float or increasing sequence, optional
        The spike rate, or a ladder whose rung with the best objective is the answer. By default
        the ladder is 10, 25 and 100 times `lambda1`.
    lambda1 : float, default=1
        The slab rate.
    a, b : float, default=1
        The Beta prior of each bicluster's shares of rows and of columns.
    n_init : int, default=1
        The number of starts, of which the best objective wins. The first is deterministic.
    standardize : bool, default=True
        Scale each column before the rates apply.
    fit_intercept : bool, default=True
        Fit each column's background level, with a flat prior. Otherwise it is zero.
    max_iter : int, default=1000
        The most sweeps for the last ascent.
    tol : float, default=0.01
        Convergence is a sweep that raises the objective by less than this for each bicluster.
    random_state, n_jobs
        For further starts, and for `sample`.

    Attributes
    ----------
    rows_ : ndarray of bool, of shape (n_components, n_samples)
        The rows of each bicluster: those with a probability above 0.95, or above 0.5 and at least
        half of the slab's mean size. The bicluster with the largest sum of squares comes first.
    columns_, support_ : ndarray of bool, of shape (n_components, n_features)
        Its columns.
    row_probabilities_, column_probabilities_ : ndarray
        The variational probabilities behind them, which are more confident than the posterior's.
    scores_ : ndarray of shape (n_samples, n_components)
        The members' scores, with a mean square of 1.
    components_ : ndarray of shape (n_components, n_features)
        The members' loadings: how far a typical row is moved, in the units of the data.
    noise_variance_, intercept_ : ndarray of shape (n_features,)
        σ², and the background levels.
    phi_, theta_ : ndarray of shape (n_components,)
        The shares of rows and of columns.
    log_posterior_ : float
        The objective: a lower bound on the log posterior with scores and loadings integrated out.
    restarts_ : ndarray of shape (n_init,)
        The objective of each start.
    path_ : sklearn.utils.Bunch
        As in `SSLFactor`, for the best start.
    n_components_, lambda0_, lambda1_, n_iter_, converged_
        As in `SSLFactor`.

    Examples
    --------
    >>> import numpy as np
    >>> Y = np.random.default_rng(0).standard_normal((60, 40))
    >>> Y[10:15, 3:9] += 5
    >>> SSLBiclustering().fit(Y).get_indices(0)
    (array([10, 11, 12, 13, 14]), array([3, 4, 5, 6, 7, 8]))
    """

    _kind: ClassVar[str] = "bicluster"

    max_components: int = 30
    lambda0: Any = None
    lambda1: float = 1.0
    a: float = 1.0
    b: float = 1.0
    n_init: int = 1
    standardize: bool = True
    fit_intercept: bool = True
    max_iter: int = 1000
    tol: float = 0.01
    random_state: Any = None
    n_jobs: int | None = None

    def fit(self, Y: Any, y: None = None) -> Self:
        """Find the biclusters.

        Parameters
        ----------
        Y : DataFrame or array of shape (n_samples, n_features)
            The table.
        y : None
            Ignored, as in scikit-learn.
        """
        settings, data = self._load(Y, robust=True), self._data
        slab = options.positive(self.lambda1, "lambda1")
        ladder = options.ladder(self.lambda0, slab) or [ratio * slab for ratio in RATIOS]
        em = BiclusterEM(data.problem, options.positive(self.a, "a"), options.positive(self.b, "b"))
        rngs = np.random.default_rng(self._seed(None)).spawn(options.count(self.n_init, "n_init"))
        climbers = [BiclusterClimber(em, slab, *settings, rng) for rng in (None, *rngs[1:])]
        runs = run_jobs(
            explore, [(one, np.ravel(ladder).tolist()) for one in climbers], self.n_jobs
        )
        self.restarts_ = np.array([best.objective for best, _ in runs])
        best, rungs = runs[self.restarts_.argmax()]
        order = np.argsort(-np.prod([np.square(x).sum(axis=1) for x in _blocks(best)], axis=0))
        self._mode = best = best.keep(order)._replace(objective=best.objective)
        self._prior = BiclusterPrior(best.lambda0, slab, em.a, em.b)

        scores, loadings = _blocks(best)
        self.scores_, self.rows_, self.columns_ = scores.T, scores != 0, loadings != 0
        self.row_probabilities_ = best.scores[MEMBER].T.copy()
        self.column_probabilities_ = best.loadings[MEMBER].T.copy()
        self.intercept_, self.phi_ = data.center + data.scale * best.intercept, best.phi
        self.log_posterior_ = best.objective
        self._publish(best, rungs, loadings, [_blocks(rung)[1] for rung in rungs])
        self.path_.log_posterior = np.array([rung.objective for rung in rungs])
        return self

    def _coordinates(self) -> dict[str, Sequence[Hashable]]:
        return super()._coordinates() | {"observation": self._rows}

    @property
    def _rows(self) -> Sequence[Hashable]:
        return self._row_names or range(len(self.scores_))

    def get_submatrix(self, i: int, data: Any) -> Floats:
        """The cells of bicluster `i` in a table like the fit's, with columns matched by name."""
        table = self._read_new(data)
        index, rows = table.pandas_index, self._row_names
        if len(table.values) != len(self.scores_) or (
            index is not None and rows is not None and list(index) != rows
        ):
            raise ValueError("data must have the rows that the fit had, in the same order.")
        return table.values[np.ix_(*self.get_indices(i))]

    def membership(self, posterior: Any = None) -> Any:
        """The probability that each row is in each bicluster, as a DataFrame of rows by biclusters.

        Parameters
        ----------
        posterior : result of `sample`, optional
            By default the probabilities are the variational ones.
        """
        import pandas as pd

        from sslzoo.report.frames import Frame

        check_is_fitted(self)
        values = self.row_probabilities_.T
        if posterior is not None:
            values = self._draws_of(posterior)["row_inclusion"].values.mean(axis=(0, 1))
        table = Frame(values, pd.Index(self._rows, name="observation", tupleize_cols=False))
        return table.rename_axis(columns="component")

    def plot_biclusters(self, ax: Any = None) -> Any:
        """Plot the standardised table with each bicluster's members together; return the axes.

        A row or column that is in several goes with the one where it is largest, and an outline
        marks each block. Of those that are in none, no more are shown than there are members.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        """
        from sslzoo.report.matrix_plots import block_map

        check_is_fitted(self)
        values = self._data.problem.rows - self._mode.intercept
        sides = self.scores_.T * np.linalg.norm(self._loadings, axis=1)[:, None], self._loadings
        return block_map(values, sides, (self._rows, self._names), ax)

    def sample_predictive(
        self, posterior: Any, n_samples: int = 1, *, random_state: Any = None
    ) -> Any:
        """Draw new rows, with new memberships and scores, under each posterior draw.

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation, feature).
        """
        group, rng = self._draws_of(posterior), np.random.default_rng(self._seed(random_state))
        phi, unit, noise = (
            group[name].values[:, :, None] for name in ("phi", "score_scale", "noise_variance")
        )
        lead = (*phi.shape[:2], options.count(n_samples, "n_samples"))
        member = rng.random((*lead, self.n_components_)) < phi
        scores = rng.laplace(0, unit / np.where(member, self.lambda1_, group.attrs["lambda0"]))
        errors = np.sqrt(noise) * rng.standard_normal((*lead, self.n_features_in_))
        return self._new_table(group, scores @ group["loadings"].values + errors)

    def _rates(self) -> tuple[float, float]:
        return self._prior[:2]

    def _start(self, rng: Generator | None) -> Draws:
        mode = self._mode
        stretch = (
            np.ones(mode.phi.size) if rng is None else disperse(np.ones(mode.phi.size), rng, 0.3)
        )
        start = self._shared_start((stretch * mode.loadings[MEAN]).T, mode.noise, rng)
        return start | {
            "scores": scatter(mode.scores[MEAN] / stretch, 1.0 / mode.lambda0, rng),
            "phi": mode.phi,
            "theta": mode.theta,
            "amplitude": stretch * mode.amplitude,
            "intercept": mode.intercept,
        }

    def _gibbs(self, lambda0: float, warmup: int) -> Callable[[Draws, Generator], Chain]:
        return partial(BiclusterGibbs, self._data.problem, self._prior._replace(lambda0=lambda0))

    def _model(self, lambda0: float) -> tuple[Callable[..., None], dict[str, Any]]:
        from sslzoo.models import bicluster

        given = {key: np.float64(x) for key, x in self._prior._asdict().items()}
        return bicluster, given | self._shared_arguments(lambda0)

    def _variables(self, draws: Draws, lambda0: float) -> dict[str, Variable]:
        sides, slab = [draws["loadings"], draws["scores"].swapaxes(2, 3)], self.lambda1_
        alignment = align([self._loadings, self.scores_.T], sides)
        loadings, scores = map(alignment.sorted, sides)
        shares = {name: alignment.sorted(draws[name]) for name in ("theta", "phi", "amplitude")}
        theta, phi, amplitude = (x[..., None] for x in shares.values())
        inclusion = slab_chances(loadings, theta, lambda0 / amplitude, slab / amplitude)
        membership = slab_chances(scores, phi, lambda0, slab)
        # Scores get the length that the fit's have on the fit's own members.
        lengths = np.sqrt(np.einsum("...ki,...ki,ki->...k", scores, scores, 1.0 * self.rows_))
        shares["score_scale"] = unit = np.sqrt(self.rows_.sum(axis=1)) / lengths
        scores *= (alignment.signs * unit)[..., None]
        loadings *= (alignment.signs / unit)[..., None]
        gram = scores @ scores.swapaxes(2, 3) / scores.shape[-1]
        return {
            **self._shared_variables(draws, loadings, gram),
            **{name: Variable(("component",), values) for name, values in shares.items()},
            "scores": Variable(("observation", "component"), scores.swapaxes(2, 3)),
            "inclusion": Variable(("component", "feature"), inclusion),
            "row_inclusion": Variable(("observation", "component"), membership.swapaxes(2, 3)),
        }

    def _relevance(self, posterior: Any) -> dict[str, Floats]:
        membership = posterior["row_inclusion"].values.mean(axis=(0, 1))
        return super()._relevance(posterior) | {"scores": membership}

    def _log_likelihood(self, draws: Draws) -> dict[str, Variable]:
        rows, noise = self._data.problem.rows, draws["noise_variance"]
        shift, out = draws.get("intercept", 0.0 * noise), np.empty((*noise.shape[:2], len(rows)))
        for at in np.ndindex(noise.shape[:2]):
            residuals = rows - shift[at] - draws["scores"][at] @ draws["loadings"][at]
            out[at] = np.square(residuals) @ (1.0 / noise[at])
        out += np.log(2.0 * math.pi * noise * self._data.scale**2).sum(axis=-1, keepdims=True)
        return {"y": Variable(("observation",), -0.5 * out)}

    def _replicate(self, draws: Draws, rng: Generator) -> dict[str, Variable]:
        sd = np.sqrt(draws["noise_variance"])[:, :, None]
        rows = rng.normal(draws["scores"] @ draws["loadings"], sd) * self._data.scale
        return {"y": Variable(("observation", "feature"), rows + self._means(draws)[:, :, None])}
