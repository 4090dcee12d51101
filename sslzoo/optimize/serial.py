"""The group mode with errors correlated within subjects: generalised least squares, iterated."""

import math
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from sslzoo.numerics.compiled import Floats
from sslzoo.numerics.likelihood import Regression, dispersion_prior
from sslzoo.numerics.serial import RANGE_PRIOR, Visits, innovations, serial_terms
from sslzoo.optimize.glm import GLMRung, predictor
from sslzoo.optimize.group import GroupClimber


def decorrelate(regression: Regression, visits: Visits, x: Floats) -> Regression:
    """The regression with independent errors, for x = (logit ρ, log ℓ)."""
    likelihood, columns, flat = regression
    y, columns, flat = (
        innovations(visits, expit(x[0]), math.exp(x[1]), rows)[0]
        for rows in (likelihood.y[None], columns, flat)
    )
    return Regression(likelihood._replace(y=y[0]), columns, flat)


class SerialClimber(GroupClimber):
    """Climbs at a moderate correlation, and learns it on the last rung."""

    def __init__(self, visits: Visits, regression: Regression, *rest: Any) -> None:
        self.visits, self.raw, self.x = visits, regression, np.array([0.0, RANGE_PRIOR[0]])
        super().__init__(decorrelate(regression, visits, self.x), *rest)

    def _terms(self, x: Floats, residual: Floats) -> tuple[float, float]:
        return serial_terms(self.visits, x, residual, self.likelihood.weights)

    def _residual(self, rung: GLMRung) -> Floats:
        return self.raw.likelihood.y - predictor(self.raw, rung.beta, rung.flat)

    def _marked(self, rung: GLMRung) -> GLMRung:
        """The rung with the correlation, and with its terms in the log densities."""
        rest = self._terms(self.x, self._residual(rung))[1]
        return rung._replace(
            serial=(float(expit(self.x[0])), math.exp(self.x[1])),
            log_likelihood=rung.log_likelihood + rest,
            trace=tuple(value + rest for value in rung.trace),
        )

    def _refit(self, rung: GLMRung) -> tuple[GLMRung, float]:
        """Maximise over the correlation and σ together; also return how far the former moved."""
        residual = self._residual(rung)

        def loss(x: Floats) -> float:
            rss, rest = self._terms(x[:2], residual)
            variance = rung.dispersion * math.exp(x[2] * self.learn_dispersion)
            rest += dispersion_prior(self.likelihood, variance) - 0.5 * self.n * math.log(variance)
            return 0.5 * rss / variance - rest

        found = minimize(
            loss, np.append(self.x, 0.0), method="L-BFGS-B", jac="3-point",
            bounds=[(-20, 20)] * 3, options={"ftol": 1e-15, "gtol": 1e-6},
        ).x  # fmt: skip
        change, self.x = np.abs(found[:2] - self.x).max(), found[:2]
        self._use(decorrelate(self.raw, self.visits, self.x))
        return rung._replace(dispersion=rung.dispersion * math.exp(found[2])), float(change)

    def solve(self, lambda0: float, start: GLMRung | None, last: bool) -> GLMRung:
        """The mode at one rate."""
        rung, prior = super().solve(lambda0, start, last), self.prior._replace(lambda0=lambda0)
        for _ in range(self.max_iter if last else 0):
            start, change = self._refit(rung)
            if change > 0.3:
                rung = super().solve(lambda0, start, True)
            else:
                rung = self._ascend(prior, start, self.learn_dispersion, self.tol)
            if change <= max(10 * self.tol, 1e-6):
                break
        else:
            rung = rung._replace(converged=rung.converged and not last)
        return self._marked(rung)

    def convex(self, penalty: float, start: GLMRung | None) -> GLMRung:
        """The group LASSO, at the correlation found so far."""
        return self._marked(super().convex(penalty, start))
