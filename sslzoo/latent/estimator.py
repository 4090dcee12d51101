"""The results, tables and plots that the factor and bicluster estimators share."""

import warnings
from abc import abstractmethod
from collections.abc import Sequence
from itertools import product
from typing import ClassVar, Protocol, TypeVar

import numpy as np
from numpy.random import Generator
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.callers import users_level
from sslzoo.core.docstrings import DRAWS, METHODS, SUMMARY, documented
from sslzoo.core.estimator import Path, SSLEstimator
from sslzoo.core.inclusion import Inclusion
from sslzoo.core.sampling.posterior import mean_of
from sslzoo.hints import Axes, DataArray, DataFrame, Dataset, Names, ResultLike, Seed
from sslzoo.incomplete.cells.levels import Cells
from sslzoo.incomplete.columns.table import with_shares
from sslzoo.inputs.tables import Table
from sslzoo.latent.alignment import follow
from sslzoo.latent.scaling import ScaledColumns, scale_columns
from sslzoo.latent.state import LatentState
from sslzoo.numerics.compiled import Bools, Floats

_S = TypeVar("_S", bound=LatentState)

RESULTS = {
    "components_": ("component", "input"),
    "support_": ("component", "input"),
    "intercept_": ("input",),
}


class LatentRung(Protocol):
    """The fields that the factor and the bicluster model's rungs share."""

    @property
    def lambda0(self) -> float: ...
    @property
    def lambda1(self) -> float: ...
    @property
    def noise(self) -> Floats: ...
    @property
    def theta(self) -> Floats: ...
    @property
    def n_iter(self) -> int: ...


class LatentEstimator(SSLEstimator[_S]):
    """The base of the estimators whose components have sparse loadings."""

    _component: ClassVar[str]  # what messages call one: "factor" or "bicluster"
    _graded = True

    def _scaled(
        self, table: Table, ordinal: list[int], centre: bool, rescale: bool, robust: bool
    ) -> tuple[ScaledColumns, Cells | None]:
        """The standardised table or, if it has hidden cells, a stand-in for it; and those."""
        codes = np.zeros(len(table.values), np.int64)
        if (cells := Cells.of(table, codes, ordinal)) is not None:
            table = table._replace(values=cells.stand_in(codes))
        centre, rescale = (
            options.flag(centre, "fit_intercept"),
            options.flag(rescale, "standardize"),
        )
        return scale_columns(table, centre, rescale, robust), cells

    @abstractmethod
    def _centred_rows(self, group: Dataset, n: int, rng: Generator) -> Floats:
        """n new rows, without the intercept, under each draw of a posterior group."""

    def _set_results(
        self,
        state: _S,
        chosen: LatentRung,
        rungs: Sequence[LatentRung],
        path: Sequence[Floats],
        limit: int,
    ) -> None:
        """Set the shared results. `path` has each rung's loadings; `limit` is `max_components`."""
        loadings = state.loadings
        scale = state.data.scale
        self.components_ = loadings * scale
        self.n_components_ = len(loadings)
        self.support_ = loadings != 0
        self.noise_variance_ = chosen.noise * scale**2
        self.theta_, self.lambda0_, self.lambda1_ = chosen.theta, chosen.lambda0, chosen.lambda1
        self.n_iter_ = max(1, sum(rung.n_iter for rung in rungs))
        self.path_ = Bunch(
            lambda0=np.array([rung.lambda0 for rung in rungs]),
            n_components=np.array([len(part) for part in path]),
            components=np.array([follow(loadings, part) * scale for part in path]),
        )
        if self.n_components_ == limit:
            warnings.warn(
                f"The fit has max_components={limit} {self._component}s, and the data may hold "
                "more. Raise max_components to find out.",
                stacklevel=users_level(),
            )

    @documented(DRAWS)
    def sample_predictive(
        self, posterior: ResultLike, n_samples: int = 1, *, random_state: Seed = None
    ) -> DataArray:
        """Draw new rows, with new scores and any new memberships, under each posterior draw.

        Parameters
        ----------
        {posterior} {n_samples} {random_state}

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation, feature).
        """
        from sslzoo.core.sampling.to_arviz import new_responses

        check_is_fitted(self)
        n = options.count(n_samples, "n_samples")
        group = self._predictive_draws(posterior, n, self.n_features_in_)
        rows = self._centred_rows(group, n, self._rng(random_state))
        if "intercept" in group:
            rows += group["intercept"].values[:, :, None]
        return new_responses(self._state.answers(rows), feature=self._state.schema.names)

    def _entry_names(self, chosen: Bools) -> Names:
        names = self._state.schema.names
        return [f"{names[j]} ({self._component} {k})" for k, j in np.argwhere(chosen)]

    def _path(self) -> Path:
        values = self.path_.components / self._state.data.scale
        ever = values.any(axis=0)
        return Path(
            self.path_.lambda0, values[:, ever], self._entry_names(ever), "standardised loading"
        )

    def _inclusion(self, group: Dataset) -> Inclusion:
        names = self._entry_names(np.ones_like(self.support_))
        keys = list(product(range(self.n_components_), self._state.schema.names))
        return Inclusion(mean_of(group, "inclusion").ravel(), self.support_.ravel(), keys, names)

    @documented(SUMMARY)
    def summary(self, posterior: ResultLike | None = None) -> DataFrame:
        """A table of the loadings, with one row for each component and column.

        Parameters
        ----------
        {posterior}

        Returns
        -------
        pandas.DataFrame
            ``loading`` and ``selected`` describe the fit. ``summary()["loading"].unstack(0)`` is
            the usual table of columns by components. A posterior's components are matched to the
            fit's, in order and sign.
        """
        from sslzoo.report.summary import matrix_table

        check_is_fitted(self)
        group = None if posterior is None else self._draws_of(posterior)
        axes = {"component": range(self.n_components_), "feature": self._state.schema.names}
        table = matrix_table(axes, "loading", self.components_, self.support_, group, "loadings")
        return with_shares(table, self._state.schema, self._state.reader.shares)

    @documented(METHODS)
    def plot_loadings(self, posterior: ResultLike | None = None, ax: Axes | None = None) -> Axes:
        """Plot the standardised loadings as a heat map, and return the axes.

        Of over 100 columns, only those with a selected loading are drawn.

        Parameters
        ----------
        {posterior} {ax}
        """
        from sslzoo.report.matrix_plots import heat_map, note_hidden, worth_showing

        check_is_fitted(self)
        values = self._state.loadings
        selected = self.support_
        if posterior is not None:
            group = self._draws_of(posterior)
            values = mean_of(group, "loadings") / self._state.data.scale
            selected = mean_of(group, "inclusion") >= 0.5
        shown, note = worth_showing(np.asarray(selected.any(axis=0)), "loading")
        names = self._state.schema.names
        labels = "feature", self._component, "standardised loading"
        ax = heat_map(values.T[shown], [names[j] for j in shown], range(len(values)), labels, ax)
        return note_hidden(ax, note)
