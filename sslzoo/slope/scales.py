"""Random-walk steps on the logs of SLOPE's two scales: the slab's ratio c, and σ."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.numerics.compiled import Bools, Floats, kernel
from sslzoo.numerics.linalg import dense_correlate, dot
from sslzoo.slope.gaps import Gaps, gap_loadings

_STEPS = 4


class SlopeDraw(NamedTuple):
    """A chain's state, under the names of the NumPyro sites. Steps update its arrays in place."""

    beta: Floats
    gamma: Bools  # which coefficients are in the slab
    theta: float
    ratio: float
    sigma: float
    intercept: float


@kernel
def _decreasing_sizes(beta: Floats, in_slab: Bools, component: bool) -> Floats:
    """The |β_j| of one component in falling order, and then −1."""
    sizes = np.empty(beta.size + 1)
    count = 0
    for j in range(beta.size):
        sizes[count] = -abs(beta[j])
        count += in_slab[j] == component
    sizes[:count].sort()
    sizes[count] = 1.0
    return -sizes[: count + 1]


@kernel
def ranked_parts(beta: Floats, in_slab: Bools) -> tuple[Floats, Floats]:
    """The sizes in the spike and in the slab, as `merged_sizes` takes them."""
    return _decreasing_sizes(beta, in_slab, False), _decreasing_sizes(beta, in_slab, True)


@kernel
def merged_sizes(parts: tuple[Floats, Floats], ratio: float) -> Floats:
    """The |β_j|, times c in the slab, in falling order."""
    spike, slab = parts
    sizes = np.empty(spike.size + slab.size - 2)
    a = 0
    for k in range(sizes.size):
        sizes[k] = max(spike[a], ratio * slab[k - a])
        a += k - a == slab.size - 1 or spike[a] > ratio * slab[k - a]
    return sizes


@kernel
def draw_ratio(rng: Generator, parts: tuple[Floats, Floats], ratio: float, rates: Floats) -> float:
    """Draw c given the rest. `rates` have been divided by σ."""
    shape = 1.0 + (parts[1].size - 1)
    cost = dot(merged_sizes(parts, ratio), rates)
    for _ in range(_STEPS // 2):
        u = 2.4 * rng.standard_normal() / math.sqrt(shape)
        new = ratio * math.exp(u)
        if new < 1.0:
            new_cost = dot(merged_sizes(parts, new), rates)
            if shape * u + cost - new_cost > -rng.standard_exponential():
                ratio = new
                cost = new_cost
    return ratio


@kernel
def _misfit(residuals: Floats, variances: Floats) -> float:
    """Minus the normal log likelihood, less a constant."""
    value = 0.0
    product = 1.0  # its log spares most of the variances' own
    for i in range(residuals.size):
        value += residuals[i] ** 2 / variances[i]
        product *= variances[i]
        if not 1e-100 < product < 1e100:
            value += math.log(product)
            product = 1.0
    return 0.5 * (value + math.log(product))


@kernel
def _sigma_log_density(
    sigma: float, residuals: Floats, extra: Floats, cost: float, p: int
) -> float:
    """The conditional log density of log σ, less a constant."""
    prior = -(p - 1) * math.log(sigma) - math.log1p(sigma**2) - cost / sigma
    return prior - _misfit(residuals, extra + sigma**2)


@kernel
def draw_sigma(
    rng: Generator, sigma: float, residuals: Floats, extra: Floats, cost: float, p: int
) -> float:
    """Draw σ given the rest. `extra` is what gaps add to a row's variance; `cost` is the norm."""
    height = _sigma_log_density(sigma, residuals, extra, cost, p)
    for _ in range(_STEPS):
        new = sigma * math.exp(2.0 * rng.standard_normal() / math.sqrt(residuals.size + p))
        reached = _sigma_log_density(new, residuals, extra, cost, p)
        if reached - height > -rng.standard_exponential():
            sigma = new
            height = reached
    return sigma


@kernel
def _factor_log_density(factor: float, terms: Floats, sigma: float, power: int) -> float:
    """The log density of the log factor in `rescale`, less a constant.

    A column of `terms` has the coefficients of a row's residual, which is linear in the factor, and
    then of its variance, which is quadratic.
    """
    residuals = np.empty(terms.shape[1])
    variances = np.empty(terms.shape[1])
    for i in range(residuals.size):
        residuals[i] = terms[0, i] + factor * terms[1, i]
        variances[i] = terms[2, i] + factor * (terms[3, i] + factor * terms[4, i])
    prior = power * math.log(factor) - math.log1p((sigma * factor) ** 2)
    return prior - _misfit(residuals, variances)


@kernel
def rescale(
    rng: Generator, gaps: Gaps, y: Floats, draw: SlopeDraw, learn_ratio: bool, loadings: Floats
) -> float:
    """Draw one factor that multiplies σ, any learned c, and the coefficients that scale with them.

    Those are the spike's, or all if c is fixed. Without this move σ mixes slowly if p > n. β is
    updated in place, and `loadings` gets its `gap_loadings`.
    """
    beta, in_slab, _, ratio, sigma, _ = draw
    fixed = np.empty(beta.size)
    moving = np.empty(beta.size)
    for j in range(beta.size):
        fixed[j] = beta[j] * (in_slab[j] and learn_ratio)
        moving[j] = beta[j] - fixed[j]
    terms = np.zeros((5, y.size))
    dense_correlate(gaps.filled, -fixed, terms[0])
    dense_correlate(gaps.filled, -moving, terms[1])
    for i in range(y.size):
        terms[0, i] += y[i]
        terms[4, i] = sigma**2
    first = gap_loadings(gaps, fixed)
    second = gap_loadings(gaps, moving)
    for r, i in enumerate(gaps.rows):
        terms[2, i] += dot(first[r], first[r])
        terms[3, i] += 2.0 * dot(first[r], second[r])
        terms[4, i] += dot(second[r], second[r])

    factor = 1.0
    height = _factor_log_density(factor, terms, sigma, 1 + learn_ratio)
    for _ in range(_STEPS):
        new = factor * math.exp(2.5 * rng.standard_normal() / math.sqrt(y.size))
        if learn_ratio and new * ratio > 1.0:
            continue
        reached = _factor_log_density(new, terms, sigma, 1 + learn_ratio)
        if reached - height > -rng.standard_exponential():
            factor = new
            height = reached
    for j in range(beta.size):
        beta[j] = fixed[j] + factor * moving[j]
    for r in range(len(loadings)):
        for a in range(loadings.shape[1]):
            loadings[r, a] = first[r, a] + factor * second[r, a]
    return factor
