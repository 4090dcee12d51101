"""The Gaussian graphical model with a spike-and-slab LASSO prior."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sslzoo import options
from sslzoo.core.docstrings import DRAWS, FIT, GRAPH_OPTIONS, METHODS, documented
from sslzoo.core.estimator import all_or_nothing
from sslzoo.graphs import edges
from sslzoo.graphs.estimator import GraphEstimator
from sslzoo.graphs.fit import GRAPH_STATE
from sslzoo.graphs.scaling import RowSummary
from sslzoo.hints import DataArray, DataFrame, LabelArray, ResultLike, Seed, TableLike, VectorLike
from sslzoo.inputs.schema import Training
from sslzoo.inputs.tables import read_optional
from sslzoo.numerics.compiled import Floats
from sslzoo.storage.fits import FitRecord


@documented(GRAPH_OPTIONS)
@dataclass(kw_only=True, repr=False, eq=False)
class SSLGraphical(GraphEstimator):
    """A Gaussian graphical model: which columns depend on each other, given all the rest.

    {prior}

    Here the effects are the entries of the precision matrix Ω off its diagonal, and the nonzero
    ones are the *edges* of a graph. After standardising the columns, and restricted to positive
    definite Ω::

        y_i  ~ Normal(intercept, Ω⁻¹)
        ω_jk ~ θ Laplace(rate λ1) + (1 − θ) Laplace(rate λ0),   j < k
        ω_jj ~ Exponential(diagonal_rate),   θ ~ Beta(a, b)

    With ``diagonal_rate=0``, ``standardize=False`` and both rates at ``n * alpha``, the mode is
    scikit-learn's graphical lasso.

    Parameters
    ----------
    {lambda0} {lambda1} {theta} {a} {b} {diagonal_rate}
    max_norm : float, optional
        A bound on the largest eigenvalue of the standardised Ω, as the method's theory assumes. It
        is seldom needed, and slows `sample`.
    {standardize} {fit_intercept} {missing} {ordinal}
    {tune} {cv} {max_iter} {tol} {random_state} {n_jobs}

    Attributes
    ----------
    precision_ : ndarray of shape (n_features, n_features)
        The mode of Ω, in the units of the data.
    covariance_ : ndarray of shape (n_features, n_features)
        Its inverse.
    support_ : ndarray of bool, of shape (n_features, n_features)
        True for the edges: the nonzeros of `precision_` off the diagonal.
    {intercept_} {theta_} {lambda0_} {lambda1_} {log_posterior_} {path_} {tuning_}
    {thresholds_} {n_iter_} {converged_} {n_features_in_} {feature_names_in_}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> Y = np.random.default_rng(0).standard_normal((200, 4)).cumsum(axis=1)  # a chain
    >>> sslzoo.SSLGraphical().fit(Y).edges()[["source", "target"]].to_numpy().tolist()
    [['x0', 'x1'], ['x1', 'x2'], ['x2', 'x3']]
    """

    max_norm: float | None = None

    _record = FitRecord(
        "graphical",
        GRAPH_STATE,
        dict.fromkeys(("precision_", "support_"), ("node", "node")),
        version=4,
        added_options={"ordinal": False},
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
        return self._fit_one(*self._begin_table(Y, self.ordinal), None)

    @all_or_nothing
    def fit_covariance(
        self, covariance: TableLike, n_samples: int, mean: VectorLike | None = None
    ) -> Self:
        """Find the posterior mode from a covariance or correlation matrix, in place of the rows.

        The graph and its posterior are those that `fit` gives on the rows. What needs single rows,
        such as ``tune="cv"`` or ``log_likelihood=True``, is refused.

        Parameters
        ----------
        covariance : DataFrame or array of shape (n_features, n_features)
            The matrix, as ``DataFrame.cov`` or ``corr`` gives it. With ``fit_intercept=False``, the
            mean squares and products.
        n_samples : int
            The number of rows that it came from, at least 3.
        mean : array of shape (n_features,), optional
            The columns' means, by default zero. Give them if you will score or draw new rows; the
            graph does not depend on them.

        Examples
        --------
        >>> import sslzoo
        >>> chain = [[1.0, 0.6, 0.36], [0.6, 1.0, 0.6], [0.36, 0.6, 1.0]]
        >>> fit = sslzoo.SSLGraphical().fit_covariance(chain, n_samples=200)
        >>> fit.edges()[["source", "target"]].to_numpy().tolist()
        [['x0', 'x1'], ['x1', 'x2']]
        """
        training, ordinal = self._begin_table(covariance, self.ordinal)
        if ordinal or np.isnan(training.table.values).any():
            raise ValueError("Gaps and ordinal columns need the rows, and not their covariance.")
        if self.tune == "cv":
            raise ValueError('tune="cv" needs the rows. With a covariance matrix, use "bic".')
        if mean is not None and not self.fit_intercept:
            raise ValueError("With fit_intercept=False the means are zero, so leave out mean.")
        count = options.count(n_samples, "n_samples", 3)
        return self._fit_one(
            training, [], RowSummary(count, read_optional(mean, "mean", training.table, 0))
        )

    def _fit_one(self, training: Training, ordinal: list[int], summary: RowSummary | None) -> Self:
        bound = np.inf if self.max_norm is None else options.positive(self.max_norm, "max_norm")
        prior = self._prior(training.schema.p)._replace(bound=bound)
        codes = np.zeros(training.weights.size, dtype=np.int64)
        self._fit(training, prior, codes, None, ordinal, summary)
        return self

    @documented(METHODS)
    def score_samples(self, Y: TableLike) -> Floats:
        """The log likelihood of each row of Y at the mode.

        Parameters
        ----------
        {Y}
        """
        table = self._read_new(Y)
        return self._log_density(table, np.zeros(len(table.values), dtype=np.int64))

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
        table = self._read_new(Y)
        return self._imputed(Y, table, np.zeros(len(table.values), dtype=np.int64), posterior)

    @documented(DRAWS)
    def sample_predictive(
        self, posterior: ResultLike, n_samples: int = 1, *, random_state: Seed = None
    ) -> DataArray:
        """Draw new rows under each posterior draw.

        Parameters
        ----------
        {posterior} {n_samples} {random_state}

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation, feature).
        """
        codes = np.broadcast_to(0, options.count(n_samples, "n_samples"))  # which takes no memory
        return self._new_rows(posterior, codes, random_state)

    plot_graph = edges.plot_graph
