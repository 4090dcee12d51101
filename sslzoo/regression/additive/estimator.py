"""The sparse additive model."""

import itertools
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Bunch, Tags
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.callers import users_level
from sslzoo.core.docstrings import DRAWS, FIT, GROUP_OPTIONS, METHODS, documented
from sslzoo.core.estimator import Path, all_or_nothing
from sslzoo.core.sampling.posterior import Posterior
from sslzoo.hints import Axes, ColumnsLike, DataFrame, Panels, ResultLike, TableLike, VectorLike
from sslzoo.numerics.batches import by_blocks
from sslzoo.numerics.compiled import Floats
from sslzoo.numerics.rounding import distinct
from sslzoo.progress import waiting
from sslzoo.regression.additive.basis import (
    ADDITIVE_BASIS,
    AdditiveBasis,
    PairsLike,
    additive_basis,
    read_pairs,
)
from sslzoo.regression.additive.units import additive_units
from sslzoo.regression.estimator import RESULTS, RegressionEstimator
from sslzoo.regression.fit import Parts
from sslzoo.regression.glm.families import needs_nonnegative_y, predict_proba
from sslzoo.regression.glm.outcomes import FURTHER_PARAMETERS, FamilyOptions
from sslzoo.regression.group import families, sizing
from sslzoo.regression.group.selection import GROUP_SELECTION, GroupSelection, select_groups
from sslzoo.regression.group.units import read_shaper
from sslzoo.regression.parts.responses import Response
from sslzoo.regression.parts.scaled import ScaledResponse
from sslzoo.regression.posterior import RegressionPosterior
from sslzoo.regression.state import dependent_state_record
from sslzoo.report.curves import band
from sslzoo.storage.fits import FitRecord

_SIZES = (1, 2, 3, 4, 6, 8, 12, 16)


def _ample_size(largest: int, n: float) -> int:
    """The size of a basis whose prior, and not its size, keeps the curves smooth."""
    return max(1, min(round(0.75 * n**0.5), _SIZES[-1], largest))


