"""What the factor and bicluster models share: components with sparse loadings, and their tables."""

import warnings
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.core.chains import Draws, Variable
from sslzoo.estimators.base import SSLEstimator, disperse
from sslzoo.latent.alignment import follow
from sslzoo.latent.scaling import scale_columns
from sslzoo.numerics.compiled import Bools, Floats


def leading_signs(loadings: Floats) -> Floats:
    """For each column, the sign that makes its large loadings mostly positive."""
    return np.where((loadings**3).sum(axis=0) < 0, -1.0, 1.0)


def scatter(values: Floats, sd: Floats | float, rng: Generator | None) -> Floats:
    """Values with noise on those that are selected, to start a chain away from the mode."""
    return (
        values if rng is None else values + sd * (values != 0) * rng.standard_normal(values.shape)
    )


class LatentEstimator(SSLEstimator):
    """Y = intercept + scores · components + noise."""

    _kind: ClassVar[str]  # what a component is called

    max_components: int
    standardize: bool
    fit_intercept: bool
    max_iter: int
    tol: float
    support_: Bools

    def _load(self, Y: Any, robust: bool) -> tuple[int, float, int]:
        """Prepare the table, and return the checked `max_components`, `tol` and `max_iter`."""
        table, _ = self._begin_fit(Y, name="Y")
        centre = options.flag(self.fit_intercept, "fit_intercept")
        rescale = options.flag(self.standardize, "standardize")
        self._data = scale_columns(table, centre, rescale, robust)
        self._row_names = None if table.pandas_index is None else list(table.pandas_index)
        limit = options.count(self.max_components, "max_components")
        return limit, options.positive(self.tol, "tol"), options.count(self.max_iter, "max_iter")

    def _publish(
        self, chosen: Any, rungs: Sequence[Any], loadings: Floats, path: Sequence[Floats]
    ) -> None:
        """Set the common results. Loadings are standardised, and components by features."""
        scale, self._loadings = self._data.scale, loadings
        self.components_, self.n_components_ = loadings * scale, len(loadings)
        self.support_, self.noise_variance_ = loadings != 0, chosen.noise * scale**2
        self.theta_, self.lambda0_, self.lambda1_ = chosen.theta, chosen.lambda0, chosen.lambda1
        self.n_iter_ = max(1, sum(rung.n_iter for rung in rungs))
        self.path_ = Bunch(
            lambda0=np.array([rung.lambda0 for rung in rungs]),
            n_components=np.array([len(part) for part in path]),
            components=np.array([follow(loadings, part) * scale for part in path]),
        )
        if self.n_components_ == self.max_components:
            warnings.warn(
                f"The fit has max_components={self.max_components} {self._kind}s, and the data may "
                "hold more. Raise max_components to find out.",
                stacklevel=3,
            )
        self._end_fit(chosen.converged, self.max_iter)

    def _shared_start(self, loadings: Floats, noise: Floats, rng: Generator | None) -> Draws:
        error = np.sqrt(noise / len(self._data.problem.rows))
        return {
            "loadings": scatter(loadings, 2.0 * error, rng),
            "noise_variance": noise if rng is None else disperse(noise, rng, 0.5),
        }

    def _shared_arguments(self, lambda0: float) -> dict[str, Any]:
        problem = self._data.problem
        return {
            "Y": problem.rows,
            "n_components": self.n_components_,
            "lambda0": np.float64(lambda0),
            "noise_scale": problem.noise_scale,
            "fit_intercept": problem.fit_intercept,
            "flat_scale": np.inf,
        }

    def _shared_variables(
        self, draws: Draws, loadings: Floats, gram: Floats
    ) -> dict[str, Variable]:
        """Given aligned loadings, which are rescaled in place, and the scores' mean square."""
        noise, data = draws["noise_variance"], self._data
        signal, sizes = np.empty(noise.shape), np.empty(loadings.shape[:-1])
        for c, chain in enumerate(loadings):
            mixed = gram[c] @ chain
            signal[c] = np.einsum("dkp,dkp->dp", mixed, chain)
            sizes[c] = np.sort(np.linalg.eigvals(mixed @ chain.swapaxes(1, 2)).real)[:, ::-1]
        loadings *= data.scale
        variables = {
            "loadings": Variable(("component", "feature"), loadings),
            "noise_variance": Variable(("feature",), noise * data.scale**2),
            "communality": Variable(("feature",), signal / (signal + noise)),
            "eigenvalues": Variable(("rank",), sizes),
        }
        if data.problem.fit_intercept:
            variables["intercept"] = Variable(("feature",), self._means(draws))
        return variables

    def _means(self, draws: Draws) -> Floats:
        shift = draws.get("intercept", np.zeros(draws["noise_variance"].shape))
        return self._data.center + self._data.scale * shift

    def _coordinates(self) -> dict[str, Sequence[Hashable]]:
        return {"feature": self._names, "component": range(self.n_components_)}

    def _layout(self) -> list[Any]:
        return [self.support_, getattr(self, "rows_", [])]

    def _relevance(self, posterior: Any) -> dict[str, Floats]:
        return {"loadings": posterior["inclusion"].values.mean(axis=(0, 1))}

    def _observed(self) -> dict[str, Variable]:
        return {"y": Variable(("observation", "feature"), self._data.original())}

    def _new_table(self, group: Any, centred: Floats) -> Any:
        """Centred rows for each draw of a posterior, as the result of `sample_predictive`."""
        from sslzoo.core.handover import dataset

        if "intercept" in group:
            centred += group["intercept"].values[:, :, None]
        rows = Variable(("observation", "feature"), centred)
        return dataset({"y": rows}, {"feature": self._names})["y"]

    def _entry_names(self, chosen: Bools) -> list[Hashable]:
        names = self._names
        return [f"{names[j]} ({self._kind} {k})" for k, j in np.argwhere(chosen)]

    def _path(self) -> tuple[Floats, list[Hashable], str]:
        values = self.path_.components / self._data.scale
        ever = values.any(axis=0)
        return values[:, ever], self._entry_names(ever), "standardised loading"

    def _inclusion_bars(self, group: Any) -> tuple[Floats, Bools, Sequence[Hashable]]:
        inclusion = group["inclusion"].values.mean(axis=(0, 1)).ravel()
        return inclusion, self.support_.ravel(), self._entry_names(np.ones_like(self.support_))

    def summary(self, posterior: Any = None) -> Any:
        """A DataFrame with one row for each component and column.

        Parameters
        ----------
        posterior : result of `sample`, optional
            Adds ``inclusion``, and the ``mean``, ``sd``, 95% interval ``lower`` to ``upper``,
            ``r_hat`` and ``ess_bulk`` of the aligned loading.

        Returns
        -------
        pandas.DataFrame
            ``loading`` and ``selected`` describe the fit. ``summary()["loading"].unstack(0)`` is
            the usual table of columns by components.
        """
        from sslzoo.report.summary import matrix_table

        check_is_fitted(self)
        group = None if posterior is None else self._draws_of(posterior)
        axes = {"component": range(self.n_components_), "feature": self._names}
        return matrix_table(axes, "loading", self.components_, self.support_, group, "loadings")

    def plot_loadings(self, posterior: Any = None, ax: Any = None) -> Any:
        """Plot the standardised loadings as a heat map, and return the axes.

        Of over 100 columns, only those with a selected loading are drawn.

        Parameters
        ----------
        posterior : result of `sample`, optional
            Show the posterior means in place of the fit's own loadings.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        """
        from sslzoo.report.matrix_plots import heat_map, worth_showing

        check_is_fitted(self)
        values, selected, names = self._loadings, self.support_, self._names
        if posterior is not None:
            means = self._draws_of(posterior)[["loadings", "inclusion"]].mean(("chain", "draw"))
            values = means["loadings"].values / self._data.scale
            selected = means["inclusion"].values >= 0.5
        shown, note = worth_showing(np.asarray(selected.any(axis=0)), "loading")
        labels = "feature", self._kind, "standardised loading"
        ax = heat_map(values.T[shown], [names[j] for j in shown], range(len(values)), labels, ax)
        if note:
            ax.set_title(note, loc="right", fontsize="small")
        return ax
