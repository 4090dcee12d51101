"""Joint moves on the groups in the slab: a redraw of them all, and swaps, births and deaths.

Each group carries a value from the spike, which counts only while it is out of the slab, and a
slab variance, which counts only while it is in. Those that do not count are drawn from their
priors. A move then changes the set of members alone, and proposes all their coefficients and the
flat terms from a Laplace approximation. A column that joins is picked by its score in the model
without it, which is the same for the move and its reverse. Only the groups *in view* take part, as
`scanned_columns` explains for columns.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.core.sampling.scan_weights import draw_look
from sslzoo.core.sampling.variates import laplace_variance, pick_index, standard_normals
from sslzoo.numerics.columns import correlate, joined, residual_of, span
from sslzoo.numerics.compiled import Bools, Floats, Ints, kernel
from sslzoo.numerics.linalg import assign, dot, largest
from sslzoo.regression.group.prior import GroupPrior
from sslzoo.regression.likelihoods.dispatch import expand
from sslzoo.regression.likelihoods.problem import Regression
from sslzoo.regression.sampler.chain import ChainState
from sslzoo.regression.sampler.laplace_proposal import (
    Conditional,
    Proposal,
    approximate,
    draw_proposal,
    log_weight,
)
from sslzoo.regression.sampler.spike_refresh import prior_scale

_MOST_MOVES = 2
_FEWEST_MOVES = 0.5  # on average
_CAPACITY = 200  # with more coefficients than this in the slab, a sweep moves only the flat terms


class JumpRecord(NamedTuple):
    """The mode, from which every Laplace approximation starts, and one chain's record of moves."""

    beta: Floats
    flat: Floats
    tally: Ints  # the moves that warm-up has tried and accepted
    square: float  # the mean square of a standardised column's entries


@kernel
def _moves_to_try(rng: Generator, tally: Ints, warming: bool) -> int:
    """The most, unless warm-up is over and its `tally` shows under one in twenty accepted."""
    share = 1.0 if warming else min(20.0 * (tally[1] + 1) / max(tally[0], 1), 1.0)
    return int(max(_MOST_MOVES * share, _FEWEST_MOVES) + rng.random())


class _Setting(NamedTuple):
    """What stays fixed while the groups move."""

    regression: Regression
    jumps: JumpRecord
    prior: GroupPrior
    parameters: Floats
    resting: Floats  # the value of each coefficient while its group is not a member
    resting_eta: Floats
    variance: Floats  # of each group in view while it is a member
    odds: Floats  # that each group is a member; 0 if it is out of view


@kernel
def _width(prior: GroupPrior, members: Bools) -> int:
    total = 0
    for g in np.flatnonzero(members):
        total += prior.starts[g + 1] - prior.starts[g]
    return total


@kernel
def _conditional(setting: _Setting, members: Bools) -> tuple[Conditional, Proposal]:
    likelihood, columns, flat = setting.regression
    starts = setting.prior.starts
    size = _width(setting.prior, members) + len(flat)
    index = np.empty(size - len(flat), np.int64)
    resting = np.zeros(size)
    precision = np.zeros(size)
    start = np.empty(size)
    k = 0
    for g in np.flatnonzero(members):
        for j in range(starts[g], starts[g + 1]):
            index[k], resting[k] = j, setting.resting[j]
            precision[k] = 1.0 / setting.variance[g]
            start[k] = setting.jumps.beta[j]
            k += 1
    assign(start[k:], setting.jumps.flat)
    rows = joined(columns, index, flat)
    base = residual_of(rows, setting.resting_eta, resting)
    target = Conditional(likelihood, setting.parameters, base, rows, precision)
    return target, approximate(target, start)


@kernel
def _entry_chances(
    setting: _Setting, members: Bools, target: Conditional, proposal: Proposal
) -> Floats:
    """The chance of picking each non-member in view: mostly by a rough Bayes factor, partly even.

    There must be one.
    """
    eta = residual_of(target.rows, target.base, -proposal.centre)
    at = expand(target.likelihood, eta, setting.parameters)
    columns = setting.regression.columns
    starts = setting.prior.starts
    information = at.curvature.sum() * setting.jumps.square
    candidates = np.flatnonzero((setting.odds > 0.0) & ~members)
    factors = np.empty(candidates.size)
    score = np.empty(setting.resting.size)
    for i, g in enumerate(candidates):
        block = score[: starts[g + 1] - starts[g]]
        correlate(span(columns, starts[g], starts[g + 1]), at.score, block)
        gain = 1.0 + information * setting.variance[g]
        factors[i] = dot(block, block) * setting.variance[g] / gain - block.size * math.log(gain)
    factors = np.exp(0.5 * (factors - largest(factors)))
    total = factors.sum()
    chance = np.zeros(members.size)
    for i, g in enumerate(candidates):
        chance[g] = 0.8 * factors[i] / total + 0.2 / candidates.size
    return chance


