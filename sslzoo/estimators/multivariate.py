"""Regression with several responses and a sparse graph of their residuals."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit
from sklearn.base import MultiOutputMixin
from sklearn.utils.validation import check_is_fitted

from sslzoo.core.chains import Chain, Draws, Variable
from sslzoo.core.prior import slab_probabilities
from sslzoo.estimators.multivariate_mode import MultivariateMode
from sslzoo.estimators.regression import flat_draws, scattered
from sslzoo.estimators.scoring import ScoredByR2
from sslzoo.graphs.gaussian_rows import gaussian_noise, row_log_density
from sslzoo.graphs.gibbs import GraphGibbs, strong_edges
from sslzoo.graphs.multivariate.gibbs import MultivariateGibbs
from sslzoo.graphs.multivariate.scaling import read_responses, unnamed_responses
from sslzoo.inputs.names import column_order
from sslzoo.inputs.tables import labels_of
from sslzoo.numerics.compiled import Bools, Floats


class SSLMultivariate(MultiOutputMixin, ScoredByR2, MultivariateMode):
    """Several responses, with sparse coefficients and a sparse residual precision matrix.

    After standardising X, and scaling each response by its noise when it is fitted alone::

        y_i  ~ Normal(intercept + B x_i, Ω⁻¹)
        β_kj ~ θ Laplace(rate λ1 / sd(y_k)) + (1 − θ) Laplace(rate λ0),   θ ~ Beta(a, b)

    and Ω has the prior of `SSLGraphical`. So the slab is measured against a response's standard
    deviation, as in `SSLRegressor`, and the spike against its noise.

    Parameters
    ----------
    lambda0, lambda1, theta
        The prior of B, as in `SSLRegressor`, but `lambda1` is 2 by default.
    a, b : float, default=2 and 1 + (the size of B)/10
        The Beta prior of θ.
    edge_lambda0, edge_lambda1, edge_theta, diagonal_rate
        The prior of Ω: `lambda0`, `lambda1`, `theta` and `diagonal_rate` of `SSLGraphical`.
        Fitted residuals overstate the evidence for an edge, so it is stricter: `edge_lambda1` is
        0.25 by default, and the mixing weight is Beta(1, the number of pairs).
    ladder : {"conditional", "full"}, default="conditional"
        Climb B's ladder and then Ω's, or fit every pair of their rungs. Both end with the same
        joint search.
    scale_y : bool, default=True
        False applies the rates in the units of Y, with one slab rate for all responses.
    tune : {"last", "cv", "bic"}, default="last"
        Which rung of B's ladder is the answer. The conditional ladder holds Ω diagonal on the
        lower ones, so if one of those is chosen Ω is then fitted to its residuals.
    standardize, fit_intercept, unpenalized, cv, max_iter, tol, random_state, n_jobs
        As in `SSLRegressor`.

    Attributes
    ----------
    coef_, support_ : ndarray of shape (n_responses, n_features)
        The mode of B in the units of the data, and its nonzero and unpenalised entries.
    intercept_ : ndarray of shape (n_responses,)
        The intercepts.
    precision_, covariance_, edge_support_ : ndarray of shape (n_responses, n_responses)
        The mode of Ω, its inverse, and its edges.
    edge_theta_, edge_lambda0_ : float
        The mixing weight and spike rate of Ω.
    path_ : sklearn.utils.Bunch
        ``lambda0``, ``coef``, ``intercept``, ``precision``, ``theta`` and ``log_posterior``.
    theta_, lambda0_, lambda1_, log_posterior_, tuning_, n_iter_, converged_
        As in `SSLRegressor`.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X, noise = rng.standard_normal((100, 200)), rng.standard_normal((100, 2)).cumsum(axis=1)
    >>> fit = SSLMultivariate().fit(X, 2 * X[:, [3, 7]] + noise)
    >>> np.argwhere(fit.support_).tolist(), len(fit.edges())
    ([[0, 3], [1, 7]], 1)
    """

    def fit(self, X: Any, Y: Any, sample_weight: Any = None) -> Self:
        """Find the posterior mode.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            The predictors.
        Y : DataFrame or array of shape (n_samples, n_responses)
            The responses. A vector is one response, and is predicted as a vector.
        sample_weight : array of shape (n_samples,), optional
            How many times each row counts.
        """
        table, weights = self._begin_fit(X, sample_weight)
        responses, self._vector = read_responses(Y, table)
        self._fit(table, responses, weights)
        return self

    def _rates(self) -> tuple[float, float]:
        return self._rungs[-1].lambda0, self._prior.lambda1

    def _start(self, rng: Generator | None) -> Draws:
        top, first = self._rungs[-1], int(self._design.has_intercept)
        beta, theta, flat = top.beta, top.theta[0], self._flat_at(top.beta)
        if rng is not None:
            beta = np.array([scattered(row, top.lambda0, rng) for row in beta])
            if self._prior.learn_theta:
                theta = expit(logit(theta) + rng.standard_normal())
        sites = {"beta": beta, "theta": theta, "alpha": flat[:, first:]}
        return sites | ({"intercept": flat[:, 0]} if first else {}) | self._graph_start(rng)

    def _gibbs(self, lambda0: float, warmup: int) -> Callable[[Draws, Generator], Chain]:
        problem, flats = self._scaled.problem(self._design)
        prior, edges = self._prior._replace(lambda0=lambda0), strong_edges(self._graph.omega)

        def make(start: Draws, rng: Generator) -> Chain:
            graph = GraphGibbs(
                problem.residual_graph(start["beta"]), self._edge_prior.at(self._graph.lambda0),
                edges, start["precision"], self._edge_weights(start), rng,
            )  # fmt: skip
            return MultivariateGibbs(problem, flats, prior, graph, start, rng)

        return make

    def _model(self, lambda0: float) -> tuple[Callable[..., None], dict[str, Any]]:
        from sslzoo.models import multivariate

        design, prior, edges = self._design, self._prior, self._edge_prior
        flat = design.flat[int(design.has_intercept) :]
        return multivariate, {
            "X": design.columns.T,
            "Y": self._scaled.y.T,
            "lambda0": np.float64(lambda0),
            "lambda1": prior.lambda1 * self._scaled.slabs,
            "theta": None if prior.learn_theta else self._rungs[-1].theta[0],
            "a": np.float64(prior.a),
            "b": prior.b[0],
            "edge_lambda0": np.float64(self._graph.lambda0),
            "edge_lambda1": np.float64(edges.lambda1),
            "edge_theta": None if edges.learn_theta else self._graph.theta[0],
            "diagonal_rate": np.float64(edges.diagonal),
            "fit_intercept": design.has_intercept,
            "unpenalized": flat.T if len(flat) else None,
            "flat_scale": np.inf,
            "sample_weight": design.weights,
        }

    def _variables(self, draws: Draws, lambda0: float) -> dict[str, Variable]:
        beta, dims = draws["beta"], ("response", "feature")
        coef, intercept = self._to_user(beta, flat_draws(draws))
        variables, theta = {"beta": Variable(dims, coef)}, self._rungs[-1].theta
        if self._design.has_intercept:
            variables["intercept"] = Variable(dims[:1], intercept)
        if self._prior.learn_theta:
            variables["theta"], theta = Variable((), draws["theta"]), draws["theta"][..., None]
        inclusion = np.empty(coef.shape)
        for k, slab in enumerate(self._scaled.slabs):
            prior = self._prior._replace(lambda0=lambda0, lambda1=slab * self._prior.lambda1)
            inclusion[:, :, k] = self._design.scatter(
                slab_probabilities(beta[:, :, k], theta, prior), 1.0
            )
        variables["inclusion"] = Variable(dims, inclusion)
        return variables | self._graph_variables(draws, self._graph.lambda0)

    def _relevance(self, posterior: Any) -> dict[str, Floats]:
        inclusion = posterior["inclusion"].values.mean(axis=(0, 1))
        return super()._relevance(posterior) | {"beta": inclusion}

    def _training(self) -> Floats:
        return self._scaled.center + self._node_scale * self._scaled.y.T

    def _fitted(self, draws: Draws) -> Floats:
        eta = self._design.predictor(draws["beta"], flat_draws(draws)).swapaxes(-1, -2)
        return self._scaled.center + self._node_scale * eta

    def _observed(self) -> dict[str, Variable]:
        return {"y": Variable(("observation", "response"), self._training())}

    def _log_likelihood(self, draws: Draws) -> dict[str, Variable]:
        omega = self._unscaled(draws["precision"])
        density = row_log_density(self._training() - self._fitted(draws), omega)
        return {"y": Variable(("observation",), self._design.weights * density)}

    def _replicate(self, draws: Draws, rng: Generator) -> dict[str, Variable]:
        noise = gaussian_noise(rng, self._unscaled(draws["precision"]), self._rows.size)
        return {"y": Variable(("observation", "response"), self._fitted(draws) + noise)}

    def _coefficient_draws(self, posterior: Any) -> tuple[Floats, Floats]:
        group = self._draws_of(posterior)
        beta = group["beta"].values
        return beta, group["intercept"].values if "intercept" in group else np.zeros(beta.shape[:3])

    def predict(self, X: Any, posterior: Any = None) -> Floats:
        """The expected responses: at the mode, or averaged over a result of `sample`."""
        values, coef, intercept = self._read_new(X).values, self.coef_, self.intercept_
        if posterior is not None:
            coef, intercept = (x.mean(axis=(0, 1)) for x in self._coefficient_draws(posterior))
        means = values @ coef.T + intercept
        return means[:, 0] if self._vector else means

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:  # scikit-learn's names
        """R² of `predict`, averaged over the responses, which are matched by name like X."""
        check_is_fitted(self)
        labels, own = labels_of(y, "Y"), self._responses
        named = own != unnamed_responses(len(own)) or set(labels or ()) == set(own)
        if named and not self._vector and (order := column_order(labels, own, "Y")):
            y = y.iloc[:, order] if hasattr(y, "iloc") else np.asarray(y)[:, order]
        return super().score(X, y, sample_weight)

    def sample_predictive(self, posterior: Any, X: Any, *, random_state: Any = None) -> Any:
        """Draw new responses for each row of X under each posterior draw.

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation, response).
        """
        from sslzoo.core.handover import dataset

        values, (beta, intercept) = self._read_new(X).values, self._coefficient_draws(posterior)
        rng = np.random.default_rng(self._seed(random_state))
        y = gaussian_noise(rng, self._draws_of(posterior)["precision"].values, len(values))
        y += values @ beta.swapaxes(-1, -2) + intercept[:, :, None]
        variable = Variable(("observation", "response"), y)
        return dataset({"y": variable}, {"response": self._responses})["y"]

    def summary(self, posterior: Any = None) -> Any:
        """A DataFrame with one row for each response and column of X; `edges` describes Ω.

        Its columns, and `posterior`, are those of `SSLRegressor.summary`.
        """
        from sslzoo.report.summary import matrix_table

        check_is_fitted(self)
        group = None if posterior is None else self._draws_of(posterior)
        axes = {"response": self._responses, "feature": self._names}
        return matrix_table(axes, "coef", self.coef_, self.support_, group, "beta")

    def _entry_names(self, chosen: Bools) -> list[Hashable]:
        names = self._names
        return [f"{names[j]} → {self._responses[k]}" for k, j in np.argwhere(chosen)]

    def _path(self) -> tuple[Floats, list[Hashable], str]:
        betas = np.array([rung.beta * self._scaled.slabs[:, None] for rung in self._rungs])
        betas = self._design.scatter(betas, 0.0)
        ever = np.asarray(betas.any(axis=0))
        return betas[:, ever], self._entry_names(ever), "standardised coefficient"

    def _inclusion_bars(self, group: Any) -> tuple[Floats, Bools, Sequence[Hashable]]:
        inclusion = group["inclusion"].values.mean(axis=(0, 1))
        return inclusion.ravel(), self.support_.ravel(), self._entry_names(inclusion >= 0)

    def plot_coefficients(self, ax: Any = None) -> Any:
        """Plot the standardised mode of B as a heat map of the columns in use; return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        """
        from sslzoo.report.matrix_plots import heat_map

        check_is_fitted(self)
        values = self.coef_ * self._design.scale * (self._scaled.slabs / self._node_scale)[:, None]
        used, names = np.flatnonzero(values.any(axis=0)), self._names
        labels = ("feature", "response", "standardised coefficient")
        return heat_map(values.T[used], [names[j] for j in used], self._responses, labels, ax)
