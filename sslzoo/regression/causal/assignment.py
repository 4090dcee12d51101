"""The model of who gets the treatment: which covariates it involves, and how well it predicts."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from sslzoo.callers import users_level
from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Bools, Floats
from sslzoo.regression.dependence.declared import is_nested
from sslzoo.regression.glm.estimator import SSLGeneralizedLinear

_MOST = 20  # favoured covariates; and no more than 1 + n/10
_EXPECTED = 30  # the number of them that the prior of the treatment's model expects


class Assignment(NamedTuple):
    """The covariates tied to the treatment, and each row's expected treatment."""

    favoured: Bools
    expected: Floats


def model_assignment(table: Table, treatment: Floats, weights: Floats, binary: bool) -> Assignment:
    """If whole clusters get one treatment, each is one case, with the means of its covariates."""
    counted = weights > 0
    whole = [x for x in table.clusters.T if is_nested(x[counted], treatment[counted])]
    if not whole:
        return _select(table.values, treatment, weights, binary)
    _, cluster = np.unique(min(whole, key=np.max), return_inverse=True)
    shares = coo_array((weights, (cluster, np.arange(weights.size))))
    totals = shares.sum(axis=1)
    means = shares @ table.values / np.where(totals > 0, totals, 1.0)[:, None]
    given = np.zeros(totals.size)
    given[cluster[counted]] = treatment[counted]
    favoured, expected = _select(means, given, 1.0 * (totals > 0), binary)
    return Assignment(favoured, expected[cluster])


def _select(X: Floats, treatment: Floats, weights: Floats, binary: bool) -> Assignment:
    """Select generously, since a missed confounder costs bias and a needless one only variance."""
    if not X.shape[1]:
        mean = np.average(treatment, weights=weights)
        return Assignment(np.zeros(0, bool), np.full(treatment.size, mean))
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
