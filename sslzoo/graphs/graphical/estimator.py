"""The Gaussian graphical model with a spike-and-slab LASSO prior."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sslzoo import options
from sslzoo.graphs import edges
from sslzoo.graphs.estimator import GraphEstimator
from sslzoo.graphs.fit import GRAPH_STATE
from sslzoo.graphs.scaling import Summary
from sslzoo.hints import DataArray, ResultLike, Seed, TableLike, VectorLike
from sslzoo.inputs.schema import Training
from sslzoo.inputs.tables import read_optional
from sslzoo.numerics.compiled import Floats
from sslzoo.storage.fits import FitRecord


@dataclass(kw_only=True, repr=False, eq=False)
class SSLGraphical(GraphEstimator):
    """A sparse precision matrix, whose nonzero entries are the edges of a graph.

    After standardising the columns, and restricted to positive definite Ω::

        y_i  ~ Normal(intercept, Ω⁻¹)
        ω_jk ~ θ Laplace(rate λ1) + (1 − θ) Laplace(rate λ0),   j < k
        ω_jj ~ Exponential(diagonal_rate),   θ ~ Beta(a, b)

    Parameters
    ----------
    lambda0 : float or increasing sequence, optional
        The spike rate to climb to, or the whole ladder. By default it ends at max(5√n, √(40p)).
    lambda1 : float, optional
        The slab rate. By default `fit` learns it from the marginal likelihood of all the pairs, and
        `sample` holds it at that `lambda1_`. Release 0.1 had ``lambda1=1``.
    theta : float, optional
        A fixed mixing weight. By default it is learned at the top rung.
    a, b : float, default=1 and the number of columns
        The Beta prior of θ.
    diagonal_rate : float, default=0.1
        The rate of the diagonal's prior. With 0 it is flat, and ``lambda0 = lambda1 = n * alpha``
        is scikit-learn's graphical lasso.
    max_norm : float, optional
        A bound on the spectral norm of Ω. Like the rates, it applies after standardising.
    standardize : bool, default=True
        Scale each column to unit variance before the rates apply.
    fit_intercept : bool, default=True
        Fit the means, with flat priors. Otherwise they are zero.
    tune : {"last", "cv", "bic"}, default="last"
        Which rung is the answer. The last suits selection, and cross-validation suits `score`.
    max_iter : int, default=1000
        The most EM steps for one ascent, and the most sweeps for one step.
    tol : float, default=1e-6
        Convergence is a step that moves no entry by this many standard errors.
    cv, random_state, n_jobs
        As in `SSLRegressor`.

    Attributes
    ----------
    precision_, covariance_ : ndarray of shape (n_features, n_features)
        The mode of Ω, and its inverse, in the units of the data.
    support_ : ndarray of bool
        The edges: the nonzeros of `precision_` off the diagonal.
    intercept_ : ndarray of shape (n_features,)
        The means.
    path_ : sklearn.utils.Bunch
        ``lambda0``, ``precision``, ``theta`` and ``log_posterior`` by rung. With a learned slab
        and no tuning, the rungs below the last are those of ``lambda1=1``.
    theta_, lambda0_, lambda1_, log_posterior_, tuning_, n_iter_, converged_
        As in `SSLRegressor`.

    Examples
    --------
    >>> import numpy as np
    >>> Y = np.random.default_rng(0).standard_normal((200, 4)).cumsum(axis=1)
    >>> SSLGraphical().fit(Y).edges()[["source", "target"]].to_numpy().tolist()
    [['x0', 'x1'], ['x1', 'x2'], ['x2', 'x3']]
    """

    max_norm: float | None = None

    _record = FitRecord(
        "graphical",
        GRAPH_STATE,
        dict.fromkeys(("precision_", "support_"), ("node", "node")),
        version=3,
    )

    def fit(self, Y: TableLike, y: None = None) -> Self:
        """Find the posterior mode.

        Parameters
        ----------
        Y : DataFrame or array of shape (n_samples, n_features)
            The variables.
        y : None
            Ignored, as in scikit-learn.
        """
        return self._fit_one(self._begin_fit(Y, coding="none"), None)

    def fit_covariance(
        self, covariance: TableLike, n_samples: int, mean: VectorLike | None = None
    ) -> Self:
        """Find the posterior mode from a covariance or correlation matrix, in place of the rows.

        The graph and its posterior are those that `fit` gives on the rows. What needs single rows,
        such as ``tune="cv"`` or ``log_likelihood=True``, is refused.

        Parameters
        ----------
        covariance : DataFrame or array of shape (n_features, n_features)
            As ``DataFrame.cov`` or ``corr`` gives it. With ``fit_intercept=False``, the mean
            squares and products.
        n_samples : int
            The number of rows that it came from.
        mean : array of shape (n_features,), default=0
            Their means, which only `score` and new rows use.
        """
        training = self._begin_fit(covariance, coding="none")
        if self.tune == "cv":
            raise ValueError('tune="cv" needs the rows. With a covariance matrix, use "bic".')
        if mean is not None and not self.fit_intercept:
            raise ValueError("With fit_intercept=False the means are zero, so leave out mean.")
        count = options.count(n_samples, "n_samples", 3)
        return self._fit_one(
            training, Summary(count, read_optional(mean, "mean", training.table, 0))
        )

    def _fit_one(self, training: Training, summary: Summary | None) -> Self:
        bound = np.inf if self.max_norm is None else options.positive(self.max_norm, "max_norm")
        prior = self._prior(training.schema.p)._replace(bound=bound)
        self._fit(training, prior, np.zeros(training.weights.size, dtype=np.int64), None, summary)
        return self

    def score_samples(self, Y: TableLike) -> Floats:
        """The log likelihood of each row of Y at the mode."""
        table = self._read_new(Y)
        return self._log_density(table, np.zeros(len(table.values), dtype=np.int64))

    def score(self, Y: TableLike, y: None = None) -> float:
        """The mean log likelihood of the rows of Y at the mode."""
        return float(self.score_samples(Y).mean())

    def sample_predictive(
        self, posterior: ResultLike, n_samples: int = 1, *, random_state: Seed = None
    ) -> DataArray:
        """Draw new rows under each posterior draw.

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation, feature).
        """
        codes = np.zeros(options.count(n_samples, "n_samples"), dtype=np.int64)
        return self._new_rows(posterior, codes, random_state)

    plot_graph = edges.plot_graph
