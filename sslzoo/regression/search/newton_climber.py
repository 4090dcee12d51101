"""The mode under a non-Gaussian likelihood: EM up the ladder, then moves between supports.

EM itself is in `newton_em.py`. Moves are ranked on the quadratic approximation at the current fit.

Under a narrow spike nearly every support has a local mode, and a move is accepted when the new
one has more posterior *mass* around it. Height would be a poor guide: it credits each zero with
the whole thin peak of the spike, and so drops signals that the posterior firmly includes.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from sslzoo.core.prior.formulas import PriorLike, theta_without_spike
from sslzoo.core.prior.slab import FIXED_SLAB, NARROWEST
from sslzoo.core.search.ladder import (
    RATIO,
    dense_fits,
    first_threshold,
    holding_spike,
    narrow_spike,
)
from sslzoo.core.search.tuning import Search
from sslzoo.numerics.columns import squared_norms
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.likelihoods.dispatch import BY_CODE
from sslzoo.regression.likelihoods.problem import Regression
from sslzoo.regression.search.newton_em import NewtonEM
from sslzoo.regression.search.penalty import Penalty
from sslzoo.regression.search.results import NewtonRung

# Rungs in units of 1/se: the first, and the one from which the dispersion may fall.
_BOTTOM = 2.0
_RELEASE = 3.0
ROUGH = 1e-2  # the tolerance of rungs below the last, and of trial moves
POINT = 1e3  # a spike this many times narrower than the ladder's top stands for a point
_MOST_DENSE = 150  # coefficients in a start


_P = TypeVar("_P", bound=PriorLike)


class Begin(NamedTuple):
    """Where a search begins, with every coefficient at zero."""

    flat: Floats
    theta: Floats
    dispersion: float | None  # None to learn it


class NewtonClimber(ABC, Generic[_P]):
    """Solves the rungs of one problem.

    A subclass supplies the moves, which depend on the form of the prior.
    """

    def __init__(
        self, regression: Regression, penalty: Penalty[_P], prior: _P, begin: Begin, search: Search
    ) -> None:
        flat, theta, dispersion = begin
        self.penalty = penalty
        self.prior = prior
        self.learn_dispersion = dispersion is None
        self.tol = search.tol
        self.max_iter = search.max_iter
        likelihood, columns, _ = regression
        self.family = BY_CODE[likelihood.code]
        self.n = likelihood.n
        self.max_support = max(1, int(0.75 * (min(self.n, likelihood.y.size) - flat.size)))
        if columns.shape[0] < self.max_support / 0.75:
            self.max_support = columns.shape[0]
        self.use(regression)
        parameters = self.family.first_parameters(likelihood)
        parameters[0] = dispersion or parameters[0]
        start = NewtonRung(0.0, 0.0, np.zeros(columns.shape[0]), flat, theta, parameters)
        all_zero = prior._replace(lambda0=1e100, lambda1=1e100, learn_theta=False, slab=FIXED_SLAB)
        self.empty = self.em.run(all_zero, start, self.learn_dispersion, self.tol)
        self.peak: NewtonRung | None = None  # what the last search under a learned slab found
        self.null_curvature = self._mean_curvature(self.empty)

    def use(self, regression: Regression) -> None:
        """Solve this regression from now on."""
        self.regression = regression
        self.likelihood = regression.likelihood
        self.norms = squared_norms(regression.columns, self.likelihood.weights)
        self.em = NewtonEM(
            regression, self.penalty, self.learn_dispersion, self.max_support, self.max_iter
        )

    def _log_mass(self, rung: NewtonRung) -> float:
        return self.em.log_mass(self.prior_of(rung), rung)

    def _mean_curvature(self, rung: NewtonRung) -> float:
        return float(self.em.expand(rung).curvature.sum()) / float(self.likelihood.weights.sum())

    def _information(self, rung: NewtonRung) -> Floats:
        """1/se² for each column. A sharp logistic fit has less than the empty one, which stands."""
        return self.norms * max(self.null_curvature, self._mean_curvature(rung))

    def _precision(self, rung: NewtonRung) -> float:
        return math.sqrt(self._information(rung).sum() / max(self.norms.size, 1))

    def bottom(self) -> float:
        """A spike that zeroes only faint correlations."""
        t = first_threshold(_BOTTOM, self.likelihood.weights.size, self.norms.size)
        return max(self.prior.lambda1, t * self._precision(self.empty))

    def top(self, rung: NewtonRung) -> float:
        """A spike that is narrow beside this fit's standard errors."""
        usual = max(self.prior.lambda1, narrow_spike(self._information(rung), self.n))
        return (
            usual if self.peak is None else holding_spike(usual, self.penalty.pull(self.peak.beta))
        )

    def solve(self, lambda0: float, start: NewtonRung | None, last: bool) -> NewtonRung:
        """The mode at one rate."""
        lambda1 = min(self.prior.lambda1, lambda0)
        prior = self.prior._replace(lambda0=lambda0, lambda1=lambda1, slab=FIXED_SLAB)
        start = start or self._first(prior)
        if last and self.prior.slab.learned:
            return self._learn_slab(prior, start)
        if last:
            return self._improve(prior, self.em.run(prior, start, self.learn_dispersion, ROUGH))
        narrow = lambda0 >= _RELEASE * self._precision(start)
        if self.learn_dispersion and (narrow or self.max_support == self.norms.size):
            # Left free below the top, it would be chased to zero. It falls as the ladder rises.
            least = start.dispersion / RATIO**2
            start = start.with_parameter(0, max(self.em.fit_dispersion(start), least))
        return self.em.run(prior, start, False, max(self.tol, ROUGH))

    def _first(self, prior: _P) -> NewtonRung:
        """Where the ladder begins. From the empty fit, a large effect could pass for wild rows."""
        if (convex := self.family.convex_stand_in(self.likelihood)) is None:
            return self.empty
        start = self.empty._replace(parameters=self.empty.parameters[:1])
        rung = self.em.under(convex).run(prior, start, False, ROUGH)
        return rung._replace(parameters=self.empty.parameters)

    def polish(self, start: NewtonRung) -> NewtonRung:
        """The nearest mode at the same rates, with no search among supports."""
        return self.em.run(self.prior_of(start), start, self.learn_dispersion, self.tol)

    def prior_of(self, rung: NewtonRung) -> _P:
        """The prior at a rung's rates."""
        return self.prior._replace(lambda0=rung.lambda0, lambda1=rung.lambda1, slab=rung.slab)

    def _with_slab(self, lambda0: float, rung: NewtonRung) -> _P:
        """The prior with its slab learned, from the rung's rate and within the rung's limit."""
        slab = self.prior.slab.below(lambda0, NARROWEST * self._precision(rung) or math.inf)
        return self.prior._replace(lambda0=lambda0, lambda1=slab.within(rung.lambda1), slab=slab)

    def _learn_slab(self, held: _P, start: NewtonRung) -> NewtonRung:
        """The last rung. `held` is the prior with λ1 as it was on the lower ones."""
        learn = self.learn_dispersion
        if not start.slab.learned:
            start = self.em.run(held, start, learn, ROUGH)
        # A peak with less noise than the ladder's fit outruns the spike, which then catches up.
        wide = self.peak is None and held.lambda0 < _RELEASE * self._precision(start)
        if wide or not start.beta.size:
            prior = self._with_slab(held.lambda0, start)
            return self._improve(prior, self.em.run(prior, start, learn, ROUGH))
        if self.peak is not None and not held.learn_theta:
            self.peak = self.peak._replace(theta=start.theta)  # the caller may have moved it
        peak = self.peak = self._highest_peak(start)
        rung = self.em.run(self._with_slab(held.lambda0, peak), peak, learn, self.tol)
        return rung._replace(n_iter=peak.n_iter + rung.n_iter)

    def _highest_peak(self, start: NewtonRung) -> NewtonRung:
        """The mode of most mass under a spike that is as good as a point.

        The spike of this rung may be far too wide for a fit with much less noise than the start.
        """
        point = POINT * self.top(start)
        starts = [self.peak or start]
        if self.peak is None:
            starts += [fit._replace(lambda1=start.lambda1) for fit in self._dense_fits()]
        best = start
        most_mass = -math.inf
        n_iter = 0
        for begun in starts:
            prior = self._with_slab(point, begun)
            if begun is not starts[0]:
                begun = self._thinned(prior, begun)
            rung = self.em.run(prior, begun, self.learn_dispersion, ROUGH)
            if np.count_nonzero(rung.beta) > self.max_support:
                continue
            rung = self._move(prior, rung)
            n_iter += rung.n_iter
            if (mass := self._log_mass(rung)) > most_mass + 1e-3:
                best = rung
                most_mass = mass
        return self._typical(self._with_slab(point, best), best)._replace(n_iter=n_iter)

    def _dense_fits(self) -> Iterator[NewtonRung]:
        """Points of the convex path, from sparse to dense."""
        rows = self.likelihood.weights.size
        return dense_fits(self, min(rows * 3 // 8, _MOST_DENSE), rows)

    def _thinned(self, prior: _P, dense: NewtonRung) -> NewtonRung:
        """Where the ascent from a dense convex fit begins."""
        return dense

    def _typical(self, prior: _P, peak: NewtonRung) -> NewtonRung:
        """The support to report, given that of most mass."""
        return peak

    def largest_penalty(self) -> float:
        """The LASSO penalty, for each row, that just empties the model."""
        scores = self.regression.columns @ self.em.expand(self.empty).score
        return float(self.penalty.pull(scores).max(initial=0.0)) / self.n

    def convex(self, penalty: float, start: NewtonRung | None) -> NewtonRung:
        """The LASSO, at a penalty that goes with the dispersion of the empty fit."""
        rows = self.likelihood.weights.size
        if start and not start.converged and 2 * np.count_nonzero(start.beta) > rows:
            return start  # saturated: smaller penalties would only run out of steps too
        rate = penalty * self.n
        prior = self.prior._replace(lambda0=rate, lambda1=rate, slab=FIXED_SLAB)
        theta = theta_without_spike(self.empty.theta, prior)
        tol = max(self.tol, 0.1 * ROUGH)
        start = (start or self.empty)._replace(theta=theta).with_parameter(0, self.empty.dispersion)
        if not (self.learn_dispersion and self.family.dispersion_only_scales):
            learn = self.learn_dispersion and self.norms.size < 0.5 * self.n
            return self.em.run(prior, start, learn, tol)
        # Here φ only scales the likelihood, so the same fit has a rate for the φ that it leaves.
        rung = self.em.run(prior, start, False, tol)
        used = min(np.count_nonzero(rung.beta) / self.n, 0.75)
        dispersion = self.em.fit_dispersion(rung) / (1.0 - used)
        rate = prior.lambda0 * rung.dispersion / dispersion
        prior = prior._replace(lambda0=rate, lambda1=rate)
        return self.em.run(prior, rung.with_parameter(0, dispersion), False, tol)

    def _improve(self, prior: _P, rung: NewtonRung) -> NewtonRung:
        """The best mode that moves reach, to the full tolerance."""
        moved = self._move(prior, rung)
        rung = self.em.run(prior, moved, self.learn_dispersion, self.tol)
        return rung._replace(n_iter=moved.n_iter + rung.n_iter)

    def _move(self, prior: _P, rung: NewtonRung) -> NewtonRung:
        """Move to other modes for as long as one is better."""
        by_mass = prior.lambda0 >= _RELEASE * self._precision(rung)
        n_iter = rung.n_iter

        def worth(rung: NewtonRung) -> float:
            return self._log_mass(rung) if by_mass else rung.log_posterior

        while prior.lambda0 > prior.lambda1 and rung.beta.size:
            for start in self._proposals(self.prior_of(rung), rung, by_mass):
                if not math.isfinite(self.em.expand(start).value):
                    continue
                trial = self.em.run(prior, start, self.learn_dispersion, ROUGH)
                n_iter += trial.n_iter
                moved = ((trial.beta == 0) != (rung.beta == 0)).any()
                if moved and trial.converged and worth(trial) > worth(rung) + 1e-3:
                    rung = trial
                    break
            else:
                break
        return rung._replace(n_iter=n_iter)

    @abstractmethod
    def _proposals(self, prior: _P, rung: NewtonRung, by_mass: bool) -> Iterator[NewtonRung]:
        """Starting points with another support."""
