"""EM from one start to a local mode, under any smooth likelihood.

Each iteration turns the prior into the rates λ*(β_j) and takes one Newton step on that weighted
LASSO, halved until the objective rises. A likelihood with a corner is climbed in stages, each of
which rounds it off less than the last.
"""

import math
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from sslzoo.core.prior.formulas import PriorLike
from sslzoo.core.prior.slab import slab_log_density, slab_mode
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.likelihoods.approximation import local_gram
from sslzoo.regression.likelihoods.dispatch import expand, normaliser
from sslzoo.regression.likelihoods.parameters import (
    LEAST_DISPERSION,
    parameter_density,
    parameter_prior,
    parameter_slopes,
)
from sslzoo.regression.likelihoods.problem import Expansion, Likelihood, Regression, predictor
from sslzoo.regression.search.penalty import Penalty
from sslzoo.regression.search.results import NewtonRung

_FIRST_SMOOTHING = 0.1
_SHARPER = 4.0  # each stage than the one before
_STAGE_TOL = 1e-3  # a stage's own errors are far below the true ones

_P = TypeVar("_P", bound=PriorLike)


@dataclass(frozen=True, eq=False)
class NewtonEM(Generic[_P]):
    """EM on one regression."""

    regression: Regression
    penalty: Penalty[_P]
    unknown_dispersion: bool  # so that its prior is a part of the objective
    max_support: int
    max_iter: int

    @property
    def likelihood(self) -> Likelihood:
        """The family and the rows."""
        return self.regression.likelihood

    def eta(self, rung: NewtonRung) -> Floats:
        """The linear predictor."""
        return predictor(self.regression, rung.beta, rung.flat)

    def expand(self, rung: NewtonRung) -> Expansion:
        """The log likelihood, with its slopes and curvature."""
        return expand(self.likelihood, self.eta(rung), rung.parameters)

    def _step_parameter(self, eta: Floats, rung: NewtonRung, k: int) -> tuple[NewtonRung, float]:
        """One Newton step on the log of the k-th parameter; also its size in standard errors."""
        likelihood, parameters = self.likelihood, rung.parameters
        old = float(parameters[k])
        value, slope, curvature = parameter_slopes(likelihood, eta, parameters, k)
        step = min(max(slope / curvature, -2.0), 2.0)
        while abs(step) > 1e-4 and not (
            parameter_density(likelihood, eta, parameters, k, old * math.exp(step)) >= value
        ):
            step *= 0.5
        new = max(old * math.exp(step), LEAST_DISPERSION * (1.0 if k else likelihood.scale**2))
        # The slope is a finite difference, so steps below this size are its rounding error.
        noise = 1e-11 * (abs(value) + abs(normaliser(likelihood, parameters))) / curvature
        size = max(abs(math.log(new / old)) - noise, 0.0) * math.sqrt(curvature)
        return rung.with_parameter(k, new), size

    def fit_dispersion(self, rung: NewtonRung) -> float:
        """About the best φ for these coefficients."""
        eta = self.eta(rung)
        for _ in range(5):
            rung, size = self._step_parameter(eta, rung, 0)
            if size < 0.1:
                break
        return rung.dispersion

    def _newton(
        self, rung: NewtonRung, at: Expansion, rates: Floats, tol: float
    ) -> tuple[NewtonRung, Expansion, float]:
        """One step on the weighted LASSO; also its full length in standard errors."""
        index = self.penalty.choose(rung.beta, self.regression.columns @ at.score, rates)
        rows, gram = local_gram(self.regression, at, index)
        old = np.append(rung.beta[index], rung.flat)
        new = old.copy()
        self.penalty.solve(gram, rows @ at.score, new, index, rates, 0.1 * tol)
        size = math.sqrt((gram.diagonal() * (new - old) ** 2).max(initial=0.0))
        floor = at.value - float(rates @ self.penalty.magnitudes(rung.beta))
        beta = rung.beta.copy()
        for halvings in range(60):
            beta[index] = new[: index.size]
            trial = rung._replace(beta=beta, flat=new[index.size :])
            there = self.expand(trial)
            rise = there.value - float(rates @ self.penalty.magnitudes(beta)) - floor
            # The rise from a tiny step is lost in rounding.
            if rise >= 0 or (halvings == 0 and size < 1e-3 and rise > -1e-12 * (1 + abs(floor))):
                return trial, there, size
            new = 0.5 * (new + old)
        return rung, at, size

    def run(self, prior: _P, start: NewtonRung, learn_dispersion: bool, tol: float) -> NewtonRung:
        """The local mode that EM reaches from a start. φ moves only if `learn_dispersion`."""
        if self.likelihood.smooth:
            return self._ascend(prior, start, learn_dispersion, tol)
        rung, smoothing, n_iter = start, _FIRST_SMOOTHING, 0
        while True:
            stage = self.under(self.likelihood.smoothed(smoothing))
            rung = stage._ascend(prior, rung, learn_dispersion, max(tol, _STAGE_TOL))
            n_iter += rung.n_iter
            smoothing /= _SHARPER
            if smoothing < 30.0 * max(tol, 1e-8) or not rung.converged:
                break
        gap = self.expand(rung).value - stage.expand(rung).value
        trace = tuple(value + gap for value in rung.trace)
        return rung._replace(log_likelihood=rung.log_likelihood + gap, trace=trace, n_iter=n_iter)

    def under(self, likelihood: Likelihood) -> "NewtonEM[_P]":
        """The same EM, with another likelihood for the rows."""
        return replace(self, regression=self.regression._replace(likelihood=likelihood))

    def _ascend(
        self, prior: _P, start: NewtonRung, learn_dispersion: bool, tol: float
    ) -> NewtonRung:
        theta = start.theta.copy()
        if prior.slab.learned:
            prior = prior._replace(lambda1=prior.slab.within(start.lambda1))
        rung = start._replace(lambda0=prior.lambda0, theta=theta, slab=prior.slab)
        at = self.expand(rung)
        constant = normaliser(self.likelihood, rung.parameters)
        trace = []
        for _ in range(self.max_iter):
            rung, at, size = self._newton(
                rung, at, self.penalty.rates(rung.beta, rung.theta, prior), tol
            )
            if prior.slab.learned:
                rate = slab_mode(
                    prior.slab, *self.penalty.slab_totals(rung.beta, rung.theta, prior)
                )
                size = max(size, abs(rate / prior.lambda1 - 1.0))
                prior = prior._replace(lambda1=rate)
            change, value = self.penalty.update(rung.beta, rung.theta, prior)
            if prior.slab.learned:
                value += slab_log_density(prior.slab, prior.lambda1)
            for k in range(0 if learn_dispersion else 1, rung.parameters.size):
                rung, step = self._step_parameter(self.eta(rung), rung, k)
                change = max(change, step)
                at = self.expand(rung)
                constant = normaliser(self.likelihood, rung.parameters)
            for k in range(0 if self.unknown_dispersion else 1, rung.parameters.size):
                value += parameter_prior(self.likelihood, k, float(rung.parameters[k]))
            trace.append(at.value + constant + value)
            converged = max(size, change) <= tol
            saturated = learn_dispersion and np.count_nonzero(rung.beta) > self.max_support
            # A move can land where the curvature has underflowed, and no step leads back.
            stuck = size > 1.0 and len(trace) > 3 and trace[-1] - trace[-4] < 1e-9
            if converged or saturated or stuck or size > 1e12:
                break
        rung = rung._replace(log_likelihood=at.value + constant, trace=tuple(trace))
        return rung._replace(lambda1=prior.lambda1, n_iter=len(trace), converged=converged)

    def log_mass(self, prior: _P, rung: NewtonRung) -> float:
        """The Laplace approximation to the posterior mass around a mode, up to a constant."""
        support, in_spike = self.penalty.spike_widths(prior, rung)
        gram = local_gram(self.regression, self.expand(rung), support)[1]
        # Where the likelihood is flat, as under separation, the slab bounds the width.
        precision = gram + 0.5 * prior.lambda1**2 * np.eye(len(gram))
        return rung.log_posterior - in_spike - 0.5 * np.linalg.slogdet(precision / (2 * math.pi))[1]
