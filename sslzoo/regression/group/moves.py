"""Add, drop and swap moves on whole groups, ranked by their evidence under a Gaussian slab."""

from collections.abc import Iterator

import numpy as np

from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.numerics.least_squares import LeastSquares
from sslzoo.regression.group.products import GroupProducts

_NEAR_MISS = -4.0  # the Gaussian slab is only a guide, so moves that it scores this low are tried
_LOOKAHEAD = 4
_SWAPS = 6


class GroupMoves(GroupProducts):
    """The search on least squares with σ = 1. `starts` and `lambda1` are as in `GroupPrior`.

    `log_odds` is the prior's, for one group.
    """

    def __init__(
        self, problem: LeastSquares, starts: Ints, lambda1: float, log_odds: float, max_support: int
    ) -> None:
        super().__init__(problem, starts)
        self.log_odds = log_odds
        self.max_support = max_support
        self.ridge = np.repeat(lambda1**2 * self.sizes / (self.sizes + 1), self.sizes)

    def _fit(self, active: Bools) -> tuple[float, Floats, Floats, Floats]:
        """A support's log evidence and coefficients, with L⁻¹ and L⁻¹X_Aᵀy."""
        index = np.flatnonzero(np.repeat(active, self.sizes))
        beta = np.zeros(self.score.size)
        precision = self.cross(active, index) + np.diag(self.ridge[index])
        root = np.linalg.cholesky(precision + 1e-12 * np.diag(precision.diagonal()))
        inverse = np.linalg.inv(root)
        fitted = inverse @ self.score[index]
        beta[index] = fitted @ inverse
        occam = np.log(inverse.diagonal() ** 2 * self.ridge[index]).sum()
        value = 0.5 * (fitted @ fitted + occam) + self.log_odds * active.sum()
        return value, beta, inverse, fitted

    def _best_addition(self, active: Bools, barred: Bools) -> Bools | None:
        _, _, inverse, fitted = self._fit(active)
        explained = inverse @ self.cross(active, slice(None))
        score = self.score - fitted @ explained
        gains = np.empty(active.size)
        for groups, index, gram in self.batches:
            precision = gram + self.ridge[index[0, 0]] * np.eye(index.shape[1])
            part = explained.T[index]
            left = precision - part @ part.mT + 1e-9 * precision
            coef = np.linalg.solve(left, score[index][..., None])[..., 0]
            fit = (score[index] * coef).sum(axis=1)
            gains[groups] = fit - np.linalg.slogdet(left / self.ridge[index[0, 0]])[1]
        gains[barred | (self.sizes + self.sizes[active].sum() > self.max_support)] = -np.inf
        best = gains.argmax()
        return active | (np.arange(active.size) == best) if np.isfinite(gains[best]) else None

    def propose(self, active: Bools) -> Iterator[Floats]:
        """Starting points with another support, cheapest search first."""
        value = self._fit(active)[0]
        smaller = [active & (np.arange(active.size) != g) for g in np.flatnonzero(active)]
        drops = sorted(((*self._fit(less)[:2], less) for less in smaller), key=lambda x: -x[0])
        yield from (beta for reached, beta, _ in drops[:2] if reached > value + _NEAR_MISS)
        # Missing signals inflate the noise and hide their own gain, so additions are always tried.
        larger = self._best_addition(active, active)
        if larger is not None:
            yield self._fit(larger)[1]
        for _, _, less in drops[:_SWAPS]:
            if (swapped := self._best_addition(less, active)) is not None:
                reached, beta, _, _ = self._fit(swapped)
                if reached > value + _NEAR_MISS:
                    yield beta
        for _ in range(_LOOKAHEAD - 1):
            if larger is not None and (larger := self._best_addition(larger, larger)) is not None:
                yield self._fit(larger)[1]
