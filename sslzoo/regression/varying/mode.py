"""The group mode with errors correlated within subjects: generalised least squares, iterated."""

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.regression.group.mode import GroupClimber
from sslzoo.regression.group.penalty import GroupPenalty
from sslzoo.regression.group.prior import GroupPrior
from sslzoo.regression.likelihood import (
    Likelihood,
    Regression,
    dispersion_prior,
    normaliser,
    predictor,
)
from sslzoo.regression.rung import GLMRung
from sslzoo.regression.varying.serial import Visits, decorrelate, serial_terms

# The search by mass and the refit by height need not agree, and so could take turns for ever.
_SEARCHES = 4
_RUNAWAY = 6.0  # a logit of ρ that leaves a visit almost no noise of its own


@kernel
def _loss_and_slope(
    x: Floats,
    visits: Visits,
    likelihood: Likelihood,
    residual: Floats,
    variance: float,
    learn: bool,
) -> tuple[float, Floats]:
    """−log density at x = (the errors' x, log of σ² over `variance`), and central differences."""
    size = x.size - 1
    values = np.empty(2 * x.size + 1)
    step = 1e-5
    at_x = serial_terms(visits, x[:size].copy(), residual, likelihood.weights)  # free of σ
    for i in range(values.size):
        at = x.copy()
        if i < 2 * x.size:
            at[i // 2] += step if i % 2 else -step
        rss, rest = at_x
        if i < 2 * size:
            rss, rest = serial_terms(visits, at[:size].copy(), residual, likelihood.weights)
        scaled = variance * math.exp(at[size] * learn)
        rest += dispersion_prior(likelihood, scaled) + normaliser(likelihood, scaled)
        values[i] = 0.5 * rss / scaled - rest
    return values[-1], (values[1:-1:2] - values[0:-1:2]) / (2 * step)


def best_errors(
    x: Floats,
    visits: Visits,
    likelihood: Likelihood,
    residual: Floats,
    variance: float,
    learn: bool,
) -> tuple[Floats, float, float]:
    """From a start, the x and σ² that suit some residuals, and the log density there."""
    found = minimize(
        _loss_and_slope, np.append(x, 0.0), (visits, likelihood, residual, variance, learn),
        method="L-BFGS-B", jac=True, bounds=[(-20, 20)] * (x.size + 1),
        options={"ftol": 1e-15, "gtol": 1e-6},
    )  # fmt: skip
    return found.x[:-1].copy(), variance * math.exp(found.x[-1]), -float(found.fun)


class SerialClimber(GroupClimber):
    """Climbs with the errors held at `x`, and learns them on the last rung."""

    def __init__(
        self,
        visits: Visits,
        x: Floats,
        regression: Regression,
        flat: Floats,
        prior: GroupPrior,
        theta: Floats,
        dispersion: float | None,
        tol: float,
        max_iter: int,
    ) -> None:
        self.visits = visits
        self.raw = regression
        self.x = x
        self.first_estimate: Floats | None = None
        self.held = False  # at that estimate, for good
        white = decorrelate(regression, visits, x)
        penalty = GroupPenalty(prior.starts)
        super().__init__(white, penalty, flat, prior, theta, dispersion, tol, max_iter)

    def _residual(self, rung: GLMRung) -> Floats:
        return self.raw.likelihood.y - predictor(self.raw, rung.beta, rung.flat)

    def _with_correlation(self, rung: GLMRung) -> GLMRung:
        """The rung with the correlation, and with its terms in the log densities."""
        rest = serial_terms(self.visits, self.x, self._residual(rung), self.likelihood.weights)[1]
        return rung._replace(
            serial=(float(expit(self.x[0])), math.exp(self.x[1]), *self.x[2:]),
            log_likelihood=rung.log_likelihood + rest,
            trace=tuple(value + rest for value in rung.trace),
        )

    def _refit(self, rung: GLMRung) -> tuple[GLMRung, float]:
        """Maximise over the correlation and σ together; also return how far the former moved."""
        x, variance, _ = best_errors(
            self.x, self.visits, self.likelihood, self._residual(rung), rung.dispersion,
            self.learn_dispersion,
        )  # fmt: skip
        change = np.abs(x - self.x).max()
        if self.first_estimate is None:
            self.first_estimate = x
        elif self.first_estimate[0] < _RUNAWAY < x[0] and self._can_fit_the_ties(rung):
            x, variance, self.held = self.first_estimate, rung.dispersion, True
        self.x = x
        self._use(decorrelate(self.raw, self.visits, self.x))
        return rung._replace(dispersion=variance), float(change)

    def _can_fit_the_ties(self, rung: GLMRung) -> bool:
        """Whether the coefficients can equate a subject's errors wherever two visits share a time.

        The density then grows without limit as ρ nears 1, whatever the true ρ.
        """
        ties = np.count_nonzero(self.visits.gap < 1e-6)
        return bool(0 < ties <= np.count_nonzero(rung.beta) + rung.flat.size)

    def solve(self, lambda0: float, start: GLMRung | None, last: bool) -> GLMRung:
        """The mode at one rate."""
        rung = super().solve(lambda0, start, last)
        learning = last and not self.held
        for step in range(self.max_iter if learning else 0):
            start, change = self._refit(rung)
            if self.held:
                rung = super().solve(lambda0, start, True)
                break
            may_search = step < _SEARCHES or not self.prior.slab.learned
            if change > 0.7 and may_search:  # enough to alter which groups are worth having
                rung = super().solve(lambda0, start, True)
            else:
                rung = self.ascent.run(self.prior_of(start), start, self.learn_dispersion, self.tol)
                rung = self._unless_saturated(rung)
            if self.peak is not None and not rung.converged:
                break
            if change <= max(10 * self.tol, 1e-6):
                break
        else:
            rung = rung._replace(converged=rung.converged and not learning)
        return self._with_correlation(rung)

    def convex(self, penalty: float, start: GLMRung | None) -> GLMRung:
        """The group LASSO, at the correlation found so far."""
        return self._with_correlation(super().convex(penalty, start))
