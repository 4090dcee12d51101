"""Predictions for new rows, from the mode or from a posterior group."""

from collections.abc import Mapping

import numpy as np

from sslzoo.core.chains import Draws
from sslzoo.hints import Dataset
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.responses import Forecast
from sslzoo.regression.rows import Observed
from sslzoo.regression.state import AnyRegression, Coefficients

# Predictions are averaged over the posterior in blocks of rows with about this many cells.
_BLOCK_CELLS = 4_000_000


def coefficient_draws(group: Dataset) -> Coefficients:
    """Those in a posterior group."""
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
    n = len(values)
    means = []
    for rows in np.array_split(np.arange(n), min(n, n * draws.intercept.size // _BLOCK_CELLS + 1)):
        eta = state.predictor(values[rows[0] : rows[-1] + 1], draws)
        means.append(state.response.mean(eta, given.take(rows)).mean(axis=(0, 1)))
    return np.concatenate(means)


def forecast(state: AnyRegression, values: Floats, group: Dataset) -> Forecast:
    """What each draw says of rows that are independent of the training rows."""
    return Forecast(
        state.predictor(values, coefficient_draws(group)), parameter_draws(state, group)
    )
