"""Swaps, births and deaths of signals under a non-Gaussian likelihood.

The linear model's collapsed moves run on a fixed quadratic *surrogate*, and propose a support.
Its coefficients and the flat terms are proposed from their Laplace approximation. Since the moves
are reversible under the surrogate, accepting by the change in

    likelihood · prior / (proposal · the surrogate's evidence for the support)

leaves the exact posterior invariant, however poor the surrogate.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.core.prior import Prior
from sslzoo.numerics.columns import correlate, dense, residual_of
from sslzoo.numerics.compiled import Floats, Ints, kernel
from sslzoo.numerics.least_squares import FlatTerms, LeastSquares
from sslzoo.numerics.linalg import add_scaled
from sslzoo.regression.collapsed import (
    JUMPS,
    NO_CHANGE,
    Change,
    jump,
    jump_pair,
    load_signal,
    subset_evidence,
    swap,
    swap_order,
    undo,
)
from sslzoo.regression.laplace import Conditional, Proposal, approximate, draw_proposal, log_weight
from sslzoo.regression.likelihood import Regression
from sslzoo.regression.pairs import Pairs
from sslzoo.regression.split import draw_signal, signal_odds
from sslzoo.regression.subset import Subset, reset


class Surrogate(NamedTuple):
    """The quadratic approximation at the mode."""

    problem: LeastSquares
    flat: FlatTerms
    pairs: Pairs


class _Setting(NamedTuple):
    """What stays fixed while the signals move."""

    regression: Regression
    surrogate: Surrogate
    dispersion: float
    base: Floats  # the offset and the background's part of η
    flat_start: Floats  # the surrogate's flat terms with no signal
    score: Floats  # the surrogate's Xᵀy, less the background
    variance: float


class _State(NamedTuple):
    members: Ints
    x: Floats  # the members' signals, then the flat terms
    weight: float  # the log of the ratio in the module's docstring


@kernel
def _conditional(setting: _Setting, subset: Subset) -> tuple[Conditional, Proposal, float]:
    """The members' and flat terms' posterior, its approximation, and the surrogate's evidence."""
    likelihood, _, flat = setting.regression
    columns = dense(setting.regression.columns)
    k = subset.size[0]
    q = len(flat)
    evidence, coef = subset_evidence(subset, setting.score, setting.variance)
    rows = np.zeros((k + q, setting.base.size))
    precision = np.zeros(k + q)
    start = np.concatenate((coef, setting.flat_start))
    for i in range(k):
        add_scaled(rows[i], 1.0, columns[subset.members[i]])
        add_scaled(start[k:], -coef[i], setting.surrogate.flat.slopes[subset.members[i]])
        precision[i] = subset.ridge[i] / setting.variance
    for i in range(q):
        add_scaled(rows[k + i], 1.0, flat[i])
    target = Conditional(likelihood, setting.dispersion, setting.base, rows, precision)
    return target, approximate(target, start), evidence


@kernel
def _attempt(
    rng: Generator,
    subset: Subset,
    target: Conditional,
    proposal: Proposal,
    evidence: float,
    state: _State,
) -> _State:
    """Propose coefficients for the subset's support; return the new state or the old one."""
    if proposal.valid:
        x = draw_proposal(rng, proposal)
        weight = log_weight(target, proposal, x) - evidence
        if weight - state.weight > -rng.standard_exponential():
            return _State(subset.members[: subset.size[0]].copy(), x, weight)
    return state


@kernel
def _correct(
    rng: Generator, setting: _Setting, subset: Subset, changes: tuple[Change, Change], state: _State
) -> _State:
    """Accept the one or two changes that the surrogate has made, or undo them."""
    if changes[0][0] == changes[0][1]:
        return state
    target, proposal, evidence = _conditional(setting, subset)
    new = _attempt(rng, subset, target, proposal, evidence, state)
    if new.weight == state.weight:
        for change in changes:
            undo(subset, setting.surrogate.problem.columns, change)
        return state
    return new


@kernel
def move_signals(
    rng: Generator,
    regression: Regression,
    surrogate: Surrogate,
    prior: Prior,
    beta: Floats,
    flat: Floats,
    theta: Floats,
    dispersion: float,
    subset: Subset,
) -> None:
    """Redraw the signals and flat terms jointly, and then move the signals; all in place."""
    signal = draw_signal(rng, beta, theta, prior)
    movable = prior.lambda0 > prior.lambda1 and np.count_nonzero(signal) <= subset.members.size
    if not movable:
        signal[:] = 0.0
    background = beta - signal
    problem = surrogate.problem
    odds = signal_odds(theta, prior)
    score = np.empty(beta.size)
    flat_start = surrogate.flat.at_zero.copy()
    correlate(problem.columns, residual_of(problem.columns, problem.y, background), score)
    for j in range(beta.size):
        add_scaled(flat_start, -background[j], surrogate.flat.slopes[j])
    base = residual_of(regression.columns, regression.likelihood.offset, -background)
    # Some sweeps flatten the surrogate, so that it also proposes the supports that it underrates.
    variance = 1.0 if rng.random() < 0.6 else 2.0
    setting = _Setting(regression, surrogate, dispersion, base, flat_start, score, variance)

    reset(subset, score, problem.norms)
    load_signal(rng, subset, problem.columns, signal, variance, prior)
    members = subset.members[: subset.size[0]].copy()
    x = np.concatenate((signal[members], flat))
    target, proposal, evidence = _conditional(setting, subset)
    if not proposal.valid:
        return
    weight = log_weight(target, proposal, x) - evidence
    state = _State(members, x, weight)
    for _ in range(2):
        state = _attempt(rng, subset, target, proposal, evidence, state)
    if movable:
        for _ in range(JUMPS):
            change = jump(rng, subset, problem.columns, variance, odds, prior)
            state = _correct(rng, setting, subset, (change, NO_CHANGE), state)
        if surrogate.pairs.first.size:
            both = jump_pair(rng, subset, problem.columns, surrogate.pairs, variance, odds, prior)
            state = _correct(rng, setting, subset, both, state)
        for j in swap_order(rng, subset):
            change = swap(rng, subset, problem.columns, j, variance, odds, prior)
            state = _correct(rng, setting, subset, (change, NO_CHANGE), state)

    members, x, _ = state
    for j in range(beta.size):
        beta[j] = background[j]
    for i in range(members.size):
        beta[members[i]] += x[i]
    for i in range(flat.size):
        flat[i] = x[members.size + i]
