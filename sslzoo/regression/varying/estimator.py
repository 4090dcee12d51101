"""The varying-coefficient model for longitudinal data."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.core.docstrings import DRAWS, FIT, GROUP_OPTIONS, METHODS, documented
from sslzoo.core.estimator import all_or_nothing
from sslzoo.core.sampling.posterior import Posterior
from sslzoo.core.search.tuning import Folds
from sslzoo.hints import (
    ColumnsLike,
    DataArray,
    Names,
    Panels,
    ResultLike,
    Seed,
    TableLike,
    VectorLike,
)
from sslzoo.inputs.clusters import cluster_codes
from sslzoo.inputs.labels import factorize
from sslzoo.inputs.tables import (
    Table,
    aligned_vector,
    check_indexes,
    read_optional,
    read_vector,
    require_y,
)
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.numerics.rounding import merged
from sslzoo.options import listing
from sslzoo.progress import waiting
from sslzoo.regression.estimator import RESULTS, RegressionEstimator
from sslzoo.regression.fit import Parts
from sslzoo.regression.group import sizing
from sslzoo.regression.group.selection import GROUP_SELECTION, GroupSelection, select_groups
from sslzoo.regression.group.units import read_shaper
from sslzoo.regression.parts.responses import Forecast
from sslzoo.regression.parts.rows import Observed
from sslzoo.regression.posterior import RegressionPosterior
from sslzoo.regression.predict import draw_blocks, expected, parameter_draws
from sslzoo.regression.state import state_record
from sslzoo.regression.varying.basis import (
    AT_MEANS,
    CURVE_BASIS,
    INTERCEPT,
    CurveBasis,
    curve_basis,
)
from sslzoo.regression.varying.response import SERIAL, SERIAL_MODE, SerialGaussian, serial_response
from sslzoo.regression.varying.units import curve_units
from sslzoo.report.curves import band
from sslzoo.storage.fits import FitRecord

_SIZES = (1, 2, 3, 4, 6, 8, 11, 15, 20)


def _with_time(table: Table, time: VectorLike | None) -> Table:
    """The table with the times as a last column."""
    if time is None:
        raise ValueError("time is needed: give the time of each row as time=.")
    return table._replace(
        values=np.column_stack([table.values, read_optional(time, "time", table, 0)])
    )


def _read_subjects(subject: VectorLike | None, table: Table, weights: Floats) -> tuple[Ints, Names]:
    """A code for each training row, and the labels. Without any, each row is its own subject."""
    if subject is None:
        return np.arange(weights.size), []
    codes, labels = factorize(aligned_vector(subject, "subject", table), "subject")
    largest = np.zeros(labels.size)
    np.maximum.at(largest, codes, weights)
    if (uneven := (weights > 0) & (weights < (1 - 1e-9) * largest[codes])).any():
        names = listing(labels[np.unique(codes[uneven])])
        raise ValueError(f"sample_weight varies within subject {names}.")
    return codes, list(labels)


def _subject_codes(response: SerialGaussian, subject: VectorLike | None, table: Table) -> Ints:
    """The codes of new rows' subjects, known or not."""
    if subject is None:
        return response.first_new + np.arange(len(table.values))
    given = np.full(len(table.values), subject) if np.isscalar(subject) else subject
    labels, known = aligned_vector(given, "subject", table), np.fromiter(response.subjects, object)
    return cluster_codes(labels, known, "subject", response.first_new)


