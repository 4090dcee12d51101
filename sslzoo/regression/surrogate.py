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
from sslzoo.numerics.columns import RowMap, apply_map, dense, residual_of
from sslzoo.numerics.compiled import Floats, Ints, kernel
from sslzoo.numerics.least_squares import FlatTerms, LeastSquares
from sslzoo.numerics.linalg import add_scaled, assign
from sslzoo.numerics.views import View
from sslzoo.regression.collapsed import (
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
from sslzoo.regression.in_view import Products, draw_view, products_of
from sslzoo.regression.laplace import Conditional, Proposal, approximate, draw_proposal, log_weight
from sslzoo.regression.likelihood import Regression, hessian_root, local_expansion, local_problem
from sslzoo.regression.split import draw_signal
from sslzoo.regression.subset import Subset, subset_in_view

_JUMPS = 4  # births or deaths tried in a sweep


class Surrogate(NamedTuple):
    """The quadratic approximation at the mode."""

    problem: LeastSquares
    flat: FlatTerms
    products: Products
    root: RowMap  # the R that gave its columns, before the flat terms were projected out


def surrogate_at(regression: Regression, eta: Floats, dispersion: float) -> Surrogate:
    """The approximation at η."""
    problem, flat = local_problem(regression, eta, dispersion)
    root = hessian_root(regression.likelihood, local_expansion(regression, eta, dispersion))
    return Surrogate(problem, flat, products_of(problem), root)


class _Setting(NamedTuple):
    """What stays fixed while the signals move."""

    regression: Regression
    in_view: View  # of the surrogate's columns
    slopes: Floats  # of the surrogate's flat terms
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
    rows = np.empty((k + q, setting.base.size))
    precision = np.zeros(k + q)
    start = np.empty(k + q)
    assign(start[k:], setting.flat_start)
    for i in range(k):
        j = setting.in_view.positions[subset.members[i]]
        start[i] = coef[i]
        assign(rows[i], columns[j])
        add_scaled(start[k:], -coef[i], setting.slopes[j])
        precision[i] = subset.ridge[i] / setting.variance
    for i in range(q):
        assign(rows[k + i], flat[i])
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
            undo(subset, setting.in_view, change)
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
    eta: Floats,
    dispersion: float,
    chances: Floats,
    whole: Subset,
) -> Ints:
    """Redraw the signals and flat terms jointly, then move the signals, and return their columns.

    β, the flat terms and η are updated in place.
    """
    signal = draw_signal(rng, beta, theta, prior)
    movable = prior.lambda0 > prior.lambda1 and np.count_nonzero(signal) <= whole.members.size
    if not movable:
        signal[:] = 0.0
    problem, terms, products, root = surrogate
    positions, odds, pairs = draw_view(rng, chances, products.pairs, signal, theta, prior)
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
    setting = _Setting(
        regression, view, terms.slopes, dispersion, base, flat_start, score, variance
    )

    load_signal(rng, subset, view, signal, variance, prior.lambda1)
    members = subset.members[: subset.size[0]].copy()
    x: Floats = np.empty(members.size + flat.size)
    for i in range(x.size):
        x[i] = signal[positions[members[i]]] if i < members.size else flat[i - members.size]
    target, proposal, evidence = _conditional(setting, subset)
    if not proposal.valid:
        return members[:0]
    weight = log_weight(target, proposal, x) - evidence
    state = _State(members, x, weight)
    for _ in range(2):
        state = _attempt(rng, subset, target, proposal, evidence, state)
    if movable:
        for _ in range(_JUMPS):
            change = jump(rng, subset, view, variance, odds, prior.lambda1)
            state = _correct(rng, setting, subset, (change, NO_CHANGE), state)
        if pairs.first.size:
            both = jump_pair(rng, subset, view, pairs, variance, odds, prior.lambda1)
            state = _correct(rng, setting, subset, both, state)
        for j in swap_order(rng, subset):
            change = swap(rng, subset, view, j, variance, odds)
            state = _correct(rng, setting, subset, (change, NO_CHANGE), state)

    members, x, _ = state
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
