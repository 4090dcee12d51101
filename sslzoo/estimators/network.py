"""What the estimators with a precision matrix share: its prior, its draws, tables and plots."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.core.chains import Draws, Variable
from sslzoo.estimators.base import SSLEstimator, disperse
from sslzoo.graphs.gaussian_rows import partial_correlations
from sslzoo.graphs.mode import GraphRung, generous_theta
from sslzoo.graphs.prior import EdgePrior, expect
from sslzoo.numerics.compiled import Floats


def first_theta(theta: float | None, name: str, p: int) -> float:
    """The θ that the ladder holds."""
    return generous_theta(p) if theta is None else options.positive(theta, name, below=1)


class NetworkEstimator(SSLEstimator):
    """An estimator with a sparse precision matrix, or one for each class."""

    # What a node is, and what stands before the names of the graph's θ and inclusion.
    _node: ClassVar[str] = "feature"
    _edge_prefix: ClassVar[str] = ""

    _edge_prior: EdgePrior
    _graph: GraphRung  # at the top of the ladder
    _node_scale: Floats
    _classes: Any = None

    @property
    def _node_names(self) -> Sequence[Hashable]:
        return self._names

    def _by_class(self, values: Any) -> Any:
        """Matrices with a class axis, whether or not the model has classes."""
        return values[..., None, :, :] if self._classes is None else values

    def _public(self, values: Any) -> Any:
        """The reverse of `_by_class`."""
        return values[..., 0, :, :] if self._classes is None else values

    def _unscaled(self, omega: Floats) -> Floats:
        return omega / np.outer(self._node_scale, self._node_scale)

    def _publish_graph(self, rung: GraphRung) -> Any:
        """Set ``precision_`` and ``covariance_``, and return the support."""
        self._chosen_graph, inverse = rung, np.linalg.inv(rung.omega)
        units = np.outer(self._node_scale, self._node_scale)
        self.precision_ = self._public(self._unscaled(rung.omega))
        self.covariance_ = self._public(0.5 * (inverse + inverse.swapaxes(1, 2)) * units)
        return partial_correlations(self.precision_) != 0

    def _graph_start(self, rng: Generator | None) -> Draws:
        """Dispersal blends the mode with its diagonal and with noise, and keeps it definite."""
        omega, theta, prior = self._graph.omega, self._graph.theta, self._edge_prior
        p = omega.shape[1]
        if rng is not None:
            side = rng.random(omega.shape[1:2]) < 0.5  # the edges between the two sides are cut
            root = np.sqrt(np.einsum("gii->gi", omega))
            noise = root * rng.standard_normal(p) / math.sqrt(p)
            omega = omega * (side[:, None] == side) + noise[:, :, None] * noise[:, None, :]
            scale = disperse(np.ones(p), rng, 0.2)
            omega = omega * np.outer(scale, scale)
            moved = expit(logit(theta) + rng.standard_normal(theta.size))
            theta = np.append(moved[0] if prior.learn_theta else theta[0], moved[1:])
        if prior.bound < math.inf:
            omega = omega * min(1.0, (1 - 1e-6) * prior.bound / np.linalg.norm(omega[0], 2))
        omega = self._public(omega)
        return dict(zip((f"{self._edge_prefix}theta", "phi"), theta, strict=False)) | {
            "precision": omega,
            "edges": omega[..., *np.triu_indices(p, 1)],
            "pivots": np.einsum("...ii->...i", np.linalg.cholesky(omega)) ** 2,
        }

    def _edge_weights(self, draws: Draws) -> Floats:
        """(θ,) or (θ, φ) along the last axis."""
        lead = self._by_class(draws["precision"]).shape[:-3]
        theta = np.broadcast_to(draws.get(f"{self._edge_prefix}theta", self._graph.theta[0]), lead)
        return np.stack([theta, *([draws["phi"]] if "phi" in draws else [])], axis=-1)

    def _graph_variables(self, draws: Draws, lambda0: float) -> dict[str, Variable]:
        omega, weights = self._by_class(draws["precision"]), self._edge_weights(draws)
        prior, prefix, joint = self._edge_prior.at(lambda0), self._edge_prefix, "phi" in draws
        inclusion, differential = np.empty(omega.shape), np.empty(omega[:, :, 0].shape)
        for at in np.ndindex(omega.shape[:2]):
            hidden = expect(np.array(omega[at], order="C"), weights[at], prior)
            inclusion[at] = hidden.inclusion
            if joint:
                differential[at] = hidden.differential
        pair = (self._node, f"other_{self._node}")
        dims = ("class", *pair) if joint else pair
        variables = {"precision": Variable(dims, self._unscaled(draws["precision"]))}
        if prior.learn_theta:
            variables[f"{prefix}theta"] = Variable((), weights[..., 0])
        variables[f"{prefix}inclusion"] = Variable(dims, self._public(inclusion))
        if joint:
            variables["phi"] = Variable((), weights[..., 1])
            variables["differential_inclusion"] = Variable(pair, differential)
        return variables

    def _coordinates(self) -> dict[str, Sequence[Hashable]]:
        nodes = dict.fromkeys((self._node, f"other_{self._node}"), self._node_names)
        classes = {} if self._classes is None else {"class": list(self._classes)}
        return super()._coordinates() | nodes | classes

    def _relevance(self, posterior: Any) -> dict[str, Floats]:
        inclusion = posterior[f"{self._edge_prefix}inclusion"].values.mean(axis=(0, 1))
        return {"precision": np.triu(inclusion) + np.eye(inclusion.shape[-1])}

    def _graphs(self, posterior: Any) -> Any:
        from sslzoo.graphs.edges import Graphs

        check_is_fitted(self)
        joint = self._classes is not None
        if posterior is None:
            rung = self._chosen_graph
            hidden = expect(rung.omega, rung.theta, self._edge_prior.at(rung.lambda0))
            differential = hidden.differential if joint else None
            return Graphs(self._by_class(self.precision_), hidden.inclusion, differential)
        group = self._draws_of(posterior)
        inclusion = group[f"{self._edge_prefix}inclusion"].values.mean(axis=(0, 1))
        return Graphs(
            self._by_class(group["precision"].values),
            self._by_class(inclusion),
            group["differential_inclusion"].values.mean(axis=(0, 1)) if joint else None,
        )

    def edges(self, posterior: Any = None, *, threshold: float = 0.5) -> Any:
        """The edges, as a DataFrame for ``networkx.from_pandas_edgelist(..., edge_attr=True)``.

        Parameters
        ----------
        posterior : result of `sample`, optional
            List the pairs whose posterior inclusion probability passes `threshold`, with posterior
            means and the 95% interval ``lower`` to ``upper``. By default, the mode's edges.
        threshold : float, default=0.5
            The least probability of a pair that is listed from a posterior.

        Returns
        -------
        pandas.DataFrame
            ``source``, ``target``, ``partial_correlation`` and ``probability``. Without a posterior
            that is the slab probability given the mode, which is nearly always close to 1. With
            classes there is a row for each ``class`` that has the edge, with the probability that
            it is ``differential`` and its ``kind``: "shared" or "differential".
        """
        from sslzoo.graphs.tables import edge_table

        graphs, threshold = self._graphs(posterior), options.share(threshold, "threshold")
        chosen = graphs.precision != 0 if posterior is None else graphs.inclusion >= threshold
        return edge_table(self._node_names, self._classes, graphs, chosen)

    def _plot_graph(self, posterior: Any, ax: Any, kind: str, weights: Floats, label: str) -> Any:
        """Plot a weighted sum of the classes' partial correlations."""
        from sslzoo.report.matrix_plots import circle_graph, heat_map, worth_showing

        graphs, names = self._graphs(posterior), self._node_names
        values = partial_correlations(graphs.precision)
        if posterior is not None:
            values = values.mean(axis=(0, 1)) * (graphs.inclusion >= 0.5)
        values = np.tensordot(weights, values, 1)
        linked = np.triu(values, 1) != 0
        shown, note = worth_showing(np.asarray((linked | linked.T).any(axis=0)), "edge")
        values, names = values[np.ix_(shown, shown)], [names[j] for j in shown]
        if options.choice(kind, "kind", ("auto", "graph", "matrix")) == "auto":
            kind = "graph" if len(names) <= 40 else "matrix"
        if kind == "graph":
            ax = circle_graph(values, names, label, ax)
        else:
            ax = heat_map(values, names, names, (self._node, self._node, label), ax)
        if note:
            ax.set_title(note, loc="right", fontsize="small")
        return ax

    def plot_graph(self, posterior: Any = None, ax: Any = None, *, kind: str = "auto") -> Any:
        """Plot the partial correlations of the edges, and return the axes.

        Parameters
        ----------
        posterior : result of `sample`, optional
            Show the posterior means of the edges that are likelier than not. By default, the mode.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        kind : {"auto", "graph", "matrix"}, default="auto"
            Lines across a circle, or a heat map. The default is the circle up to 40 variables.
            Of over 100 variables, only those with an edge are drawn.
        """
        return self._plot_graph(posterior, ax, kind, np.ones(1), "partial correlation")