@kernel
def _random_member(rng: Generator, members: Bools) -> int:
    found = np.flatnonzero(members)
    return found[int(rng.random() * found.size)]


@kernel
def _propose_members(
    rng: Generator,
    setting: _Setting,
    members: Bools,
    target: Conditional,
    proposal: Proposal,
) -> tuple[Bools, float]:
    """A new set, and the log of its prior and proposal ratios; NaN for no change."""
    odds = setting.odds
    new = members.copy()
    k = members.sum()
    kind = rng.random()
    if kind < 0.3:
        if k == np.count_nonzero(odds):
            return new, math.nan
        chance = _entry_chances(setting, members, target, proposal)
        entered = pick_index(rng, chance, 1.0)
        new[entered] = True
        return new, math.log(odds[entered] / ((k + 1) * chance[entered]))
    if k == 0:
        return new, math.nan
    left = _random_member(rng, members)
    new[left] = False
    target, proposal = _conditional(setting, new)
    chance = _entry_chances(setting, new, target, proposal)
    if kind < 0.6:
        return new, math.log(k * chance[left] / odds[left])
    entered = pick_index(rng, chance, 1.0)
    new[entered] = True
    ratio = chance[left] / chance[entered] * odds[entered] / odds[left]
    return new, math.nan if entered == left else math.log(ratio)


@kernel
def jump_groups(
    rng: Generator,
    regression: Regression,
    prior: GroupPrior,
    state: ChainState,
    jumps: JumpRecord,
    in_slab: Bools,
) -> None:
    """Update β, the flat terms, the indicators and η in place."""
    beta, flat, _, eta, parameters, scan, _ = state
    theta = state.theta[0]
    warming = scan.sweeps[0] < scan.warmup
    moves = _moves_to_try(rng, jumps.tally, warming)
    jumps.tally[0] += moves * warming
    starts = prior.starts
    movable = _width(prior, in_slab) <= _CAPACITY
    members = in_slab & movable
    resting = beta.copy()
    variance = np.empty(members.size)
    odds = np.zeros(members.size)
    x = flat[:0]
    for g in range(members.size):
        chance = math.sqrt(scan.chances[g])  # a view costs less than a close look
        if not draw_look(rng, chance, members[g]):
            continue
        odds[g] = theta / (1.0 - theta) / chance
        block = beta[starts[g] : starts[g + 1]]
        m = starts[g + 1] - starts[g]
        if members[g]:
            x = np.concatenate((x, block))
            variance[g] = laplace_variance(
                rng, math.sqrt(dot(block, block)), m**0.5 * prior.lambda1
            )
            spread = math.sqrt(prior_scale(rng, m, prior.lambda0))
            for i, value in enumerate(standard_normals(rng, m)):
                resting[starts[g] + i] = spread * value
        else:
            variance[g] = prior_scale(rng, m, prior.lambda1)
    x = np.concatenate((x, flat))
    resting_eta = residual_of(regression.columns, eta, beta - resting)
    resting_eta = residual_of(regression.flat, resting_eta, flat)
    setting = _Setting(regression, jumps, prior, parameters, resting, resting_eta, variance, odds)
    target, proposal = _conditional(setting, members)
    if not proposal.valid:
        return
    weight = log_weight(target, proposal, x)
    for move in range(2 + moves * movable):
        new = members
        ratio = 0.0
        new_target = target
        new_proposal = proposal
        if move >= 2:
            new, ratio = _propose_members(rng, setting, members, target, proposal)
            if math.isnan(ratio) or _width(prior, new) > _CAPACITY:
                continue
            new_target, new_proposal = _conditional(setting, new)
            if not new_proposal.valid:
                continue
        drawn = draw_proposal(rng, new_proposal)
        new_weight = log_weight(new_target, new_proposal, drawn)
        if ratio + new_weight - weight > -rng.standard_exponential():
            jumps.tally[1] += warming and move >= 2
            members = new
            x = drawn
            weight = new_weight
            target = new_target
            proposal = new_proposal

    k = 0
    for g in range(members.size):
        in_slab[g] = members[g] if movable else in_slab[g]
        for j in range(starts[g], starts[g + 1]):
            beta[j] = x[k] if members[g] else resting[j]
            k += members[g]
    assign(flat, x[k:])
    assign(eta, residual_of(target.rows, target.base, -x))
