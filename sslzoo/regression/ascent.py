"""EM from one start to a local mode, under any smooth likelihood.

Each iteration turns the prior into the rates λ*(β_j) and takes one Newton step on that weighted
LASSO, halved until the objective rises.
"""

import math
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from sslzoo.core.prior import (
    PriorLike,
)
from sslzoo.core.slab import slab_log_density, slab_mode
from sslzoo.numerics.columns import dense_rows, squared_norms
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.likelihood import (
    LEAST_DISPERSION,
    Expansion,
    Likelihood,
    Regression,
    dispersion_density,
    dispersion_prior,
    dispersion_slopes,
    expand,
    normaliser,
    predictor,
    whiten,
)
from sslzoo.regression.penalty import Penalty
from sslzoo.regression.rung import GLMRung

_P = TypeVar("_P", bound=PriorLike)


@dataclass(frozen=True, eq=False)
class Ascent(Generic[_P]):
    """The steps on one problem."""

    regression: Regression
    penalty: Penalty[_P]
    unknown_dispersion: bool  # so that its prior is a part of the objective
    max_support: int
    max_iter: int

    @property
    def likelihood(self) -> Likelihood:
        """The regression's."""
        return self.regression.likelihood

    def eta(self, rung: GLMRung) -> Floats:
        """The linear predictor."""
        return predictor(self.regression, rung.beta, rung.flat)

    def expand(self, rung: GLMRung) -> Expansion:
        """The log likelihood, with its slopes and curvature."""
        return expand(self.likelihood, self.eta(rung), rung.dispersion)

    def _step_dispersion(self, eta: Floats, dispersion: float) -> tuple[float, float]:
        """One Newton step on log φ; also its size in standard errors."""
        value, slope, curvature = dispersion_slopes(self.likelihood, eta, dispersion)
        step = min(max(slope / curvature, -2.0), 2.0)
        while abs(step) > 1e-4 and not (
            dispersion_density(self.likelihood, eta, dispersion * math.exp(step)) >= value
        ):
            step *= 0.5
        new = max(dispersion * math.exp(step), LEAST_DISPERSION * self.likelihood.scale**2)
        # The slope is a finite difference, so steps below this size are its rounding error.
        noise = 1e-11 * (abs(value) + abs(normaliser(self.likelihood, dispersion))) / curvature
        return new, max(abs(math.log(new / dispersion)) - noise, 0.0) * math.sqrt(curvature)

    def fit_dispersion(self, rung: GLMRung) -> float:
        """About the best φ for these coefficients."""
        eta = self.eta(rung)
        dispersion = rung.dispersion
        for _ in range(5):
            dispersion, size = self._step_dispersion(eta, dispersion)
            if size < 0.1:
                break
        return dispersion

    def _newton(
        self, rung: GLMRung, at: Expansion, rates: Floats, tol: float
    ) -> tuple[GLMRung, Expansion, float]:
        """One step on the weighted LASSO; also its full length in standard errors."""
        _, columns, flat = self.regression
        index = self.penalty.choose(rung.beta, columns @ at.score, rates)
        rows = np.vstack([dense_rows(columns, index), flat])
        white = whiten(self.likelihood, at, rows)
        old = np.append(rung.beta[index], rung.flat)
        new = old.copy()
        self.penalty.solve(white @ white.T, rows @ at.score, new, index, rates, 0.1 * tol)
        size = math.sqrt((squared_norms(white) * (new - old) ** 2).max(initial=0.0))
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

    def run(self, prior: _P, start: GLMRung, learn_dispersion: bool, tol: float) -> GLMRung:
        """The local mode that EM reaches from a start. φ moves only if `learn_dispersion`."""
        theta = start.theta.copy()
        if prior.slab.learned:
            prior = prior._replace(lambda1=prior.slab.within(start.lambda1))
        rung = start._replace(lambda0=prior.lambda0, theta=theta, slab=prior.slab)
        at = self.expand(rung)
        constant = normaliser(self.likelihood, rung.dispersion)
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
            if learn_dispersion:
                dispersion, step = self._step_dispersion(self.eta(rung), rung.dispersion)
                rung = rung._replace(dispersion=dispersion)
                change = max(change, step)
                at = self.expand(rung)
                constant = normaliser(self.likelihood, dispersion)
            if self.unknown_dispersion:
                value += dispersion_prior(self.likelihood, rung.dispersion)
            trace.append(at.value + constant + value)
            converged = max(size, change) <= tol
            saturated = learn_dispersion and np.count_nonzero(rung.beta) > self.max_support
            # A move can land where the curvature has underflowed, and no step leads back.
            stuck = size > 1.0 and len(trace) > 3 and trace[-1] - trace[-4] < 1e-9
            if converged or saturated or stuck or size > 1e12:
                break
        rung = rung._replace(log_likelihood=at.value + constant, trace=tuple(trace))
        return rung._replace(lambda1=prior.lambda1, n_iter=len(trace), converged=converged)

    def log_mass(self, prior: _P, rung: GLMRung) -> float:
        """The Laplace approximation to the posterior mass around a mode, up to a constant."""
        support, in_spike = self.penalty.spike_widths(prior, rung)
        rows = np.vstack([dense_rows(self.regression.columns, support), self.regression.flat])
        white = whiten(self.likelihood, self.expand(rung), rows)
        # Where the likelihood is flat, as under separation, the slab bounds the width.
        precision = white @ white.T + 0.5 * prior.lambda1**2 * np.eye(len(rows))
        return rung.log_posterior - in_spike - 0.5 * np.linalg.slogdet(precision / (2 * math.pi))[1]
