"""What the responses that run on the GLM engines share."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from sslzoo.core.chains import Chain, Draws
from sslzoo.estimators.base import disperse
from sslzoo.estimators.outcomes.base import Outcome
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.gibbs import GLMGibbs
from sslzoo.regression.group.gibbs import GroupGibbs
from sslzoo.regression.group.jumps import Anchor
from sslzoo.regression.group.mode import GroupClimber
from sslzoo.regression.group.prior import GroupPrior
from sslzoo.regression.likelihood import (
    LEAST_DISPERSION,
    Likelihood,
    Regression,
    dispersion_slopes,
    expand,
    local_problem,
    predictor,
    whiten,
)
from sslzoo.regression.mode import GLMClimber, GLMRung
from sslzoo.regression.surrogate import Surrogate


class Smooth(Outcome):
    """A subclass sets `likelihood`, and may set `dispersion` to None to learn it."""

    likelihood: Likelihood
    dispersion: float | None = 1.0
    first_intercept = 0.0
    mild_theta = True

    @property
    def regression(self) -> Regression:
        """The problem as the engines take it."""
        return Regression(self.likelihood, self.design.columns, self.design.flat)

    def climber(self, prior: Any, theta: Floats, tol: float, max_iter: int) -> GLMClimber:
        flat = np.zeros(len(self.design.flat))
        flat[: int(self.design.has_intercept)] = self.first_intercept
        engine = GroupClimber if isinstance(prior, GroupPrior) else GLMClimber
        return engine(self.regression, flat, prior, theta, self.dispersion, tol, max_iter)

    def flat_at(self, rung: GLMRung) -> Floats:
        return rung.flat

    def _eta(self, rung: GLMRung) -> Floats:
        return predictor(self.regression, rung.beta, rung.flat)

    def defect(self, rung: GLMRung) -> str | None:
        if rung.dispersion <= LEAST_DISPERSION:
            return "The selected columns fit y exactly, so the dispersion has no estimate."
        if not self.design.unpenalized.size:
            return None
        at = expand(self.likelihood, self._eta(rung), rung.dispersion)
        white = whiten(self.likelihood, at, self.design.flat)
        if np.linalg.eigvalsh(white @ white.T)[0] > 1e-7:
            return None
        return (
            "The data do not bound the unpenalized coefficients: those columns separate the "
            "outcomes, or do not vary within strata. Their estimates are arbitrary and there is "
            "no posterior. Remove them from unpenalized."
        )

    def deviance(self, rung: GLMRung) -> float:
        return -2.0 * rung.log_likelihood

    def start(self, top: GLMRung, rng: Generator | None) -> Draws:
        if defect := self.defect(top):
            raise ValueError(defect)
        if rng is None or self.dispersion is not None:
            return {"dispersion": np.asarray(top.dispersion)}
        return {"dispersion": disperse(top.dispersion, rng, 0.5)}

    def _dispersion_error(self, top: GLMRung) -> float:
        if self.dispersion is not None:
            return 0.0
        return 1.0 / math.sqrt(
            dispersion_slopes(self.likelihood, self._eta(top), top.dispersion)[2]
        )

    def gibbs(self, prior: Any, top: GLMRung, warmup: int) -> Callable[[Draws, Generator], Chain]:
        self.design.dense("Sampling outside the linear model")
        error = self._dispersion_error(top)
        if isinstance(prior, GroupPrior):
            return partial(GroupGibbs, self.regression, Anchor(top.beta, top.flat), prior, error)
        surrogate = Surrogate(*local_problem(self.regression, self._eta(top), top.dispersion))
        return partial(GLMGibbs, self.regression, surrogate, prior, error, warmup)

    def extras(self, draws: Draws) -> Draws:
        return {"dispersion": draws["dispersion"]} if self.dispersion is None else {}
