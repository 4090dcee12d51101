"""The moves of the Newton climber for a prior on single coefficients.

They are those of the linear model, on the quadratic approximation at the current fit.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sslzoo.core.prior.formulas import Prior
from sslzoo.numerics.collinear_pairs import Pairs, close_pairs
from sslzoo.numerics.columns import diagonal_map, mapped
from sslzoo.numerics.least_squares import FlatTerms, LeastSquares
from sslzoo.regression.likelihoods.approximation import local_problem
from sslzoo.regression.search.newton_climber import ROUGH, NewtonClimber
from sslzoo.regression.search.results import NewtonRung
from sslzoo.regression.search.shortlist import Shortlist, candidates
from sslzoo.regression.search.support_search import Peak, SupportSearch, largest

_NEAR_MISS = -3.0  # the quadratic is only a guide, so moves that it scores this low are tried
_REACH = 20
_CLOSE = 2.0  # the most log mass that a column may cost and still be typical


class _Quadratic(NamedTuple):
    """The approximation at one fit, on the columns that moves consider."""

    shortlist: Shortlist
    problem: LeastSquares
    flat: FlatTerms

    def rung_at(self, rung: NewtonRung, peak: Peak) -> NewtonRung:
        beta = peak.among_all(self.shortlist)
        flat = self.flat.mean(beta[self.shortlist.positions])
        return rung._replace(beta=beta, flat=flat, lambda1=peak.lambda1)


class ColumnClimber(NewtonClimber[Prior]):
    """The climber for a prior on single coefficients."""

    def _quadratic(self, prior: Prior, rung: NewtonRung) -> _Quadratic:
        shortlist = candidates(
            self.regression.columns,
            self.norms,
            lambda: self.em.expand(rung).score,
            rung.beta,
            prior,
        )
        regression = self.regression._replace(columns=shortlist.columns)
        return _Quadratic(shortlist, *local_problem(regression, self.em.eta(rung), rung.parameters))

    @cached_property
    def _pairs(self) -> Pairs:
        roots = diagonal_map(np.sqrt(self.likelihood.weights))
        return close_pairs(mapped(self.regression.columns, roots), self.norms)

    def _search_from(self, rung: NewtonRung, local: _Quadratic) -> SupportSearch:
        """The quadratic holds only near the rung, so the support may grow only so far."""
        most = min(self.max_support, 2 * int(np.count_nonzero(rung.beta)) + _REACH)
        return SupportSearch(local.problem, local.shortlist.prior, rung.theta, 1.0, most)

    def _peak_above(
        self, prior: Prior, rung: NewtonRung, local: _Quadratic
    ) -> tuple[SupportSearch, Peak]:
        search = self._search_from(rung, local)
        support = largest(rung.beta[local.shortlist.positions], self.max_support)
        return search, search.climb(support, 0.5 * prior.lambda1**2)

    def _thinned(self, prior: Prior, dense: NewtonRung) -> NewtonRung:
        local = self._quadratic(prior, dense)
        start = local.rung_at(dense, self._peak_above(prior, dense, local)[1])
        return start if math.isfinite(self.em.expand(start).value) else self.empty

    def _typical(self, prior: Prior, peak: NewtonRung) -> NewtonRung:
        local = self._quadratic(prior, peak)
        search = self._search_from(peak, local)
        support = np.flatnonzero(peak.beta[local.shortlist.positions])
        start = local.rung_at(peak, search.typical(search.at(support, 0.5 * peak.lambda1**2)))
        # Near separation the quadratic belittles the strongest members, so it may only add.
        added = (start.beta != 0) & (peak.beta == 0)
        start = peak._replace(beta=np.where(added, start.beta, peak.beta))
        if not (added.any() and math.isfinite(self.em.expand(start).value)):
            return peak
        rung = self.em.run(prior, start, self.learn_dispersion, ROUGH)
        close = self._log_mass(rung) > self._log_mass(peak) - _CLOSE * added.sum()
        return rung if rung.converged and close else peak

    def _proposals(self, prior: Prior, rung: NewtonRung, by_mass: bool) -> Iterator[NewtonRung]:
        shortlist, problem, flat = local = self._quadratic(prior, rung)
        if by_mass and prior.slab.learned:
            search, peak = self._peak_above(prior, rung, local)
            pairs = self._pairs.among(shortlist.positions, problem.columns)
            yield local.rung_at(rung, search.improve(peak, pairs))
        if by_mass:  # heights compare like masses under a spike as wide as a typical slab mode
            width = math.sqrt(2.0 * math.pi / (problem.norms.mean() + 0.5 * prior.lambda1**2))
            shortlist = shortlist._replace(prior=shortlist.prior._replace(lambda0=2.0 / width))
        betas = shortlist.propose(problem, rung.beta, rung.theta, 1.0, self.max_support, _NEAR_MISS)
        for beta in betas:
            yield rung._replace(beta=beta, flat=flat.mean(beta[shortlist.positions]))
