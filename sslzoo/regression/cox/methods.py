"""The methods of a fit to survival times, and the two ends of its `fit`."""

import math
from functools import partial

import numpy as np
from sklearn.utils import Bunch

from sslzoo import options
from sslzoo.core.docstrings import DRAWS, METHODS, documented
from sslzoo.hints import (
    Axes,
    DataArray,
    LabelArray,
    ResultLike,
    Seed,
    TableLike,
    VectorLike,
)
from sslzoo.inputs.labels import codes_in, read_labels
from sslzoo.inputs.responses import read_offset, read_survival
from sslzoo.inputs.schema import Training
from sslzoo.inputs.tables import Table, read_weights, require_y
from sslzoo.memory import require_memory
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.numerics.rounding import merged, snapped
from sslzoo.regression.cox import curves
from sslzoo.regression.cox.response import Survival
from sslzoo.regression.estimator import RegressionEstimator
from sslzoo.regression.likelihoods.risk_sets import concordant_pairs, risk_sets
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.parts.rows import Observed
from sslzoo.regression.parts.selection import Selection
from sslzoo.regression.predict import expected

_MOST_STEPS = 2000  # of a curve in a plot, which has no room to show more

CoxFit = RegressionEstimator[Basis, Survival, Selection]


def _read_strata(strata: VectorLike | None, table: Table) -> tuple[Ints, LabelArray | None]:
    if strata is None:
        return np.zeros(len(table.values), dtype=np.int64), None
    return read_labels(strata, "strata", table)


def read_times(
    training: Training, y: TableLike, strata: VectorLike | None, offset: VectorLike | None
) -> tuple[Observed, LabelArray | None]:
    """The training response, and the labels of any strata."""
    table = training.table
    entry, time, event = read_survival(require_y(y), table)
    codes, labels = _read_strata(strata, table)
    if labels is not None:
        times = np.unique(time[training.weights > 0]).size
        require_memory(
            2.0 * labels.size * times,
            f"The baselines of {labels.size:,} strata at {times:,} times",
            "Round the times, or merge strata.",
        )
    shift = read_offset(offset, table, False)
    return Observed(shift, time, event=event, stratum=codes, entry=entry), labels


def set_baseline(self: CoxFit) -> None:
    """Add the results that survival curves need, after the others."""
    state = self._state
    times, labels = np.unique(state.response.observed.y), state.response.strata
    baseline = curves.cumulative_baseline(state, self._coefficients(None).averaged(), times)
    results = vars(self)
    results["unique_times_"] = times
    results["cumulative_baseline_hazard_"] = baseline[0] if labels is None else baseline
    if labels is not None:
        results["strata_"] = labels


def _times(self: CoxFit) -> Floats:
    return vars(self)["unique_times_"]


def _given(
    self: CoxFit, table: Table, strata: VectorLike | None, offset: VectorLike | None
) -> Observed:
    labels = self._state.response.strata
    codes: Ints = np.zeros(len(table.values), dtype=np.int64)
    if (strata is None) != (labels is None):
        raise ValueError("strata must be given here exactly when it was given to fit.")
    if strata is not None and labels is not None:
        codes = codes_in(strata, labels, "strata", table)
    return Observed(read_offset(offset, table, self._state.has_offset), stratum=codes)


@documented(METHODS)
def predict(
    self: CoxFit,
    X: TableLike,
    posterior: ResultLike | None = None,
    *,
    offset: VectorLike | None = None,
) -> Floats:
    """The risk score xᵀβ + offset of each row. A higher score means an earlier event.

    Parameters
    ----------
    {X} {posterior} {offset}
    """
    table = self._read_new(X)
    given = Observed(read_offset(offset, table, self._state.has_offset))
    return expected(self._state, table, given, self._coefficients(posterior))


@documented(METHODS)
def score(
    self: CoxFit,
    X: TableLike,
    y: TableLike,
    sample_weight: VectorLike | None = None,
    *,
    strata: VectorLike | None = None,
    offset: VectorLike | None = None,
) -> float:
    """Harrell's concordance: the share of comparable pairs that the mode orders correctly.

    Parameters
    ----------
    {X}
    y : table or structured array
        The times and events of these rows, in any form that `fit` takes.
    {sample_weight}
    strata : array of shape (n_samples,), optional
        Labels, within which pairs are compared. A stratified fit needs them, since its risk
        scores say nothing across strata.
    {offset}
    """
    table = self._read_new(X)
    if strata is None and self._state.response.strata is not None:
        raise ValueError("strata is needed here, since the fit had them.")
    entry, time, event = read_survival(y, table)
    sets = risk_sets(time, _read_strata(strata, table)[0], False, entry)
    # Row by row, so that equal rows get exactly equal risks and count as ties.
    used = self.coef_ != 0
    risk = (self._state.features(table.values)[:, used] * self.coef_[used]).sum(axis=1).ravel()
    risk = risk + read_offset(offset, table, self._state.has_offset)
    if (effects := self._coefficients(None).effects) is not None:
        risk += effects.part(table).ravel()
    rank = np.unique(merged(risk), return_inverse=True)[1] + 1
    concordant, usable = concordant_pairs(sets, event, read_weights(sample_weight, table), rank)
    if usable <= 0:
        raise ValueError("y has no event that another subject outlasts, so nothing is ranked.")
    return concordant / usable