@documented(GROUP_OPTIONS)
@dataclass(kw_only=True, repr=False, eq=False)
class SSLVaryingCoefficient(
    RegressorMixin, RegressionEstimator[CurveBasis, SerialGaussian, GroupSelection]
):
    """Regression for repeated visits, whose coefficients are curves in time, most of them zero.

    {prior}

    Here an effect is a whole curve::

        y_i = β_0(t_i) + Σ_k x_ik β_k(t_i) + e_i
        corr(e_i, e_j) = ρ exp(−|t_i − t_j| / ℓ) for two visits of one subject

    Each curve is a natural cubic spline. β_0 is unpenalised, and each other curve is one group
    under the prior of `SSLGroup`.

    Parameters
    ----------
    n_basis : int, optional
        The degrees of freedom of each curve; 1 is a constant and 2 a line. By default it is
        BIC's choice or, if that is curved, one size more. Raise it if the effects change faster
        than the fit shows.
    random_slopes : bool, optional
        Give each subject a slope in time of its own, and let the rest of the noise grow or shrink
        in time. By default that is done if the residuals plainly call for it. Give True if you know
        that subjects drift apart, or False to rule it out.
    orthonormal : bool, optional
        True makes each curve's group of basis functions orthonormal, so that a curve may be large
        at times when its column hardly varies. False expects a curve to be as large at one time as
        at another. By default it is True only if `lambda1` is given, and it seldom needs changing.
    {lambda0} {lambda1} {theta} {a} {b} {sigma}
    {standardize} {scale_y} {unpenalized} {missing} {relative_weights} {tune}
    cv : int, splitter or iterable, default=5
        For ``tune="cv"``: the number of folds, a scikit-learn splitter, or pairs of training and
        test rows. A number keeps each subject's rows together, and seldom needs changing. A
        splitter is given the subjects as its groups.
    {max_iter} {tol} {random_state} {n_jobs}

    Attributes
    ----------
    support_ : ndarray of bool
        True for the curves that are not zero, in the order of `encoded_names_`.
    n_basis_ : int
        The degrees of freedom of each curve.
    coef_ : ndarray
        The coefficients of the spline basis. `coef_at` gives the curves themselves.
    intercept_ : float
        The constant that goes with that basis. `intercept_at` gives the curve β_0.
    sigma_ : float
        The errors' standard deviation. With random slopes it is that of the other noise, midway
        between the first time and the last.
    correlation_ : float
        ρ, the correlation of a subject's errors at two very close times; 0 if none has two rows.
    correlation_range_ : float
        ℓ, the time over which that correlation falls by a factor of e; 0 if none has two rows.
    slope_sd_ : float
        Only with random slopes: their standard deviation.
    slope_pivot_ : float
        Only with random slopes: the time at which the subjects' lines cross.
    noise_trend_ : float
        Only with random slopes: the rise in the log of the other noise for a unit of time.
    {inestimable_}
    {theta_} {lambda0_} {lambda1_} {log_posterior_} {path_} {tuning_} {n_iter_} {converged_}
    {n_features_in_} {feature_names_in_}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> rng = np.random.default_rng(0)
    >>> X, subject, time = rng.standard_normal((150, 4)), np.arange(150) // 5, np.arange(150) % 5
    >>> y = (1 + time) * X[:, 2] + 0.5 * rng.standard_normal(150)
    >>> fit = sslzoo.SSLVaryingCoefficient(n_basis=2).fit(X, y, time=time, subject=subject)
    >>> fit.coef_at([0, 4]).round().astype(int).tolist()
    [[0, 0, 1, 0], [0, 0, 5, 0]]
    """

    n_basis: int | None = None
    sigma: float | None = None
    random_slopes: bool | None = None
    scale_y: bool = True
    orthonormal: bool | None = None
    random_effects: ClassVar[None] = None  # type: ignore[misc]
    autoregressive: ClassVar[int] = 0  # type: ignore[misc]

    _record = FitRecord(
        "varying",
        state_record(CURVE_BASIS, SERIAL, GROUP_SELECTION, SERIAL_MODE),
        RESULTS,
        version=4,
        added_options={"orthonormal": True, "random_slopes": False},
    )

    @all_or_nothing
    @documented(FIT)
    def fit(
        self,
        X: TableLike,
        y: VectorLike,
        sample_weight: VectorLike | None = None,
        *,
        time: VectorLike | None = None,
        subject: VectorLike | None = None,
    ) -> Self:
        """Find the posterior mode, and return the estimator.

        There is a row for each visit. Rows may come in any order, at any times.

        Parameters
        ----------
        {X}
        y : array of shape (n_samples,)
            The response.
        sample_weight : array of shape (n_samples,), optional
            How many times each subject counts, so equal within a subject; or 0 to leave a row out.
        time : array of shape (n_samples,)
            The time of each visit. It is required.
        subject : array of shape (n_samples,), optional
            Whose visit each row is, as labels of any kind. Leave it out only if the rows are
            independent.
        """
        training, y = self._read_training(X, y, sample_weight)
        schema, table, weights = training
        values = read_vector(require_y(y), "y", table)
        timed = _with_time(table, time)
        timed.values[:, -1] = merged(timed.values[:, -1])
        codes, subjects = _read_subjects(subject, table, weights)
        observed = Observed(np.zeros(values.size), values, time=timed.values[:, -1], subject=codes)
        shaper = read_shaper(self.orthonormal, self.lambda1, curve_units)

        def parts_of(
            slopes: tuple[float, ...] | None, size: int
        ) -> Parts[CurveBasis, SerialGaussian, GroupSelection]:
            return Parts(
                partial(curve_basis, schema, size),
                partial(serial_response, self.scale_y, self.sigma, subjects, values.size, slopes),
                partial(select_groups, self._prior(), self.standardize, shaper),
            )

        distinct_times = np.unique(observed.time[weights > 0]).size
        sizes = sizing.sizes_to_try(self.n_basis, _SIZES, distinct_times, weights)
        rows = self._rows(training._replace(table=timed), observed, fit_intercept=True)
        search = self._search(Folds(self.cv, values, groups=codes), rows)
        wanted = self.random_slopes is not None and options.flag(
            self.random_slopes, "random_slopes"
        )
        fit = partial(sizing.fit_splines, rows, sizes=sizes, search=search, undersmooth_from=3)
        with waiting("fitting"):
            answer = fit(partial(parts_of, None))
            response, top = answer.state.response, answer.state.top
            if wanted or (self.random_slopes is None and response.needs_slopes(top)):
                answer = fit(partial(parts_of, response.slopes_for(top)[0]))
        self._set_results(answer, rows)
        self.n_basis_ = self._state.basis.size
        self.support_ = self._state.selected[schema.source]
        return self

    def _posterior(self, lambda0: float | None = None) -> Posterior:
        return RegressionPosterior(self._state, lambda0, "varying", type(self).__name__)

    summary = sizing.summary

    def _read_visits(
        self, X: TableLike, time: VectorLike | None, subject: VectorLike | None
    ) -> tuple[Table, Observed]:
        table = self._read_new(X)
        timed = _with_time(table, time)
        codes = _subject_codes(self._state.response, subject, table)
        return timed, Observed(np.zeros(codes.size), time=timed.values[:, -1], subject=codes)

    def _forecast(self, values: Floats, posterior: ResultLike | None) -> Forecast:
        state = self._state
        draws = self._coefficients(posterior)
        at_mode = {name: vars(self)[f"{name}_"] for name in state.response.parameters_at(state.top)}
        parameters = parameter_draws(
            state, at_mode if posterior is None else self._draws_of(posterior)
        )
        return Forecast(
            state.predictor(values, draws), parameters, state.predictor(state.basis.training, draws)
        )

    @documented(METHODS)
    def predict(
        self,
        X: TableLike,
        posterior: ResultLike | None = None,
        *,
        time: VectorLike | None = None,
        subject: VectorLike | None = None,
    ) -> Floats:
        """The expected response of each row.

        A subject that the fit knows gets the part of its training errors that persists to `time`.
        New subjects get the population's curve.

        Parameters
        ----------
        {X} {posterior} {time} {subject}
        """
        table, given = self._read_visits(X, time, subject)
        values, response = table.values, self._state.response
        if (given.subject >= response.first_new).all():
            return expected(self._state, table, given, self._coefficients(posterior))
        if posterior is None:
            return response.draw(self._forecast(values, None), given, None)[0, 0]
        group = self._draws_of(posterior)
        total = np.zeros(len(values))
        for part in draw_blocks(group, len(values) + self._state.kept.size):
            total += response.draw(self._forecast(values, part), given, None).sum(axis=(0, 1))
        return total / (group.sizes["chain"] * group.sizes["draw"])

    @documented(METHODS)
    def score(
        self,
        X: TableLike,
        y: VectorLike,
        sample_weight: VectorLike | None = None,
        *,
        time: VectorLike | None = None,
        subject: VectorLike | None = None,
    ) -> float:
        """R² of the mode's predictions.

        Parameters
        ----------
        {X} {y} {sample_weight} {time} {subject}
        """
        check_indexes(X, y=y, sample_weight=sample_weight)
        predicted = self.predict(X, time=time, subject=subject)
        return float(r2_score(y, predicted, sample_weight=sample_weight))

    @documented(DRAWS)
    def sample_predictive(
        self,
        posterior: ResultLike,
        X: TableLike,
        *,
        time: VectorLike | None = None,
        subject: VectorLike | None = None,
        random_state: Seed = None,
    ) -> DataArray:
        """Draw new responses, correlated within each subject and with its training rows.

        Parameters
        ----------
        {posterior} {X} {time} {subject} {random_state}

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation).
        """
        table, given = self._read_visits(X, time, subject)
        ahead, rows = partial(self._forecast, table.values), self._state.kept.size
        return self._new_responses(posterior, ahead, table, given, random_state, rows)

    def _bands(
        self,
        times: VectorLike,
        posterior: ResultLike | None,
        alpha: float | None,
        wanted: Iterable[int] | None = None,
    ) -> Bunch:
        """With the axes (time, curve): by default those of all the columns."""
        check_is_fitted(self)
        basis = self._state.basis
        at = np.array(times, dtype=float, ndmin=1)
        if at.ndim != 1 or not np.isfinite(at).all():
            raise ValueError("times must be a list of finite numbers.")
        draws = self._coefficients(posterior)
        columns = list(wanted or range(basis.schema.width))

        def curves(block: slice) -> Floats:
            return np.stack(list(basis.curves(draws, at[block], columns)), axis=-1)

        return Bunch(times=at, **band(curves, at.size, draws.intercept.size * len(columns), alpha))

    @documented(METHODS)
    def coef_at(self, times: VectorLike, posterior: ResultLike | None = None) -> Floats:
        """Each column's coefficient at each time, as an array of shape (n_times, n_features).

        Parameters
        ----------
        times : array of shape (n_times,)
            The times of interest.
        {posterior}
        """
        return self._bands(times, posterior, None).mean

    @documented(METHODS)
    def intercept_at(self, times: VectorLike, posterior: ResultLike | None = None) -> Floats:
        """The intercept β_0 at each time, as an array of shape (n_times,).

        Parameters
        ----------
        times : array of shape (n_times,)
            The times of interest.
        {posterior}
        """
        return self._bands(times, posterior, None, [INTERCEPT]).mean[:, 0]

    @documented(DRAWS)
    def coef_bands(self, posterior: ResultLike, times: VectorLike, *, alpha: float = 0.05) -> Bunch:
        """The curves' posterior means and pointwise bands, which are quantiles of the curves.

        Parameters
        ----------
        {posterior}
        times : array of shape (n_times,)
            The times of interest.
        {alpha}

        Returns
        -------
        sklearn.utils.Bunch
            ``times``, and ``mean``, ``lower`` and ``upper`` of shape (n_times, n_features).
        """
        group = self._draws_of(posterior)
        return self._bands(times, group, options.positive(alpha, "alpha", below=1))

    @documented(METHODS)
    def plot_curves(
        self,
        posterior: ResultLike | None = None,
        ax: Panels | None = None,
        *,
        columns: ColumnsLike = None,
    ) -> Panels:
        """Plot the mean response and each selected curve, with 95% bands if given a posterior.

        Parameters
        ----------
        {posterior}
        ax : matplotlib.axes.Axes or array of them, optional
            One for each curve, the mean response first, to draw in a figure of your own. By default
            a new one is made.
        columns : list of names or positions, optional
            The curves to show, if not the selected ones.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
            Or `ax`, if it was given.
        """
        from sslzoo.report.curve_plots import panels, plot_curve

        check_is_fitted(self)
        schema = self._state.schema
        shown = [AT_MEANS, *schema.find(self.support_ if columns is None else columns, "columns")]
        seen = self._state.basis.training[:, -1]
        times = np.linspace(seen.min(), seen.max(), 200)
        axes = panels(len(shown), ax)
        for panel, k in zip(axes, shown, strict=False):
            curve = self._bands(times, posterior, None if posterior is None else 0.05, [k])
            label = "y at the means of X" if k < 0 else f"coefficient of {schema.encoded_names[k]}"
            plot_curve(panel, label, curve, seen, k >= 0)
        return axes if ax is None else ax
