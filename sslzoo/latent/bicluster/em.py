"""Variational EM for sparse scores times sparse loadings.

Every score and loading, with its indicator, has its own factor of the approximation: its prior
times a Gaussian term. The noise, means, mixing weights and amplitudes are point estimates. The
objective is the evidence lower bound, and no sweep lowers it.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sslzoo.latent.prior import AMPLITUDE_SD, LatentProblem, RowLikelihoods
from sslzoo.latent.sides import (
    DIVERGENCE,
    MEAN,
    MEMBER,
    SIZE,
    SQUARE,
    fit_noise,
    side_gram,
    update_side,
)
from sslzoo.numerics.compiled import Bools, Floats, Ints


class BiclusterRung(NamedTuple):
    """The approximation at one spike rate, on the standardised scale."""

    lambda0: float
    lambda1: float
    scores: Floats  # (7, n, k)
    loadings: Floats  # (7, p, k)
    phi: Floats
    theta: Floats
    amplitude: Floats  # divides the loadings' rates
    intercept: Floats
    noise: Floats
    objective: float = -math.inf
    n_iter: int = 0
    converged: bool = True

    def keep(self, which: Bools | Ints) -> "BiclusterRung":
        """The rung with only these biclusters."""
        return self._with_parts(x[..., which].copy() for x in self._parts())

    def joined(self, other: "BiclusterRung") -> "BiclusterRung":
        """The rung with the other's biclusters added after its own."""
        pairs = zip(self._parts(), other._parts(), strict=True)
        return self._with_parts(np.concatenate(pair, axis=-1) for pair in pairs)

    def _parts(self) -> tuple[Floats, ...]:
        """The fields that have an entry for each bicluster, along their last axis."""
        return self.scores, self.loadings, self.phi, self.theta, self.amplitude

    def _with_parts(self, parts: Iterable[Floats]) -> "BiclusterRung":
        scores, loadings, phi, theta, amplitude = parts
        rung = self._replace(scores=scores, loadings=loadings, phi=phi, theta=theta)
        return rung._replace(amplitude=amplitude, objective=-math.inf)

    def fitted(self) -> Floats:
        """The mean of every cell."""
        return self.intercept + self.scores[MEAN] @ self.loadings[MEAN].T

    def chosen(self) -> list[Bools]:
        """The member rows and columns.

        A Laplace slab has much of its mass near zero, so noise often passes for a tiny member.
        One that is merely likelier than not must therefore have half of the slab's mean size.
        """
        sides = (self.scores, self.lambda1), (self.loadings, self.lambda1 / self.amplitude)
        return [
            side[MEMBER] > np.where(2.0 * rate * np.abs(side[MEAN]) > 1.0, 0.5, 0.95)
            for side, rate in sides
        ]

    def members(self) -> Floats:
        """How many rows or columns each bicluster has, whichever is fewer."""
        return np.minimum(*(side.sum(axis=0) for side in self.chosen()))


