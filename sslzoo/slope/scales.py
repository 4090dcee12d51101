"""Random-walk steps on the logs of SLOPE's two scales: the slab's ratio c, and σ."""

import math

import numpy as np
from numpy.random import Generator

from sslzoo.numerics.compiled import Bools, Floats, kernel
from sslzoo.numerics.linalg import dot
from sslzoo.slope.gaps import Gaps, row_loadings

_STEPS = 4


@kernel
def sorted_sizes(beta: Floats, in_slab: Bools, ratio: float) -> Floats:
    """The |β_j|, times c in the slab, in falling order."""
    sizes = np.empty(beta.size)
    for j in range(beta.size):
        sizes[j] = abs(beta[j]) * (ratio if in_slab[j] else 1.0)
    sizes.sort()
    return sizes[::-1].copy()


@kernel
def draw_ratio(rng: Generator, beta: Floats, in_slab: Bools, ratio: float, rates: Floats) -> float:
    """c, given rates that have been divided by σ."""
    shape = 1.0 + in_slab.sum()
    cost = dot(sorted_sizes(beta, in_slab, ratio), rates)
    for _ in range(_STEPS // 2):
        u = 2.4 * rng.standard_normal() / math.sqrt(shape)
        new = ratio * math.exp(u)
        if new < 1.0:
            new_cost = dot(sorted_sizes(beta, in_slab, new), rates)
            if shape * u + cost - new_cost > -rng.standard_exponential():
                ratio = new
                cost = new_cost
    return ratio


@kernel
def _sigma_height(sigma: float, rss: float, cost: float, count: int) -> float:
    value = -(count - 1) * math.log(sigma) - math.log1p(sigma**2)
    return value - 0.5 * rss / sigma**2 - cost / sigma


@kernel
def draw_sigma(rng: Generator, sigma: float, rss: float, cost: float, count: int) -> float:
    """σ given the rest, where `cost` is the sorted norm and `count` is n + p."""
    height = _sigma_height(sigma, rss, cost, count)
    for _ in range(_STEPS):
        new = sigma * math.exp(2.0 * rng.standard_normal() / math.sqrt(count))
        reached = _sigma_height(new, rss, cost, count)
        if reached - height > -rng.standard_exponential():
            sigma = new
            height = reached
    return sigma


@kernel
def _factor_height(factor: float, terms: Floats, sigma: float, power: int) -> float:
    """A row of `terms` has its residual, and then its variance, by power of the factor."""
    value = power * math.log(factor) - math.log1p((sigma * factor) ** 2)
    for i in range(len(terms)):
        variance = terms[i, 2] + factor * (terms[i, 3] + factor * terms[i, 4])
        value -= 0.5 * ((terms[i, 0] + factor * terms[i, 1]) ** 2 / variance + math.log(variance))
    return value


@kernel
def rescale(
    rng: Generator,
    gaps: Gaps,
    y: Floats,
    beta: Floats,
    in_slab: Bools,
    sigma: float,
    ratio: float,
    learn_ratio: bool,
) -> float:
    """A factor for σ and any learned c, by which the coefficients that follow them are multiplied.

    Those are the spike's, and with a fixed c all. That frees σ if p > n. The missing cells are
    drawn to fit y within σ, which would pin it too, so they are integrated out. Draw them next.
    """
    fixed = np.empty(beta.size)
    moving = np.empty(beta.size)
    for j in range(beta.size):
        fixed[j] = beta[j] * (in_slab[j] and learn_ratio)
        moving[j] = beta[j] - fixed[j]
    terms = np.zeros((y.size, 5))
    for i in range(y.size):
        terms[i, 0] = y[i] - dot(fixed, gaps.filled[i])
        terms[i, 1] = -dot(moving, gaps.filled[i])
        terms[i, 4] = sigma**2
    for r, i in enumerate(gaps.rows):
        first = row_loadings(gaps, r, fixed)
        second = row_loadings(gaps, r, moving)
        terms[i, 2] += dot(first, first)
        terms[i, 3] += 2.0 * dot(first, second)
        terms[i, 4] += dot(second, second)

    factor = 1.0
    height = _factor_height(factor, terms, sigma, 1 + learn_ratio)
    for _ in range(_STEPS):
        new = factor * math.exp(2.5 * rng.standard_normal() / math.sqrt(y.size))
        if learn_ratio and new * ratio > 1.0:
            continue
        reached = _factor_height(new, terms, sigma, 1 + learn_ratio)
        if reached - height > -rng.standard_exponential():
            factor = new
            height = reached
    for j in range(beta.size):
        beta[j] = fixed[j] + factor * moving[j]
    return factor
