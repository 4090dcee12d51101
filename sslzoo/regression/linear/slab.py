"""The linear model's mode under a learned slab: the support of most posterior mass."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from sslzoo.core.prior.formulas import Prior, slab_totals
from sslzoo.core.prior.slab import FIXED_SLAB, NARROWEST, slab_mode
from sslzoo.core.search.ladder import dense_fits, holding_spike
from sslzoo.numerics.collinear_pairs import Pairs, close_pairs
from sslzoo.numerics.columns import dense_rows, residual_of
from sslzoo.numerics.compiled import Floats
from sslzoo.numerics.least_squares import LeastSquares
from sslzoo.regression.linear.mode import RELEASE, LinearClimber, LinearRung
from sslzoo.regression.search.shortlist import Shortlist, candidates, is_wide, restricted
from sslzoo.regression.search.support_search import SupportSearch, distinct, highest, largest

_SPARSE_POINTS = 2  # of the LASSO's path, which are always tried
_SUSPECT = 1.5  # the z score of a diffuse signal that calls for the dense points too
_PROBES = 8
_MOST_HELD = 150  # members of a crowded support
_SHORTLISTS = 5  # the most times that a very wide problem's candidates are chosen


def diffuse_signal(problem: LeastSquares, residual: Floats) -> float:
    """A z score for many small effects in a residual: is ‖Xᵀr‖² larger than noise would make it?

    Its variance needs the trace of (XᵀX)², which a few evenly spaced columns estimate.
    """
    p = problem.norms.size
    probes = np.unique(np.arange(_PROBES) * p // _PROBES)
    square_trace = (
        p / probes.size * np.square(problem.columns @ dense_rows(problem.columns, probes).T).sum()
    )
    mean = problem.norms.sum() / problem.dof
    variance = 2.0 * max(square_trace / problem.dof - mean**2, 1e-6 * mean**2) / problem.dof
    pull = np.square(problem.columns @ residual).sum() / max(residual @ residual, 1e-300)
    return float(pull - mean) / math.sqrt(variance)


class _RoughLasso(NamedTuple):
    """The engine's convex fits, only as precise as a start needs."""

    engine: LinearClimber

    def largest_penalty(self) -> float:
        return self.engine.largest_penalty()

    def convex(self, penalty: float, start: LinearRung | None) -> LinearRung:
        start = start or self.engine.empty
        beta = start.beta.copy()
        weight = penalty * self.engine.problem.n
        self.engine.lasso(
            beta, np.full(beta.size, weight), 0.1 * weight / self.engine.typical_length
        )
        return start._replace(beta=beta)


class SlabClimber:
    """The `engine` climbs with λ1 held. The last rung searches afresh, and learns λ1."""

    def __init__(self, engine: LinearClimber) -> None:
        self.engine = engine
        self.prior = engine.prior
        engine.prior = self.prior._replace(slab=FIXED_SLAB)
        self.first: LinearRung | None = None
        # The search takes the spike for a point, so it serves every rate that is tried as the top.
        self.found: LinearRung | None = None
        self.polished: LinearRung | None = None  # the latest mode on that support

    def bottom(self) -> float:
        """The first spike rate of an automatic ladder."""
        return self.engine.bottom()

    def top(self, rung: LinearRung) -> float:
        """A spike that is narrow for the support that has been found, or else for this fit."""
        if self.found is None:
            return self.engine.top(rung)
        usual = self.engine.top(rung if rung is self.polished else self.found)
        return holding_spike(usual, np.abs(self.found.beta))

    def largest_penalty(self) -> float:
        """The LASSO penalty, for each row, that just empties the model."""
        return self.engine.largest_penalty()

    def convex(self, penalty: float, start: LinearRung | None) -> LinearRung:
        """The LASSO, which has no slab to learn."""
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
                self.polished = rung
                return rung
        return self._by_height(lambda0, start)

    def polish(self, start: LinearRung) -> LinearRung:
        """The nearest mode at the same spike rate. Its support then stands for the search's."""
        engine = self.engine
        prior = self._prior_for(start.lambda0, start)
        self.polished = engine.em(
            prior, start, engine.learn_sigma and not start.sigma_held, engine.tol
        )
        if start.lambda0 * start.sigma >= RELEASE * engine.typical_length:
            self.found = self.polished
        return self.polished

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

    def _search_on(self, some: Shortlist, theta: Floats) -> SupportSearch:
        engine = self.engine
        norms = engine.problem.norms[some.positions]
        problem = engine.problem._replace(columns=some.columns, norms=norms)
        sigma = math.nan if engine.learn_sigma else engine.empty.sigma
        return SupportSearch(problem, some.prior, theta, sigma, engine.max_support)

    def _search(self, start: LinearRung) -> LinearRung:
        """From the ladder's two ends and the LASSO's path, followed far if signal is left over."""
        engine = self.engine
        columns, y, norms = engine.problem[:3]
        pairs = close_pairs(columns, norms)
        path = dense_fits(_RoughLasso(engine), min(engine.max_support, 2 * _MOST_HELD), y.size)
        starts = [start, self.first or start, *islice(path, _SPARSE_POINTS)]
        found = self._best_from(starts, pairs, start.theta, crowded=False)
        # A large support has taken in noise, which hides what it has left out.
        large = np.count_nonzero(found.beta) >= max(0.05 * engine.rank, 10)
        if large or diffuse_signal(engine.problem, residual_of(columns, y, found.beta)) > _SUSPECT:
            found = self._best_from([found, starts[1], *path], pairs, start.theta, crowded=True)
        return found

    def _best_from(
        self, starts: Sequence[LinearRung], pairs: Pairs, theta: Floats, crowded: bool
    ) -> LinearRung:
        engine = self.engine
        columns, y, norms = engine.problem[:3]
        supports = [largest(start.beta, engine.max_support) for start in starts]
        # Most of a dense start is soon dropped, which is far cheaper among the starts' own columns.
        some = restricted(columns, np.unique(np.concatenate([[0], *supports])), self.prior)
        search = self._search_on(some, theta)
        peaks = distinct(search.climb(some.positions.searchsorted(one)) for one in supports)
        held = min(engine.max_support * 7 // 15, _MOST_HELD)
        dense = [one for one in (supports[1], supports[-1]) if crowded and held < one.size]
        for _ in range(_SHORTLISTS):
            best = highest(peaks).among_all(some)
            supports = [some.positions[peak.support] for peak in peaks]
            kept = 1.0 * np.isin(np.arange(best.size), np.concatenate(supports + dense))
            residual = partial(residual_of, columns, y, best)
            some = candidates(columns, norms, residual, kept, self.prior)
            search = self._search_on(some, theta)
            peaks = [
                search.climb(some.positions.searchsorted(support), peak.ridge)
                for support, peak in zip(supports, peaks, strict=True)
            ]
            if best.size > engine.max_support:
                peaks += [search.crowded(some.positions.searchsorted(one), held) for one in dense]
            dense = []
            peaks = [search.best_of(peaks, pairs.among(some.positions, some.columns))]
            if not is_wide(kept) or np.array_equal(peaks[0].among_all(some) != 0, best != 0):
                break
        peak = search.typical(peaks[0])
        return starts[0]._replace(
            beta=peak.among_all(some),
            theta=search.share_of(peak) if self.prior.learn_theta else theta,
            sigma=peak.sigma,
            lambda1=peak.lambda1,
        )
