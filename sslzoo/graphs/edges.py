"""The methods that show a network's edges, for all three graph models."""

from typing import Protocol

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.core.docstrings import METHODS, documented
from sslzoo.core.inclusion import Inclusion
from sslzoo.core.sampling.posterior import mean_of
from sslzoo.graphs.gaussian_rows import partial_correlations
from sslzoo.graphs.prior import e_step
from sslzoo.graphs.state import EdgeEstimates, Network
from sslzoo.hints import Axes, DataFrame, Dataset, Names, ResultLike
from sslzoo.numerics.compiled import Bools, Floats


class _HasNetwork(Protocol):
    @property
    def network(self) -> Network: ...


class NetworkFit(Protocol):
    """A fitted estimator with a precision matrix."""

    precision_: Floats

    @property
    def _state(self) -> _HasNetwork: ...

    def _draws_of(self, posterior: ResultLike) -> Dataset: ...


def graphs_of(fit: NetworkFit, posterior: ResultLike | None) -> EdgeEstimates:
    """The precision matrices and edge probabilities of a posterior, or else of the mode."""
    check_is_fitted(fit)
    network = fit._state.network
    joint = network.classes is not None
    if posterior is None:
        lambda0, omega, theta = network.chosen
        hidden = e_step(omega, theta, network.prior.at(lambda0))
        differential = hidden.differential if joint else None
        return EdgeEstimates(network.by_class(fit.precision_), hidden.inclusion, differential)
    group = fit._draws_of(posterior)
    return EdgeEstimates(
        network.by_class(group["precision"].values),
        network.by_class(mean_of(group, f"{network.prefix}inclusion")),
        mean_of(group, "differential_inclusion") if joint else None,
    )


def pair_names(network: Network, chosen: Bools) -> Names:
    """A plot's label for each chosen entry of a (class, variable, variable) array."""
    names, classes = network.names, network.classes
    return [
        f"{names[i]} – {names[j]}" + ("" if classes is None else f" ({classes[g]})")
        for g, i, j in np.argwhere(chosen)
    ]


def edge_inclusion(fit: NetworkFit, posterior: ResultLike) -> Inclusion:
    """The posterior probability of an edge, for each pair of variables in each class."""
    probability = graphs_of(fit, posterior).inclusion
    network = fit._state.network
    names, classes = network.names, network.classes
    pairs = np.triu(np.ones(probability.shape, dtype=bool), 1)
    keys = [
        (names[i], names[j]) if classes is None else (names[i], names[j], classes.item(g))
        for g, i, j in np.argwhere(pairs)
    ]
    selected = network.by_class(fit.precision_)[pairs] != 0
    return Inclusion(probability[pairs], selected, keys, pair_names(network, pairs))


def edges(
    self: NetworkFit, posterior: ResultLike | None = None, *, threshold: float = 0.5
) -> DataFrame:
    """The edges, as a DataFrame for ``networkx.from_pandas_edgelist(..., edge_attr=True)``.

    Parameters
    ----------
    posterior : result of `sample`, optional
        Give it to list the pairs whose posterior probability of an edge reaches `threshold`, with
        posterior means and the 95% interval ``lower`` to ``upper``. By default the mode's edges are
        listed.
    threshold : float, default=0.5
        The least probability of a pair that is listed from a posterior. Raise it for fewer false
        edges, or lower it to see the doubtful ones.

    Returns
    -------
    pandas.DataFrame
        ``source``, ``target``, ``partial_correlation`` and ``probability``. Without a posterior
        that is the probability of an edge given the mode, which is nearly always close to 1. With
        classes there is a row for each ``class`` that has the edge, with the probability that
        it is ``differential`` and its ``kind``: "shared" or "differential".
    """
    from sslzoo.graphs.tables import edge_table

    graphs = graphs_of(self, posterior)
    threshold = options.share(threshold, "threshold")
    chosen = graphs.precision != 0 if posterior is None else graphs.inclusion >= threshold
    return edge_table(self._state.network, graphs, chosen)


def plot_classes(
    fit: NetworkFit,
    posterior: ResultLike | None,
    ax: Axes | None,
    kind: str,
    weights: Floats,
    label: str,
) -> Axes:
    """Plot a weighted sum of the classes' partial correlations."""
    from sslzoo.report.matrix_plots import circle_graph, heat_map, note_hidden, worth_showing

    graphs = graphs_of(fit, posterior)
    network = fit._state.network
    values = partial_correlations(graphs.precision)
    if posterior is not None:
        values = values.mean(axis=(0, 1)) * (graphs.inclusion >= 0.5)
    values = np.tensordot(weights, values, 1)
    linked = np.triu(values, 1) != 0
    shown, note = worth_showing(np.asarray((linked | linked.T).any(axis=0)), "edge")
    values = values[np.ix_(shown, shown)]
    names = [network.names[j] for j in shown]
    if options.choice(kind, "kind", ("auto", "graph", "matrix")) == "auto":
        kind = "graph" if len(names) <= 40 else "matrix"
    if kind == "graph":
        return note_hidden(circle_graph(values, names, label, ax), note)
    return note_hidden(
        heat_map(values, names, names, (network.node, network.node, label), ax), note
    )


@documented(METHODS)
def plot_graph(
    self: NetworkFit,
    posterior: ResultLike | None = None,
    ax: Axes | None = None,
    *,
    kind: str = "auto",
) -> Axes:
    """Plot the partial correlations of the edges, and return the axes.

    Parameters
    ----------
    posterior : result of `sample`, optional
        Give it to show the posterior means of the edges that are likelier than not, in place of the
        mode.
    {ax} {kind}
    """
    return plot_classes(self, posterior, ax, kind, np.ones(1), "partial correlation")
