"""Predictions for new rows, from the mode or from a posterior group."""

from collections.abc import Iterator, Mapping

import numpy as np

from sslzoo.core.draws import Draws
from sslzoo.hints import Dataset
from sslzoo.numerics.batches import blocks, by_blocks
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.parts.responses import Forecast
from sslzoo.regression.parts.rows import Observed
from sslzoo.regression.state import AnyRegression, Coefficients


def draw_blocks(group: Dataset, cells: int) -> Iterator[Dataset]:
    """A posterior group in parts and in order, where a draw takes this many numbers to work on."""
    length = group.sizes["draw"]
    for chains in blocks(group.sizes["chain"], length * cells):
        for draws in blocks(length, cells):
            yield group.isel(chain=chains, draw=draws)


def coefficient_draws(group: Dataset) -> Coefficients:
    """The coefficients and intercepts in a posterior group."""
    beta = group["beta"].values
    intercept = group["intercept"].values if "intercept" in group else np.zeros(beta.shape[:-1])
    return Coefficients(beta, intercept)


def parameter_draws(state: AnyRegression, draws: Dataset | Mapping[str, Floats | float]) -> Draws:
    """The likelihood's parameters: their draws where there are any, or else the top rung's."""
    return {
        name: np.asarray(draws.get(name, fixed))[..., None]
        for name, fixed in state.response.parameters_at(state.top).items()
    }


def expected(state: AnyRegression, values: Floats, given: Observed, draws: Coefficients) -> Floats:
    """The response's mean for some rows of X, averaged over the draws."""

    def of(rows: slice) -> Floats:
        eta = state.predictor(values[rows], draws)
        return state.response.mean(eta, given.take(rows)).mean(axis=(0, 1))

    return by_blocks(of, len(values), draws.intercept.size)


def forecast(state: AnyRegression, values: Floats, group: Dataset) -> Forecast:
    """What each draw says of rows that are independent of the training rows."""
    return Forecast(
        state.predictor(values, coefficient_draws(group)), parameter_draws(state, group)
    )
