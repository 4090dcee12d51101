"""The likelihoods as functions of the linear predictor η, to second order.

The Gaussian has the identity link, the binomial the logit and the others the log. With dispersion
φ the variance is φ, μ + φμ² or φμ² for the Gaussian, negative binomial and gamma. For the binomial
and Poisson, φ is known and divides the log likelihood, which multiplies the variance by φ.
"""

import math
from typing import NamedTuple

import numpy as np

from sslzoo.numerics.columns import Columns, RowMap, diagonal_map, mapped, mapped_rows, residual_of
from sslzoo.numerics.compiled import Floats, kernel, vector_kernel
from sslzoo.numerics.exponential import exponentiate
from sslzoo.numerics.least_squares import FlatTerms, LeastSquares, project_out
from sslzoo.regression.risk_sets import RiskSets, partial_likelihood, risk_map, risk_residual

BINOMIAL, POISSON, NEGATIVE_BINOMIAL, GAMMA, COX, GAUSSIAN = range(6)
LEAST_DISPERSION = 1e-10  # in units of its prior's scale


class Likelihood(NamedTuple):
    """A response. For the Cox model `y` is the event indicator."""

    family: int
    y: Floats
    weights: Floats
    offset: Floats
    trials: Floats
    sets: RiskSets  # empty unless the family is COX
    scale: float  # √φ ~ HalfCauchy(scale)


class Regression(NamedTuple):
    """A likelihood with η = offset + βᵀcolumns + αᵀflat."""

    likelihood: Likelihood
    columns: Columns
    flat: Floats


class Expansion(NamedTuple):
    """The log likelihood at one η, less the terms that do not involve η, and its derivatives."""

    value: float
    score: Floats
    curvature: Floats  # the Hessian's diagonal, or for the Cox model a close upper bound
    risk: Floats  # for the Cox model only


def predictor(regression: Regression, beta: Floats, flat: Floats) -> Floats:
    """η, with the offset."""
    partial = regression.likelihood.offset + flat @ regression.flat
    return residual_of(regression.columns, partial, -beta)


@vector_kernel
def _expand_gaussian(y: Floats, weights: Floats, eta: Floats, precision: float) -> Expansion:
    value = 0.0
    score = np.empty(y.size)
    curvature = np.empty(y.size)
    for i in range(y.size):
        bend = precision * weights[i]
        slope = bend * (y[i] - eta[i])
        value -= 0.5 * slope * (y[i] - eta[i])
        score[i] = slope
        curvature[i] = bend
    return Expansion(value, score, curvature, score[:0])


@kernel
def _expand_logit(likelihood: Likelihood, eta: Floats, dispersion: float) -> Expansion:
    """The negative binomial is a binomial with y + 1/φ trials and the odds φμ."""
    family, y, weights, _, trials, _, _ = likelihood
    binomial = family == BINOMIAL
    shape = 1.0 / dispersion
    shift = 0.0 if binomial else math.log(dispersion)
    power = shape if binomial else 1.0
    odds = np.empty(y.size)  # of the rarer outcome
    terms = np.empty(y.size)
    score = np.empty(y.size)
    curvature = np.empty(y.size)
    for i in range(y.size):
        odds[i] = -abs(eta[i] + shift)
    exponentiate(odds)
    for i in range(y.size):
        x = eta[i] + shift
        failures = trials[i] - y[i] if binomial else shape
        rarer = odds[i] / (1.0 + odds[i])
        expected = (y[i] + failures) * rarer
        excess = -failures if x > 0.0 else y[i]
        terms[i] = weights[i] * excess * x
        score[i] = power * weights[i] * (excess + (expected if x > 0.0 else -expected))
        curvature[i] = power * weights[i] * expected * (1.0 - rarer)
    value = 0.0
    product = 1.0  # its log spares most of the rows' own
    for i in range(y.size):
        value += terms[i]
        count = weights[i] * (trials[i] if binomial else y[i] + shape)
        if count == 1.0 and odds[i] > 1e-4:
            product *= 1.0 + odds[i]
            if product > 1e100:
                value -= math.log(product)
                product = 1.0
        else:
            value -= count * math.log1p(odds[i])
    return Expansion(power * (value - math.log(product)), score, curvature, score[:0])


@kernel
def expand(likelihood: Likelihood, eta: Floats, dispersion: float) -> Expansion:
    """Expand at η, which includes the offset. An η that overflows has the value −∞ or NaN."""
    family = likelihood.family
    y = likelihood.y
    weights = likelihood.weights
    shape = 1.0 / dispersion
    if family == GAUSSIAN:
        return _expand_gaussian(y, weights, eta, shape)
    if family == COX:
        value, expected, risk, _ = partial_likelihood(likelihood.sets, y, weights, eta)
        return Expansion(value, weights * y - expected, expected, risk)
    if family in (BINOMIAL, NEGATIVE_BINOMIAL):
        return _expand_logit(likelihood, eta, dispersion)
    value = 0.0
    score = np.empty(y.size)
    curvature = np.empty(y.size)
    for i in range(y.size):
        if family == POISSON:
            bend = math.exp(eta[i])
            term = y[i] * eta[i] - bend
            slope = y[i] - bend
        else:
            bend = y[i] * math.exp(-eta[i])
            term = -eta[i] - bend
            slope = bend - 1.0
        weight = shape * weights[i]
        value += weight * term
        score[i] = weight * slope
        curvature[i] = weight * bend
    return Expansion(value, score, curvature, score[:0])


