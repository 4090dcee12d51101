"""The dependence as a block of the mode finder.

Its x is the mode of the posterior with the effects and the selected coefficients integrated out.
A joint mode would put every spread at 0. The engine then sees the coefficients with the effects
integrated out, as `rows.py` explains.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.special import betaln

from sslzoo.core.draws import Draws
from sslzoo.numerics.columns import dense
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.blocks.block import Block, Fit, Given, Step
from sslzoo.regression.dependence.marginal import (
    SMOOTHING,
    Conditioned,
    Curvature,
    Joined,
    Peak,
    none_joined,
)
from sslzoo.regression.dependence.rows import Coupled, couple, engine_rows
from sslzoo.regression.dependence.structure import EFFECT, Dependence
from sslzoo.regression.likelihoods.dispatch import normaliser
from sslzoo.regression.likelihoods.parameters import LEAST_DISPERSION, parameter_prior
from sslzoo.regression.likelihoods.problem import Regression, predictor
from sslzoo.regression.search.results import FREEDOM

VECTOR = "dependence"  # the entry of a mode's `extra` that holds x
_LARGEST_LOG = 12.0
_LARGEST_ATANH = 7.0
_LARGE_STEP = 0.1  # in x or in an effect, which is enough to alter which columns are worth having
_REACH = 1.5  # in x, of one stage of its search
_DIFFERENCE = 1e-4  # the step of a finite difference
_MOST_TILT = 0.7  # the root mean square of the change that it may make in η
_FAINT = 1e-6  # the precision of the row that stands for a linear term


def log_prior(dependence: Dependence, x: Floats) -> float:
    """The log prior density of x."""
    shapes = dependence.vector_shapes
    return float(np.sum(math.log(2.0) - betaln(shapes, shapes) - 2 * shapes * np.logaddexp(x, -x)))


def effects_at(
    dependence: Dependence, x: Floats, regression: Regression, fit: Fit, near: Floats
) -> tuple[Conditioned, Peak]:
    """The mode of the effects given the coefficients. The search starts at the effects `near`."""
    rows = regression.likelihood._replace(offset=predictor(regression, fit.beta, fit.flat))
    model = Conditioned(dependence, x, rows, fit.parameters)
    start = dependence.standardised(dependence.sites(x), near)
    return model, model.peak(none_joined(rows.y.size), start)


def _minimum(
    loss: Callable[[Floats], float], start: Floats, limits: Floats, tol: float
) -> tuple[Floats, float]:
    """The nearest minimum with |x| within the limits, and its value.

    The search goes in stages, since the first step of L-BFGS can be long enough to overflow η.
    """

    def with_slope(x: Floats) -> tuple[float, Floats]:
        sides = np.array([[loss(x + h), loss(x - h)] for h in _DIFFERENCE * np.eye(x.size)])
        return float(sides.mean()), (sides[:, 0] - sides[:, 1]) / (2.0 * _DIFFERENCE)

    while True:
        bounds = Bounds(np.maximum(start - _REACH, -limits), np.minimum(start + _REACH, limits))
        found = minimize(
            with_slope, start, method="L-BFGS-B", jac=True, bounds=bounds,
            options={"ftol": 1e-13, "gtol": tol},
        )  # fmt: skip
        if np.abs(found.x - start).max() < 0.99 * _REACH:
            return found.x, float(found.fun)
        start = found.x


def _tilt(
    model: Conditioned, peak: Peak, regression: Regression, coupled: Coupled, fit: Fit
) -> Floats:
    """The slope of −½ log det M in the flat terms and the selected coefficients.

    Without it they would be those of the joint mode, which are too small where clusters are. It is
    cut down if it would move them far, since Laplace's approximation is then itself poor.
    """
    support = np.flatnonzero(fit.beta)
    members = np.append(support, fit.beta.size + np.arange(fit.flat.size))
    tilt = np.zeros(len(coupled.stacked))
    for j in members:
        direction = coupled.stacked[j, : peak.eta.size]
        step = _DIFFERENCE / np.abs(direction).max()
        low, high = (model.curvature_at(peak.eta + h * direction) for h in (-step, step))
        tilt[j] = (low.log_determinant - high.log_determinant) / (4.0 * step)
    columns = np.vstack([dense(regression.columns)[support], regression.flat])
    rest = Curvature(model.design, peak.at.curvature, Joined(columns, np.zeros(members.size))).rest
    shift = np.linalg.solve(rest, tilt[members]) @ columns
    return tilt / max(math.sqrt(np.mean(shift**2)) / _MOST_TILT, 1.0)


class _Held(NamedTuple):
    """What the engine's rows are made from."""

    coupled: Coupled
    totals: Floats
    coefficients: Floats  # the engine's, with the flat terms last, when these were made
    curvature: float  # the mean of the rows'
    log_terms: float
    freedom: float