@documented(GROUP_OPTIONS)
@dataclass(kw_only=True, repr=False, eq=False)
class SSLAdditive(RegressorMixin, RegressionEstimator[AdditiveBasis, Response, GroupSelection]):
    """An additive model: a sum of smooth functions of the columns, most of them zero.

    {prior}

    Here an effect is a whole function::

        link(E y_i) = offset_i + intercept + Σ_j f_j(x_ij) + Σ_pairs f_rs(x_ir, x_is)

    Each function is a natural cubic spline, centred over the training rows and straight beyond
    their range. It may enter in five forms, from a line to a curve that is shrunk by its
    roughness, and each form is one group under the prior of `SSLGroup`. A binary column has one
    coefficient, and a categorical one has a value for each level.

    Parameters
    ----------
    n_basis : int, optional
        The most degrees of freedom that a function may use; 1 is a line. By default it is 0.75√n
        up to 16 or, for orthonormal functions, BIC's choice. Raise it if a function has finer
        detail than the fit shows.
    interactions : bool or list of pairs, default=False
        The pairs of columns, by name or position, that may interact. True allows all pairs, which
        suits only a few columns. An interaction holds only what its two main effects cannot, and
        may be selected without them.
    categorical : list of names or positions, optional
        Use it for columns whose numbers are labels and not amounts. A DataFrame's categorical and
        text columns need not be listed.
    orthonormal : bool, optional
        True makes each function one orthonormal group, which uses all its degrees of freedom and
        has no penalty on roughness. Choose it to match a published analysis; otherwise it seldom
        needs changing. By default it is True only if `lambda1` is given.
    {family} {quantile} {ties} {dispersion} {lambda0} {lambda1} {theta} {a} {b}
    {standardize} {scale_y}
    fit_intercept : bool, default=True
        Fit an intercept, with a flat prior. Every function is centred, so turn it off only if the
        offset gives the mean of the linear predictor.
    {unpenalized}
    {random_effects} {autoregressive} {missing} {relative_weights}
    {tune} {cv} {max_iter} {tol} {random_state} {n_jobs}

    Attributes
    ----------
    support_ : ndarray of bool, of shape (n_features,)
        True for the columns that are in a selected function or interaction.
    interactions_ : list of pairs
        The names of the selected interactions.
    n_basis_ : int
        The size of each function's spline basis.
    coef_ : ndarray
        The coefficients of the basis. `predict_terms` gives the functions themselves.
    {intercept_} {dispersion_} {sigma_} {theta_} {lambda0_} {lambda1_}
    {df_} {row_weights_} {likelihood_power_} {classes_} {cutpoints_}
    {unique_times_} {cumulative_baseline_hazard_} {strata_}
    {log_posterior_} {path_} {tuning_}
    {random_sd_} {random_correlation_} {random_effect_} {ar_coef_} {inestimable_}
    {n_iter_} {converged_} {n_features_in_} {feature_names_in_}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(-2, 2, (100, 5))
    >>> fit = sslzoo.SSLAdditive().fit(X, 2 * X[:, 3] ** 2 + rng.standard_normal(100))
    >>> np.flatnonzero(fit.support_)
    array([3])
    """

    family: str = "gaussian"
    quantile: float = 0.5
    ties: str = "efron"
    dispersion: float | str | None = None
    scale_y: bool = True
    fit_intercept: bool = True
    n_basis: int | None = None
    interactions: PairsLike = False
    categorical: ColumnsLike = None
    orthonormal: bool | None = None

    _copies = 5
    _record = FitRecord(
        "additive",
        dependent_state_record(
            ADDITIVE_BASIS, families.GROUP_RESPONSE, GROUP_SELECTION, FURTHER_PARAMETERS
        ),
        RESULTS,
        version=6,
        optional_row_results=("row_weights_",),
        added_options={"orthonormal": True},
    )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = needs_nonnegative_y(self.family)
        return tags

    @all_or_nothing
    @documented(FIT)
    def fit(
        self,
        X: TableLike,
        y: TableLike,
        sample_weight: VectorLike | None = None,
        *,
        offset: VectorLike | None = None,
        trials: VectorLike | None = None,
        strata: VectorLike | None = None,
    ) -> Self:
        """Find the posterior mode, and return the estimator.

        Parameters
        ----------
        {X}
        y : array of shape (n_samples,), or table
            The response. For a binomial family it counts the successes, and for "cox" it holds the
            times and events, as in `SSLCox.fit`.
        {sample_weight} {offset} {trials} {strata}
        """
        training, y = self._read_training(X, y, sample_weight, "codes", self.categorical)
        schema, _, weights = training
        given = FamilyOptions(self.family, self.dispersion, self.scale_y, self.quantile)
        by_row = families.ByRow(y, offset, trials, strata)
        outcome = families.read_outcome(given, self.ties, self.fit_intercept, training, by_row)
        pairs = read_pairs(self.interactions, schema, int(np.count_nonzero(weights)))
        shaper = read_shaper(self.orthonormal, self.lambda1, additive_units)

        def parts_of(size: int) -> Parts[AdditiveBasis, Response, GroupSelection]:
            return Parts(
                partial(additive_basis, schema, pairs, size),
                outcome.response,
                partial(select_groups, self._prior(), self.standardize, shaper),
            )

        rows = self._rows(training, outcome.observed, self.fit_intercept)
        largest = max(distinct(column).size for column in rows.table.values[weights > 0].T) - 1
        usual = [_ample_size(largest, weights.sum())] if shaper and self.standardize else _SIZES
        sizes = sizing.sizes_to_try(self.n_basis, usual, largest, weights)
        fit = partial(sizing.fit_splines, rows, parts_of, sizes)
        with waiting("fitting"):
            families.fit_family(self, rows, outcome, fit)
        if not self.fit_intercept:
            self._warn_of_a_missed_mean()

        self.n_basis_ = self._state.basis.size
        self.support_ = self._state.basis.used_columns(self._state.selected)
        selected_pairs = itertools.compress(pairs, self._state.selected[schema.width :])
        self.interactions_ = [
            (schema.encoded_names[r], schema.encoded_names[s]) for r, s in selected_pairs
        ]
        return self

    def _warn_of_a_missed_mean(self) -> None:
        state = self._state
        error = state.response_at(state.top).errors(state.top)
        weights = state.design.weights
        if (weights @ error) ** 2 > 9 * (weights @ error**2):
            warnings.warn(
                "Every function is centred, so with fit_intercept=False nothing can fit the mean "
                f"of y, and the fit misses it by {np.average(error, weights=weights):.3g}. Set "
                "fit_intercept=True, or give the mean as an offset.",
                stacklevel=users_level(),
            )

    def _posterior(self, lambda0: float | None = None) -> Posterior:
        return RegressionPosterior(
            self._state, lambda0, "additive", self._state.response.family.name
        )

    predict = families.predict
    sample_predictive = families.sample_predictive
    score = families.score
    predict_proba = predict_proba
    predict_survival_function = families.predict_survival_function
    survival_bands = families.survival_bands
    plot_survival = families.plot_survival
    summary = sizing.summary

    @documented(METHODS)
    def predict_terms(self, X: TableLike, posterior: ResultLike | None = None) -> DataFrame:
        """The value of each function at each row.

        Parameters
        ----------
        {X} {posterior}

        Returns
        -------
        pandas.DataFrame
            A column for each column of X, then one for each pair. With the intercept, and any
            offset and random effects, a row sums to its linear predictor.
        """
        from sslzoo.report.frames import ResultFrame, index_of

        table = self._read_new(X)
        basis = self._state.basis
        names = basis.term_names()
        beta = self._coefficients(posterior).averaged().beta

        def terms_at(rows: slice) -> Floats:
            parts = self._state.features(table.values[rows]) * beta
            values = np.zeros((len(names), len(parts)))
            np.add.at(values, basis.terms(), parts.T)
            return values.T

        values = by_blocks(terms_at, len(table.values), beta.size)
        return ResultFrame(values, table.pandas_index, index_of(names))

    @documented(DRAWS)
    def term_bands(self, posterior: ResultLike, X: TableLike, *, alpha: float = 0.05) -> Bunch:
        """The posterior mean and pointwise band of each column's function, at the rows of X.

        Parameters
        ----------
        {posterior} {X} {alpha}

        Returns
        -------
        sklearn.utils.Bunch
            ``mean``, ``lower`` and ``upper``, each of shape (n_samples, n_features).
        """
        values = self._read_new(X).values
        if self._state.gaps is not None:
            values = self._state.gaps.gaps(values).typical()
        level = options.positive(alpha, "alpha", below=1)
        beta = self._draws_of(posterior)["beta"].values
        bands = [self._band(j, x, beta, level) for j, x in enumerate(values.T)]
        return Bunch(**{key: np.column_stack([one[key] for one in bands]) for key in bands[0]})

    def _band(self, j: int, x: Floats, beta: Floats, alpha: float | None) -> Bunch:
        function = self._state.basis.function
        return band(lambda rows: function(j, x[rows], beta), x.size, beta[..., 0].size, alpha)

    @documented(METHODS)
    def plot_terms(
        self,
        posterior: ResultLike | None = None,
        ax: Panels | None = None,
        *,
        columns: ColumnsLike = None,
    ) -> Panels:
        """Plot each selected function with the data, and with its 95% band if given a posterior.

        The data are partial residuals for a response with no link, and otherwise a rug. A robust
        family leaves out the wild ones. A selected interaction is drawn as a surface, at the mode.

        Parameters
        ----------
        {posterior}
        ax : matplotlib.axes.Axes or array of them, optional
            One for each function, to draw in a figure of your own. By default a new one is made.
        columns : list of names or positions, optional
            The functions to show, if not the selected ones.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
            Or `ax`, if it was given.
        """
        from sslzoo.report.curve_plots import panels, plot_function

        check_is_fitted(self)
        state = self._state
        basis, schema = state.basis, state.schema
        shown = np.flatnonzero(state.selected).tolist()
        if columns is not None:
            shown = schema.find(columns, "columns")
        draws = self._coefficients(posterior)
        average = draws.averaged()
        fitted = state.predictor(basis.training, average)
        fitted += average.effects.training_part() if average.effects else 0.0
        axes = panels(len(shown), ax)
        for panel, g in zip(axes, shown, strict=False):
            if g >= schema.width:
                self._plot_pair(panel, g)
                continue
            x = basis.training[:, g]
            residuals = None
            if isinstance(state.response, ScaledResponse):
                rows = state.response.observed
                errors = rows.y - rows.offset - fitted
                if not state.response.family.quadratic:  # wild rows would flatten the curve
                    errors[np.abs(errors) > 6 * np.quantile(np.abs(errors), 0.75)] = np.nan
                residuals = errors + basis.function(g, x, average.beta)
            if state.gaps and state.has_gaps:  # only what was measured is shown
                seen = ~np.isnan(state.gaps.values[:, g])
                x, residuals = x[seen], None if residuals is None else residuals[seen]
            grid = self._grid(g, 200)
            curve = self._band(g, grid, draws.beta, None if posterior is None else 0.05)
            plot_function(
                panel,
                schema.encoded_names[g],
                grid,
                curve,
                x,
                residuals,
                schema.coded_levels.get(g),
            )
        return axes if ax is None else ax

    def _plot_pair(self, ax: Axes, g: int) -> None:
        from sslzoo.report.curve_plots import plot_surface

        basis, schema = self._state.basis, self._state.schema
        r, s, _ = basis.splines.pairs[g - schema.width]
        sides = [
            (schema.encoded_names[j], self._grid(j, 40), schema.coded_levels.get(j)) for j in (r, s)
        ]
        points = list(itertools.product(sides[0][1], sides[1][1]))
        mesh = np.repeat(basis.training[:1], len(points), axis=0)
        mesh[:, [r, s]] = points
        inside = basis.terms() == g
        surface = basis.features(mesh)[:, inside] @ self.coef_[inside]
        plot_surface(ax, sides, surface, basis.training[:, [r, s]])

    def _path(self) -> Path:
        path = super()._path()
        terms, firsts = np.unique(self._state.selection.units, return_index=True)
        names = self._state.basis.term_names()
        sizes = np.add.reduceat(path.estimates, firsts, axis=1) if terms.size else path.estimates
        return path._replace(estimates=sizes, names=[names[j] for j in terms])

    def _grid(self, j: int, size: int) -> Floats:
        basis = self._state.basis
        knots, categorical = basis.splines.margins[j]
        discrete = categorical or distinct(basis.training[:, j]).size <= 2
        return knots if discrete else np.linspace(knots[0], knots[-1], size)
