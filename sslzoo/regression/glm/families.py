"""The fit and the methods of the three estimators that have the option `family`."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import xlogy
from sklearn.metrics import d2_pinball_score, r2_score
from sklearn.utils.metaestimators import available_if

from sslzoo.core.docstrings import DRAWS, METHODS, documented
from sslzoo.core.search.tuning import Folds, Search
from sslzoo.hints import DataArray, LabelArray, ResultLike, Seed, TableLike, VectorLike
from sslzoo.inputs.labels import codes_in
from sslzoo.inputs.responses import read_offset
from sslzoo.inputs.tables import Table, read_weights, require_y
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.estimator import RegressionEstimator
from sslzoo.regression.fit import Answer, Rows, fit_in_turns
from sslzoo.regression.glm.grades import Grades, warn_if_scored_out_of_order
from sslzoo.regression.glm.outcomes import Outcome, read_family_trials, read_observed
from sslzoo.regression.glm.quantile import Quantile
from sslzoo.regression.glm.response import Exponential
from sslzoo.regression.likelihoods.dispatch import FAMILIES
from sslzoo.regression.likelihoods.ordinal import OrdinalFamily
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.parts.responses import Forecast, Response
from sslzoo.regression.parts.rows import Observed
from sslzoo.regression.parts.selection import Selection
from sslzoo.regression.predict import expected, forecast, linear_predictor
from sslzoo.regression.state import B, S

FamilyFit = RegressionEstimator[Basis, Response, Selection]


def fit_family(
    self: RegressionEstimator[B, Response, S],
    rows: Rows,
    outcome: Outcome,
    fit: Callable[[Search], Answer[B, Response, S]],
) -> None:
    """Fit and set the results. Any tuning comes after the outcome's block has settled."""
    folds = Folds(self.cv, rows.observed.y)
    if outcome.balanced is not None:
        folds = Folds(self.cv, outcome.balanced, stratified=True)
    search = self._search(folds, rows)
    answer = None
    if outcome.block is not None:
        answer = fit_in_turns(partial(fit, search._replace(tune="last")), [outcome.block], search)
    self._set_results(answer if answer and search.tune == "last" else fit(search), rows)
    results = vars(self)
    results.setdefault("dispersion_", results.get("sigma_", 1.0) ** 2)


def needs_nonnegative_y(family: str) -> bool:
    """For scikit-learn's tags, which it may read before `fit` has checked the option."""
    return any(known.nonnegative for name, known in FAMILIES.items() if name == family)


def _given(
    fit: FamilyFit, table: Table, offset: VectorLike | None, trials: VectorLike | None
) -> Observed:
    shift = read_offset(offset, table, fit._state.has_offset)
    return Observed(shift, trials=read_family_trials(trials, fit._state.response.family, table))


@documented(METHODS)
def predict(
    self: FamilyFit,
    X: TableLike,
    posterior: ResultLike | None = None,
    *,
    offset: VectorLike | None = None,
    trials: VectorLike | None = None,
) -> LabelArray:
    """The expected response of each row; for "quantile" that quantile, and for "ordinal" a grade.

    For the binomial family without `trials` it is the probability of success. The grade is the
    likeliest one, and `predict_proba` gives them all.

    Parameters
    ----------
    {X} {posterior} {offset} {trials}
    """
    table = self._read_new(X)
    given, response = _given(self, table, offset, trials), self._state.response
    if isinstance(response, Grades):
        return response.labels[self._chances(table, given, posterior).argmax(axis=1)]
    return expected(self._state, table, given, self._coefficients(posterior))


def _is_ordinal(fit: FamilyFit) -> bool:
    return isinstance(FAMILIES.get(str(vars(fit)["family"])), OrdinalFamily)


@available_if(_is_ordinal)
@documented(METHODS)
def predict_proba(
    self: FamilyFit,
    X: TableLike,
    posterior: ResultLike | None = None,
    *,
    offset: VectorLike | None = None,
) -> Floats:
    """Only for "ordinal": each row's probabilities, with a column for each of `classes_`.

    Parameters
    ----------
    {X} {posterior} {offset}
    """
    table = self._read_new(X)
    warn_if_scored_out_of_order(self._state.response)
    return self._chances(table, _given(self, table, offset, None), posterior)


@documented(DRAWS)
def sample_predictive(
    self: FamilyFit,
    posterior: ResultLike,
    X: TableLike,
    *,
    offset: VectorLike | None = None,
    trials: VectorLike | None = None,
    random_state: Seed = None,
) -> DataArray:
    """Draw a new response for each row of X under each posterior draw.

    A grade is its position in `classes_`. For "quantile" the draws have the right quantile, but the
    rest of their shape is not fitted.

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


def _explained_deviance(
    fit: FamilyFit, response: Exponential, eta: Floats, rows: Observed, weights: Floats
) -> float:
    from scipy.optimize import minimize_scalar

    parameters = {name: vars(fit)[f"{name}_"] for name in response.family.parameters}

    def deviance(eta: Floats | float) -> float:
        return float(weights @ response.unit_deviance(eta, parameters, rows))

    centre = np.average(eta, weights=weights)
    null = minimize_scalar(deviance, bounds=(centre - 30, centre + 30), options={"xatol": 1e-9})
    return 1.0 - deviance(eta) / null.fun if null.fun > 0 else 0.0


@documented(METHODS)
def score(
    self: FamilyFit,
    X: TableLike,
    y: VectorLike,
    sample_weight: VectorLike | None = None,
    *,
    offset: VectorLike | None = None,
    trials: VectorLike | None = None,
) -> float:
    """D², the share of the deviance that the mode explains; for "gaussian" and "student", R².

    The reference is the best fit to these rows with only an intercept and the offset, or for grades
    their shares of these rows. For "quantile" the check loss takes the place of the deviance.

    Parameters
    ----------
    {X} {y} {sample_weight} {offset} {trials}
    """
    table = self._read_new(X)
    response, given = self._state.response, _given(self, table, offset, trials)
    eta = linear_predictor(self._state, table, self._coefficients(None).averaged())
    weights = read_weights(sample_weight, table)
    if isinstance(response, Grades):
        codes = codes_in(require_y(y), response.labels, "y", table)
        fitted = Forecast(eta, {"cutpoints": np.reshape(vars(self)["cutpoints_"], (-1, 1))})
        counts = np.bincount(codes, weights)
        null = xlogy(counts, counts / counts.sum()).sum()
        ours = weights @ response.log_chance(fitted, given._replace(y=1.0 * codes))
        return float(1.0 - ours / null) if null < 0 else 0.0
    rows = read_observed(table, y, given.offset, trials, response.family)
    if isinstance(response, Exponential):
        return _explained_deviance(self, response, eta, rows, weights)
    if isinstance(response, Quantile):
        rest, tau = rows.y - rows.offset, response.quantile
        return float(d2_pinball_score(rest, eta, sample_weight=weights, alpha=tau))
    return float(r2_score(rows.y - rows.offset, eta, sample_weight=weights))
