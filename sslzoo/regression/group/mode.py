"""The search among sets of groups, for the mode under the group prior."""

import math
from collections.abc import Iterator

import numpy as np

from sslzoo.regression.group.moves import GroupMoves
from sslzoo.regression.group.prior import GroupPrior
from sslzoo.regression.group.support_search import GroupSearch
from sslzoo.regression.likelihoods.approximation import local_problem
from sslzoo.regression.likelihoods.parameters import LEAST_DISPERSION
from sslzoo.regression.search.newton_climber import POINT, ROUGH, NewtonClimber
from sslzoo.regression.search.results import NewtonRung

_APPROXIMATIONS = 6  # of a likelihood that is not quadratic, in one search


class GroupClimber(NewtonClimber[GroupPrior]):
    """The climber for a prior on groups."""

    def _learn_slab(self, held: GroupPrior, start: NewtonRung) -> NewtonRung:
        return self._unless_saturated(super()._learn_slab(held, start))

    def polish(self, start: NewtonRung) -> NewtonRung:
        return self._unless_saturated(super().polish(start))

    def _unless_saturated(self, rung: NewtonRung) -> NewtonRung:
        """The rung, or the peak if this spike is too wide for its noise and lets everything in.

        The ladder then goes on to the rate that the peak needs.
        """
        if self.peak is None or np.count_nonzero(rung.beta) <= self.max_support:
            return rung
        return self.peak._replace(lambda0=rung.lambda0, converged=False)

    def _highest_peak(self, start: NewtonRung) -> NewtonRung:
        """Search on the quadratic approximation, made anew for as long as the support changes."""
        point = POINT * self.top(start)
        rung = self.peak or start
        others = []
        if self.peak is None:
            others = [self.empty, *self._dense_fits()]
        exact = self.likelihood.quadratic
        n_iter = 0
        for _ in range(1 if exact else _APPROXIMATIONS):
            prior = self._with_slab(point, rung)
            problem, flat = local_problem(self.regression, self.em.eta(rung), rung.parameters)
            learn_sigma = self.learn_dispersion and self.family.dispersion_only_scales
            search = GroupSearch(problem, prior, rung.theta[0], learn_sigma, self.max_support)
            starts = [search.largest(self.penalty.magnitudes(fit.beta)) for fit in (rung, *others)]
            found = search.typical(search.highest(starts, prior.lambda1**2))
            beta = np.zeros(rung.beta.size)
            beta[found.places] = found.coef
            variance = float(search.variance(found.misfit))
            dispersion = max(
                rung.dispersion * variance, LEAST_DISPERSION * self.likelihood.scale**2
            )
            moved = rung.with_parameter(0, dispersion)._replace(
                beta=beta, flat=flat.mean(beta), lambda1=math.sqrt(found.ridge / variance)
            )
            if not math.isfinite(self.em.expand(moved).value):
                break
            trial = self.em.run(self._with_slab(point, moved), moved, self.learn_dispersion, ROUGH)
            n_iter += trial.n_iter
            if not (exact or trial.converged):
                break
            settled = np.array_equal(trial.beta != 0, rung.beta != 0)
            rung = trial
            others = []
            if settled:
                break
        return rung._replace(n_iter=n_iter)

    def _proposals(
        self, prior: GroupPrior, rung: NewtonRung, by_mass: bool
    ) -> Iterator[NewtonRung]:
        problem, flat = local_problem(self.regression, self.em.eta(rung), rung.parameters)
        odds = math.log(rung.theta[0]) - math.log1p(-rung.theta[0])
        moves = GroupMoves(problem, prior.starts, prior.lambda1, odds, self.max_support)
        for beta in moves.propose(self.penalty.magnitudes(rung.beta) > 0):
            yield rung._replace(beta=beta, flat=flat.mean(beta))
