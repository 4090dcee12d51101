"""The errors' parameters x of `serial.py`, as a block. It hands over whitened rows."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.special import expit

from sslzoo.core.draws import Draws
from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.regression.blocks.block import Block, Fit, Given, Step
from sslzoo.regression.likelihoods import gaussian
from sslzoo.regression.likelihoods.parameters import parameter_prior
from sslzoo.regression.likelihoods.problem import Likelihood, Regression, predictor
from sslzoo.regression.varying.serial import (
    GROWTH_SITES,
    Visits,
    decorrelate,
    serial_terms,
    whitened,
)

_RUNAWAY = 6.0  # a logit of ρ that leaves a visit almost no noise of its own
_LARGE_STEP = 0.7  # in x, which is enough to alter which groups are worth having


class Residuals(NamedTuple):
    """All that x and σ² are conditioned on."""

    visits: Visits
    likelihood: Likelihood
    values: Floats
    counts: Floats  # of each row, which are its weights unless another block has changed those
    learn_variance: bool


@kernel
def _terms(residuals: Residuals, x: Floats) -> tuple[float, float]:
    visits, likelihood, values, counts, _ = residuals
    return serial_terms(visits, x, values, likelihood.weights, counts)


@kernel
def _loss_and_slope(x: Floats, residuals: Residuals, variance: float) -> tuple[float, Floats]:
    """−log density at x = (the errors' x, log of σ² over `variance`), and central differences."""
    likelihood = residuals.likelihood
    size = x.size - 1
    values = np.empty(2 * x.size + 1)
    step = 1e-5
    at_x = _terms(residuals, x[:size].copy())  # free of σ
    for i in range(values.size):
        at = x.copy()
        if i < 2 * x.size:
            at[i // 2] += step if i % 2 else -step
        rss, rest = _terms(residuals, at[:size].copy()) if i < 2 * size else at_x
        scaled = variance * math.exp(at[size] * residuals.learn_variance)
        rest += parameter_prior(likelihood, 0, scaled) + gaussian.normaliser(likelihood.n, scaled)
        values[i] = 0.5 * rss / scaled - rest
    return values[-1], (values[1:-1:2] - values[0:-1:2]) / (2 * step)


def best_errors(x: Floats, residuals: Residuals, variance: float) -> tuple[Floats, float, float]:
    """From a start, the x and σ² that suit some residuals, and the log density there."""
    found = minimize(
        _loss_and_slope, np.append(x, 0.0), (residuals, variance), method="L-BFGS-B", jac=True,
        bounds=[(-20, 20)] * (x.size + 1), options={"ftol": 1e-15, "gtol": 1e-6},
    )  # fmt: skip
    return found.x[:-1].copy(), variance * math.exp(found.x[-1]), -float(found.fun)


@kernel
def _draw_errors(
    rng: Generator, x: Floats, residuals: Residuals, variance: float
) -> tuple[Floats, float]:
    """Random-walk steps, of many lengths, on each entry of x.

    A learned σ² moves in step with the whitened RSS, which keeps it on the posterior's ridge.
    """
    likelihood = residuals.likelihood
    n = likelihood.n
    rss, rest = _terms(residuals, x)
    for step in range(16 if x.size == 2 else 150):  # a slope's sd and pivot lie along a ridge
        new = x.copy()
        new[step % x.size] += rng.standard_normal() * 3.0 * (n + 1.0) ** (-0.5 * rng.random())
        new_rss, new_rest = _terms(residuals, new)
        scaled = variance * new_rss / rss if residuals.learn_variance else variance
        loss = 0.5 * (new_rss / scaled - rss / variance + n * math.log(scaled / variance))
        ratio = new_rest - rest - loss
        ratio += parameter_prior(likelihood, 0, scaled) - parameter_prior(likelihood, 0, variance)
        if ratio > -rng.standard_exponential():
            x, rss, rest, variance = new, new_rss, new_rest, scaled
    return x, variance


class SerialErrors(Block):
    """Its mode is generalised least squares, iterated. It moves σ² too, if that is learned."""

    def __init__(self, visits: Visits, counts: Floats, learn_variance: bool, x: Floats) -> None:
        self.visits = visits
        self.counts = counts
        self.learn_variance = learn_variance
        self.x = x
        self.first_estimate: Floats | None = None
        self.held = False  # at that estimate, for good

    def hand_over(self, regression: Regression) -> Regression:
        return decorrelate(regression, self.visits, self.x)

    def unwhitened(self, regression: Regression, fit: Fit) -> tuple[Regression, csr_array]:
        order, n = self.visits.order, self.visits.order.size
        first = np.maximum.accumulate(np.where(self.visits.gap == np.inf, np.arange(n), 0))
        visit = np.empty(n, np.int64)  # each row's place among its subject's
        visit[order] = np.arange(n) - first
        marks = 1.0 * (visit == np.arange(visit.max() + 1)[:, None])
        growth = self.x[2:].copy()
        slopes = whitened(self.visits, expit(self.x[0]), math.exp(self.x[1]), growth, marks)[0]
        places, rows = slopes.nonzero()
        sources = order[first[np.argsort(order)][rows] + places]
        return regression, csr_array((slopes[places, rows], (rows, sources)), (n, n))

    def _residuals(self, given: Given) -> Residuals:
        rows = given.regression.likelihood
        values = rows.y - predictor(given.regression, given.fit.beta, given.fit.flat)
        return Residuals(self.visits, rows, values, self.counts, self.learn_variance)

    def log_terms(self, given: Given) -> float:
        return _terms(self._residuals(given), self.x)[1]

    def at_mode(self, given: Given) -> Draws:
        return self._correlation(math.exp(self.x[1])) | {"growth": self.x[2:]}

    def _correlation(self, reach: float) -> Draws:
        return {"correlation": expit(self.x[0]), "correlation_range": np.asarray(reach)}

    def maximise(self, given: Given, tol: float) -> Step | None:
        if self.held:
            return None
        fit = given.fit
        x, variance, _ = best_errors(self.x, self._residuals(given), float(fit.parameters[0]))
        change = np.abs(x - self.x).max()
        if self.first_estimate is None:
            self.first_estimate = x
        elif self.first_estimate[0] < _RUNAWAY < x[0] and self._can_fit_the_ties(fit):
            self.x, self.held = self.first_estimate, True
            return Step(last=True)
        self.x, fit.parameters[0] = x, variance
        return Step(search=change > _LARGE_STEP, last=change <= max(10 * tol, 1e-6))

    def _can_fit_the_ties(self, fit: Fit) -> bool:
        """Whether the coefficients can equate a subject's errors wherever two visits share a time.

        The density then grows without limit as ρ nears 1, whatever the true ρ.
        """
        ties = np.count_nonzero(self.visits.gap < 1e-6)
        return bool(0 < ties <= np.count_nonzero(fit.beta) + fit.flat.size)

    def draw(self, given: Given, rng: Generator) -> Draws:
        variance = given.fit.parameters
        self.x, variance[0] = _draw_errors(rng, self.x, self._residuals(given), variance[0])
        growth = dict(zip(GROWTH_SITES, self.x[2:], strict=False))
        return growth | {"sigma": np.sqrt(variance[0])} | self._correlation(np.exp(self.x[1]))
