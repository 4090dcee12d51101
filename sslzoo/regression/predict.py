"""Predictions for new rows, from the mode or from a posterior group."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import Draws
from sslzoo.hints import Dataset
from sslzoo.incomplete.columns.prior import SCENARIOS
from sslzoo.inputs.tables import Table
from sslzoo.numerics.batches import blocks, by_blocks
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.dependence.autoregression import partials_from
from sslzoo.regression.dependence.effects import Fresh, effects_in
from sslzoo.regression.dependence.sampling import made_serial
from sslzoo.regression.parts.responses import Forecast, Parameters
from sslzoo.regression.parts.rows import Observed
from sslzoo.regression.state import AnyRegression, Coefficients


def draw_blocks(group: Dataset, cells: int) -> Iterator[Dataset]:
    """A posterior group in parts and in order, where a draw takes this many numbers to work on."""
    length = group.sizes["draw"]
    for chains in blocks(group.sizes["chain"], length * cells):
        for draws in blocks(length, cells):
            yield group.isel(chain=chains, draw=draws)


def coefficient_draws(group: Dataset) -> Coefficients:
    """The coefficients and intercepts in a posterior group, without any random effects."""
    beta = group["beta"].values
    intercept = group["intercept"].values if "intercept" in group else np.zeros(beta.shape[:-1])
    return Coefficients(beta, intercept)


def parameter_draws(state: AnyRegression, draws: Dataset | Parameters) -> Draws:
    """The likelihood's parameters: their draws where there are any, or else the top rung's."""
    return {
        name: np.asarray(draws.get(name, fixed))[..., None]
        for name, fixed in state.response.parameters_at(state.top).items()
    }


def linear_predictor(state: AnyRegression, table: Table, draws: Coefficients) -> Floats:
    """That of some rows, with the effects of the clusters that the fit knows."""
    eta = state.predictor(table.values, draws)
    return eta if draws.effects is None else eta + draws.effects.part(table)


def _over_gaps(state: AnyRegression, table: Table, draws: Coefficients) -> Floats:
    """`linear_predictor`, where the draws take scenarios for any gaps."""
    return linear_predictor(state, table, draws) + state.gap_shifts(table.values, draws.beta, None)


def draw_count(state: AnyRegression, draws: Coefficients) -> int:
    """How many values of η a row has at most, when a mean is taken over the draws and any gaps."""
    return max(math.prod(draws.intercept.shape[:2]), SCENARIOS if state.gaps else 1)


def expected(state: AnyRegression, table: Table, given: Observed, draws: Coefficients) -> Floats:
    """The response's mean for some rows of X, averaged over the draws."""

    predictor = linear_predictor if state.response.linear_mean else _over_gaps

    def of(rows: slice) -> Floats:
        eta = predictor(state, table.take(rows), draws)
        return state.response.mean(eta, given.take(rows)).mean(axis=(0, 1))

    return by_blocks(of, len(table.values), draw_count(state, draws))


def class_chances(
    state: AnyRegression, table: Table, given: Observed, draws: Coefficients, parameters: Draws
) -> Floats:
    """The probability of each class for some rows of X, averaged over the draws."""

    def of(rows: slice) -> Floats:
        ahead = Forecast(_over_gaps(state, table.take(rows), draws), parameters)
        return state.response.chances(ahead, given.take(rows)).mean(axis=(0, 1)).T

    cells = draw_count(state, draws) * sum(map(len, state.response.coords().values()))
    return by_blocks(of, len(table.values), 2 * cells)


def forecast(state: AnyRegression, values: Floats, group: Dataset) -> Forecast:
    """What each draw says of rows that are independent of the training rows."""
    return Forecast(
        state.predictor(values, coefficient_draws(group)), parameter_draws(state, group)
    )


def new_responses(
    state: AnyRegression,
    ahead: Forecast,
    table: Table,
    given: Observed,
    group: Dataset,
    rng: Generator,
) -> Floats:
    """Responses for some rows, from a forecast that lacks any random effects and serial errors."""
    response, dependence = state.response, state.dependence
    if (effects := effects_in(group, dependence)) is not None:
        ahead = ahead._replace(eta=ahead.eta + effects.part(table, Fresh(group, rng)))
        if ahead.training.size:
            ahead = ahead._replace(training=ahead.training + effects.training_part())
    y = response.draw(ahead, given, rng)
    if dependence is None or not dependence.order:
        return y
    partials = partials_from(group["ar_coef"].values)
    return made_serial(y, response.mean(ahead.eta, given), dependence.lags_for(table), partials)
