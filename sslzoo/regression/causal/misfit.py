"""The check of the outcome's residuals against the treatment."""

import warnings

import numpy as np
from scipy.special import chdtrc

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
from sslzoo.regression.checks import residuals_of
from sslzoo.regression.dependence.declared import is_nested
from sslzoo.regression.dependence.structure import TREATMENT
from sslzoo.regression.state import freedom

_UNEVEN = 1.2**2  # the factor on the variance of the effect, as for arms of unequal noise
_FALSE_ALARMS = 1e-3


def warn_on_misread_treatment(state: CausalState) -> None:
    """Warn of arms with unequal noise, or of arms that were taken for a dose."""
    response = state.response_at(state.top)
    if isinstance(response, ArmGaussian) or freedom(state, state.top) < LEAST_FREEDOM:
        return
    dose = state.basis.training[:, -1]
    weights = at_most_once(state.design.weights)
    residual = response.errors(state.top)
    if is_exact(residual, response.scaling()[1]):
        return
    if state.basis.treatment.levels is None:
        problem = arms_taken_for_a_dose(residual, dose, weights)
    else:
        problem = None if state.basis.binary else unequal_arms(residual, dose, weights)
        if problem and not response.family.quadratic:
            problem += ' That needs family="gaussian".'
    if problem:
        warnings.warn(problem, stacklevel=users_level())


def warn_on_uneven_effect(state: CausalState) -> None:
    """Warn of an effect that differs between clusters, if they have no slope for it."""
    dependence, schema = state.dependence, state.schema
    if dependence is None or (residuals := residuals_of(state, state.top)) is None:
        return
    score, variance = residuals
    dose = state.basis.training[:, -1]
    for (name, slopes), codes in zip(dependence.names(schema), dependence.codes, strict=True):
        if TREATMENT in slopes or is_nested(codes, dose):
            continue
        means = np.bincount(codes, variance * dose) / (np.bincount(codes, variance) + 1e-300)
        lever = dose - means[codes]
        # Each cluster's own estimate of the effect, less the common one, is sums / information.
        sums, information = (np.bincount(codes, x) for x in (score * lever, variance * lever**2))
        informed = information > 1e-9 * information.max()
        if (spare := np.count_nonzero(informed) - 1) < 1:
            continue
        gaps = sums - information * sums.sum() / information.sum()
        ratio = (gaps[informed] ** 2 / information[informed]).sum() / spare
        if ratio > _UNEVEN and chdtrc(spare, ratio * spare) < _FALSE_ALARMS:
            warnings.warn(
                f"The treatment's effect varies with {name!r}, so the interval of its average over "
                f"all such clusters should be about {ratio**0.5:.2g} times as wide. Give it a "
                f"slope: random_effects={{{name!r}: ['treatment']}}.",
                stacklevel=users_level(),
            )
