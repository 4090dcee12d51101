"""The factor model's Gibbs sampler.

A sweep draws the scores, each loading with its indicator, and the noise. Loadings and scores
each move little when the other is held, so further moves rescale each factor's slab against its
scores, and rotate pairs of factors.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import Draws
from sslzoo.core.sampling.chains import SweepChain
from sslzoo.latent.low_rank import low_rank_rows, score_posterior
from sslzoo.latent.prior import SLAB_SHAPE, LatentProblem, RowLikelihoods, sticks_of
from sslzoo.latent.steps import (
    LatentDraw,
    block_terms,
    draw_log_scale,
    draw_noise,
    draw_rows,
    draw_sticks,
    explained_squares,
    part_totals,
    scale_parts,
)
from sslzoo.numerics.compiled import Floats, Ints, kernel


class FactorPrior(NamedTuple):
    """The factor model's prior. A slab rate or θ that is None is learned."""

    lambda0: float
    lambda1: float | None
    theta: float | None
    alpha: float


@kernel
def _rescale(
    rng: Generator, draw: LatentDraw, slab_rate: Floats, learn_slab: bool, dof: float
) -> None:
    """Multiply each factor's slab by c, and divide its scores and any learned slab rate by c."""
    scores, rows, loadings, in_slab, _, _ = draw
    powers = np.array([-1.0, -2.0, -1.0 if learn_slab else 1.0])
    counts, sizes = part_totals(loadings, in_slab)
    for k in range(slab_rate.size):
        linear, square = block_terms(draw, k)
        cost = slab_rate[k] * (1.0 if learn_slab else sizes[k, 1])
        terms = np.array([linear[0, 0], -square[0, 0] - 0.5 * np.sum(scores[:, k] ** 2), -cost])
        slope = (-SLAB_SHAPE if learn_slab else counts[k, 1]) - dof
        c = math.exp(draw_log_scale(rng, terms, powers, slope, 0.0))
        scale_parts(loadings, in_slab, k, 1.0, c)
        scale_parts(scores, rows, k, 1.0 / c, 1.0)
        slab_rate[k] /= c if learn_slab else 1.0


@kernel
def _draw_order(rng: Generator, theta: Floats, counts: Floats, p: int, alpha: float) -> Ints:
    """Update θ in place, between swaps of neighbouring factors; return the factors' new order.

    Each θ is bounded by its neighbours, and the steps are cheap, so there are many.
    """
    order = np.arange(theta.size)
    for _ in range(20):
        draw_sticks(rng, theta, counts[order], p, alpha)
        for k in range(theta.size - 1):
            gap = math.log(theta[k] / theta[k + 1] * (1.0 - theta[k + 1]) / (1.0 - theta[k]))
            if (counts[order[k + 1]] - counts[order[k]]) * gap > rng.logistic():
                order[k], order[k + 1] = order[k + 1], order[k]
    return order


@kernel
def _total_penalty(loadings: Floats, odds: float, lambda0: float, lambda1: float) -> float:
    """Σ `penalty` over one factor, less a constant. The log of a product spares most logs."""
    total = 0.0
    product = 1.0
    for value in loadings:
        spike = odds - (lambda0 - lambda1) * abs(value)
        total += lambda1 * abs(value) - max(spike, 0.0)
        if abs(spike) < 40.0:
            product *= 1.0 + math.exp(-abs(spike))
        if product > 1e100:
            total -= math.log(product)
            product = 1.0
    return total - math.log(product)


