"""Successes out of trials, with the logit link."""

import math

import numpy as np
from numpy.random import Generator
from scipy.special import expit, gammaln, logit

from sslzoo.core import misfit
from sslzoo.hints import Distribution, JaxArray
from sslzoo.inputs.responses import refuse
from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.numerics.exponential import exponentiate
from sslzoo.regression.likelihoods.family import LinkedFamily, Named, Sites, as_counts
from sslzoo.regression.likelihoods.problem import Expansion, Likelihood

CODE = 1


@kernel
def expand_logit(rows: Likelihood, eta: Floats, dispersion: float, binomial: bool) -> Expansion:
    """The binomial's terms, or a negative binomial's: y + 1/φ trials with the odds φμ."""
    y, weights, trials = rows.y, rows.weights, rows.trials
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
def normaliser(rows: Likelihood, parameters: Floats) -> float:
    """The logs of the binomial coefficients, over φ."""
    total = 0.0
    for i, y in enumerate(rows.y):
        ways = math.lgamma(rows.trials[i] + 1.0) - math.lgamma(rows.trials[i] - y + 1.0)
        total += rows.weights[i] * ((ways - math.lgamma(y + 1.0)) * (1.0 / parameters[0]))
    return total


class BinomialFamily(LinkedFamily):
    """The binomial. With φ above 1, new responses are beta-binomial."""

    name = "binomial"
    code = CODE
    has_trials = True

    def checked(self, y: Floats, trials: Floats) -> Floats:
        y = as_counts(y)
        refuse(y > trials, y, "y counts successes, and cannot exceed trials (1 by default)")
        refuse(y % 1 != 0, y, "y must count successes; give the totals as trials")
        return y

    def constant(self, rows: Likelihood) -> str:
        return "no failure" if (rows.y == rows.trials).all() else super().constant(rows)

    def mean(self, eta: Floats, trials: Floats) -> Floats:
        return trials * expit(eta)

    def link(self, mean: Floats, trials: Floats) -> Floats:
        return logit(mean / trials)

    def first_intercept(self, rows: Likelihood) -> float:
        weights = rows.weights
        overall = self.link(weights @ rows.y, weights @ rows.trials)
        return float(overall - np.average(rows.offset, weights=weights))

    def variance(self, mean: Floats, eta: Floats, parameters: Named) -> Floats:
        return mean * expit(-eta)

    def misfit(self, rows: Likelihood, eta: Floats, parameters: Named, used: int) -> str | None:
        if not (rows.trials == 1).all():
            return super().misfit(rows, eta, parameters, used)
        error, variance = self.errors(rows, eta, parameters)
        return misfit.bent_log_odds(error, variance, eta, misfit.at_most_once(rows.weights))

    def log_density(self, y: Floats, eta: Floats, trials: Floats, parameters: Named) -> Floats:
        ways = gammaln(trials + 1) - gammaln(trials - y + 1) - gammaln(y + 1)
        terms = ways - y * np.logaddexp(0, -eta) - (trials - y) * np.logaddexp(0, eta)
        return 1.0 / parameters["dispersion"] * terms

    def draw(self, eta: Floats, trials: Floats, parameters: Named, rng: Generator) -> np.ndarray:
        chance = expit(eta)
        if (excess := np.max(parameters["dispersion"]) - 1.0) > 0:
            size = np.maximum((trials - 1) / excess - 1, 1e-3)
            chance = rng.beta(size * chance + 1e-12, size * (1 - chance) + 1e-12)
        return rng.binomial(trials.astype(np.int64), chance)

    def distribution(self, eta: JaxArray, trials: JaxArray, parameters: Sites) -> Distribution:
        from numpyro.distributions import BinomialLogits

        return BinomialLogits(eta, trials.astype(int), validate_args=False)