def _curves(
    self: CoxFit,
    table: Table,
    given: Observed,
    times: VectorLike | None,
    posterior: ResultLike | None,
    alpha: float | None,
) -> Bunch:
    state = self._state
    at = _times(self) if times is None else np.array(times, dtype=float, ndmin=1)
    if at.ndim != 1 or not (at >= 0).all():
        raise ValueError("times must be a list of numbers, none negative or NaN.")
    at = snapped(at, _times(self))
    group = None if posterior is None else self._draws_of(posterior)
    draws = 1 if group is None else group.sizes["chain"] * group.sizes["draw"]
    strata, codes = np.unique(given.stratum, return_inverse=True)
    level = None if group is None else alpha
    require_memory(
        at.size * (codes.size * (1.0 if level is None else 3.0) + draws * (strata.size + 3.0)),
        f"Survival curves for {codes.size:,} rows at {at.size:,} times",
        "Give a shorter list as times=, or pass fewer rows.",
    )
    if group is None:
        hazards = _hazards_at_mode(self, strata, at)
    else:
        hazards = curves.drawn_hazards(state, group, strata, at)
    rows = given._replace(stratum=codes)
    return Bunch(times=at, **curves.survival_curves(state, hazards, table, rows, level))


def _hazards_at_mode(self: CoxFit, strata: Ints, times: Floats) -> curves.Hazards:
    baseline = np.atleast_2d(vars(self)["cumulative_baseline_hazard_"])[strata]
    steps = _times(self).searchsorted(times, "right")
    baseline = np.pad(baseline, ((0, 0), (1, 0)))[:, steps]
    if np.isnan(baseline).any():
        raise ValueError("A stratum has no training row of positive weight.")
    with np.errstate(divide="ignore"):
        return curves.Hazards(self._coefficients(None), np.log(baseline)[None, None])


@documented(METHODS)
def predict_survival_function(
    self: CoxFit,
    X: TableLike,
    times: VectorLike | None = None,
    *,
    posterior: ResultLike | None = None,
    strata: VectorLike | None = None,
    offset: VectorLike | None = None,
) -> Floats:
    """The probability that each row outlasts each time.

    Parameters
    ----------
    {X}
    times : array of shape (n_times,), optional
        The times of interest; by default `unique_times_`, after which the curve stays level.
    {posterior} {strata} {offset}

    Returns
    -------
    ndarray of shape (n_samples, n_times)
        As in scikit-survival, each row can also be called as a step function of time.
    """
    table = self._read_new(X)
    found = _curves(self, table, _given(self, table, strata, offset), times, posterior, None)
    return curves.SurvivalCurves.of(found["mean"], found["times"])


@documented(DRAWS)
def survival_bands(
    self: CoxFit,
    posterior: ResultLike,
    X: TableLike,
    times: VectorLike | None = None,
    *,
    alpha: float = 0.05,
    strata: VectorLike | None = None,
    offset: VectorLike | None = None,
) -> Bunch:
    """Survival curves with pointwise bands, which allow for doubt in β and in the baseline.

    Parameters
    ----------
    {posterior} {X}
    times : array of shape (n_times,), optional
        The times of interest; by default `unique_times_`.
    {alpha} {strata} {offset}

    Returns
    -------
    sklearn.utils.Bunch
        ``times``, and ``mean``, ``lower`` and ``upper`` of shape (n_samples, n_times).
    """
    group = self._draws_of(posterior)
    table = self._read_new(X)
    level = options.positive(alpha, "alpha", below=1)
    return _curves(self, table, _given(self, table, strata, offset), times, group, level)


@documented(METHODS)
def plot_survival(
    self: CoxFit,
    X: TableLike,
    posterior: ResultLike | None = None,
    ax: Axes | None = None,
    *,
    strata: VectorLike | None = None,
    offset: VectorLike | None = None,
) -> Axes:
    """Plot each row's survival curve, with a 95% band if given a posterior; return the axes.

    Parameters
    ----------
    {X} {posterior} {ax} {strata} {offset}
    """
    from sslzoo.report.plots import plot_survival

    table = self._read_new(X)
    steps = _times(self)
    times = np.append(0.0, steps[:: -math.ceil(steps.size / _MOST_STEPS)][::-1])
    found = _curves(self, table, _given(self, table, strata, offset), times, posterior, 0.05)
    index = range(len(table.values)) if table.pandas_index is None else table.pandas_index
    return plot_survival(times, found, list(index), ax)


@documented(DRAWS)
def sample_predictive(
    self: CoxFit,
    posterior: ResultLike,
    X: TableLike,
    *,
    strata: VectorLike | None = None,
    offset: VectorLike | None = None,
    random_state: Seed = None,
) -> DataArray:
    """Draw an event time for each row of X under each posterior draw.

    The baseline is known only up to the last observed event. A time beyond it is infinite.

    Parameters
    ----------
    {posterior} {X} {strata} {offset} {random_state}

    Returns
    -------
    xarray.DataArray
        With dimensions (chain, draw, observation).
    """
    table = self._read_new(X)
    given = _given(self, table, strata, offset)
    forecast = partial(curves.survival_forecast, self._state, table.values)
    rows = self._state.kept.size
    return self._new_responses(posterior, forecast, table, given, random_state, rows)
