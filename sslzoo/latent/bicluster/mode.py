"""Finding biclusters: add them from the residuals, and drop them, as the lower bound directs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sslzoo.latent.bicluster.em import BiclusterEM, BiclusterRung
from sslzoo.latent.low_rank import varimax
from sslzoo.latent.prior import NOISE_SHARE
from sslzoo.latent.sides import MEAN, MEMBER, SIZE, side_at
from sslzoo.numerics.compiled import Bools, Floats

# The default ladder of λ0/λ1. A background that is not quite zero is fitted best by a wide spike.
RATIOS = (10.0, 25.0, 100.0)
_ROUGH_TOL = 0.1  # the gain in the objective, for fits that are only starting points
_ROUGH_STEPS = 30
_MAX_FAILED_SEEDS = 6  # seeds in a row that may fail


@dataclass
class BiclusterClimber:
    """Solves the rungs of one problem. With a generator, seeds are tried in a random order."""

    em: BiclusterEM
    lambda1: float
    max_components: int
    tol: float
    max_iter: int
    rng: Generator | None

    def solve(self, lambda0: float, start: BiclusterRung | None) -> BiclusterRung:
        """The approximation at one rate, after a search for more biclusters."""
        if start is not None:
            return self._search(start, lambda0)
        empty = self.em.empty(lambda0, self.lambda1)
        rotated = self._rotated(empty)
        starts = [empty] if rotated is empty else [empty, rotated]
        return max((self._search(x, lambda0) for x in starts), key=lambda fit: fit.objective)

    def _search(self, rung: BiclusterRung, lambda0: float) -> BiclusterRung:
        """Add biclusters and refit in turn, until that gains little."""
        rung = self._ascend_and_prune(rung._replace(lambda0=lambda0, objective=-math.inf, n_iter=0))
        while (grown := self._add_biclusters(rung)) is not rung:
            before = rung.objective
            rung = self._ascend_and_prune(grown)
            if rung.objective < before + 1.0:
                break
        return rung

    def polish(self, rung: BiclusterRung) -> BiclusterRung:
        """Ascend to the tolerance."""
        return self._ascend_and_prune(rung, self.tol, self.max_iter)

    def _ascend_and_prune(
        self, rung: BiclusterRung, tol: float = _ROUGH_TOL, steps: int = _ROUGH_STEPS
    ) -> BiclusterRung:
        """Ascend, and drop what has fewer than two rows or columns or lowers the objective."""
        while True:
            rung = self.em.ascend(rung, tol, steps)
            size = rung.theta.size
            if (thin := rung.members() < 2).any():
                rung = rung.keep(~thin)
                continue
            pull = self.em.problem.rows.T @ rung.scores[MEAN]
            others = (np.arange(size) != k for k in range(size))
            fewer = [self.em.with_noise(rung.keep(kept), pull[:, kept]) for kept in others]
            best = max([rung, *fewer], key=lambda fit: fit.objective)
            if best is rung:
                return rung
            rung = best

    def _add_biclusters(self, rung: BiclusterRung) -> BiclusterRung:
        """Add biclusters one at a time, each fitted to what the others leave."""
        problem = self.em.problem
        tried = np.zeros(self.em.n, dtype=bool)
        failures = 0
        residuals = problem.rows - rung.intercept - rung.scores[MEAN] @ rung.loadings[MEAN].T
        while rung.theta.size < self.max_components:
            em = BiclusterEM(problem._replace(rows=residuals), self.em.a, self.em.b, self.em.unseen)
            empty = em.empty(rung.lambda0, rung.lambda1)
            for score in self._seeds(residuals / np.sqrt(empty.noise), tried):
                new = self._fit_from_seed(em, empty, score)
                if new.objective > empty.objective and new.members()[0] > 1:
                    break
                tried |= new.scores[MEMBER, :, 0] > 0.5
                if (failures := failures + 1) == _MAX_FAILED_SEEDS:
                    return rung
            else:
                return rung
            residuals = residuals - new.intercept - new.scores[MEAN] @ new.loadings[MEAN].T
            failures = 0
            rung = self.em.with_noise(rung.joined(new)._replace(n_iter=rung.n_iter + new.n_iter))
        return rung

    def _seeds(self, scaled: Floats, tried: Bools) -> Iterator[Floats]:
        """Scores from which to start a bicluster.

        Most come from a row with large cells, which is then marked in `tried`.
        """
        sparse = scaled - scaled.clip(-2.0, 2.0)
        strength = np.square(sparse).sum(axis=1)
        if self.rng is not None:
            strength *= self.rng.exponential(size=strength.size)
        for count, row in enumerate(np.argsort(-strength, kind="stable")):
            if count == 1:  # a large, faint bicluster has no cells that stand out
                score = scaled @ scaled[row]
                for _ in range(20):
                    score = scaled @ (score / (np.linalg.norm(score) or 1.0) @ scaled)
                yield score
            if not tried[row] and strength[row] > 0:
                tried[row] = True
                score = scaled @ sparse[row]
                score[row] = np.sort(np.abs(score))[-2]  # its own noise is no evidence
                yield score

    def _fit_from_seed(self, em: BiclusterEM, empty: BiclusterRung, score: Floats) -> BiclusterRung:
        """One bicluster, from a few sparse power iterations on a seed's scores."""
        spread = np.sqrt(empty.noise)
        for _ in range(3):
            score = _large_entries(score)
            loading = _large_entries(score @ em.problem.rows / spread)
            score = em.problem.rows @ (loading / spread)
        unit = _large_entries(score)
        strength = abs(float(unit @ score)) + 1e-3
        start = _start_at(empty, unit[:, None], strength * (loading * spread)[:, None])
        return em.ascend(start, 5 * _ROUGH_TOL, _ROUGH_STEPS)

    def _rotated(self, empty: BiclusterRung) -> BiclusterRung:
        """The singular vectors that stand above noise, after a varimax rotation.

        Adding them one at a time can merge large biclusters into dense ones, which this avoids.
        """
        problem = self.em.problem
        n, p = problem.rows.shape
        spread = np.sqrt(problem.noise_scale / NOISE_SHARE)
        left, sizes, right = np.linalg.svd(problem.rows / spread, full_matrices=False)
        k = min(int(np.sum(sizes > math.sqrt(n) + math.sqrt(p))), self.max_components)
        if k < 2:
            return empty
        loadings = varimax(right[:k].T)
        scores = problem.rows / spread @ loadings
        rest = problem.rows - left[:, :k] * sizes[:k] @ right[:k] * spread
        empty = empty._replace(intercept=np.zeros(p), noise=problem.noise_mode((rest**2).sum(0)))
        lengths = np.linalg.norm(scores, axis=0) * spread[:, None]
        scores = np.apply_along_axis(_large_entries, 0, scores)
        loadings = np.apply_along_axis(_large_entries, 0, loadings)
        return _start_at(empty, scores, lengths * loadings)


