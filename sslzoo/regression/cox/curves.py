"""Baseline hazards and survival curves. A baseline is that of a row at the means of X."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch

from sslzoo.numerics.compiled import Floats
from sslzoo.regression.bases import Basis
from sslzoo.regression.cox.response import Survival
from sslzoo.regression.responses import Forecast
from sslzoo.regression.rows import Observed
from sslzoo.regression.selection import ColumnSelection
from sslzoo.regression.state import Coefficients, RegressionState

CoxState = RegressionState[Basis, Survival, ColumnSelection]

# Curves are computed for blocks of rows that make about this many numbers.
_BLOCK_CELLS = 20_000_000


def centred_predictor(state: CoxState, values: Floats, beta: Floats) -> Floats:
    """The linear predictor of some rows of X, measured from the means of the columns."""
    return state.predictor(values, Coefficients(beta, -beta @ state.design.center))


def _training_predictor(state: CoxState, beta: Floats) -> Floats:
    design = state.design
    scaled = beta * design.scale
    return design.predictor(scaled[..., design.penalized], scaled[..., design.unpenalized])


def survival_forecast(state: CoxState, values: Floats, beta: Floats) -> Forecast:
    """What each draw of β says of some rows, and of the training rows that give the baseline."""
    return Forecast(centred_predictor(state, values, beta), {}, _training_predictor(state, beta))


def cumulative_baseline(state: CoxState, beta: Floats, times: Floats) -> Floats:
    """With axes (stratum, time). It is NaN in a stratum with no row of positive weight."""
    response = state.response
    seen = np.unique(response.observed.stratum)
    at_means = Forecast(np.zeros(seen.size), {}, _training_predictor(state, beta))
    given = Observed(np.zeros(seen.size), stratum=seen)
    out = np.full((1 if response.strata is None else response.strata.size, times.size), np.nan)
    out[seen] = response.cumulative_hazard(at_means, given, times, None)[0]
    return out


def posterior_curves(
    response: Survival, forecast: Forecast, given: Observed, times: Floats, alpha: float | None
) -> Bunch:
    """The ``mean`` of the curves and, given `alpha`, their ``lower`` and ``upper`` quantiles."""
    n = forecast.eta.shape[-1]
    levels = [] if alpha is None else [0.5 * alpha, 1 - 0.5 * alpha]
    parts = []
    for rows in np.array_split(
        np.arange(n), min(n, forecast.eta.size * times.size // _BLOCK_CELLS + 1)
    ):
        # The baseline's draws are the same for all rows, whichever are passed together.
        rng = np.random.default_rng(0)
        block = forecast._replace(eta=forecast.eta[..., rows])
        curves = np.exp(-response.cumulative_hazard(block, given.take(rows), times, rng))
        parts.append([curves.mean(axis=0), *(np.quantile(curves, q, axis=0) for q in levels)])
    summaries = np.concatenate(parts, axis=1)
    return Bunch(times=times, **dict(zip(("mean", "lower", "upper"), summaries, strict=False)))


class SurvivalCurves(np.ndarray):
    """An array of survival probabilities whose rows can also be called as step functions.

    scikit-survival's metrics take the first form, and its scorers the second.
    """

    times: Floats | None = None

    @classmethod
    def of(cls, values: Floats, times: Floats) -> "SurvivalCurves":
        """The probabilities `values`, whose last axis runs over `times`."""
        curves = values.view(cls)
        curves.times = times
        return curves

    def __getitem__(self, index: Any) -> Any:
        part = self.view(np.ndarray)[index]
        rows_only = self.ndim == 2 and not isinstance(index, tuple) and np.ndim(index) < 2
        return self.of(part, self.times) if rows_only and self.times is not None else part

    def __array_wrap__(
        self, array: np.ndarray, context: object = None, return_scalar: bool = False
    ) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def __call__(self, times: Floats | float) -> Floats:
        """The probabilities at the latest stored times that are not after these."""
        if self.times is None:
            raise TypeError("Only whole rows from predict_survival_function can be called.")
        order = np.argsort(self.times)
        steps = np.insert(np.asarray(self)[..., order], 0, 1.0, axis=-1)
        return steps[..., self.times[order].searchsorted(times, "right")]
