"""Related graphical models for several classes."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.core.docstrings import DRAWS, FIT, GRAPH_OPTIONS, METHODS, documented
from sslzoo.core.estimator import all_or_nothing
from sslzoo.graphs.edges import graphs_of, plot_classes
from sslzoo.graphs.estimator import GraphEstimator
from sslzoo.graphs.fit import GRAPH_STATE
from sslzoo.graphs.prior import default_coupling
from sslzoo.hints import (
    Axes,
    DataArray,
    DataFrame,
    LabelArray,
    ResultLike,
    Seed,
    TableLike,
    VectorLike,
)
from sslzoo.inputs.labels import codes_in, positions_in, read_labels
from sslzoo.inputs.tables import require_y
from sslzoo.numerics.compiled import Floats
from sslzoo.storage.fits import FitRecord

_MATRICES = dict.fromkeys(("precision_", "support_"), ("class", "node", "node"))


@documented(GRAPH_OPTIONS)
@dataclass(kw_only=True, repr=False, eq=False)
class SSLJointGraphical(GraphEstimator):
    """A Gaussian graphical model for each of several classes, and where their graphs differ.

    {prior}

    Here the effects are the entries of each class's precision matrix Ω off its diagonal, and the
    nonzero ones are *edges*. Each pair of columns is absent in every class, *shared* by all, or
    *differential*: in the spike or the slab class by class. θ is the chance that a pair is not
    absent, and `sslzoo.models.joint_graphical` gives the whole prior. Columns are centred within
    each class and scaled by their pooled standard deviation. Cross-validation with a number of
    folds is stratified by class.

    Parameters
    ----------
    penalty : {"fused", "group"}, default="fused"
        Under "fused" a shared edge has the same entry in every class's precision matrix, so a
        change of strength is differential. Choose "group" if only the presence of an edge matters:
        a shared one may then differ in strength, and the fit needs more rows.
    coupling : float, optional
        The rate of that penalty, which ties the classes together, as a multiple of the rate on the
        entries. By default it is 1/(2G − 2) for G fused classes, and ½ for "group". It seldom needs
        changing.
    {lambda0} {lambda1} {theta} {a} {b} {diagonal_rate}
    {standardize} {fit_intercept} {missing} {ordinal}
    {tune} {cv} {max_iter} {tol} {random_state} {n_jobs}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The distinct labels, in the order of the first axis of the results.
    precision_ : ndarray of shape (n_classes, n_features, n_features)
        The mode of each class's Ω, in the units of the data.
    covariance_ : ndarray of shape (n_classes, n_features, n_features)
        Their inverses.
    support_ : ndarray of bool, of shape (n_classes, n_features, n_features)
        True for each class's edges.
    differential_ : ndarray of bool, of shape (n_features, n_features)
        True for the edges that differ between classes. The others are shared.
    intercept_ : ndarray of shape (n_classes, n_features)
        The columns' means in each class.
    phi_ : float
        The estimated chance that an edge is differential.
    thresholds_ : list of dict
        Only with ordinal columns: for each class, the points at which each one's latent column is
        cut. A latent column is standard normal within every class.
    {theta_} {lambda0_} {lambda1_} {log_posterior_} {path_} {tuning_}
    {n_iter_} {converged_} {n_features_in_} {feature_names_in_}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> Y, classes = np.random.default_rng(0).standard_normal((400, 3)), np.repeat(["a", "b"], 200)
    >>> Y[:200, 1] += Y[:200, 0]  # an edge in class "a" alone
    >>> sslzoo.SSLJointGraphical().fit(Y, classes).edges()[["source", "target", "class", "kind"]]
      source target class          kind
    0     x0     x1     a  differential
    """

    penalty: str = "fused"
    coupling: float | None = None

    _record = FitRecord(
        "joint graphical",
        GRAPH_STATE,
        {**_MATRICES, "classes_": ("class",)},
        version=4,
        added_options={"ordinal": False},
    )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    @all_or_nothing
    @documented(FIT)
    def fit(self, Y: TableLike, classes: VectorLike) -> Self:
        """Find the posterior mode, and return the estimator.

        Parameters
        ----------
        {Y}
        classes : array of shape (n_samples,)
            Each row's class, as labels of any kind. There must be two classes or more, each with at
            least three rows.
        """
        training, ordinal = self._begin_table(Y, self.ordinal)
        codes, labels = read_labels(require_y(classes), "classes", training.table)
        if labels.size < 2:
            raise ValueError(
                f"classes has one class only, {options.listing(labels)}. Use SSLGraphical."
            )
        fused = options.choice(self.penalty, "penalty", ("fused", "group")) == "fused"
        coupling = default_coupling(labels.size, fused) if self.coupling is None else self.coupling
        prior = self._prior(training.schema.p)._replace(
            n_classes=labels.size, fused=fused, coupling=options.positive(coupling, "coupling")
        )
        self._fit(training, prior, codes, labels, ordinal)
        self.classes_ = labels
        self.phi_ = float(self._state.network.chosen.theta[1])
        differs = np.asarray(graphs_of(self, None).differential) > 0.5
        self.differential_ = self.support_.any(axis=0) & differs
        return self

    @documented(METHODS)
    def score_samples(self, Y: TableLike, classes: VectorLike) -> Floats:
        """The log likelihood of each row of Y, in its class, at the mode.

        Parameters
        ----------
        {Y} {classes}
        """
        table = self._read_new(Y)
        return self._log_density(table, codes_in(classes, self.classes_, "classes", table))

    @documented(METHODS)
    def score(self, Y: TableLike, classes: VectorLike) -> float:
        """The mean log likelihood of the rows of Y, each in its class, at the mode.

        Parameters
        ----------
        {Y} {classes}
        """
        return float(self.score_samples(Y, classes).mean())

    @documented(METHODS)
    def impute(
        self, Y: TableLike, classes: VectorLike, posterior: ResultLike | None = None
    ) -> DataFrame | LabelArray:
        """A copy of Y with its gaps filled, for a fit with ``missing="model"``.

        A measurement gets its mean given the rest of its row, and an ordinal answer its median. A
        DataFrame keeps its index, its columns and their types. Anything else gives an array.

        Parameters
        ----------
        {Y} {classes} {posterior}
        """
        table = self._read_new(Y)
        codes = codes_in(classes, self.classes_, "classes", table)
        return self._imputed(Y, table, codes, posterior)

    @documented(DRAWS)
    def sample_predictive(
        self, posterior: ResultLike, classes: VectorLike, *, random_state: Seed = None
    ) -> DataArray:
        """Draw a new row for each label in `classes`, under each posterior draw.

        Parameters
        ----------
        {posterior} {classes} {random_state}

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation, feature).
        """
        check_is_fitted(self)
        codes = positions_in(np.array(classes, ndmin=1), self.classes_, "classes")
        return self._new_rows(posterior, codes, random_state)

    @documented(METHODS)
    def plot_graph(
        self,
        posterior: ResultLike | None = None,
        ax: Axes | None = None,
        *,
        kind: str = "auto",
        label: Hashable = None,
        versus: Hashable = None,
    ) -> Axes:
        """Plot the partial correlations of one class, or a difference, and return the axes.

        Parameters
        ----------
        posterior : result of `sample`, optional
            Give it to show the posterior means of the edges that are likelier than not, in place of
            the mode.
        {ax} {kind}
        label : one of `classes_`, optional
            The class to show; by default the first.
        versus : one of `classes_`, optional
            Give it to see how two classes differ. Its partial correlations are subtracted.
        """
        from sslzoo.report.plots import plain

        check_is_fitted(self)
        labels = [self.classes_[0] if label is None else label]
        if versus is not None:
            labels.append(versus)
        weights = np.zeros(self.classes_.size)
        np.add.at(weights, positions_in(labels, self.classes_, "label"), [1, -1][: len(labels)])
        title = "partial correlation, " + " minus ".join(map(plain, labels))
        return plot_classes(self, posterior, ax, kind, weights, title)
