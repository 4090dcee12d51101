"""The check of the outcome's residuals against the treatment."""

import warnings

from sslzoo.callers import users_level
from sslzoo.core.misfit import (
    LEAST_FREEDOM,
    arms_taken_for_a_dose,
    at_most_once,
    is_exact,
    unequal_arms,
)
from sslzoo.regression.causal.arms import ArmGaussian
from sslzoo.regression.causal.selection import CausalState
from sslzoo.regression.state import freedom


def warn_on_misread_treatment(state: CausalState) -> None:
    """Warn of arms with unequal noise, or of arms that were taken for a dose."""
    response = state.response_at(state.top)
    if isinstance(response, ArmGaussian) or freedom(state, state.top) < LEAST_FREEDOM:
        return
    dose = state.basis.training[:, -1]
    weights = at_most_once(state.design.weights)
    shift, unit = response.scaling()
    eta = shift + unit * state.design.predictor(state.top.beta, state.top.flat)
    residual = response.observed.y - response.mean(eta, response.observed)
    if is_exact(residual, unit):
        return
    if state.basis.treatment.levels is None:
        problem = arms_taken_for_a_dose(residual, dose, weights)
    else:
        problem = None if state.basis.binary else unequal_arms(residual, dose, weights)
    if problem:
        warnings.warn(problem, stacklevel=users_level())
