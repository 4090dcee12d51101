"""The linear model's mode under a learned slab: the support of most posterior mass."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sslzoo.core.ladder import dense_fits
from sslzoo.core.prior import Prior, slab_totals
from sslzoo.core.slab import FIXED_SLAB, NARROWEST, slab_mode
from sslzoo.numerics.columns import residual_of
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.regression.candidates import candidates
from sslzoo.regression.lazy_zeros import lazy_zeros
from sslzoo.regression.linear.mode import RELEASE, LinearClimber, LinearRung
from sslzoo.regression.mass_search import MassSearch, Peak, highest, largest
from sslzoo.regression.pairs import close_pairs

_MOST_DENSE = 300  # coefficients in a start
_SHORTLISTS = 5  # the most times that a very wide problem's candidates are chosen


class _Stage(NamedTuple):
    """A search on the columns that moves consider, and where they stand among all."""

    search: MassSearch
    positions: Ints


class SlabClimber:
    """The `engine` climbs with λ1 held. The last rung searches afresh, and learns λ1."""

    def __init__(self, engine: LinearClimber) -> None:
        self.engine = engine
        self.prior = engine.prior
        engine.prior = self.prior._replace(slab=FIXED_SLAB)
        self.first: LinearRung | None = None
        # The search takes the spike for a point, so it serves every rate that is tried as the top.
        self.found: LinearRung | None = None

    def bottom(self) -> float:
        """The engine's."""
        return self.engine.bottom()

    def top(self, rung: LinearRung) -> float:
        """A spike that is narrow for the support that has been found, or else for this fit."""
        return self.engine.top(rung if rung.slab.learned else self.found or rung)

    def largest_penalty(self) -> float:
        """The engine's."""
        return self.engine.largest_penalty()

    def convex(self, penalty: float, start: LinearRung | None) -> LinearRung:
        """The engine's."""
        return self.engine.convex(penalty, start)

    def solve(self, lambda0: float, start: LinearRung | None, last: bool) -> LinearRung:
        """The mode at one rate."""
        engine = self.engine
        if not last:
            rung = engine.solve(lambda0, start, False)
            self.first = self.first or rung
            return rung
        start = start or engine.solve(lambda0, None, False)
        if start.beta.size:
            self.found = self.found or self._search(start)
        if self.found and lambda0 * self.found.sigma >= RELEASE * engine.typical_length:
            found = self.found if self.prior.learn_theta else self.found._replace(theta=start.theta)
            rung = engine.em(self._prior_for(lambda0, found), found, engine.learn_sigma, engine.tol)
            if not engine.saturated(rung):
                return rung
        return self._by_height(lambda0, start)

    def _prior_for(self, lambda0: float, rung: LinearRung) -> Prior:
        limit = NARROWEST * self.engine.typical_length / rung.sigma
        slab = self.prior.slab.below(lambda0, limit or math.inf)
        return self.prior._replace(lambda0=lambda0, lambda1=slab.within(rung.lambda1), slab=slab)

    def _by_height(self, lambda0: float, start: LinearRung) -> LinearRung:
        """Under a wide spike supports have no separate masses, so the engine's own moves serve."""
        engine = self.engine
        rung = engine.solve(lambda0, start, True)
        prior = self._prior_for(lambda0, rung)
        prior = prior._replace(
            lambda1=slab_mode(prior.slab, *slab_totals(rung.beta, rung.theta, prior))
        )
        learned = engine.em(prior, rung, engine.learn_sigma and not rung.sigma_held, engine.tol)
        return (
            engine.em(prior, rung, False, engine.tol)
            if engine.saturated(learned) and engine.learn_sigma
            else learned
        )

    def _starts(self, start: LinearRung) -> Iterator[Floats]:
        """The ladder's two ends, and points of the LASSO's path."""
        yield start.beta
        if self.first:
            yield self.first.beta
        most = min(self.engine.max_support * 2 // 3, _MOST_DENSE)
        yield from (fit.beta for fit in dense_fits(self.engine, most))

    def _stage(self, beta: Floats, theta: Floats) -> _Stage:
        engine = self.engine
        columns, y, norms = engine.problem[:3]
        some = candidates(columns, norms, lambda: residual_of(columns, y, beta), beta, self.prior)
        problem = engine.problem._replace(columns=some.columns, norms=norms[some.positions])
        sigma = math.nan if engine.learn_sigma else engine.empty.sigma
        search = MassSearch(problem, some.prior, theta, sigma, engine.max_support)
        return _Stage(search, some.positions)

    def _search(self, start: LinearRung) -> LinearRung:
        engine = self.engine
        stage = self._stage(start.beta, start.theta)
        ridge = 0.5 * (self.prior.slab.scale * start.sigma) ** 2
        pairs = close_pairs(engine.problem.columns, engine.problem.norms)
        peaks = [
            stage.search.climb(largest(beta[stage.positions], engine.max_support), ridge)
            for beta in self._starts(start)
        ]
        local = pairs.among(stage.positions, stage.search.land.problem.columns)
        distinct = {peak.support.tobytes(): peak for peak in reversed(peaks)}
        peak = highest(stage.search.improve(one, local) for one in reversed(distinct.values()))
        return self._as_rung(stage, stage.search.typical(peak), start)

    def _as_rung(self, stage: _Stage, peak: Peak, start: LinearRung) -> LinearRung:
        beta = lazy_zeros(1, start.beta.size)[0]
        beta[stage.positions[peak.support]] = peak.coef
        theta = start.theta
        if self.prior.learn_theta:
            sizes = np.bincount(self.prior.groups, minlength=theta.size)
            counts = np.bincount(self.prior.groups[beta != 0], minlength=theta.size)
            theta = (self.prior.a + counts) / (self.prior.a + self.prior.b + sizes)
        return start._replace(beta=beta, theta=theta, sigma=peak.sigma, lambda1=peak.lambda1)