@kernel
def _rotate(rng: Generator, B: Floats, theta: Floats, lambda0: float, slab_rate: Floats) -> None:
    """Metropolis rotations of pairs of factors, which only the prior sees, by angles of any size.

    They matter where few zeros hold a rotation in place, so a large matrix gets few.
    """
    p, size = B.shape
    odds = np.log((1.0 - theta) * lambda0 / (theta * slab_rate))
    costs = np.full(size, np.nan)
    turned = np.empty((2, p))
    for _ in range(min(20 * size * (size - 1), 3000 // p)):
        k = int(rng.random() * size)
        m = (k + 1 + int(rng.random() * (size - 1))) % size
        angle = rng.standard_normal() * math.exp(-4.0 * rng.random())
        cos = math.cos(angle)
        sin = math.sin(angle)
        for own in (k, m):
            if math.isnan(costs[own]):
                costs[own] = _total_penalty(B[:, own].copy(), odds[own], lambda0, slab_rate[own])
        for j in range(p):
            turned[0, j] = cos * B[j, k] + sin * B[j, m]
            turned[1, j] = cos * B[j, m] - sin * B[j, k]
        first = _total_penalty(turned[0], odds[k], lambda0, slab_rate[k])
        second = _total_penalty(turned[1], odds[m], lambda0, slab_rate[m])
        if first + second - costs[k] - costs[m] < rng.standard_exponential():
            costs[k] = first
            costs[m] = second
            for j in range(p):
                B[j, k], B[j, m] = turned[0, j], turned[1, j]


class FactorGibbs(SweepChain):
    """One chain. `start` holds the sites of the NumPyro model."""

    def __init__(self, problem: LatentProblem, prior: FactorPrior, start: Draws, rng: Generator):
        self.problem = problem
        self.prior = prior
        self.rng = rng
        self.loadings = np.array(start["loadings"].T, order="C")
        self.noise = start["noise_variance"]
        each = np.ones(self.loadings.shape[1])
        self.theta: Floats = each * (prior.theta or np.cumprod(start["sticks"]))
        self.spike_rate = each * prior.lambda0
        self.slab_rate = each * (prior.lambda1 or start["slab_rate"])
        # Normal scores have no slab, so the rescaling counts them all as the spike's part.
        self.no_slab = np.zeros((len(problem.rows), each.size), dtype=bool)
        self.squares = np.square(problem.rows).sum(axis=0)

    def use(self, rows: Floats) -> None:
        """Sample this table from now on. With an intercept it must be centred."""
        self.problem = self.problem._replace(rows=rows)
        self.squares = np.einsum("ij,ij->j", rows, rows)

    def sweep(self) -> Draws:
        """Update everything once."""
        rng = self.rng
        prior = self.prior
        B = self.loadings
        Y, noise_scale, centred = self.problem
        n, p = Y.shape
        dof = float(len(Y) - centred)
        # With the intercept integrated out, the scores are centred like the rows.
        scores, precision = score_posterior(Y, B, self.noise)
        jitter = rng.standard_normal(scores.shape) @ np.linalg.inv(np.linalg.cholesky(precision))
        scores += jitter - centred * jitter.mean(axis=0)

        gram = scores.T @ scores
        pull = Y.T @ scores
        by_column = RowLikelihoods(gram, pull, 1.0 / self.noise)
        in_slab = draw_rows(rng, by_column, self.theta, self.spike_rate, self.slab_rate, B)
        rss = self.squares - explained_squares(B, gram, pull)
        self.noise = draw_noise(rng, rss, dof, noise_scale)
        counts, sizes = (totals[:, 1].copy() for totals in part_totals(B, in_slab))
        if learn_slab := prior.lambda1 is None:
            self.slab_rate = rng.standard_gamma(SLAB_SHAPE + counts) / (1.0 + sizes)
        pulls = np.array([pull, 0.0 * pull])
        draw = LatentDraw(scores, self.no_slab, B, in_slab, 1.0 / self.noise, pulls)
        _rescale(rng, draw, self.slab_rate, learn_slab, dof)
        if prior.theta is None:
            order = _draw_order(rng, self.theta, counts, p, prior.alpha)
            self.loadings = B.take(order, axis=1)
            self.slab_rate = self.slab_rate[order]
        _rotate(rng, self.loadings, self.theta, prior.lambda0, self.slab_rate)
        return {
            "loadings": self.loadings.T.copy(),
            "noise_variance": self.noise,
            "theta": self.theta.copy(),
            "sticks": sticks_of(self.theta),
            "slab_rate": self.slab_rate.copy(),
            "intercept": centred * low_rank_rows(rng, B, self.noise, 1)[0] / math.sqrt(n),
        }