def _start_at(empty: BiclusterRung, scores: Floats, loadings: Floats) -> BiclusterRung:
    """A start whose members are the nonzeros, scaled to suit the slab."""
    sizes = [
        empty.lambda1 * np.abs(x).sum(axis=0) / (x != 0).sum(axis=0) for x in (scores, loadings)
    ]
    sides = []
    for values in (scores / sizes[0], loadings * sizes[0]):
        side = side_at(values)
        side[MEMBER] = values != 0
        side[SIZE] = 1.0
        sides.append(side)
    half = np.full(scores.shape[1], 0.5)
    return empty._replace(
        scores=sides[0], loadings=sides[1], phi=half, theta=half, amplitude=sizes[0] * sizes[1],
        objective=-math.inf,
    )  # fmt: skip


def climb_biclusters(
    climber: BiclusterClimber, ladder: Sequence[float]
) -> tuple[BiclusterRung, list[BiclusterRung]]:
    """Fit every rung; return the one with the best objective, polished, and all of them."""
    rungs: list[BiclusterRung] = []
    for rate in ladder:
        rungs.append(climber.solve(rate, rungs[-1] if rungs else None))
    best = int(np.argmax([rung.objective for rung in rungs]))
    rungs[best] = climber.polish(rungs[best])
    return rungs[best], rungs


def _large_entries(values: Floats) -> Floats:
    """A unit vector of the entries that stand out: at least two, and any over half the largest."""
    sizes = np.sort(np.abs(values))
    if sizes[-1] == 0:
        return np.full(values.size, values.size**-0.5)
    cut = min(4.0 * sizes[sizes.size // 2], 0.5 * sizes[-1], sizes[-2:][0])
    kept = values * (np.abs(values) >= cut)
    return kept / np.linalg.norm(kept)
