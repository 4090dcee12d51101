"""Baseline hazards and survival curves. A baseline is that of a row at the means of X."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import Bunch

from sslzoo.hints import Dataset
from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.regression.cox.response import Survival
from sslzoo.regression.dependence.effects import Effects, effects_in
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.parts.responses import Forecast
from sslzoo.regression.parts.rows import Observed
from sslzoo.regression.parts.selection import Selection
from sslzoo.regression.predict import coefficient_draws, draw_blocks, draw_count
from sslzoo.regression.state import Coefficients, RegressionState
from sslzoo.report.curves import band

CoxState = RegressionState[Basis, Survival, Selection]


def centred_predictor(state: CoxState, values: Floats, beta: Floats) -> Floats:
    """The linear predictor of some rows of X, measured from the means of the columns."""
    return state.predictor(values, Coefficients(beta, -beta @ state.design.center))


def _training_predictor(state: CoxState, beta: Floats, effects: Effects | None = None) -> Floats:
    design = state.response.plain_design
    scaled = beta * design.scale
    eta = design.predictor(scaled[..., design.penalized], scaled[..., design.unpenalized])
    return eta if effects is None else eta + effects.training_part()


def survival_forecast(state: CoxState, values: Floats, group: Dataset) -> Forecast:
    """What each draw says of some rows, and of the training rows that give the baseline."""
    beta = group["beta"].values
    return Forecast(centred_predictor(state, values, beta), {}, _training_predictor(state, beta))


def cumulative_baseline(state: CoxState, mode: Coefficients, times: Floats) -> Floats:
    """With axes (stratum, time). It is NaN in a stratum with no row of positive weight."""
    response = state.response
    seen = np.unique(response.observed.stratum)
    out = np.full((1 if response.strata is None else response.strata.size, times.size), np.nan)
    eta = _training_predictor(state, mode.beta, mode.effects)
    out[seen] = response.log_baseline(eta, seen, times, None)[0]
    return np.exp(out, out=out)


class Hazards(NamedTuple):
    """The mode as one draw, or a posterior's. Each field has the axes (chain, draw, ...)."""

    draws: Coefficients
    log_baseline: Floats  # cumulative, and then by stratum and time


def drawn_hazards(state: CoxState, group: Dataset, strata: Ints, times: Floats) -> Hazards:
    """A baseline for each draw of β. They are the same whichever rows and times are asked for."""
    beta = group["beta"].values
    rng = np.random.default_rng(0)
    parts = []
    for part in draw_blocks(group, state.kept.size):
        eta = _training_predictor(state, part["beta"].values, effects_in(part, state.dependence))
        parts.append(state.response.log_baseline(eta, strata, times, rng))
    draws = coefficient_draws(group)._replace(effects=effects_in(group, state.dependence))
    return Hazards(draws, np.concatenate(parts).reshape(*beta.shape[:2], strata.size, times.size))


def survival_curves(
    state: CoxState, hazards: Hazards, table: Table, given: Observed, alpha: float | None
) -> Bunch:
    """The `band` of each row's curve. A row's stratum is a position among those of `hazards`."""

    def draws_at(rows: slice) -> Floats:
        beta, _, effects = hazards.draws
        eta = centred_predictor(state, table.values[rows], beta) + given.offset[rows]
        eta = eta + state.gap_shifts(table.values[rows], beta, None)
        eta += effects.part(table.take(rows)) if effects else 0.0
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(hazards.log_baseline[:, :, given.stratum[rows]] + eta[..., None]))

    cells = draw_count(state, hazards.draws) * hazards.log_baseline.shape[-1]
    return band(draws_at, len(table.values), cells, alpha)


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
