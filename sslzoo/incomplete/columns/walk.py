"""Drawing the gaps of X given the response too.

Each row's white forms w are standard normal under the prior. The proposal √(1 − s²) w + s ε, with
a fresh normal ε, keeps that prior for any step s (Cotter and others, 2013), so a Metropolis test
needs only the ratio of the row's likelihoods. It suits any likelihood and any basis.

Where the likelihood is near a normal one in a linear function of w, the part of the move along that
function keeps their product instead, and the test is left only the difference. For a linear model
of normal columns that is an exact draw.

Warm-up tunes each row's step, which is 1 unless the response pins the gaps down. The gaps of the
columns in the mode come first in their row, and the others take much longer steps.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.incomplete.columns.prior import Features, GapPrior, TableGaps, fill_gaps
from sslzoo.incomplete.columns.scores import Scores
from sslzoo.inputs.design import Design
from sslzoo.numerics.compiled import Bools, Floats, Ints, kernel

_LONGER = 20.0  # times
_FRESH = 0.1  # the share of proposals that are new draws from the prior, whatever the step
_TARGET = 0.3  # the acceptance rate


class GapTarget(NamedTuple):
    """What the chains of a run share."""

    gaps: TableGaps
    leading: Bools  # by gap
    features: Features
    design: Design
    warmup: int


class _Filling(NamedTuple):
    """One value for all the gaps."""

    white: Floats
    amounts: Floats
    columns: Floats  # the design's, on all its rows or on those with gaps
    flat: Floats


class Hint(NamedTuple):
    """A guess that a row's log likelihood is pull · d − ½ curvature · d², if its η is off by d.

    It bears only on how well the chains mix, and must not depend on the present gaps.
    """

    slopes: Floats  # of η in each column of the table
    pull: Floats  # for each row that has gaps
    curvature: Floats


class _Place(NamedTuple):
    """What a proposal starts from."""

    leading: Bools
    log_steps: Floats
    white: Floats


@kernel
def _gradient(prior: GapPrior, scores: Scores, leading: Bools, hint: Hint) -> tuple[Floats, Floats]:
    """The slope of η in each leading white form, and by row the variance that is not so linear."""
    starts, earlier, slopes = prior.slopes
    gradient, rest = np.zeros(leading.size), np.zeros(hint.pull.size)
    for g in range(leading.size - 1, -1, -1):
        if leading[g]:
            k = prior.score[g]
            total = gradient[g] + hint.slopes[scores.column[k]] * scores.unit[k]
            for link in range(starts[g], starts[g + 1]):
                gradient[earlier[link]] += slopes[link] * total
            gradient[g] = total * prior.sd[g] * (scores.floor[k] == 0.0)
            if scores.floor[k] > 0.0 or scores.reach[k] > 0.0:
                rest[prior.row[g]] += (total * prior.sd[g]) ** 2
    return gradient, rest


@kernel
def _propose(
    rng: Generator, prior: GapPrior, scores: Scores, place: _Place, hint: Hint, table: Floats
) -> tuple[Floats, Floats, Floats]:
    """New white forms, their amounts, and each row's gain under the hint. It fills the table."""
    leading, log_steps, white = place
    gradient, rest = _gradient(prior, scores, leading, hint)
    new, amounts, hinted = np.empty(white.size), np.empty(white.size), np.zeros(rest.size)
    end = 0
    for i in range(rest.size):
        fresh = rng.random() < _FRESH
        step = 1.0 if fresh else min(math.exp(log_steps[i] - 2.0 * rng.random()), 1.0)
        first = end
        old = moved = variance = 0.0  # the first two are values of d
        while end < white.size and prior.row[end] == i:
            own = step if leading[end] else min(_LONGER * step, 1.0)
            new[end] = math.sqrt(1.0 - own * own) * white[end] + own * rng.standard_normal()
            old += gradient[end] * white[end]
            moved += gradient[end] * new[end]
            variance += gradient[end] ** 2
            end += 1
        if fresh or not variance > 0.0:
            continue
        share = 1.0 / (1.0 + hint.curvature[i] * rest[i])
        pull, curvature = share * hint.pull[i], share * hint.curvature[i]
        left, kept = 1.0 / (1.0 + curvature * variance), math.sqrt(1.0 - step * step)
        centre = pull * variance * left
        wanted = centre + kept * (old - centre) + math.sqrt(left) * (moved - kept * old)
        for g in range(first, end):
            new[g] += gradient[g] * (wanted - moved) / variance
        hinted[i] = (wanted - old) * (pull - 0.5 * curvature * (wanted + old))
    fill_gaps(prior, scores, new, amounts, table)
    return new, amounts, hinted


@kernel
def _take(now: _Filling, trial: _Filling, prior: GapPrior, rows: Ints, accepted: Bools) -> None:
    for g, i in enumerate(prior.row):
        if accepted[i]:
            now.white[g], now.amounts[g] = trial.white[g], trial.amounts[g]
    taken = np.flatnonzero(accepted)
    for old, new in ((now.columns, trial.columns), (now.flat, trial.flat)):
        for j in range(len(old)):
            for i in taken:
                old[j, rows[i]] = new[j, i]


class GapWalk:
    """One chain's gaps. `propose` and `settle` take turns, and `now` is updated in place."""

    def __init__(self, target: GapTarget) -> None:
        gaps = target.gaps
        self.target = target
        self.warmup = target.warmup  # the sweeps of it that are left
        self.log_steps = np.full(gaps.rows.size, 2.0)
        self.table = gaps.values[gaps.rows]
        white, amounts, whole = np.zeros(gaps.size), np.empty(gaps.size), np.array(gaps.values)
        fill_gaps(gaps.prior, gaps.scores, white, amounts, self.table)
        whole[gaps.rows] = self.table
        self.now = _Filling(white, amounts, *target.design.terms_at(target.features(whole)))

    def propose(self, rng: Generator, hint: Hint | None = None) -> tuple[_Filling, Floats]:
        """New gaps, with the design on the rows that have any; and the gain that each row needs.

        A row's proposal is to be accepted if its log likelihood gains more than that.
        """
        gaps, leading, features, design, _ = self.target
        none = np.zeros(gaps.rows.size)
        hint = hint or Hint(np.zeros(gaps.values.shape[1]), none, none)
        place = _Place(leading, self.log_steps, self.now.white)
        white, amounts, hinted = _propose(rng, gaps.prior, gaps.scores, place, hint, self.table)
        trial = _Filling(white, amounts, *design.terms_at(features(self.table)))
        return trial, hinted - rng.standard_exponential(hinted.size)

    def settle(self, trial: _Filling, accepted: Bools) -> None:
        """Keep the proposal in the accepted rows."""
        gaps = self.target.gaps
        _take(self.now, trial, gaps.prior, gaps.rows, accepted)
        if self.warmup > 0:
            gain = 0.6 if 5 * self.warmup > self.target.warmup else 0.2
            self.log_steps = (self.log_steps + gain * (accepted - _TARGET)).clip(-12.0, 2.0)
            self.warmup -= 1
