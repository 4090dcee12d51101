"""Related graphical models for several classes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.estimators.graphs import GraphEstimator
from sslzoo.graphs.prior import EdgePrior, default_coupling
from sslzoo.inputs.responses import codes_in, factorize, positions_in
from sslzoo.inputs.tables import aligned_vector, require_y
from sslzoo.numerics.compiled import Floats


@dataclass(kw_only=True, repr=False, eq=False)
class SSLJointGraphical(GraphEstimator):
    """A sparse precision matrix for each class, with edges that are shared or differential.

    Each pair of columns is absent in every class, *shared* by all, or *differential*: in the spike
    or the slab class by class. `sslzoo.models.joint_graphical` gives the prior. Columns are centred
    within each class and scaled by their pooled standard deviation.

    Parameters
    ----------
    penalty : {"fused", "group"}, default="fused"
        Under "fused" a shared edge has the same entry in every class's precision matrix, so a
        change of strength is differential. Under "group" it need only be present in all of them.
    coupling : float, optional
        The rate of that penalty as a multiple of the rate on the entries. By default it is
        1/(2G − 2) for G fused classes, and ½ for "group".
    lambda0, lambda1, theta, a, b, diagonal_rate, standardize, fit_intercept
        As in `SSLGraphical`. θ is the chance that a pair is not absent.
    tune, cv, max_iter, tol, random_state, n_jobs
        As in `SSLGraphical`. Folds are stratified by class.

    Attributes
    ----------
    classes_ : ndarray
        The distinct labels, in the order of the first axis of the results.
    precision_, covariance_, support_ : ndarray of shape (n_classes, n_features, n_features)
        As in `SSLGraphical`, by class.
    differential_ : ndarray of bool, of shape (n_features, n_features)
        The edges that differ between classes. The others are shared.
    intercept_ : ndarray of shape (n_classes, n_features)
        The means.
    phi_ : float
        The chance that an edge is differential.
    theta_, lambda0_, lambda1_, log_posterior_, path_, tuning_, n_iter_, converged_
        As in `SSLGraphical`.

    Examples
    --------
    >>> import numpy as np
    >>> Y, classes = np.random.default_rng(0).standard_normal((400, 3)), np.repeat(["a", "b"], 200)
    >>> Y[:200, 1] += Y[:200, 0]
    >>> SSLJointGraphical().fit(Y, classes).edges()[["source", "target", "class", "kind"]]
      source target class          kind
    0     x0     x1     a  differential
    """

    penalty: str = "fused"
    coupling: float | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def fit(self, Y: Any, classes: Any) -> Self:
        """Find the posterior mode.

        Parameters
        ----------
        Y : DataFrame or array of shape (n_samples, n_features)
            The variables, with the rows of all classes in one table.
        classes : array of shape (n_samples,)
            A label for each row.
        """
        table, _ = self._begin_fit(Y, name="Y")
        labels = aligned_vector(require_y(classes), "classes", table)
        codes, self._classes = factorize(labels, "classes")
        if self._classes.size < 2:
            raise ValueError(
                f"classes has one class only, {options.listing(self._classes)}. Use SSLGraphical."
            )
        self._fit(table, codes)
        self.classes_, self.phi_ = self._classes, float(self._chosen_graph.theta[1])
        self.differential_ = self.support_.any(axis=0) & (self._graphs(None).differential > 0.5)
        return self

    def _make_prior(self, p: int) -> EdgePrior:
        fused = options.choice(self.penalty, "penalty", ("fused", "group")) == "fused"
        size, coupling = self._classes.size, self.coupling
        coupling = default_coupling(size, fused) if coupling is None else coupling
        prior = super()._make_prior(p)._replace(n_classes=size, fused=fused)
        return prior._replace(coupling=options.positive(coupling, "coupling"))

    def _model(self, lambda0: float) -> tuple[Callable[..., None], dict[str, Any]]:
        from sslzoo.models import joint_graphical

        prior = self._edge_prior
        return joint_graphical, self._arguments(lambda0) | {
            "classes": self._data.codes,
            "n_classes": prior.n_classes,
            "penalty": "fused" if prior.fused else "group",
            "coupling": prior.coupling,
            "lambda0": float(lambda0),
            "lambda1": prior.lambda1,
        }

    def score_samples(self, Y: Any, classes: Any) -> Floats:
        """The log likelihood of each row of Y, in its class, at the mode."""
        table = self._read_new(Y)
        return self._score_samples(table, codes_in(classes, self.classes_, "classes", table))

    def score(self, Y: Any, classes: Any) -> float:
        """The mean log likelihood of the rows of Y, each in its class, at the mode."""
        return float(self.score_samples(Y, classes).mean())

    def sample_predictive(self, posterior: Any, classes: Any, *, random_state: Any = None) -> Any:
        """Draw a new row for each label in `classes`, under each posterior draw.

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation, feature).
        """
        check_is_fitted(self)
        codes = positions_in(np.atleast_1d(classes), self.classes_, "classes")
        return self._predictive(posterior, codes, random_state)

    def plot_graph(
        self,
        posterior: Any = None,
        ax: Any = None,
        *,
        kind: str = "auto",
        label: Any = None,
        versus: Any = None,
    ) -> Any:
        """Plot the partial correlations of one class, or a difference, and return the axes.

        Parameters
        ----------
        posterior, ax, kind
            As in `SSLGraphical.plot_graph`.
        label : optional
            The class; by default the first.
        versus : optional
            A class whose partial correlations are subtracted.
        """
        from sslzoo.report.plots import plain

        check_is_fitted(self)
        labels = [
            self.classes_[0] if label is None else label,
            *([] if versus is None else [versus]),
        ]
        weights = np.zeros(self.classes_.size)
        np.add.at(weights, positions_in(labels, self.classes_, "label"), [1, -1][: len(labels)])
        title = "partial correlation, " + " minus ".join(map(plain, labels))
        return self._plot_graph(posterior, ax, kind, weights, title)