@kernel
def _log_rising(x: float, step: float) -> float:
    """log Γ(x + step) − log Γ(x) for step > −1; by Stirling's series where the two would cancel."""
    if x < 1e3:
        return math.lgamma(x + step) - math.lgamma(x)
    leading = (x - 0.5) * math.log1p(step / x) + step * (math.log(x + step) - 1.0)
    return leading - step / (12.0 * x * (x + step))


@kernel
def normaliser(likelihood: Likelihood, dispersion: float) -> float:
    """The terms of the log likelihood that do not involve η."""
    family = likelihood.family
    shape = 1.0 / dispersion
    total = 0.0
    if family == COX:
        return 0.0
    if family == GAUSSIAN:
        return -0.5 * likelihood.weights.sum() * math.log(2.0 * math.pi * dispersion)
    log_gamma = math.lgamma(shape)
    for i in range(likelihood.y.size):
        y = likelihood.y[i]
        trials = likelihood.trials[i]
        if family == GAMMA:
            term = shape * math.log(shape * y) - math.log(y) - log_gamma
        elif family == NEGATIVE_BINOMIAL:
            if y + 1.0 > shape:
                term = _log_rising(y + 1.0, shape - 1.0) - log_gamma
            else:
                term = _log_rising(shape, y) - math.lgamma(y + 1.0)
        else:
            term = -math.lgamma(y + 1.0)
            if family == BINOMIAL:
                term += math.lgamma(trials + 1.0) - math.lgamma(trials - y + 1.0)
            term *= shape
        total += likelihood.weights[i] * term
    return total


@kernel
def dispersion_prior(likelihood: Likelihood, dispersion: float) -> float:
    """The log prior density of log φ, or for the Gaussian of log σ."""
    ratio = dispersion / likelihood.scale**2
    jacobian = 2.0 if likelihood.family == GAUSSIAN else 1.0
    return 0.5 * math.log(ratio) + math.log(jacobian / (math.pi * (1.0 + ratio)))


@kernel
def dispersion_density(likelihood: Likelihood, eta: Floats, dispersion: float) -> float:
    """The log likelihood plus the log prior density of log φ."""
    prior = dispersion_prior(likelihood, dispersion)
    return expand(likelihood, eta, dispersion).value + normaliser(likelihood, dispersion) + prior


def dispersion_slopes(likelihood: Likelihood, eta: Floats, dispersion: float) -> tuple[float, ...]:
    """`dispersion_density`, its slope in log φ, and its curvature, which is kept above 0.1."""
    step = 1e-3
    below, at, above = (
        dispersion_density(likelihood, eta, dispersion * math.exp(h)) for h in (-step, 0.0, step)
    )
    return at, (above - below) / (2 * step), max((2 * at - above - below) / step**2, 0.1)


@kernel
def hessian_root(likelihood: Likelihood, at: Expansion) -> RowMap:
    """R, where RᵀR is the negative Hessian in η."""
    if likelihood.family == COX:
        return risk_map(likelihood.sets, at.curvature, at.risk)
    return diagonal_map(np.sqrt(at.curvature))


@kernel
def whiten(likelihood: Likelihood, at: Expansion, rows: Floats) -> Floats:
    """Rx for each row x."""
    if likelihood.family == COX:
        return mapped_rows(rows, hessian_root(likelihood, at))
    root = np.sqrt(at.curvature)
    out = np.empty(rows.shape)
    for j in range(len(rows)):
        for i in range(root.size):
            out[j, i] = root[i] * rows[j, i]
    return out


def local_expansion(regression: Regression, eta: Floats, dispersion: float) -> Expansion:
    """`expand`, with no row's curvature so small that it cannot be divided by."""
    at = expand(regression.likelihood, eta, dispersion)
    if regression.likelihood.family == COX:
        return at
    return at._replace(curvature=np.maximum(at.curvature, 1e-8 * at.curvature.max() + 1e-200))


def local_problem(
    regression: Regression, eta: Floats, dispersion: float
) -> tuple[LeastSquares, FlatTerms]:
    """Least squares with σ = 1 that matches the log likelihood to second order at η."""
    likelihood, columns, flat = regression
    at = local_expansion(regression, eta, dispersion)
    if likelihood.family == COX:
        residual = risk_residual(likelihood.sets, at.curvature, at.risk, at.score)
    else:
        residual = at.score / np.sqrt(at.curvature)
    y = whiten(likelihood, at, (eta - likelihood.offset)[None])[0] + residual
    n = float(likelihood.weights.sum())
    columns = mapped(columns, hessian_root(likelihood, at))
    return project_out(columns, y, whiten(likelihood, at, flat), n, 1.0)
