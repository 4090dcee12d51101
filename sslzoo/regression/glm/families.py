"""The option `family`, and the methods of the three estimators that have it."""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np
from sklearn.metrics import r2_score

from sslzoo import options
from sslzoo.core.docstrings import DRAWS, METHODS, documented
from sslzoo.core.tuning import Search
from sslzoo.hints import DataArray, ResultLike, Seed, TableLike, VectorLike
from sslzoo.inputs.design import Design
from sslzoo.inputs.responses import check_support, read_offset, read_trials
from sslzoo.inputs.tables import Table, read_vector, read_weights, require_y
from sslzoo.numerics.compiled import Floats
from sslzoo.numerics.rounding import whole
from sslzoo.regression.bases import Basis
from sslzoo.regression.estimator import RegressionEstimator
from sslzoo.regression.fit import Answer
from sslzoo.regression.glm.response import Exponential
from sslzoo.regression.linear.response import Gaussian
from sslzoo.regression.predict import expected, forecast
from sslzoo.regression.rows import Observed
from sslzoo.regression.selection import Selection
from sslzoo.regression.state import B, Coefficients, S

_ROUNDS = 12

Family = Gaussian | Exponential
_Fit = RegressionEstimator[Basis, Family, Selection]


def family_response(
    gaussian: type[Gaussian],
    family: str,
    dispersion: float | None,
    scale_y: bool,
    design: Design,
    observed: Observed,
) -> Family:
    """The response that the options ask for. `gaussian` says which engines that family runs on."""
    known = None if dispersion is None else options.positive(dispersion, "dispersion")
    if family == "gaussian":
        return gaussian.of(design, observed, scale_y, known and known**0.5)
    return Exponential.of(design, observed, family, known)


def fit_family(
    fit: Callable[[float | None, Search], Answer[B, Family, S]],
    family: str,
    dispersion: float | str | None,
    search: Search,
) -> Answer[B, Family, S]:
    """Fit at the option `dispersion`. An estimate for counts alternates with the fit."""
    if not isinstance(dispersion, str):
        return fit(dispersion, search)
    options.choice(dispersion, "dispersion", ["estimate"])
    if family not in ("binomial", "poisson"):
        return fit(None, search)
    estimate = 1.0
    for _ in range(_ROUNDS):
        answer = fit(estimate, search._replace(tune="last"))
        new = max(cast(Exponential, answer.state.response).pearson(answer.chosen)[0], 1.0)
        if new < 1.01 * estimate:  # it rises from 1, as noise columns drop out
            break
        estimate = new
    return answer if search.tune == "last" else fit(answer.chosen.noise, search)


def read_observed(
    table: Table, y: VectorLike, offset: VectorLike | None, trials: VectorLike | None, family: str
) -> Observed:
    """The response of some rows, for `fit` and `score`."""
    counts = read_trials(trials, options.choice(family, "family", options.FAMILIES), table)
    values = read_vector(require_y(y), "y", table)
    values = values if family in ("gaussian", "gamma") else whole(values)
    check_support(values, counts, family)
    return Observed(read_offset(offset, table, False), values, counts)


def _given(
    fit: _Fit, table: Table, offset: VectorLike | None, trials: VectorLike | None
) -> Observed:
    shift = read_offset(offset, table, fit._state.has_offset)
    return Observed(shift, trials=read_trials(trials, fit._state.response.family, table))


def dispersion_of(fit: _Fit) -> float:
    """``dispersion_``, which a Gaussian response reports as ``sigma_``."""
    results = vars(fit)
    return results["sigma_"] ** 2 if "sigma_" in results else results["dispersion_"]


@documented(METHODS)
def predict(
    self: _Fit,
    X: TableLike,
    posterior: ResultLike | None = None,
    *,
    offset: VectorLike | None = None,
    trials: VectorLike | None = None,
) -> Floats:
    """The expected response of each row.

    For the binomial family without `trials` that is the probability of success.

    Parameters
    ----------
    {X} {posterior} {offset} {trials}
    """
    table = self._read_new(X)
    given = _given(self, table, offset, trials)
    return expected(self._state, table.values, given, self._coefficients(posterior))


@documented(DRAWS)
def sample_predictive(
    self: _Fit,
    posterior: ResultLike,
    X: TableLike,
    *,
    offset: VectorLike | None = None,
    trials: VectorLike | None = None,
    random_state: Seed = None,
) -> DataArray:
    """Draw a new response for each row of X under each posterior draw.

    Parameters
    ----------
    {posterior} {X} {offset} {trials} {random_state}

    Returns
    -------
    xarray.DataArray
        With dimensions (chain, draw, observation).
    """
    table = self._read_new(X)
    given = _given(self, table, offset, trials)
    ahead = partial(forecast, self._state, table.values)
    return self._new_responses(posterior, ahead, given, random_state)


@documented(METHODS)
def score(
    self: _Fit,
    X: TableLike,
    y: VectorLike,
    sample_weight: VectorLike | None = None,
    *,
    offset: VectorLike | None = None,
    trials: VectorLike | None = None,
) -> float:
    """D², the share of the deviance that the mode explains; for the Gaussian family, R².

    The reference is the best fit to these rows with only an intercept and the offset.

    Parameters
    ----------
    {X} {y} {sample_weight} {offset} {trials}
    """
    from scipy.optimize import minimize_scalar

    table = self._read_new(X)
    response = self._state.response
    shift = read_offset(offset, table, self._state.has_offset)
    rows = read_observed(table, y, shift, trials, response.family)
    eta = self._state.predictor(table.values, Coefficients(self.coef_, np.asarray(self.intercept_)))
    weights = read_weights(sample_weight, table)
    if isinstance(response, Gaussian):
        return float(r2_score(rows.y - rows.offset, eta, sample_weight=weights))

    def deviance(eta: Floats | float) -> float:
        return float(weights @ response.unit_deviance(eta, dispersion_of(self), rows))

    centre = np.average(eta, weights=weights)
    null = minimize_scalar(deviance, bounds=(centre - 30, centre + 30), options={"xatol": 1e-9})
    return 1.0 - deviance(eta) / null.fun if null.fun > 0 else 0.0
