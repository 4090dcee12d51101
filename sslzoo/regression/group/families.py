"""The families of groups and curves: those of the generalized linear model, and "cox"."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeGuard, cast

from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.core.docstrings import DRAWS, METHODS, documented
from sslzoo.core.search.tuning import Search
from sslzoo.hints import DataArray, LabelArray, ResultLike, Seed, TableLike, VectorLike
from sslzoo.inputs.schema import Training
from sslzoo.regression.cox import methods as survival
from sslzoo.regression.cox.response import SURVIVAL, Survival
from sslzoo.regression.estimator import RegressionEstimator
from sslzoo.regression.fit import Answer, Rows
from sslzoo.regression.glm import families, outcomes
from sslzoo.regression.glm.families import FamilyFit
from sslzoo.regression.glm.outcomes import FamilyOptions, Outcome
from sslzoo.regression.likelihoods.dispatch import FAMILIES
from sslzoo.regression.parts.responses import Response
from sslzoo.regression.state import B, S
from sslzoo.storage.fields import Either

GROUP_RESPONSE = Either(SURVIVAL, outcomes.FAMILY_RESPONSE)


class ByRow(NamedTuple):
    """The arguments of `fit` that describe the response."""

    y: TableLike  # a vector, unless it holds times and events
    offset: VectorLike | None
    trials: VectorLike | None
    strata: VectorLike | None


def _is_cox(family: object, trials: VectorLike | None, strata: VectorLike | None) -> bool:
    """Whether it is, given that the arguments suit it."""
    cox = family == Survival.family.name
    if cox and trials is not None:
        raise ValueError('trials is for family="binomial", not "cox".')
    if strata is not None and not cox:
        raise ValueError(f'strata is for family="cox", not "{family}".')
    return cox


def read_outcome(
    given: FamilyOptions, ties: str, fit_intercept: bool, training: Training, rows: ByRow
) -> Outcome:
    """From the options and the arguments of `fit`."""
    y, offset, trials, strata = rows
    family = options.choice(given.family, "family", [*FAMILIES, Survival.family.name])
    if not _is_cox(family, trials, strata):
        if ties != "efron":
            raise ValueError(f'ties is for family="cox", not "{family}".')
        return outcomes.read_outcome(given, training, cast(VectorLike, y), offset, trials)
    outcomes.refuse_unused(given, Survival.family)
    if not fit_intercept:
        raise ValueError('family="cox" always has a baseline hazard, so leave fit_intercept=True.')
    observed, labels = survival.read_times(training, y, strata, offset)
    return Outcome(observed, partial(Survival.of, ties=ties, strata=labels), observed.event)


def _of_times(
    fit: FamilyFit, trials: VectorLike | None = None, strata: VectorLike | None = None
) -> TypeGuard[survival.CoxFit]:
    check_is_fitted(fit)
    return _is_cox(fit._state.response.family.name, trials, strata)


def fit_family(
    self: RegressionEstimator[B, Response, S],
    rows: Rows,
    outcome: Outcome,
    fit: Callable[[Search], Answer[B, Response, S]],
) -> None:
    """Fit and set the results, with the baseline hazard if there is one."""
    families.fit_family(self, rows, outcome, fit)
    if _of_times(self):
        survival.set_baseline(self)


@documented(METHODS)
def predict(
    self: FamilyFit,
    X: TableLike,
    posterior: ResultLike | None = None,
    *,
    offset: VectorLike | None = None,
    trials: VectorLike | None = None,
) -> LabelArray:
    """The expected response of each row, as in `SSLGeneralizedLinear.predict`.

    For "cox" it is the risk score, and a higher score means an earlier event.

    Parameters
    ----------
    {X} {posterior} {offset} {trials}
    """
    return families.predict(self, X, posterior, offset=offset, trials=trials)


@documented(METHODS)
def score(
    self: FamilyFit,
    X: TableLike,
    y: TableLike,
    sample_weight: VectorLike | None = None,
    *,
    offset: VectorLike | None = None,
    trials: VectorLike | None = None,
    strata: VectorLike | None = None,
) -> float:
    """R² or D², as in `SSLGeneralizedLinear.score`; for "cox", Harrell's concordance.

    Parameters
    ----------
    {X} {y} {sample_weight} {offset} {trials} {strata}
    """
    if _of_times(self, trials, strata):
        return survival.score(self, X, y, sample_weight, strata=strata, offset=offset)
    return families.score(self, X, cast(VectorLike, y), sample_weight, offset=offset, trials=trials)


@documented(DRAWS)
def sample_predictive(
    self: FamilyFit,
    posterior: ResultLike,
    X: TableLike,
    *,
    offset: VectorLike | None = None,
    trials: VectorLike | None = None,
    strata: VectorLike | None = None,
    random_state: Seed = None,
) -> DataArray:
    """Draw a new response for each row of X under each posterior draw.

    They are as in `SSLGeneralizedLinear.sample_predictive`, or for "cox" as in `SSLCox`.

    Parameters
    ----------
    {posterior} {X} {offset} {trials} {strata} {random_state}

    Returns
    -------
    xarray.DataArray
        With dimensions (chain, draw, observation).
    """
    if _of_times(self, trials, strata):
        return survival.sample_predictive(
            self, posterior, X, strata=strata, offset=offset, random_state=random_state
        )
    return families.sample_predictive(
        self, posterior, X, offset=offset, trials=trials, random_state=random_state
    )


_for_cox = available_if(lambda fit: _is_cox(fit.family, None, None))
predict_survival_function = _for_cox(survival.predict_survival_function)
survival_bands = _for_cox(survival.survival_bands)
plot_survival = _for_cox(survival.plot_survival)
