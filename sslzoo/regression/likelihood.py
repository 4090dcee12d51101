"""The likelihoods as functions of the linear predictor η, to second order.

The Gaussian has the identity link, the binomial the logit and the others the log. With dispersion
φ the variance is φ, μ + φμ² or φμ² for the Gaussian, negative binomial and gamma. For the binomial
and Poisson, φ is known and divides the log likelihood, which multiplies the variance by φ.
"""

import math
from typing import NamedTuple

import numpy as np

from sslzoo.numerics.columns import Columns, RowMap, diagonal_map, mapped, mapped_rows, residual_of
from sslzoo.numerics.compiled import Floats, kernel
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


@kernel
def expand(likelihood: Likelihood, eta: Floats, dispersion: float) -> Expansion:
    """Expand at η, which includes the offset. An η that overflows has the value −∞ or NaN."""
    family = likelihood.family
    y = likelihood.y
    weights = likelihood.weights
    if family == COX:
        value, expected, risk, _ = partial_likelihood(likelihood.sets, y, weights, eta)
        return Expansion(value, weights * y - expected, expected, risk)
    value = 0.0
    product = 1.0
    score = np.empty(y.size)
    curvature = np.empty(y.size)
    shape = 1.0 / dispersion
    log_dispersion = math.log(dispersion)
    power = shape if family in (BINOMIAL, POISSON) else 1.0
    for i in range(y.size):
        if family == GAUSSIAN:
            slope = shape * (y[i] - eta[i])
            bend = shape
            term = -0.5 * slope * (y[i] - eta[i])
        elif family == POISSON:
            bend = math.exp(eta[i])
            term = y[i] * eta[i] - bend
            slope = y[i] - bend
        elif family == GAMMA:
            bend = shape * y[i] * math.exp(-eta[i])
            term = -shape * eta[i] - bend
            slope = bend - shape
        else:  # the negative binomial is a binomial with y + 1/φ trials and odds φμ
            x = eta[i] if family == BINOMIAL else eta[i] + log_dispersion
            failures = likelihood.trials[i] - y[i] if family == BINOMIAL else shape
            trials = y[i] + failures
            odds = math.exp(-abs(x))
            rarer = odds / (1.0 + odds)
            excess, side = (-failures, 1.0) if x > 0.0 else (y[i], -1.0)
            term = excess * x
            if trials * weights[i] == 1.0 and odds > 1e-4:  # the log of a product spares most logs
                product *= 1.0 + odds
                if product > 1e100:
                    value -= power * math.log(product)
                    product = 1.0
            else:
                term -= trials * math.log1p(odds)
            slope = excess + side * trials * rarer
            bend = trials * rarer * (1.0 - rarer)
        weight = power * weights[i]
        value += weight * term
        score[i] = weight * slope
        curvature[i] = weight * bend
    return Expansion(value - power * math.log(product), score, curvature, score[:0])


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
    return mapped_rows(rows, hessian_root(likelihood, at))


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
