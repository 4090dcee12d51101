"""A check for confounding that is spread over many covariates, each too weak to select.

The covariates that the outcome model leaves out are summed into one index, each weighted by how it
goes with the treatment. The index does not involve y. So if those covariates do not matter, its
coefficient has an ordinary t test; and if they do, it is the sum through which they bias τ.
"""

import warnings
from typing import NamedTuple

import numpy as np

from sslzoo.callers import users_level
from sslzoo.numerics.columns import dense
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.causal.selection import CausalState
from sslzoo.regression.dependence.finder import independent_rows
from sslzoo.regression.likelihoods.approximation import local_expansion
from sslzoo.regression.likelihoods.problem import predictor

_SIGNIFICANT = 2.5  # the index's t statistic, for about 1% of false alarms
_MATERIAL = 1.0  # how far it moves τ, in standard errors
_LEAST_FREEDOM = 20


class Leftover(NamedTuple):
    """The index's t statistic, and how many standard errors τ moves when it joins the model."""

    statistic: float
    shift: float


def _apart_from(rows: Floats, vectors: Floats) -> Floats:
    return vectors - np.linalg.lstsq(rows.T, vectors.T)[0].T @ rows


def leftover_confounding(state: CausalState) -> Leftover:
    """By least squares on the selected and favoured columns, or else by one Newton step."""
    design, top = state.design, state.top
    kept = (top.beta != 0) | (state.selection.prior.groups == 1)
    freedom = design.weights.sum() - kept.sum() - len(design.flat) - 1
    if kept.all() or freedom < _LEAST_FREEDOM:
        return Leftover(0.0, 0.0)
    regression = independent_rows(state.dependence, state.response, top)
    columns, flat = dense(regression.columns), regression.flat
    eta = predictor(regression, top.beta, top.flat)
    gaussian = regression.likelihood.quadratic
    parameters = np.ones(1) if gaussian else state.response.parameter_vector(top)
    at = local_expansion(regression, eta, parameters)
    y = eta - regression.likelihood.offset + at.score / at.curvature
    root = np.sqrt(at.curvature)
    others = np.vstack([columns[kept], flat[:-1]]) * root
    treatment, response = _apart_from(others, np.stack([flat[-1], y]) * root)
    index = _apart_from(others, (~kept * (columns @ (root * treatment))) @ columns * root)
    own, residual = _apart_from(treatment[None], np.stack([index, response]))
    if own @ own <= 1e-12 * (index @ index):
        return Leftover(0.0, 0.0)
    slope = own @ residual / (own @ own)
    rest = residual - slope * own
    sigma = np.sqrt(rest @ rest / freedom) if gaussian else 1.0
    if gaussian and sigma <= 1e-9 * np.abs(y).max():
        return Leftover(0.0, 0.0)
    shift = slope * (index @ treatment) / np.linalg.norm(treatment)
    return Leftover(float(slope * np.linalg.norm(own) / sigma), float(-shift / sigma))


def warn_on_leftover_confounding(state: CausalState) -> None:
    """Warn if the covariates left out plainly bias the effect."""
    statistic, shift = leftover_confounding(state)
    if abs(statistic) > _SIGNIFICANT and abs(shift) > _MATERIAL:
        warnings.warn(
            "The effect is probably biased by many weak confounders. Together, the covariates that "
            f"were left out still predict y (t = {statistic:.1f}), and adjusting for them moves "
            f"the effect by {shift:+.1f} standard errors. Name the plausible ones in "
            "`unpenalized`, or all of them if there are several rows for each.",
            stacklevel=users_level(),
        )
