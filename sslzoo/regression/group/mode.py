"""The mode under the group prior: EM with block coordinate ascent as its M step."""

import math
from collections.abc import Iterator

import numpy as np

from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.regression.group.blocks import descend_blocks
from sslzoo.regression.group.mass import GroupMass
from sslzoo.regression.group.moves import GroupMoves
from sslzoo.regression.group.prior import (
    GroupPrior,
    group_log_prior,
    group_norms,
    group_rates,
    group_slab_probabilities,
    group_totals,
    log_peak,
)
from sslzoo.regression.likelihood import GAMMA, GAUSSIAN, LEAST_DISPERSION, local_problem
from sslzoo.regression.mode import POINT, ROUGH, GLMRung, NewtonClimber

_ENTRANTS = 6  # the most zero groups that join the working set at once
_APPROXIMATIONS = 6  # of a likelihood that is not quadratic, in one search


class GroupClimber(NewtonClimber[GroupPrior]):
    """The climber for a prior on groups."""

    def _magnitudes(self, values: Floats) -> Floats:
        return group_norms(values, self.prior.starts)

    def _pull(self, score: Floats) -> Floats:
        return self._magnitudes(score) / np.sqrt(self.prior.sizes)

    def _rates(self, beta: Floats, theta: Floats, prior: GroupPrior) -> Floats:
        return group_rates(beta, theta, prior)

    def _choose(self, beta: Floats, score: Floats, rates: Floats) -> Ints:
        chosen = self._magnitudes(beta) > 0
        urgency = np.where(chosen, 0.0, self._magnitudes(score) / rates)
        best = np.argsort(-urgency, kind="stable")[:_ENTRANTS]
        chosen[best[urgency[best] > 1]] = True
        return np.flatnonzero(np.repeat(chosen, self.prior.sizes))

    def _solve(
        self, gram: Floats, gradient: Floats, local: Floats, index: Ints, rates: Floats, tol: float
    ) -> None:
        chosen = np.isin(self.prior.starts[:-1], index, kind="table")
        sizes = self.prior.sizes[chosen]
        rates = rates[chosen]
        if local.size > index.size:
            sizes = np.append(sizes, local.size - index.size)
            rates = np.append(rates, 0.0)
        if local.size:
            descend_blocks(gram, gradient, local, np.append(0, sizes.cumsum()), rates, tol)

    def _update_prior(self, beta: Floats, theta: Floats, prior: GroupPrior) -> tuple[float, float]:
        old = theta[0]
        if prior.learn_theta:
            slab = group_slab_probabilities(beta, theta, prior)
            theta[0] = (prior.a + slab.sum()) / (prior.a + prior.b[0] + slab.size)
        return abs(old / theta[0] - 1.0), group_log_prior(beta, theta, prior)

    def _slab_totals(self, beta: Floats, theta: Floats, prior: GroupPrior) -> tuple[float, float]:
        return group_totals(beta, group_slab_probabilities(beta, theta, prior), prior)

    def _spike_widths(self, prior: GroupPrior, rung: GLMRung) -> tuple[Ints, float]:
        active = self._magnitudes(rung.beta) > 0
        volume = -log_peak(self.prior.sizes[active], prior.lambda0).sum()
        return np.flatnonzero(np.repeat(active, self.prior.sizes)), float(volume)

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
            problem, flat = local_problem(self.regression, self._eta(rung), rung.dispersion)
            learn_sigma = self.learn_dispersion and self.likelihood.family in (GAUSSIAN, GAMMA)
            search = GroupMass(problem, prior, rung.theta[0], learn_sigma, self.max_support)
            starts = [search.largest(self._magnitudes(fit.beta)) for fit in (rung, *others)]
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
            if not math.isfinite(self._expand(moved).value):
                break
            trial = self._ascend(self._with_slab(point, moved), moved, self.learn_dispersion, ROUGH)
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
        problem, flat = local_problem(self.regression, self._eta(rung), rung.dispersion)
        odds = math.log(rung.theta[0]) - math.log1p(-rung.theta[0])
        moves = GroupMoves(problem, prior.starts, prior.lambda1, odds, self.max_support)
        for beta in moves.propose(self._magnitudes(rung.beta) > 0):
            yield rung._replace(beta=beta, flat=flat.mean(beta))