class BiclusterEM:
    """The sweeps on one problem. θ_k and φ_k are Beta(a, b)."""

    def __init__(
        self, problem: LatentProblem, a: float, b: float, unseen: Floats | float = 0.0
    ) -> None:
        self.unseen = unseen  # the noise that each column's filled gaps lack, as a sum of squares
        self.problem = problem
        self.a = a
        self.b = b
        self.n, self.p = problem.rows.shape
        self.means = problem.rows.mean(axis=0)
        self.squares = np.square(problem.rows).sum(axis=0) + unseen

    def empty(self, lambda0: float, lambda1: float) -> BiclusterRung:
        """The fit with no biclusters."""
        none = np.zeros(0)
        sides = (np.zeros((7, self.n, 0)), np.zeros((7, self.p, 0)))
        rung = BiclusterRung(lambda0, lambda1, *sides, none, none, none, none, none)
        return self.with_noise(rung)

    def with_noise(self, rung: BiclusterRung, pull: Floats | None = None) -> BiclusterRung:
        """Update the means and the noise, and find the objective. `pull` is Yᵀ E F."""
        F = rung.scores[MEAN]
        B = rung.loadings[MEAN]
        n = self.n
        pull = self.problem.rows.T @ F if pull is None else pull
        gram = side_gram(rung.scores, np.ones(n))
        intercept = (self.means - B @ F.mean(axis=0)) * self.problem.fit_intercept
        squares = self.squares - n * intercept**2
        noise, value = fit_noise(self.problem, squares, rung.loadings, gram, pull)
        value -= rung.scores[DIVERGENCE].sum() + rung.loadings[DIVERGENCE].sum()
        # The densities of logit θ, logit φ and the log amplitudes.
        a, b = self.a, self.b
        weights = np.append(rung.theta, rung.phi)
        constant = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
        value += (a * np.log(weights) + b * np.log1p(-weights) + constant).sum()
        spread = np.log(rung.amplitude) / AMPLITUDE_SD
        value -= (0.5 * spread**2 + math.log(AMPLITUDE_SD * math.sqrt(2.0 * math.pi))).sum()
        value += self.problem.noise_log_prior(noise)
        return rung._replace(intercept=intercept, noise=noise, objective=float(value))

    def sweep(self, rung: BiclusterRung, step_share: float) -> BiclusterRung:
        """Update everything once. The amplitudes take `step_share` of a Fisher scoring step."""
        scores = rung.scores.copy()
        loadings = rung.loadings.copy()
        amplitude = rung.amplitude
        phi, theta = (
            (self.a + side[MEMBER].sum(axis=0)) / (self.a + self.b + side.shape[1])
            for side in (scores, loadings)
        )
        for side in (loadings, scores):
            # Each entry's slope in the log of its prior's scale is E λ|β| − 1.
            slopes = side[SIZE] - 1.0
            slope = slopes.sum(axis=0) - np.log(amplitude) / AMPLITUDE_SD**2
            information = (np.square(slopes) + side[MEMBER]).sum(axis=0) + AMPLITUDE_SD**-2
            factor = np.exp(step_share * np.clip(slope / information, -0.3, 0.3))
            amplitude = amplitude * factor
        # The scores' prior has no scale of its own, so its step passes to the loadings.
        loadings[MEAN] *= factor
        loadings[SQUARE] *= factor**2

        Y = self.problem.rows
        rates = np.array([[rung.lambda0], [rung.lambda1]])
        precision = 1.0 / rung.noise
        ones = np.ones(self.n)
        weighted = precision[:, None] * loadings[MEAN]
        pull = Y @ weighted - rung.intercept @ weighted
        by_row = RowLikelihoods(side_gram(loadings, precision), pull, ones)
        update_side(by_row, phi, rates + 0 * phi, scores)
        pull = Y.T @ scores[MEAN]
        centred = pull - np.outer(rung.intercept, scores[MEAN].sum(axis=0))
        by_column = RowLikelihoods(side_gram(scores, ones), centred, precision)
        update_side(by_column, theta, rates / amplitude, loadings)
        new = rung._replace(scores=scores, loadings=loadings, phi=phi, theta=theta)
        return self.with_noise(new._replace(amplitude=amplitude, n_iter=rung.n_iter + 1), pull)

    def ascend(self, rung: BiclusterRung, tol: float, max_iter: int) -> BiclusterRung:
        """Sweep until the objective gains less than `tol` for each bicluster."""
        step_share = 1.0
        for _ in range(max_iter):
            new = self.sweep(rung, step_share)
            if new.objective < rung.objective:  # with the scales held, a sweep cannot lose
                new = self.sweep(rung, 0.0)
                step_share *= 0.5
            gain = new.objective - rung.objective
            rung = new
            if gain <= tol * max(rung.theta.size, 1):
                return rung._replace(converged=True)
        return rung._replace(converged=False)
