"""The model of who gets the treatment: which covariates it involves, and how well it predicts."""

import warnings
from typing import NamedTuple

import numpy as np

from sslzoo.callers import users_level
from sslzoo.numerics.compiled import Bools, Floats
from sslzoo.regression.glm.estimator import SSLGeneralizedLinear

_MOST = 20  # favoured covariates; and no more than 1 + n/10
_EXPECTED = 30  # the number of them that the prior of the treatment's model expects


class Assignment(NamedTuple):
    """The covariates tied to the treatment, and each row's expected treatment."""

    favoured: Bools
    expected: Floats


def model_assignment(X: Floats, treatment: Floats, weights: Floats, binary: bool) -> Assignment:
    """Select generously, since a missed confounder costs bias and a needless one only variance."""
    family = "binomial" if binary else "gaussian"
    theta = min(0.5, _EXPECTED / X.shape[1])
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fit = SSLGeneralizedLinear(family=family, lambda1=1.0, theta=theta)
        fit.fit(X, treatment, weights)
    sizes = np.abs(fit.coef_) * fit._state.design.scale
    favoured = fit.support_.copy()
    favoured[np.argsort(-sizes, kind="stable")[min(_MOST, int(weights.sum() / 10) + 1) :]] = False
    return Assignment(favoured, fit.predict(X))


def warn_on_poor_overlap(
    treatment: Floats, expected: Floats, weights: Floats, binary: bool
) -> None:
    """Warn if the covariates all but determine the treatment."""
    if binary:
        share = np.average(np.abs(expected - 0.5) > 0.48, weights=weights)
        poor = share > 0.2
        finding = f"{share:.0%} of the rows have a propensity beyond 0.02 or 0.98"
    else:
        spread = treatment - np.average(treatment, weights=weights)
        share = 1.0 - weights @ (treatment - expected) ** 2 / (weights @ spread**2)
        poor = share > 0.9
        finding = f"the covariates explain {share:.0%} of the treatment's variance"
    if poor:
        warnings.warn(
            f"Overlap is poor: {finding}. The effect then rests on extrapolating the outcome "
            "model. Look at propensity_, and consider a narrower population.",
            stacklevel=users_level(),
        )