class DependenceSearch(Block):
    """It learns any dispersion but σ too, since a mode given the effects would understate it.

    It moves the effects into the engine's columns, so it must be the last block to hand over.
    """

    most_turns = 100

    def __init__(
        self, dependence: Dependence, regression: Regression, fit: Fit, x: Floats, learn_noise: bool
    ) -> None:
        self.dependence = dependence
        self.x = x
        self.learn_noise = learn_noise
        self.learn_dispersion = learn_noise and not regression.likelihood.quadratic
        self.height = -math.inf  # the log density of x and the support, up to the latter's prior
        self.tilt = self.last_gap = np.zeros(fit.beta.size + fit.flat.size)
        self.pace = 1.0
        self.held = self._hold(regression, fit, np.zeros(dependence.n_effects))

    def _lean(self, wanted: Floats) -> None:
        """Move the tilt towards this one, more slowly after each time that it has overshot."""
        gap = wanted - self.tilt
        if gap @ self.last_gap < -0.5 * self.last_gap @ self.last_gap:
            self.pace *= 0.5
        self.tilt, self.last_gap = (self.tilt + self.pace * gap) * (wanted != 0), gap

    def _hold(self, regression: Regression, fit: Fit, near: Floats) -> _Held:
        rows = regression.likelihood
        model, peak = effects_at(self.dependence, self.x, regression, fit, near)
        effects = model.root @ peak.point
        coupled = couple(self.dependence, regression, model, peak.curvature)
        coefficients = np.append(fit.beta, fit.flat)
        if not rows.quadratic:
            self._lean(_tilt(model, peak, regression, coupled, fit))
        log_determinant = peak.curvature.log_determinant
        terms = log_prior(self.dependence, self.x) + model.log_jacobian - 0.5 * log_determinant
        if self.learn_dispersion:
            terms += parameter_prior(rows, 0, float(fit.parameters[0]))
        # The trace of the effects' hat matrix is the slope of log det M in log W.
        raised = model.curvature_at(peak.eta, 1.0 + _DIFFERENCE).log_determinant
        return _Held(
            coupled,
            effects + coupled.pull(fit.beta, fit.flat),
            coefficients,
            1.0 if rows.quadratic else float(peak.at.curvature.sum()) / rows.n,
            terms,
            (raised - log_determinant) / _DIFFERENCE,
        )

    def _effects(self, fit: Fit) -> Floats:
        return self.held.totals - self.held.coupled.pull(fit.beta, fit.flat)

    def hand_over(self, regression: Regression) -> Regression:
        held, sites = self.held, self.dependence.sites(self.x)
        rows = regression.shifted(self.dependence.matrix @ held.totals).likelihood
        rows = rows.smoothed(SMOOTHING)._replace(prior_curvature=held.curvature)
        regression = engine_rows(self.dependence, sites, held.coupled, held.totals, rows)
        if rows.quadratic:
            return regression
        # One more row is −½ε(1/ε − tilt · change)², which for a small ε is the linear term.
        rows, columns, flat = regression
        tilts = np.split(self.tilt[:, None], [held.coupled.p])
        rows = rows._replace(
            offset=np.append(rows.offset, -1.0 / _FAINT - self.tilt @ held.coefficients),
            weights=np.append(rows.weights, _FAINT / held.curvature),
        )
        return Regression(rows, np.hstack([dense(columns), tilts[0]]), np.hstack([flat, tilts[1]]))

    def as_seen(self, regression: Regression, fit: Fit) -> Regression:
        return regression.shifted(self.dependence.part(self._effects(fit)))

    def log_terms(self, given: Given) -> float:
        return self.held.log_terms + (0.0 if given.original.likelihood.quadratic else 0.5 / _FAINT)

    def at_mode(self, given: Given) -> Draws:
        freedom = np.asarray(self.held.freedom)
        return {VECTOR: self.x, EFFECT: self._effects(given.fit), FREEDOM: freedom}

    def _loss(self, regression: Regression, fit: Fit) -> Callable[[Floats], float]:
        """−log density of x, and of any log dispersion after it. The slab is taken for a normal."""
        rows = regression.likelihood
        support = np.flatnonzero(fit.beta)
        members = np.append(support, fit.beta.size + np.arange(fit.flat.size))
        variance = float(fit.parameters[0]) if rows.quadratic else 1.0
        ridge = 0.5 * fit.lambda1**2 * variance
        columns = np.vstack([dense(regression.columns)[support], regression.flat])
        joined = Joined(columns, ridge * (members < fit.beta.size))
        point = np.zeros(self.dependence.n_effects + members.size)
        point[point.size - members.size :] = np.append(fit.beta[support], fit.flat)
        before: list[Floats] = []  # the scale of each effect at that point

        def loss(values: Floats) -> float:
            x, parameters = values[: self.x.size], fit.parameters.copy()
            if self.learn_dispersion:
                parameters[0] = math.exp(values[-1])
            model = Conditioned(self.dependence, x, rows, parameters)
            # A warm start must not magnify the effects, or η could overflow.
            scales = np.sqrt(model.root.power(2).sum(axis=1))
            point[: scales.size] *= np.minimum(before.pop() / scales, 1.0) if before else 0.0
            before.append(scales)
            point[:], height, _, _, curvature = model.peak(joined, point)
            if not rows.quadratic:
                height += normaliser(rows, parameters)
                height += self.learn_dispersion * parameter_prior(rows, 0, float(parameters[0]))
            elif self.learn_noise:
                squares = max(-2.0 * height, 1e-14 * rows.n * rows.scale**2)
                height = -0.5 * (rows.n - fit.flat.size) * math.log(squares)
            else:
                height /= variance
            volume = curvature.log_determinant + np.linalg.slogdet(curvature.rest)[1]
            volume -= support.size * math.log(ridge)
            return 0.5 * volume - height - model.log_jacobian - log_prior(self.dependence, x)

        return loss

    def maximise(self, given: Given, tol: float) -> Step | None:
        fit, regression, terms = given.fit, given.regression, self.dependence.n_terms
        limits = np.where(np.arange(self.x.size) < terms, _LARGEST_LOG, _LARGEST_ATANH)
        start = self.x
        if self.learn_dispersion:
            start = np.append(start, math.log(fit.parameters[0]))
            limits = np.append(limits, -math.log(LEAST_DISPERSION))
        enough = max(10.0 * tol, 1e-5)
        best, loss = _minimum(self._loss(regression, fit), start, limits, enough)
        self.height = -loss
        change = np.abs(best - start).max()
        if not regression.likelihood.quadratic:  # the engine's rows hold only near the last fit
            moved = np.append(fit.beta, fit.flat) - self.held.coefficients
            change = max(change, np.abs(moved).max(initial=0.0))
        if change <= enough:
            return None
        near = self._effects(fit) * (change < 1.0)  # after a long step they could overflow η
        self.x = best[: self.x.size]
        if self.learn_dispersion:
            fit.parameters[0] = math.exp(best[-1])
        self.held = self._hold(regression, fit, near)
        return Step(search=bool(change > _LARGE_STEP))
