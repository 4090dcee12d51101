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

from sslzoo.core.prior.formulas import Prior
from sslzoo.numerics.columns import RowMap, apply_map, dense, residual_of
from sslzoo.numerics.compiled import Floats, Ints, kernel
from sslzoo.numerics.least_squares import FlatTerms, LeastSquares
from sslzoo.numerics.linalg import add_scaled, assign
from sslzoo.numerics.ridge_updates import Subset, subset_in_view
from sslzoo.numerics.views import View
from sslzoo.regression.likelihoods.approximation import hessian_root, local_expansion, local_problem
from sslzoo.regression.likelihoods.problem import Regression
from sslzoo.regression.sampler.chain import ChainState
from sslzoo.regression.sampler.collapsed_moves import (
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
from sslzoo.regression.sampler.laplace_proposal import (
    Conditional,
    Proposal,
    approximate,
    draw_proposal,
    log_weight,
)
from sslzoo.regression.sampler.scanned_columns import Products, draw_view, products_of
from sslzoo.regression.sampler.signal_split import draw_signal

_JUMPS = 4  # births or deaths tried in a sweep


class Surrogate(NamedTuple):
    """The quadratic approximation at the mode."""

    problem: LeastSquares
    flat: FlatTerms
    products: Products
    root: RowMap  # the R that gave its columns, before the flat terms were projected out


def surrogate_at(regression: Regression, eta: Floats, parameters: Floats) -> Surrogate:
    """The quadratic approximation of the log likelihood at η."""
    problem, flat = local_problem(regression, eta, parameters)
    root = hessian_root(regression.likelihood, local_expansion(regression, eta, parameters))
    return Surrogate(problem, flat, products_of(problem), root)


class _Fixed(NamedTuple):
    """What stays fixed while the signals move."""

    regression: Regression
    in_view: View  # of the surrogate's columns
    slopes: Floats  # of the surrogate's flat terms
    parameters: Floats
    base: Floats  # the offset and the background's part of η
    flat_start: Floats  # the surrogate's flat terms with no signal
    score: Floats  # the surrogate's Xᵀy, less the background
    variance: float


class _Signals(NamedTuple):
    """The accepted support and its coefficients."""

    members: Ints
    x: Floats  # the members' signals, then the flat terms
    weight: float  # the log of the ratio in the module's docstring


@kernel
def _conditional(fixed: _Fixed, subset: Subset) -> tuple[Conditional, Proposal, float]:
    """The members' and flat terms' posterior, its approximation, and the surrogate's evidence."""
    likelihood, _, flat = fixed.regression
    columns = dense(fixed.regression.columns)
    k = subset.size[0]
    q = len(flat)
    evidence, coef = subset_evidence(subset, fixed.score, fixed.variance)
    rows = np.empty((k + q, fixed.base.size))
    precision = np.zeros(k + q)
    start = np.empty(k + q)
    assign(start[k:], fixed.flat_start)
    for i in range(k):
        j = fixed.in_view.positions[subset.members[i]]
        start[i] = coef[i]
        assign(rows[i], columns[j])
        add_scaled(start[k:], -coef[i], fixed.slopes[j])
        precision[i] = subset.ridge[i] / fixed.variance
    for i in range(q):
        assign(rows[k + i], flat[i])
    target = Conditional(likelihood, fixed.parameters, fixed.base, rows, precision)
    return target, approximate(target, start), evidence


@kernel
def _attempt(
    rng: Generator,
    subset: Subset,
    target: Conditional,
    proposal: Proposal,
    evidence: float,
    now: _Signals,
) -> _Signals:
    """Propose coefficients for the subset's support; return the new state or the old one."""
    if proposal.valid:
        x = draw_proposal(rng, proposal)
        weight = log_weight(target, proposal, x) - evidence
        if weight - now.weight > -rng.standard_exponential():
            return _Signals(subset.members[: subset.size[0]].copy(), x, weight)
    return now


@kernel
def _correct(
    rng: Generator, fixed: _Fixed, subset: Subset, changes: tuple[Change, Change], now: _Signals
) -> _Signals:
    """Accept the one or two changes that the surrogate has made, or undo them."""
    if changes[0][0] == changes[0][1]:
        return now
    target, proposal, evidence = _conditional(fixed, subset)
    new = _attempt(rng, subset, target, proposal, evidence, now)
    if new.weight == now.weight:
        for change in changes:
            undo(subset, fixed.in_view, change)
        return now
    return new


@kernel
def move_signals(
    rng: Generator,
    regression: Regression,
    surrogate: Surrogate,
    prior: Prior,
    state: ChainState,
    whole: Subset,
) -> Ints:
    """Redraw the signals and flat terms jointly, then move the signals; return their columns."""
    beta, flat, theta, eta, parameters, scan, _ = state
    signal = draw_signal(rng, beta, theta, prior)
    movable = prior.lambda0 > prior.lambda1 and np.count_nonzero(signal) <= whole.members.size
    if not movable:
        signal[:] = 0.0
    problem, terms, products, root = surrogate
    positions, odds, pairs = draw_view(rng, scan.chances, products.pairs, signal, theta, prior)
    view = View(problem.columns, products.gram, positions)
    flat_start = terms.at_zero.copy()
    for i in range(flat.size):
        for j in range(beta.size):
            flat_start[i] -= (beta[j] - signal[j]) * terms.slopes[j, i]
    base = residual_of(regression.flat, residual_of(regression.columns, eta, signal), flat)
    # The surrogate's columns are orthogonal to its flat terms, so y need not be made so.
    y = problem.y - apply_map(root, base - regression.likelihood.offset)
    subset, score = subset_in_view(whole, view, y, problem.norms)
    # Some sweeps flatten the surrogate, so that it also proposes the supports that it underrates.
    variance = 1.0 if rng.random() < 0.6 else 2.0
    fixed = _Fixed(regression, view, terms.slopes, parameters, base, flat_start, score, variance)

    load_signal(rng, subset, view, signal, variance, prior.lambda1)
    members = subset.members[: subset.size[0]].copy()
    x: Floats = np.empty(members.size + flat.size)
    for i in range(x.size):
        x[i] = signal[positions[members[i]]] if i < members.size else flat[i - members.size]
    target, proposal, evidence = _conditional(fixed, subset)
    if not proposal.valid:
        return members[:0]
    weight = log_weight(target, proposal, x) - evidence
    now = _Signals(members, x, weight)
    for _ in range(2):
        now = _attempt(rng, subset, target, proposal, evidence, now)
    if movable:
        for _ in range(_JUMPS):
            change = jump(rng, subset, view, variance, odds, prior.lambda1)
            now = _correct(rng, fixed, subset, (change, NO_CHANGE), now)
        if pairs.first.size:
            both = jump_pair(rng, subset, view, pairs, variance, odds, prior.lambda1)
            now = _correct(rng, fixed, subset, both, now)
        for j in swap_order(rng, subset):
            change = swap(rng, subset, view, j, variance, odds)
            now = _correct(rng, fixed, subset, (change, NO_CHANGE), now)

    members, x, _ = now
    add_scaled(beta, -1.0, signal)
    assign(flat, x[members.size :])
    assign(eta, base)
    for i in range(members.size):
        members[i] = positions[members[i]]
        beta[members[i]] += x[i]
        add_scaled(eta, x[i], dense(regression.columns)[members[i]])
    for i in range(flat.size):
        add_scaled(eta, flat[i], regression.flat[i])
    return members
