"""The option `family`, and the methods of the three estimators that have it."""

from collections.abc import Callable
from functools import partial

import numpy as np
from sklearn.metrics import r2_score

from sslzoo import options
from sslzoo.core.docstrings import DRAWS, METHODS, documented
from sslzoo.core.search.tuning import Search
from sslzoo.hints import DataArray, ResultLike, Seed, TableLike, VectorLike
from sslzoo.inputs.design import Design
from sslzoo.inputs.responses import read_offset, read_trials
from sslzoo.inputs.tables import Table, read_vector, read_weights, require_y
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.estimator import RegressionEstimator
from sslzoo.regression.fit import Answer, fit_in_turns
from sslzoo.regression.glm.response import EXPONENTIAL, Exponential, Overdispersion
from sslzoo.regression.likelihoods.dispatch import FAMILIES, family_named
from sslzoo.regression.likelihoods.family import RowFamily
from sslzoo.regression.linear.response import GAUSSIAN, Gaussian
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.parts.rows import Observed
from sslzoo.regression.parts.selection import Selection
from sslzoo.regression.predict import expected, forecast, linear_predictor
from sslzoo.regression.state import B, S
from sslzoo.storage.fields import Either

FamilyResponse = Gaussian | Exponential
FAMILY_RESPONSE = Either(GAUSSIAN, EXPONENTIAL)
_Fit = RegressionEstimator[Basis, FamilyResponse, Selection]


def family_response(
    family: str, dispersion: float | None, scale_y: bool, design: Design, observed: Observed
) -> FamilyResponse:
    """The response that the options ask for."""
    known = None if dispersion is None else options.positive(dispersion, "dispersion")
    if family_named(family).quadratic:
        return Gaussian.of(design, observed, scale_y, known and known**0.5)
    return Exponential.of(design, observed, family, known)


def fit_family(
    fit: Callable[[float | None, Search], Answer[B, FamilyResponse, S]],
    family: str,
    dispersion: float | str | None,
    search: Search,
) -> Answer[B, FamilyResponse, S]:
    """Fit at the option `dispersion`. An estimate for counts takes turns with the fit."""
    if not isinstance(dispersion, str):
        return fit(dispersion, search)
    options.choice(dispersion, "dispersion", ["estimate"])
    if family_named(family).has_dispersion:
        return fit(None, search)
    block = Overdispersion(family_named(family))
    untuned = search._replace(tune="last")
    answer = fit_in_turns(lambda: fit(block.dispersion, untuned), [block], search)
    return answer if search.tune == "last" else fit(block.dispersion, search)


def needs_nonnegative_y(family: str) -> bool:
    """For scikit-learn's tags, which it may read before `fit` has checked the option."""
    return any(known.nonnegative for name, known in FAMILIES.items() if name == family)


def _trials(trials: VectorLike | None, family: RowFamily, table: Table) -> Floats:
    if trials is not None and not family.has_trials:
        raise ValueError(f'trials is for family="binomial", not "{family.name}".')
    return read_trials(trials, table)


def read_observed(
    table: Table, y: VectorLike, offset: VectorLike | None, trials: VectorLike | None, family: str
) -> Observed:
    """The response of some rows, for `fit` and `score`."""
    likelihood = family_named(family)
    counts = _trials(trials, likelihood, table)
    values = likelihood.checked(read_vector(require_y(y), "y", table), counts)
    return Observed(read_offset(offset, table, False), values, counts)


def _given(
    fit: _Fit, table: Table, offset: VectorLike | None, trials: VectorLike | None
) -> Observed:
    shift = read_offset(offset, table, fit._state.has_offset)
    return Observed(shift, trials=_trials(trials, fit._state.response.family, table))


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
    return expected(self._state, table, given, self._coefficients(posterior))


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
    return self._new_responses(posterior, ahead, table, given, random_state)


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
    rows = read_observed(table, y, shift, trials, response.family.name)
    eta = linear_predictor(self._state, table, self._coefficients(None).averaged())
    weights = read_weights(sample_weight, table)
    if isinstance(response, Gaussian):
        return float(r2_score(rows.y - rows.offset, eta, sample_weight=weights))

    parameters = {name: vars(self)[f"{name}_"] for name in response.family.parameters}

    def deviance(eta: Floats | float) -> float:
        return float(weights @ response.unit_deviance(eta, parameters, rows))

    centre = np.average(eta, weights=weights)
    null = minimize_scalar(deviance, bounds=(centre - 30, centre + 30), options={"xatol": 1e-9})
    return 1.0 - deviance(eta) / null.fun if null.fun > 0 else 0.0
