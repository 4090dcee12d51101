"""Drawing the gaps of X given the response too.

Each row's white forms w are standard normal under the prior. The proposal √(1 − s²) w + s ε, with
a fresh normal ε, keeps that prior for any step s (Cotter and others, 2013), so a Metropolis test
needs only the ratio of the row's likelihoods. It suits any likelihood and any basis.

Warm-up tunes each row's step, which is 1 unless the response pins the gaps down. The gaps of the
columns in the mode come first in their row, and the others take much longer steps.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.incomplete.columns.prior import Features, GapPrior, Gaps, fill_gaps
from sslzoo.incomplete.columns.scores import Scores
from sslzoo.inputs.design import Design
from sslzoo.numerics.compiled import Bools, Floats, kernel

_LONGER = 20.0  # times
_FRESH = 0.15  # the share of proposals that are new draws from the prior, whatever the step
_TARGET = 0.3  # the acceptance rate


class GapTarget(NamedTuple):
    """What the chains of a run share."""

    gaps: Gaps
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


@kernel
def _propose(
    rng: Generator,
    prior: GapPrior,
    scores: Scores,
    leading: Bools,
    log_steps: Floats,
    white: Floats,
    table: Floats,
) -> tuple[Floats, Floats]:
    """New white forms and their amounts. The rows that they fill are written to the table."""
    new, amounts = np.empty(white.size), np.empty(white.size)
    step = 1.0
    for g, i in enumerate(prior.row):
        if g == 0 or i != prior.row[g - 1]:
            step = 1.0 if rng.random() < _FRESH else math.exp(log_steps[i] - 2.0 * rng.random())
        own = step if leading[g] else _LONGER * step
        new[g] = rng.standard_normal()
        if own < 1.0:
            new[g] = math.sqrt(1.0 - own * own) * white[g] + own * new[g]
    fill_gaps(prior, scores, new, amounts, table)
    return new, amounts


@kernel
def _take(
    now: _Filling, trial: _Filling, prior: GapPrior, rows: np.ndarray, accepted: Bools
) -> None:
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
        self.log_steps = np.full(gaps.rows.size, 1.0)
        self.table = gaps.values[gaps.rows]
        white, amounts, whole = np.zeros(gaps.size), np.empty(gaps.size), np.array(gaps.values)
        fill_gaps(gaps.prior, gaps.scores, white, amounts, self.table)
        whole[gaps.rows] = self.table
        self.now = _Filling(white, amounts, *target.design.terms_at(target.features(whole)))

    def propose(self, rng: Generator) -> _Filling:
        """New gaps, with the design's columns and flat terms on the rows that have any."""
        gaps, leading, features, design, _ = self.target
        new = _propose(
            rng, gaps.prior, gaps.scores, leading, self.log_steps, self.now.white, self.table
        )
        return _Filling(*new, *design.terms_at(features(self.table)))

    def settle(self, trial: _Filling, accepted: Bools) -> None:
        """Keep the proposal in the accepted rows."""
        gaps = self.target.gaps
        _take(self.now, trial, gaps.prior, gaps.rows, accepted)
        if self.warmup > 0:
            gain = 0.6 if self.warmup > 100 else 0.2
            self.log_steps = (self.log_steps + gain * (accepted - _TARGET)).clip(-12.0, 2.0)
            self.warmup -= 1
