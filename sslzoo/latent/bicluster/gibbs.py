"""The bicluster model's Gibbs sampler.

A sweep draws each score and each loading with its indicator, then the shares, means and noise.
Only the priors fix a bicluster's scale, so further moves rescale its parts against each other.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import Draws
from sslzoo.core.sampling.chains import SweepChain
from sslzoo.latent.prior import AMPLITUDE_SD, LatentProblem, RowLikelihoods
from sslzoo.latent.steps import (
    LatentDraw,
    block_terms,
    draw_log_scale,
    draw_noise,
    draw_rows,
    explained_squares,
    part_totals,
    scale_parts,
)
from sslzoo.numerics.compiled import Bools, Floats, kernel

# Each move multiplies (spike scores, slab scores, spike loadings, slab loadings, amplitude) by
# these powers of one factor.
_MOVES = np.array(
    [[0, -1, 1, 1, 1], [0, 0, 1, 0, 1], [0, -1, 0, 1, 0], [-1, -1, 1, 1, 1], [0, 0, 0, 0, 1]],
    dtype=float,
)


class BiclusterPrior(NamedTuple):
    """The rates, and the Beta prior of each share."""

    lambda0: float
    lambda1: float
    a: float
    b: float


@kernel
def _scale_step(
    rng: Generator,
    move: Floats,
    linear: Floats,
    square: Floats,
    counts: Floats,
    costs: Floats,
    log_amplitude: float,
) -> float:
    """Draw the log factor of one move, and update the density's terms for it in place."""
    terms = np.empty(12)
    powers = np.empty(12)
    slope = -move[4] * (counts[2] + counts[3] + log_amplitude / AMPLITUDE_SD**2)
    for i in range(4):
        terms[i] = linear[i]
        terms[4 + i] = -square[i]
        terms[8 + i] = -costs[i]
        powers[i] = move[i // 2] + move[2 + i % 2]
        powers[4 + i] = 2.0 * powers[i]
        powers[8 + i] = move[i] - move[4] * (i > 1)
        slope += move[i] * counts[i]
    u = draw_log_scale(rng, terms, powers, slope, (move[4] / AMPLITUDE_SD) ** 2)
    for i in range(4):
        linear[i] *= math.exp(u * powers[i])
        square[i] *= math.exp(u * powers[4 + i])
        costs[i] *= math.exp(u * powers[8 + i])
    return u


@kernel
def _rescale(rng: Generator, draw: LatentDraw, rates: Floats, amplitude: Floats) -> None:
    """Make each of the `_MOVES` on each bicluster, in place."""
    scores, rows, loadings, columns, _, _ = draw
    row_counts, row_sizes = part_totals(scores, rows)
    column_counts, column_sizes = part_totals(loadings, columns)
    for k in range(amplitude.size):
        linear, square = block_terms(draw, k)
        counts = np.concatenate((row_counts[k], column_counts[k]))
        moved = np.zeros(5)
        costs = np.concatenate((rates * row_sizes[k], rates * column_sizes[k] / amplitude[k]))
        for move in _MOVES:
            at = math.log(amplitude[k]) + moved[4]
            moved += move * _scale_step(
                rng, move, linear.ravel(), square.ravel(), counts, costs, at
            )
        scale_parts(scores, rows, k, math.exp(moved[0]), math.exp(moved[1]))
        scale_parts(loadings, columns, k, math.exp(moved[2]), math.exp(moved[3]))
        amplitude[k] *= math.exp(moved[4])


@kernel
def _shift_scores(
    rng: Generator, scores: Floats, rows: Bools, lambda0: float, lambda1: float
) -> Floats:
    """Add a constant to each bicluster's scores, in place, and return the constants.

    The intercept must make up for them, so that only the scores' prior sees the move. Without it,
    the intercept and the mean score would each move little, given the other.
    """
    n, size = scores.shape
    shifts = np.zeros(size)
    for k in range(size):
        for _ in range(3):
            step = 2.4 * rng.standard_normal() / (lambda0 * math.sqrt(n))
            cost = 0.0
            for i in range(n):
                now = scores[i, k] + shifts[k]
                cost += (lambda1 if rows[i, k] else lambda0) * (abs(now + step) - abs(now))
            if cost < rng.standard_exponential():
                shifts[k] += step
        for i in range(n):
            scores[i, k] += shifts[k]
    return shifts


class BiclusterGibbs(SweepChain):
    """One chain. `start` holds the sites of the NumPyro model."""

    def __init__(self, problem: LatentProblem, prior: BiclusterPrior, start: Draws, rng: Generator):
        self.problem = problem
        self.prior = prior
        self.rng = rng
        self.state = {name: np.array(x, order="C") for name, x in start.items()}
        self.loadings = np.array(start["loadings"].T, order="C")
        self.rates = np.array([prior.lambda0, prior.lambda1])
        self.use(problem.rows)

    def use(self, rows: Floats) -> None:
        """Sample this table from now on."""
        self.problem = self.problem._replace(rows=rows)
        self.sums = rows.sum(axis=0)
        self.squares = np.square(rows).sum(axis=0)

    def sweep(self) -> Draws:
        """Update everything once."""
        rng = self.rng
        prior = self.prior
        state = self.state
        Y, noise_scale, centred = self.problem
        F = state["scores"]
        B = self.loadings
        amplitude = state["amplitude"]
        n = len(Y)
        precision = 1.0 / state["noise_variance"]
        mean = state["intercept"]
        spike, slab = (np.full(amplitude.size, rate) for rate in prior[:2])

        weighted = precision[:, None] * B
        pull = Y @ weighted - mean @ weighted
        by_row = RowLikelihoods(B.T @ weighted, pull, np.ones(n))
        rows = draw_rows(rng, by_row, state["phi"], spike, slab, F)
        if centred:
            mean = mean - B @ _shift_scores(rng, F, rows, prior.lambda0, prior.lambda1)
        parts = np.stack([F * ~rows, F * rows])
        gram = F.T @ F
        pulls = np.ascontiguousarray((parts.swapaxes(1, 2) @ Y).swapaxes(1, 2))
        totals = parts.sum(axis=1)
        pull = pulls.sum(axis=0)
        total = totals.sum(axis=0)
        by_column = RowLikelihoods(gram, pull - np.outer(mean, total), precision)
        columns = draw_rows(rng, by_column, state["theta"], spike / amplitude, slab / amplitude, B)

        for name, members in (("phi", rows), ("theta", columns)):
            count = members.sum(axis=0)
            share = rng.beta(prior.a + count, prior.b + len(members) - count)
            state[name] = share.clip(1e-300, 1.0 - 1e-16)
        left = centred * (self.sums - B @ total) / n
        rss = self.squares - n * left**2 - explained_squares(B, gram, pull)
        state["noise_variance"] = noise = draw_noise(rng, rss, n - centred, noise_scale)
        state["intercept"] = mean = rng.normal(left, centred * np.sqrt(noise / n))
        pulls -= mean[:, None] * totals[:, None, :]
        draw = LatentDraw(F, rows, B, columns, 1.0 / noise, pulls)
        _rescale(rng, draw, self.rates, amplitude)
        return {name: x.copy() for name, x in (state | {"loadings": B.T}).items()}
