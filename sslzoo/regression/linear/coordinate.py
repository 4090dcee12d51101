"""Coordinate ascent on the linear model's log posterior, at one rung of the ladder."""

from typing import NamedTuple

import numpy as np

from sslzoo.core.prior.formulas import (
    Prior,
    adaptive_rate,
    coordinate_mode,
    group_sizes,
    spike_odds,
    threshold,
    update_theta,
)
from sslzoo.numerics.columns import column_dot, residual_of
from sslzoo.numerics.compiled import Floats, Ints, kernel
from sslzoo.numerics.least_squares import LeastSquares, sigma_mode
from sslzoo.numerics.linalg import dot
from sslzoo.numerics.quadratic import (
    newton_is_due,
    newton_step,
    set_coordinate,
    soft_threshold,
    step_size,
)
from sslzoo.regression.search.working_set import (
    Screen,
    WorkingSet,
    choose_columns,
    regroup,
    screen_scores,
)


@kernel
def _entrants(
    problem: LeastSquares,
    prior: Prior,
    beta: Floats,
    odds: Floats,
    variance: float,
    residual: Floats,
    screen: Screen,
    least_step: float,
) -> Floats:
    """For each zero that would move by more than `least_step`, |x_jᵀr| / ‖x_j‖; otherwise 0."""
    lambda0, lambda1 = prior.lambda0, prior.lambda1
    lengths = screen.lengths
    if beta.size == 0:
        return np.zeros(0)
    # Δ/‖x_j‖ falls with ‖x_j‖ and with θ, so one threshold screens all columns.
    longest = lengths.max()
    delta = variance * threshold(longest**2 / variance, odds.min(), lambda0, lambda1)
    level = lengths * (delta / longest)
    score = screen_scores(screen, problem.columns, residual, level)
    urgency = np.zeros(beta.size)
    for j in range(beta.size):
        if abs(score[j]) > level[j] and beta[j] == 0.0:
            norm = lengths[j] ** 2
            u = odds[prior.groups[j]]
            margin = abs(score[j]) - least_step * lengths[j]
            moves = margin > variance * lambda0
            if not moves:
                new = coordinate_mode(score[j] / variance, norm / variance, u, lambda0, lambda1)
                moves = abs(new) * lengths[j] > least_step
            if moves:
                urgency[j] = abs(score[j]) / lengths[j]
    return urgency


@kernel
def _sweep(
    gram: Floats,
    gradient: Floats,
    beta: Floats,
    groups: Ints,
    odds: Floats,
    variance: float,
    prior: Prior,
    exact: bool,
) -> tuple[float, float]:
    """Update each coefficient once; return the largest step and the change in RSS.

    An exact update is the coordinate's global maximum, so it may jump between spike and slab.
    The cheap one soft-thresholds at σ²λ*(β), which also never lowers the posterior.
    """
    largest = rss_change = 0.0
    lambda0, lambda1 = prior.lambda0, prior.lambda1
    for i in range(beta.size):
        norm = gram[i, i]
        u = odds[groups[i]]
        z = gradient[i] + norm * beta[i]
        if exact:
            new = coordinate_mode(z / variance, norm / variance, u, lambda0, lambda1)
        else:
            new = soft_threshold(z, variance * adaptive_rate(beta[i], u, lambda0, lambda1)) / norm
        largest = max(largest, step_size(beta[i], new, norm))
        rss_change += set_coordinate(gram, gradient, beta, i, new)
    return largest, rss_change


class Stopping(NamedTuple):
    """When an ascent ends."""

    tol: float  # bounds the last sweep's steps, in standard errors
    max_iter: int
    max_support: int  # with more nonzeros, a learned σ is sliding towards 0


@kernel
def ascend(
    problem: LeastSquares,
    prior: Prior,
    start: tuple[Floats, Floats, float],
    learn_sigma: bool,
    working: WorkingSet,
    screen: Screen,
    stopping: Stopping,
) -> tuple[float, float, WorkingSet, int, bool]:
    """Climb from (β, θ, σ), in place, until no single coordinate can do better.

    Returns σ, the residual sum of squares, the working set, the number of sweeps, and whether it
    converged.
    """
    beta, theta, sigma = start
    tol, max_iter, max_support = stopping
    sizes = group_sizes(prior)
    sweeps = 0
    converged = False
    while True:
        residual = residual_of(problem.columns, problem.y, beta)
        rss = dot(residual, residual)
        if learn_sigma:
            sigma = sigma_mode(rss, problem)
        if converged or sweeps >= max_iter:
            break
        if learn_sigma and np.count_nonzero(beta) > max_support:
            break

        odds = spike_odds(theta, prior)
        urgency = _entrants(problem, prior, beta, odds, sigma**2, residual, screen, tol * sigma)
        working = regroup(working, problem.columns, choose_columns(beta, urgency))
        index, gram = working
        local = beta[index]
        groups = prior.groups[index]
        gradient = np.empty(index.size)
        for i in range(index.size):
            gradient[i] = column_dot(problem.columns, index[i], residual, residual[:0])

        waiting = urgency.any()
        # While columns queue to enter, solving the present set precisely is wasted work.
        goal = max(tol, 0.03) if waiting else tol
        # RSS is tracked by differences, which cannot be trusted through a steep fall.
        trusted_rss = 1e-6 * rss
        rates = np.empty(index.size)
        since_newton = 0
        for count in range(max_iter - sweeps):
            step, change = _sweep(gram, gradient, local, groups, odds, sigma**2, prior, count == 0)
            step /= sigma
            rss += change
            sweeps += 1
            since_newton += 1
            if step > goal and newton_is_due(since_newton, local):
                for i in range(index.size):
                    rate = adaptive_rate(local[i], odds[groups[i]], prior.lambda0, prior.lambda1)
                    rates[i] = sigma**2 * rate
                rss += newton_step(gram, gradient, local, rates)
                since_newton = 0
            step = max(step, update_theta(local, groups, sizes, theta, prior))
            odds = spike_odds(theta, prior)
            if learn_sigma:
                if rss < trusted_rss:
                    break
                previous = sigma
                sigma = sigma_mode(rss, problem)
                step = max(step, abs(sigma / previous - 1.0))
            if step <= goal:
                converged = count == 0 and not waiting
                break
        for i in range(index.size):
            beta[index[i]] = local[i]
    return sigma, rss, working, sweeps, converged
