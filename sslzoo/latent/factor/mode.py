"""The factor model's mode: up the ladder from rotated components, then a search among factors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln

from sslzoo.core.search.ladder import narrow_spike
from sslzoo.latent.factor.em import FactorEM, FactorRung
from sslzoo.latent.factor.faint import with_faint_loadings
from sslzoo.latent.low_rank import score_posterior, varimax
from sslzoo.numerics.compiled import Floats

_ROUGH_TOL = 0.05  # in standard errors, for fits that are only starting points
_ROUGH_STEPS = 30
_MAX_SEEDS = 1000  # the most columns that are tried as the seed of a new factor


def _principal_components(rows: Floats, k: int) -> tuple[Floats, Floats]:
    """The k largest variances and their directions."""
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    return sizes[:k] ** 2 / len(rows), directions[:k].T


@dataclass
class FactorClimber:
    """Solves the rungs of one problem. The last is polished under the slab rate `final_slab`."""

    em: FactorEM
    lambda1: float
    final_slab: float
    learn_slabs: bool
    max_components: int
    tol: float
    max_iter: int

    def __post_init__(self) -> None:
        self.limit = min(self.max_components, self.em.n - 2, self.em.p - 1)
        self.variances = self.em.squares / self.em.n

    def bottom(self) -> float:
        """The first spike rate, which zeroes only the faintest loadings."""
        return max(self.lambda1, math.sqrt(self.em.n / self.variances.mean()))

    def top(self, rung: FactorRung) -> float:
        """The last spike rate, whose spike is narrow even for the least noisy column."""
        return max(self.lambda1, narrow_spike(self.em.n / rung.noise, self.em.n))

    def _first_rung(self, lambda0: float) -> FactorRung:
        """The principal components that stand above noise, after a varimax rotation."""
        em = self.em
        spread = np.sqrt(self.variances)
        values, directions = _principal_components(em.problem.rows / spread, max(self.limit, 0))
        above_noise = values > (1.0 + math.sqrt(em.p / em.n)) ** 2
        loadings = varimax(directions[:, above_noise] * np.sqrt(values[above_noise]))
        loadings = loadings[:, np.argsort(-np.abs(loadings).sum(axis=0))]
        noise = self.variances * np.maximum(1.0 - np.square(loadings).sum(axis=1), 0.05)
        theta = em.weights(np.full(loadings.shape[1], 0.5 * em.p))
        return FactorRung(lambda0, self.lambda1, loadings * spread[:, None], noise, theta)

    def solve(self, lambda0: float, start: FactorRung | None, last: bool) -> FactorRung:
        """The mode at one rate."""
        rung = start or self._first_rung(lambda0)
        rung = rung._replace(lambda0=lambda0, lambda1=self.lambda1, n_iter=0)
        rung = self.em.explore(rung, _ROUGH_TOL, _ROUGH_STEPS if last else _ROUGH_STEPS // 3)
        if not last:
            return self.em.scored(rung)
        if lambda0 > self.lambda1:
            rung = self._search(rung)
            if self.learn_slabs:
                rung = with_faint_loadings(self.em, rung, self._first_rung(lambda0))
        rung = self.em.polish(rung._replace(lambda1=self.final_slab), self.tol, self.max_iter)
        while not (used := np.count_nonzero(rung.loadings, axis=0) > 1).all():
            rung = self.em.polish(rung.keep(used), self.tol, self.max_iter)
        return rung

    def log_mass(self, rung: FactorRung) -> float:
        """Laplace's approximation to the log mass of the support, with each θ_k uniform."""
        chosen = rung.chances() > 0.5
        counts = chosen.sum(axis=0)
        width = rung.lambda1 * np.sqrt(0.5 * math.pi * rung.noise / self.em.n)
        value = self.em.log_likelihood(rung) + np.log(np.minimum(width, 1.0)) @ chosen.sum(axis=1)
        value -= rung.lambda1 * np.abs(rung.loadings).sum()
        return float(value + betaln(1 + counts, 1 + self.em.p - counts).sum())

    def _search(self, rung: FactorRung) -> FactorRung:
        """Take the first change that raises the mass, until none does."""
        best = self.log_mass(rung)
        while True:
            for start in self._proposals(rung):
                trial = start._replace(n_iter=rung.n_iter)
                trial = self.em.explore(trial, _ROUGH_TOL, _ROUGH_STEPS)
                rung = rung._replace(n_iter=trial.n_iter)
                if (mass := self.log_mass(trial)) > best + 0.5:
                    rung = trial
                    best = mass
                    break
            else:
                return rung

    def _proposals(self, rung: FactorRung) -> Iterator[FactorRung]:
        """Starts with one factor fewer, with one more, and with the same ones rotated afresh."""
        size = rung.theta.size
        if size:
            fewer = [rung.keep(np.arange(size) != k) for k in range(size)]
            yield max(fewer, key=self.log_mass)
        if size < self.limit:
            for column in self._new_loadings(rung):
                loadings = np.column_stack([rung.loadings, column])
                noise = np.maximum(rung.noise - column**2, 0.2 * rung.noise)
                theta = np.append(rung.theta, (np.count_nonzero(column) + 1) / (self.em.p + 2))
                yield rung._replace(loadings=loadings, noise=noise, theta=theta)
        if size > 1:  # the same factors, rotated afresh
            _, gram, pull = self.em.score_moments(rung.loadings, rung.noise)
            free = pull @ np.linalg.inv(np.linalg.cholesky(gram)).T
            spread = np.sqrt(self.variances)[:, None]
            loadings = varimax(free / spread / math.sqrt(self.em.n)) * spread
            yield rung._replace(loadings=loadings, theta=np.full(size, rung.theta.mean()))

    def _new_loadings(self, rung: FactorRung) -> Iterator[Floats]:
        """Two guesses at a new factor: from the residuals' best-linked column, and their top PC."""
        em = self.em
        rows = em.problem.rows
        residuals = rows - score_posterior(rows, rung.loadings, rung.noise)[0] @ rung.loadings.T
        residuals /= np.linalg.norm(residuals, axis=0) + 1e-300
        seeds = np.unique(np.linspace(0, em.p - 1, _MAX_SEEDS).astype(int))
        links = []
        for block in np.array_split(seeds, -(-seeds.size // 50)):
            square = np.square(residuals[:, block].T @ residuals)
            square[np.arange(block.size), block] = 0.0
            links.append(np.square(square).sum(axis=1))
        seed = residuals[:, seeds[np.concatenate(links).argmax()]]
        for score in (seed, residuals @ _principal_components(residuals, 1)[1][:, 0]):
            for _ in range(5):  # a power iteration on the clear correlations, at least two
                correlations = score @ residuals / np.linalg.norm(score)
                sizes = np.abs(correlations)
                correlations *= sizes >= min(3.0 / math.sqrt(em.n), np.sort(sizes)[-2])
                score = residuals @ correlations
            yield 0.8 * correlations * np.sqrt(rung.noise)
