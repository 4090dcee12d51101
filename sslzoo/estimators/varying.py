"""The varying-coefficient model for longitudinal data."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, ClassVar, Self, cast

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.model_selection import GroupKFold, check_cv
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.core.chains import Draws
from sslzoo.estimators.grouped import SplineRegression
from sslzoo.estimators.outcomes.grouped import Serial
from sslzoo.inputs.design import Design, standardize_rows
from sslzoo.inputs.responses import factorize
from sslzoo.inputs.tables import (
    Table,
    aligned_vector,
    check_indexes,
    read_optional,
    read_vector,
    require_y,
)
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.options import listing
from sslzoo.regression.splines import knots_for, natural_spline
from sslzoo.report.curves import band


def _with_time(table: Table, time: Any) -> Table:
    """The table with the times as a last column."""
    if time is None:
        raise ValueError("time is needed: give the time of each row as time=.")
    return table._replace(
        values=np.column_stack([table.values, read_optional(time, "time", table, 0)])
    )


@dataclass(kw_only=True, repr=False, eq=False)
class SSLVaryingCoefficient(RegressorMixin, SplineRegression):
    """Regression whose coefficients are smooth curves in time, most of them zero::

        y_i = β_0(t_i) + Σ_k x_ik β_k(t_i) + e_i
        corr(e_i, e_j) = ρ exp(−|t_i − t_j| / ℓ) for two visits of one subject

    Each curve is a natural cubic spline. β_0 is unpenalised, and each other curve is one group
    under the prior of `SSLGroup`.

    Parameters
    ----------
    n_basis : int, optional
        The degrees of freedom of each curve; 1 is a constant and 2 a line. By default it is
        BIC's choice or, if that is curved, one size more.
    sigma : float, optional
        A known standard deviation of the errors.
    **options
        Those of `SSLGroup`, except `groups`, `family`, `dispersion` and `fit_intercept`. An
        integer `cv` keeps each subject's rows together; a splitter is given them as its groups.

    Attributes
    ----------
    support_ : ndarray of bool
        The curves that are not zero, in the order of `encoded_names_`.
    sigma_, correlation_, correlation_range_ : float
        The errors' standard deviation, ρ, and ℓ in the units of time. Both are 0 if no subject has
        two rows.
    n_basis_ : int
        The degrees of freedom used.
    coef_ : ndarray
        The coefficients of the basis. `coef_at` and `intercept_at` give the curves themselves.

    Notes
    -----
    The other attributes are those of `SSLRegressor`.
    """

    sigma: float | None = None
    scale_y: bool = True

    _model_name: ClassVar[str] = "varying"
    _axes: ClassVar[tuple[str, str]] = ("basis", "feature")
    _sizes: ClassVar[tuple[int, ...]] = (1, 2, 3, 4, 6, 8, 11, 15, 20)
    _undersmooth_from: ClassVar[float] = 3

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, time: Any = None, subject: Any = None
    ) -> Self:
        """Find the posterior mode. Rows may come in any order, at any times.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            The predictors, with a row for each visit.
        y : array of shape (n_samples,)
            The response.
        sample_weight : array of shape (n_samples,), optional
            How many times each subject counts, so equal within a subject; or 0 to drop a row.
        time : array of shape (n_samples,)
            The time of each visit.
        subject : array of shape (n_samples,), optional
            Labels of any kind. Without them the rows are independent.
        """
        table, weights = self._begin_fit(X, sample_weight)
        values = read_vector(require_y(y), "y", table)
        timed, kept = _with_time(table, time), weights > 0
        codes, labels = np.arange(values.size), np.zeros(0)
        if subject is not None:
            codes, labels = factorize(aligned_vector(subject, "subject", table), "subject")
        largest = np.zeros(values.size)
        np.maximum.at(largest, codes, weights)
        if (uneven := kept & (weights != largest[codes])).any():
            raise ValueError(
                f"sample_weight varies within subject {listing(labels[np.unique(codes[uneven])])}."
            )
        self._subjects = {label: code for code, label in enumerate(labels)}
        self._first_new = values.size
        response = {
            "y": values,
            "offset": np.zeros(values.size),
            "time": timed.values[:, -1].copy(),
        }
        self._fit(timed, response | {"subject": codes}, weights)
        return self

    def _largest_size(self, table: Table) -> int:
        return np.unique(table.values[:, -1]).size

    def _expand(
        self, table: Table, weights: Floats, free: list[int]
    ) -> tuple[Table, Ints, list[int]]:
        size, distinct = self.n_basis_, self._largest_size(table)
        if distinct < max(size, 2):
            raise ValueError(
                f"time has {distinct} distinct value(s) in {weights.size} sample(s), too few for "
                f"curves with n_basis={size}: at least {max(size, 2)} are needed."
            )
        self._knots = knots_for(table.values[:, -1], size)
        # Centring moves a column's mean into the intercept curve, so shifts change nothing.
        self._center, spread = standardize_rows(table.values[:, :-1].T.copy(), weights, True, False)
        self._varies = spread > 0
        term = np.append(-1, self._schema.source).repeat(size)[1:]
        names = [f"{name}[{k}]" for name in ["(intercept)", *self._names] for k in range(size)]
        basis = Table(self._features(table.values), list(names[1:]), None)
        return basis, term, np.flatnonzero(np.isin(term, [-1, *self._schema.source[free]])).tolist()

    @property
    def _term_names(self) -> Sequence[Hashable]:
        return self._schema.names

    def _support(self, beta: Floats) -> Bools:
        return super()._support(beta)[self._schema.source]

    def _layout(self) -> list[Any]:
        return [self._knots, self._center]

    def _features(self, values: Floats) -> Floats:
        basis, centred = natural_spline(values[:, -1], self._knots), values[:, :-1] - self._center
        products = (centred * self._varies)[:, :, None] * basis[:, None]
        return np.hstack([basis[:, 1:], products.reshape(len(values), -1)])

    def _make_outcome(self, design: Design, response: Draws) -> Serial:
        return Serial(design, response, self.scale_y, self.sigma)

    def _splits(self, table: Table, response: Draws) -> Any:
        splitter = GroupKFold(self.cv) if isinstance(self.cv, Integral) else check_cv(self.cv)
        return splitter.split(table.values, response["y"], response["subject"])

    def _read_visits(self, X: Any, time: Any, subject: Any) -> tuple[Table, Draws]:
        table = self._read_new(X)
        timed, n = _with_time(table, time), len(table.values)
        codes = self._first_new + np.arange(n)
        if subject is not None:
            labels = np.full(n, subject) if np.isscalar(subject) else subject
            found, labels = factorize(aligned_vector(labels, "subject", table), "subject")
            self._refuse_retyped(labels)
            codes = np.array([self._subjects.get(x, codes[i]) for i, x in enumerate(labels)])[found]
        return timed, {"time": timed.values[:, -1], "subject": codes, "offset": np.zeros(n)}

    def _refuse_retyped(self, labels: Any) -> None:
        """A known subject whose label has changed type would pass for a new one."""
        known = {str(label) for label in self._subjects}
        if retyped := [x for x in labels if x not in self._subjects and str(x) in known]:
            raise ValueError(
                f"subject {listing(retyped)} has another type than in the fit, such as text for "
                "a number. Convert it."
            )

    def _forecast(self, table: Table, posterior: Any) -> tuple[Floats, Draws]:
        draws = self._coefficient_draws(posterior)
        extras = self._extras(
            self._fitted_extras if posterior is None else self._draws_of(posterior)
        )
        extras["training"] = self._predictor(self._training, *draws)
        return self._predictor(table.values, *draws), extras

    @property
    def _fitted_extras(self) -> dict[str, float]:
        return {
            name: getattr(self, f"{name}_") for name in self._outcome.extras_at(self._rungs[-1])
        }

    def predict(
        self, X: Any, posterior: Any = None, *, time: Any = None, subject: Any = None
    ) -> Floats:
        """The expected response: at the mode, or averaged over a result of `sample`.

        A `subject` that the fit knows gets the part of its training errors that persists to
        `time`. Other subjects, and all rows without `subject`, get the population's curve.
        """
        table, given = self._read_visits(X, time, subject)
        if (given["subject"] >= self._first_new).all():
            return self._expected(table, given, posterior)
        means = cast(Serial, self._outcome).forecast(*self._forecast(table, posterior), given, None)
        return means.mean(axis=(0, 1))

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, time: Any = None, subject: Any = None
    ) -> float:
        """R² of `predict`."""
        from sklearn.metrics import r2_score

        check_indexes(X, y=y, sample_weight=sample_weight)
        return float(
            r2_score(y, self.predict(X, time=time, subject=subject), sample_weight=sample_weight)
        )

    def sample_predictive(
        self,
        posterior: Any,
        X: Any,
        *,
        time: Any = None,
        subject: Any = None,
        random_state: Any = None,
    ) -> Any:
        """Draw new responses, correlated within each subject and with its training rows.

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation).
        """
        return self._predictive(posterior, *self._read_visits(X, time, subject), random_state)

    def _curves(self, times: Any, posterior: Any, alpha: float | None, wanted: Any) -> Bunch:
        """Bands with axes (time, curve). Curve −1 is the intercept at X = 0, and −2 at its mean."""
        check_is_fitted(self)
        times = np.array(times, dtype=float, ndmin=1)
        if times.ndim != 1 or not np.isfinite(times).all():
            raise ValueError("times must be a list of finite numbers.")
        beta, intercept = self._coefficient_draws(posterior)
        blocks = np.insert(beta, 0, 0.0, axis=-1).reshape(*beta.shape[:2], -1, self._knots.size)
        at_mean = blocks[..., 0, :] + intercept[..., None]
        level = {-2: at_mean, -1: at_mean - self._center @ blocks[..., 1:, :]}
        basis = natural_spline(times, self._knots).T
        bands = [
            band((level[k] if k < 0 else blocks[..., k + 1, :]) @ basis, alpha) for k in wanted
        ]
        return Bunch(
            times=times, **{key: np.column_stack([b[key] for b in bands]) for key in bands[0]}
        )

    def coef_at(self, times: Any, posterior: Any = None) -> Floats:
        """The curves, of shape (n_times, n_features): at the mode, or their posterior mean."""
        check_is_fitted(self)
        return self._curves(times, posterior, None, range(self._width)).mean

    def intercept_at(self, times: Any, posterior: Any = None) -> Floats:
        """The intercept curve, of shape (n_times,): at the mode, or its posterior mean."""
        return self._curves(times, posterior, None, [-1]).mean[:, 0]

    def coef_bands(self, posterior: Any, times: Any, *, alpha: float = 0.05) -> Bunch:
        """The curves' posterior means and pointwise bands, which are quantiles of the curves.

        Returns
        -------
        sklearn.utils.Bunch
            ``times``, and ``mean``, ``lower`` and ``upper`` of shape (n_times, n_features).
        """
        group, level = self._draws_of(posterior), options.positive(alpha, "alpha", below=1)
        return self._curves(times, group, level, range(self._width))

    def plot_curves(self, posterior: Any = None, ax: Any = None, *, columns: Any = None) -> Any:
        """Plot the mean response and each selected curve, with 95% bands if given a posterior.

        Parameters
        ----------
        posterior : result of `sample`, optional
            The draws. The lines are then their means.
        ax : matplotlib.axes.Axes or array of them, optional
            One for each curve, the mean response first; by default a new figure.
        columns : list of names or positions, optional
            The curves to show instead of the selected ones.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
            Or `ax`, if it was given.
        """
        from sslzoo.report.curve_plots import panels, plot_curve

        check_is_fitted(self)
        chosen = self.support_ if columns is None else columns
        shown = [-2, *self._schema.find(chosen, "columns")]
        seen, axes = self._training[:, -1], panels(len(shown), ax)
        times = np.linspace(seen.min(), seen.max(), 200)
        for panel, k in zip(axes, shown, strict=False):
            curve = self._curves(times, posterior, None if posterior is None else 0.05, [k])
            label = "y at the means of X" if k < 0 else f"coefficient of {self._names[k]}"
            plot_curve(panel, label, curve, seen, k >= 0)
        return axes if ax is None else ax
