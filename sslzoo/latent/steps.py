"""The Gibbs steps of the factor and bicluster models, for Y = F Bᵀ + noise."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.core.sampling.variates import coordinate_draw
from sslzoo.latent.prior import RowLikelihoods
from sslzoo.numerics.compiled import Bools, Floats, kernel, vector_kernel


class LatentDraw(NamedTuple):
    """F and B with their indicators, and what the moves that rescale them need of Y."""

    scores: Floats  # (n, k)
    rows: Bools  # which scores are in the slab
    loadings: Floats  # (p, k)
    columns: Bools  # which loadings are in the slab
    precision: Floats  # (p,): 1/σ²
    pulls: Floats  # (2, p, k): Yᵀ times the spike's part of F, and times the slab's


@vector_kernel
def draw_rows(
    rng: Generator,
    likelihoods: RowLikelihoods,
    weights: Floats,
    lambda0: Floats,
    lambda1: Floats,
    values: Floats,
) -> Bools:
    """Redraw each entry of `values` with its indicator, in place; return the indicators."""
    gram, pull, precision = likelihoods
    in_slab = np.empty(values.shape, dtype=np.bool_)
    for k in range(weights.size):  # outermost, so that no draw waits for the one before
        for j in range(precision.size):
            z = pull[j, k]
            for m in range(weights.size):
                z -= gram[k, m] * values[j, m] * (m != k)
            values[j, k], in_slab[j, k] = coordinate_draw(
                rng, z * precision[j], gram[k, k] * precision[j], weights[k], lambda0[k], lambda1[k]
            )
    return in_slab


@kernel
def _scale_log_density(u: float, terms: Floats, powers: Floats, slope: float, bend: float) -> float:
    total = u * (slope - 0.5 * bend * u)
    for i in range(terms.size):
        total += terms[i] * math.expm1(powers[i] * u)
    return total


@kernel
def draw_log_scale(
    rng: Generator, terms: Floats, powers: Floats, slope: float, bend: float
) -> float:
    """A slice step from u = 0 on the log density Σ terms · exp(powers u) + slope u − bend u²/2."""
    level = -rng.standard_exponential()
    low = -2.0 * rng.random()
    high = low + 2.0
    for _ in range(200):
        u = low + (high - low) * rng.random()
        if _scale_log_density(u, terms, powers, slope, bend) > level:
            return u
        low, high = (u, high) if u < 0.0 else (low, u)
    return 0.0


@kernel
def draw_sticks(rng: Generator, theta: Floats, counts: Floats, p: int, alpha: float) -> None:
    """A slice step on each θ_k between its neighbours, in place."""
    last = theta.size - 1
    for k in range(theta.size):
        power = counts[k] - 1.0 + alpha * (k == last)
        rest = p - counts[k]
        old = theta[k]
        level = power * math.log(old) + rest * math.log1p(-old) - rng.standard_exponential()
        low = theta[k + 1] if k < last else 1e-300
        high = theta[k - 1] if k else 1.0 - 1e-16
        for _ in range(2000):
            new = low + (high - low) * rng.random()
            if power * math.log(new) + rest * math.log1p(-new) > level:
                theta[k] = new
                break
            low, high = (new, high) if new < old else (low, new)


@vector_kernel
def block_terms(draw: LatentDraw, k: int) -> tuple[Floats, Floats]:
    """L and Q in the log likelihood Σ w L − w² Q, as the four blocks of component k are rescaled.

    The blocks are (spike, slab) rows by (spike, slab) columns.
    """
    scores, rows, loadings, columns, precision, pulls = draw
    size = scores.shape[1]
    left = np.zeros((2, size))
    right = np.zeros((2, size))
    linear = np.zeros((2, 2))
    for i in range(len(scores)):
        for m in range(size):
            left[int(rows[i, k]), m] += scores[i, k] * scores[i, m]
    for j in range(len(loadings)):
        part = int(columns[j, k])
        weighted = precision[j] * loadings[j, k]
        for m in range(size):
            right[part, m] += weighted * loadings[j, m]
        for a in range(2):
            linear[a, part] += weighted * pulls[a, j, k]
    square = np.empty((2, 2))
    for a in range(2):
        for b in range(2):
            square[a, b] = 0.5 * left[a, k] * right[b, k]
            for m in range(size):
                linear[a, b] -= left[a, m] * right[b, m] * (m != k)
    return linear, square


@kernel
def part_totals(values: Floats, in_slab: Bools) -> tuple[Floats, Floats]:
    """Each column's count of entries and sum of their sizes, as (columns, spike and slab)."""
    counts = np.zeros((values.shape[1], 2))
    sizes = np.zeros(counts.shape)
    for j in range(len(values)):
        for k in range(len(counts)):
            counts[k, int(in_slab[j, k])] += 1.0
            sizes[k, int(in_slab[j, k])] += abs(values[j, k])
    return counts, sizes


@vector_kernel
def explained_squares(loadings: Floats, gram: Floats, pull: Floats) -> Floats:
    """What F Bᵀ takes from each column's sum of squares, given FᵀF and YᵀF."""
    out = np.zeros(len(loadings))
    for j in range(out.size):
        for k in range(len(gram)):
            net = 2.0 * pull[j, k]
            for m in range(len(gram)):
                net -= gram[k, m] * loadings[j, m]
            out[j] += net * loadings[j, k]
    return out


@kernel
def scale_parts(values: Floats, in_slab: Bools, k: int, spike: float, slab: float) -> None:
    """Multiply column k's entries in the spike by one factor and in the slab by another."""
    for j in range(len(values)):
        values[j, k] *= slab if in_slab[j, k] else spike


def draw_noise(rng: Generator, rss: Floats, dof: float, scale: Floats) -> Floats:
    """Draw each σ², under its InverseGamma(1, scale) prior."""
    return (0.5 * np.maximum(rss, 0.0) + scale) / rng.standard_gamma(0.5 * dof + 1.0, rss.size)
