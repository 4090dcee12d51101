"""Gaussian responses under the group prior, with independent or serially correlated errors."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

from sslzoo.core.chains import Chain, Draws
from sslzoo.estimators.base import disperse
from sslzoo.estimators.outcomes.gaussian import Gaussian
from sslzoo.inputs.design import Design
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.group.gibbs import GroupGibbs
from sslzoo.regression.group.jumps import Anchor
from sslzoo.regression.group.mode import GroupClimber
from sslzoo.regression.likelihood import GAUSSIAN, LEAST_DISPERSION, Likelihood, Regression
from sslzoo.regression.risk_sets import no_risk_sets
from sslzoo.regression.varying.gibbs import SerialGibbs
from sslzoo.regression.varying.mode import SerialClimber
from sslzoo.regression.varying.serial import colour, innovations, smooth, sort_visits


class GroupedGaussian(Gaussian):
    """A Gaussian response on the group engines."""

    mild_theta = True

    @property
    def regression(self) -> Regression:
        """The problem as the engines take it."""
        weights, offset = self.design.weights, np.zeros(self.y.size)
        likelihood = Likelihood(
            GAUSSIAN, self.y, weights, offset, weights, no_risk_sets(), self.spread
        )
        return Regression(likelihood, self.design.columns, self.design.flat)

    def _setup(self, prior: Any, theta: Floats, tol: float, max_iter: int) -> tuple[Any, ...]:
        flat, variance = np.zeros(len(self.design.flat)), self.sigma and self.sigma**2
        return self.regression, flat, prior, theta, variance, tol, max_iter

    def climber(self, prior: Any, theta: Floats, tol: float, max_iter: int) -> Any:
        return GroupClimber(*self._setup(prior, theta, tol, max_iter))

    def flat_at(self, rung: Any) -> Floats:
        return rung.flat

    def defect(self, rung: Any) -> str | None:
        return None

    def deviance(self, rung: Any) -> float:
        return -2.0 * rung.log_likelihood

    def start(self, top: Any, rng: Generator | None) -> Draws:
        if self.sigma is None and top.dispersion < 2 * LEAST_DISPERSION * self.spread**2:
            raise ValueError(
                "The selected terms fit y exactly, so σ has no posterior. Give the noise "
                "level, as the option sigma or dispersion."
            )
        return super().start(top, rng)

    def _chain(self, prior: Any, top: Any, start: Draws, rng: Generator) -> GroupGibbs:
        error = math.sqrt(2.0 / self.design.weights.sum()) if self.sigma is None else 0.0
        return GroupGibbs(self.regression, Anchor(top.beta, top.flat), prior, error, start, rng)

    def gibbs(self, prior: Any, top: Any, warmup: int) -> Callable[[Draws, Generator], Chain]:
        return lambda start, rng: self._chain(prior, top, start, rng)


class Serial(GroupedGaussian):
    """Errors correlated within subjects. The response also holds ``time`` and ``subject`` codes.

    A new row's code is that of a training subject, or any larger number for a new subject.
    Unless some subject has two rows the data say nothing of ρ and ℓ, which are then fixed at 0.
    """

    repeated = True

    def __init__(self, design: Design, response: Draws, scale_y: bool, sigma: float | None) -> None:
        super().__init__(design, response, scale_y, sigma)
        self.span = float(np.ptp(response["time"]))
        self.visits = sort_visits(response["time"] / self.span, response["subject"])
        self.repeated = bool(np.isfinite(self.visits.gap).any())

    def climber(self, prior: Any, theta: Floats, tol: float, max_iter: int) -> Any:
        return SerialClimber(self.visits, *self._setup(prior, theta, tol, max_iter))

    def extras_at(self, rung: Any) -> dict[str, float]:
        share, reach = rung.serial if self.repeated else (0.0, 0.0)
        return super().extras_at(rung) | {
            "correlation": share,
            "correlation_range": reach * self.span,
        }

    def start(self, top: Any, rng: Generator | None) -> Draws:
        share, reach = map(np.asarray, top.serial)
        if rng is not None:
            share, reach = expit(logit(share) + rng.standard_normal()), disperse(reach, rng)
        return super().start(top, rng) | {"correlation": share, "correlation_range": reach}

    def gibbs(self, prior: Any, top: Any, warmup: int) -> Callable[[Draws, Generator], Chain]:
        return lambda start, rng: SerialGibbs(
            self.visits, self._chain(prior, top, start, rng), start
        )

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {key: self.response[key] for key in ("time", "subject")}

    def extras(self, draws: Draws) -> Draws:
        if not self.repeated:
            return super().extras(draws)
        reach = self.span * draws["correlation_range"]
        return super().extras(draws) | {
            "correlation": draws["correlation"],
            "correlation_range": reach,
        }

    def _by_draw(self, eta: Floats, extras: Draws) -> Any:
        """Each draw's index, σ, ρ and ℓ."""
        names = ("sigma", "correlation", "correlation_range")
        values = np.broadcast_arrays(*(extras[name] for name in names), eta[..., :1])
        for index in np.ndindex(eta.shape[:-1]):
            sigma, share, reach = (float(x[index][0]) for x in values[:3])
            yield index, sigma, share, reach / self.span if self.repeated else 1.0

    def log_density(self, eta: Floats, extras: Draws, response: Draws) -> Floats:
        """Of each visit given the subject's earlier ones, so that the terms sum to the whole."""
        out = np.empty(eta.shape)
        for index, sigma, share, reach in self._by_draw(eta, extras):
            errors = (response["y"] - eta[index])[None] / sigma
            white, variance = innovations(self.visits, share, reach, errors)
            out[index] = -0.5 * (white[0] ** 2 + np.log(2 * np.pi * sigma**2 * variance))
        return out

    def forecast(self, eta: Floats, extras: Draws, given: Draws, rng: Generator | None) -> Floats:
        """New rows' means, or with a generator their draws, given their subjects' training errors.

        A draw is a joint draw from the prior, corrected by its miss at the training rows.
        """
        n, out = self.y.size, np.empty(eta.shape)
        time, subject = (np.append(self.response[key], given[key]) for key in ("time", "subject"))
        visits, unseen = sort_visits(time / self.span, subject), np.full(eta.shape[-1], np.nan)
        for index, sigma, share, reach in self._by_draw(eta, extras):
            prior = np.zeros(time.size)
            if rng is not None:
                noise = rng.standard_normal((2, time.size))
                prior = sigma * (
                    colour(visits, share, reach, noise[0]) + (1 - share) ** 0.5 * noise[1]
                )
            miss = self.response["y"] - extras["training"][index] - prior[:n]
            effect = smooth(visits, share, reach, np.append(miss, unseen))
            out[index] = eta[index] + prior[n:] + effect[n:]
        return out

    def draw(self, eta: Floats, extras: Draws, given: Draws, rng: Generator) -> Floats:
        if given is self.response:  # a replicate of the study has new subjects
            given = given | {"subject": given["subject"] + given["subject"].max() + 1}
        return self.forecast(eta, extras, given, rng)
