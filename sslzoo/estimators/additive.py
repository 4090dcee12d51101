"""The sparse additive model."""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.estimators.families import FamilyRegression
from sslzoo.estimators.grouped import SplineRegression
from sslzoo.estimators.outcomes.grouped import GroupedGaussian
from sslzoo.inputs.names import find_columns
from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.regression.additive.terms import build_terms
from sslzoo.report.curves import band

_MAX_CELLS = 500_000_000


@dataclass(kw_only=True, repr=False, eq=False)
class SSLAdditive(SplineRegression, FamilyRegression):
    """A sum of smooth functions of the columns, most of them zero::

        link(E y_i) = offset_i + intercept + Σ_j f_j(x_ij) + Σ_pairs f_rs(x_ir, x_is)

    Each function is a natural cubic spline, centred over the training rows and straight beyond
    their range, and is one group under the prior of `SSLGroup`. A binary column has one
    coefficient, and a categorical one has a value for each level.

    Parameters
    ----------
    n_basis : int, optional
        The degrees of freedom of each function; 1 is a line. By default BIC chooses it.
    interactions : bool or list of pairs, default=False
        True for all pairs of columns, or the pairs by name or position. An interaction holds only
        what its two main effects cannot, and may be selected without them.
    categorical : list of names or positions, optional
        Columns whose numbers are labels. A DataFrame's categorical and text columns always are.
    **options
        Those of `SSLGroup`, except `groups`. Every function is centred, so with
        ``fit_intercept=False`` the mean of the linear predictor is that of the offset.

    Attributes
    ----------
    support_ : ndarray of bool, of shape (n_features,)
        The columns that are in a selected function or interaction.
    interactions_ : list of pairs
        The names of the selected interactions.
    n_basis_ : int
        The degrees of freedom used.
    coef_ : ndarray
        The coefficients of the basis. `predict_terms` gives the functions themselves.

    Notes
    -----
    The other attributes are those of `SSLGeneralizedLinear`.
    """

    interactions: Any = False
    categorical: Any = None

    _categories: ClassVar[str] = "codes"
    _model_name: ClassVar[str] = "additive"
    _axes: ClassVar[tuple[str, str]] = ("basis", "term")
    _gaussian_outcome: ClassVar[type] = GroupedGaussian
    _sizes: ClassVar[tuple[int, ...]] = (1, 2, 3, 4, 6, 8, 12, 16)

    def _levels_of(self, j: int) -> Any:
        return self._schema.levels.get(j)

    def _largest_size(self, table: Table) -> int:
        return max(np.unique(column).size for column in table.values.T) - 1

    def _read_pairs(self, n: int) -> list[tuple[int, int]]:
        p = self.n_features_in_
        if self.interactions is None or isinstance(self.interactions, bool | np.bool_):
            if self.interactions and (cells := 2 * n * p * p) > _MAX_CELLS:
                raise ValueError(
                    f"All interactions of {p} columns would need {24e-9 * cells:.0f} GB. Give "
                    "interactions a list of pairs."
                )
            return list(itertools.combinations(range(p), 2)) if self.interactions else []
        pairs = [
            sorted(find_columns(pair, self._labels, p, "interactions"))
            for pair in self.interactions
        ]
        if any(len(pair) != 2 for pair in pairs):
            raise ValueError("interactions must be True, False, or pairs of different columns.")
        return list(dict.fromkeys((r, s) for r, s in pairs))

    def _expand(
        self, table: Table, weights: Floats, free: list[int]
    ) -> tuple[Table, Ints, list[int]]:
        categorical = [j for j in range(self.n_features_in_) if self._levels_of(j) is not None]
        pairs = self._read_pairs(weights.size)
        self._terms, basis = build_terms(table.values, weights, self.n_basis_, categorical, pairs)
        term, names = self._terms.term, self._term_names
        within = np.arange(term.size) - term.searchsorted(term)
        labels: list[Hashable] = [f"{names[g]}[{k}]" for g, k in zip(term, within, strict=True)]
        return Table(basis, labels, None), term, np.flatnonzero(np.isin(term, free)).tolist()

    @property
    def _term_names(self) -> Sequence[Hashable]:
        names = self._names
        return [*names, *(f"{names[r]}:{names[s]}" for r, s, _ in self._terms.pairs)]

    def _layout(self) -> list[Any]:
        terms = self._terms
        return [terms.center, *(margin.knots for margin in terms.margins)]

    def _features(self, values: Floats) -> Floats:
        return self._terms.expand(values)

    def _support(self, beta: Floats) -> Bools:
        support, paired = np.split(super()._support(beta).copy(), [self.n_features_in_])
        names, self.interactions_ = self._names, []
        for r, s, _ in itertools.compress(self._terms.pairs, paired):
            support[[r, s]] = True
            self.interactions_.append((names[r], names[s]))
        return support

    def predict_terms(self, X: Any, posterior: Any = None) -> Any:
        """Each function at each row: at the mode, or averaged over a result of `sample`.

        Returns
        -------
        pandas.DataFrame
            A column for each column of X, then one for each pair. With the intercept and any
            offset, a row sums to its linear predictor.
        """
        import pandas as pd

        from sslzoo.report.frames import Frame

        table, term = self._read_new(X), self._term
        parts = self._features(table.values) * self._coefficient_draws(posterior)[0].mean(
            axis=(0, 1)
        )
        values = np.zeros((len(self._term_names), len(parts)))
        np.add.at(values, term, parts.T)
        return Frame(values.T, table.pandas_index, pd.Index(self._term_names, tupleize_cols=False))

    def _function(self, j: int, x: Floats, posterior: Any, alpha: float | None) -> Bunch:
        inside = self._term == j
        basis = self._terms.margins[j](x) - self._terms.center[inside]
        return band(self._coefficient_draws(posterior)[0][..., inside] @ basis.T, alpha)

    def term_bands(self, posterior: Any, X: Any, *, alpha: float = 0.05) -> Bunch:
        """The posterior mean and pointwise band of each column's function, at the rows of X.

        Returns
        -------
        sklearn.utils.Bunch
            ``mean``, ``lower`` and ``upper``, each of shape (n_samples, n_features).
        """
        values, level = self._read_new(X).values, options.positive(alpha, "alpha", below=1)
        group = self._draws_of(posterior)
        bands = [self._function(j, x, group, level) for j, x in enumerate(values.T)]
        return Bunch(**{key: np.column_stack([one[key] for one in bands]) for key in bands[0]})

    def plot_terms(self, posterior: Any = None, ax: Any = None, *, columns: Any = None) -> Any:
        """Plot each selected function with the data, and with its 95% band if given a posterior.

        The data are partial residuals for the Gaussian family, and otherwise a rug. A selected
        interaction is drawn as a surface, at the mode.

        Parameters
        ----------
        posterior : result of `sample`, optional
            The draws. The line is then their mean.
        ax : matplotlib.axes.Axes or array of them, optional
            One for each function; by default a new figure.
        columns : list of names or positions, optional
            The functions to show instead of the selected ones.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
            Or `ax`, if it was given.
        """
        from sslzoo.report.curve_plots import panels, plot_function, plot_surface

        check_is_fitted(self)
        p, names, training = self.n_features_in_, self._term_names, self._training
        chosen = np.flatnonzero(self._term_support).tolist()
        shown = chosen if columns is None else find_columns(columns, self._labels, p, "columns")
        axes, response = panels(len(shown), ax), self._outcome.response
        beta, intercept = self._coefficient_draws(posterior)
        fitted = self._predictor(training, beta.mean(axis=(0, 1)), intercept.mean())
        for panel, g in zip(axes, shown, strict=False):
            if g >= p:
                r, s, _ = self._terms.pairs[g - p]
                axis = [(names[j], self._grid(j, 40), self._levels_of(j)) for j in (r, s)]
                mesh = np.repeat(training[:1], axis[0][1].size * axis[1][1].size, axis=0)
                mesh[:, [r, s]] = list(itertools.product(axis[0][1], axis[1][1]))
                surface = self._features(mesh)[:, self._term == g] @ self.coef_[self._term == g]
                plot_surface(panel, axis, surface, training[:, [r, s]])
                continue
            x, grid, partial = training[:, g], self._grid(g, 200), None
            if self._family() == "gaussian":
                partial = (
                    response["y"]
                    - response["offset"]
                    - fitted
                    + self._function(g, x, posterior, None).mean
                )
            curve = self._function(g, grid, posterior, None if posterior is None else 0.05)
            plot_function(panel, names[g], grid, curve, x, partial, self._levels_of(g))
        return axes if ax is None else ax

    def _grid(self, j: int, size: int) -> Floats:
        knots, categorical = self._terms.margins[j]
        discrete = categorical or np.unique(self._training[:, j]).size <= 2
        return knots if discrete else np.linspace(knots[0], knots[-1], size)
