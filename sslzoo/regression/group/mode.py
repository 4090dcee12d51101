"""The search among sets of groups, for the mode under the group prior."""

import math
from collections.abc import Iterator

import numpy as np

from sslzoo.regression.group.mass import GroupMass
from sslzoo.regression.group.moves import GroupMoves
from sslzoo.regression.group.prior import (
    GroupPrior,
)
from sslzoo.regression.likelihood import GAMMA, GAUSSIAN, LEAST_DISPERSION, local_problem
from sslzoo.regression.mode import POINT, ROUGH, NewtonClimber
from sslzoo.regression.rung import GLMRung

_APPROXIMATIONS = 6  # of a likelihood that is not quadratic, in one search


class GroupClimber(NewtonClimber[GroupPrior]):
    """The climber for a prior on groups."""

    def _learn_slab(self, held: GroupPrior, start: GLMRung) -> GLMRung:
        return self._unless_saturated(super()._learn_slab(held, start))

    def _unless_saturated(self, rung: GLMRung) -> GLMRung:
        """The rung, or the peak if this spike is too wide for its noise and lets everything in.

        The ladder then goes on to the rate that the peak needs.
        """
        if self.peak is None or np.count_nonzero(rung.beta) <= self.max_support:
            return rung
        return self.peak._replace(lambda0=rung.lambda0, converged=False)

    def _highest_peak(self, start: GLMRung) -> GLMRung:
        """Search on the quadratic approximation, made anew for as long as the support changes."""
        point = POINT * self.top(start)
        rung = self.peak or start
        others = []
        if self.peak is None:
            others = [self.empty, *self._dense_fits()]
        gaussian = self.likelihood.family == GAUSSIAN
        n_iter = 0
        for _ in range(1 if gaussian else _APPROXIMATIONS):
            prior = self._with_slab(point, rung)
            problem, flat = local_problem(self.regression, self.ascent.eta(rung), rung.dispersion)
            learn_sigma = self.learn_dispersion and self.likelihood.family in (GAUSSIAN, GAMMA)
            search = GroupMass(problem, prior, rung.theta[0], learn_sigma, self.max_support)
            starts = [search.largest(self.penalty.magnitudes(fit.beta)) for fit in (rung, *others)]
            found = search.typical(search.highest(starts, prior.lambda1**2))
            beta = np.zeros(rung.beta.size)
            beta[found.places] = found.coef
            variance = float(search.variance(found.misfit))
            moved = rung._replace(
                beta=beta,
                flat=flat.mean(beta),
                dispersion=max(
                    rung.dispersion * variance, LEAST_DISPERSION * self.likelihood.scale**2
                ),
                lambda1=math.sqrt(found.ridge / variance),
            )
            if not math.isfinite(self.ascent.expand(moved).value):
                break
            trial = self.ascent.run(
                self._with_slab(point, moved), moved, self.learn_dispersion, ROUGH
            )
            n_iter += trial.n_iter
            if not (gaussian or trial.converged):
                break
            settled = np.array_equal(trial.beta != 0, rung.beta != 0)
            rung = trial
            others = []
            if settled:
                break
        return rung._replace(n_iter=n_iter)

    def _proposals(self, prior: GroupPrior, rung: GLMRung, by_mass: bool) -> Iterator[GLMRung]:
        problem, flat = local_problem(self.regression, self.ascent.eta(rung), rung.dispersion)
        odds = math.log(rung.theta[0]) - math.log1p(-rung.theta[0])
        moves = GroupMoves(problem, prior.starts, prior.lambda1, odds, self.max_support)
        for beta in moves.propose(self.penalty.magnitudes(rung.beta) > 0):
            yield rung._replace(beta=beta, flat=flat.mean(beta))
