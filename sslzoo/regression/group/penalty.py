"""The group prior as a weighted group LASSO, which block coordinate ascent solves."""

import numpy as np

from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.regression.group.group_lasso import descend_blocks
from sslzoo.regression.group.prior import (
    GroupPrior,
    group_log_prior,
    group_norms,
    group_rates,
    group_slab_probabilities,
    group_totals,
    log_peak,
)
from sslzoo.regression.search.penalty import Penalty
from sslzoo.regression.search.results import NewtonRung

_ENTRANTS = 6  # the most zero groups that join the working set at once


class GroupPenalty(Penalty[GroupPrior]):
    """The steps of EM for groups. Group g is the coefficients starts[g] to starts[g + 1]."""

    def __init__(self, starts: Ints) -> None:
        self.starts = starts
        self.sizes = np.diff(starts)

    def magnitudes(self, values: Floats) -> Floats:
        return group_norms(values, self.starts)

    def pull(self, score: Floats) -> Floats:
        return self.magnitudes(score) / np.sqrt(self.sizes)

    def rates(self, beta: Floats, theta: Floats, prior: GroupPrior) -> Floats:
        return group_rates(beta, theta, prior)

    def choose(self, beta: Floats, score: Floats, rates: Floats) -> Ints:
        chosen = self.magnitudes(beta) > 0
        urgency = np.where(chosen, 0.0, self.magnitudes(score) / rates)
        best = np.argsort(-urgency, kind="stable")[:_ENTRANTS]
        chosen[best[urgency[best] > 1]] = True
        return np.flatnonzero(np.repeat(chosen, self.sizes))

    def solve(
        self, gram: Floats, gradient: Floats, local: Floats, index: Ints, rates: Floats, tol: float
    ) -> None:
        chosen = np.isin(self.starts[:-1], index, kind="table")
        sizes = self.sizes[chosen]
        rates = rates[chosen]
        if local.size > index.size:
            sizes = np.append(sizes, local.size - index.size)
            rates = np.append(rates, 0.0)
        if local.size:
            descend_blocks(gram, gradient, local, np.append(0, sizes.cumsum()), rates, tol)

    def update(self, beta: Floats, theta: Floats, prior: GroupPrior) -> tuple[float, float]:
        old = theta[0]
        if prior.learn_theta:
            slab = group_slab_probabilities(beta, theta, prior)
            theta[0] = (prior.a + slab.sum()) / (prior.a + prior.b[0] + slab.size)
        return abs(old / theta[0] - 1.0), group_log_prior(beta, theta, prior)

    def slab_totals(self, beta: Floats, theta: Floats, prior: GroupPrior) -> tuple[float, float]:
        return group_totals(beta, group_slab_probabilities(beta, theta, prior), prior)

    def spike_widths(self, prior: GroupPrior, rung: NewtonRung) -> tuple[Ints, float]:
        active = self.magnitudes(rung.beta) > 0
        volume = -log_peak(prior, prior.lambda0)[active].sum()
        return np.flatnonzero(np.repeat(active, self.sizes)), float(volume)
