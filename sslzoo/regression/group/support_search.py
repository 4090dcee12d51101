"""The posterior mass of a set of groups under a learned slab, and a local search that raises it.

The spike is taken for a point. The slab of m coefficients is a normal of variance t(m + 1)/(m λ1²),
whose *stretch* t is a gamma variable of mean 1 and shape (m + 1)/2. The coefficients then integrate
out, leaving a ridge regression on the members. That stays accurate in directions which the data
hardly see, where the curvature at a mode does not. θ is integrated out too, and σ, λ1 and the
stretches take their best values.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import betaln, expit, logit

from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.numerics.least_squares import SIGMA_FLOOR, LeastSquares
from sslzoo.regression.group.prior import GroupPrior
from sslzoo.regression.group.products import GroupProducts

_TIE = 1e-4  # a smaller gain in log mass is none
_MAX_STEPS = 200
_RIVALS = 3  # the groups that are tried in the place of each member


class Support(NamedTuple):
    """The ridge regression on some groups."""

    active: Bools
    ridge: float  # σ²λ1²
    stretch: Floats  # of each group; 1 unless it is a member
    places: Ints  # of the members' coefficients
    shares: Floats  # what the ridge is multiplied by, for each of those
    coef: Floats
    inverse: Floats  # of XᵀX and the ridge
    misfit: float  # the RSS and the ridge's penalty
    log_evidence: float  # with the prior of λ1, but not of the support


class GroupSearch(GroupProducts):
    """The search on least squares whose σ is 1, or is learned from there.

    The slab's limit is one on σλ1. `theta` counts only if the prior fixes it.
    """

    def __init__(
        self,
        problem: LeastSquares,
        prior: GroupPrior,
        theta: float,
        learn_sigma: bool,
        max_support: int,
    ) -> None:
        super().__init__(problem, prior.starts)
        self.problem = problem
        self.prior = prior
        self.theta = None if prior.learn_theta else theta
        self.learn_sigma = learn_sigma
        self.largest_ridge = prior.slab.limit**2
        self.max_support = max_support
        self.shares = np.repeat(self.sizes / (self.sizes + 1), self.sizes)  # of the ridge

    def variance(self, misfit: Floats | float) -> Floats:
        """σ², known or at its best value."""
        if not self.learn_sigma:
            return np.ones_like(misfit)
        return np.maximum(misfit / self.problem.dof, SIGMA_FLOOR**2)

    def _log_fit(self, misfit: Floats | float) -> Floats:
        if self.learn_sigma:
            return -0.5 * self.problem.dof * np.log(self.variance(misfit))
        return -0.5 * np.asarray(misfit)

    def fit(self, active: Bools, ridge: float, stretch: Floats | float = 1.0) -> Support:
        """The regression on these groups."""
        stretch = np.where(active, stretch, 1.0)
        index = np.flatnonzero(np.repeat(active, self.sizes))
        shares = (self.shares / stretch.repeat(self.sizes))[index]
        ridges = ridge * shares
        gram = self.cross(active, index)
        factor = cho_factor(gram + np.diag(ridges + 1e-12 * gram.diagonal()), check_finite=False)
        inverse = cho_solve(factor, np.eye(index.size), check_finite=False) if index.size else gram
        coef = inverse @ self.score[index]
        residual = self.problem.y - coef @ self.columns[index]
        misfit = float(residual @ residual + ridges @ coef**2)
        rate = math.sqrt(ridge / self.variance(misfit))
        value = self._log_fit(misfit) - 0.5 * np.log(factor[0].diagonal() ** 2 / ridges).sum()
        value += math.log(rate) - rate / self.prior.slab.scale + self._log_stretch(stretch).sum()
        value -= 0.5 * math.log(1.0 + index.size - ridges @ inverse.diagonal())  # log λ1's width
        return Support(active, ridge, stretch, index, shares, coef, inverse, misfit, float(value))

    def _log_stretch(self, stretch: Floats) -> Floats:
        """The prior density of each log stretch, over its peak."""
        return 0.5 * (self.sizes + 1) * (np.log(stretch) - stretch + 1.0)

    def _log_prior(self, count: int) -> float:
        if self.theta is not None:
            return count * math.log(self.theta / (1.0 - self.theta))
        return float(betaln(self.prior.a + count, self.prior.b[0] + self.sizes.size - count))

    def log_mass(self, at: Support) -> float:
        """Up to a constant."""
        return at.log_evidence + self._log_prior(int(at.active.sum()))

    def _members(self, at: Support) -> list[tuple[int, slice]]:
        """Each member, and its place among the coefficients."""
        groups = np.flatnonzero(at.active).tolist()
        ends = np.cumsum(self.sizes[groups]).tolist()
        return [(g, slice(end - self.sizes[g], end)) for g, end in zip(groups, ends, strict=True)]

    def bayes_factors(self, at: Support) -> Floats:
        """The log Bayes factor for having each group, with the others as they are."""
        cross = self.cross(at.active, slice(None))
        loadings = cross.T @ at.inverse
        score = self.score - at.coef @ cross
        falls = np.empty(at.active.size)
        volumes = np.empty(at.active.size)
        for groups, index, gram in self.batches:
            ridge = at.ridge * self.shares[index[0, 0]]
            left = (1.0 + 1e-9) * gram - loadings[index] @ cross.T[index].mT
            left += ridge * np.eye(index.shape[1])
            coef = np.linalg.solve(left, score[index][..., None])[..., 0]
            falls[groups] = (score[index] * coef).sum(axis=1)
            volumes[groups] = np.linalg.slogdet(left / ridge)[1]
        for g, own in self._members(at):
            block = at.inverse[own, own]
            falls[g] = at.coef[own] @ np.linalg.solve(block, at.coef[own])
            volumes[g] = -np.linalg.slogdet(block * at.ridge * at.shares[own])[1]
        without = at.misfit + falls * at.active
        gains = self._log_fit(without - falls) - self._log_fit(without)
        return gains - 0.5 * volumes + self._log_stretch(at.stretch)

    def _refit_ridge(self, at: Support) -> Support:
        """Fixed-point steps, after MacKay (1992), towards the σ, λ1 and stretches of most mass."""
        sizes = self.sizes[at.active]
        owner = np.arange(sizes.size).repeat(sizes)
        dof = self.problem.dof
        for _ in range(10):
            # Each member's effective number of coefficients, and its sum of squares.
            used = sizes - np.bincount(owner, at.ridge * at.shares * at.inverse.diagonal())
            used = used.clip(min=0.0)
            square = np.bincount(owner, self.shares[at.places] * at.coef**2)
            rss = at.misfit - at.ridge * at.shares @ at.coef**2
            variance = float(self.variance(rss * dof / max(dof - used.sum(), 1.0)))
            rate = math.sqrt(at.ridge / variance)
            spare = sizes + 1 - used
            for _ in range(5):
                # t solves (m + 1) t² − spare · t = square · λ1².
                root = np.sqrt(spare**2 + 4 * (sizes + 1) * square * rate**2)
                stretch = (spare + root) / (2 * (sizes + 1))
                # λ1 solves Σ square/t · λ1² + λ1/scale = Σ used + 1.
                slope = 1.0 / self.prior.slab.scale
                count = used.sum() + 1.0
                rate = 2 * count / (slope + math.sqrt(slope**2 + 4 * count * square @ stretch**-1))
                rate = min(rate, math.sqrt(self.largest_ridge / variance))
            ridge = variance * rate**2
            changes = np.log(np.append(at.stretch[at.active] / stretch, 1.0) * ridge / at.ridge)
            if np.abs(changes).max() < 0.15:
                break
            stretches = np.ones(at.active.size)
            stretches[at.active] = stretch
            at = self.fit(at.active, ridge, stretches)
        return at

    def _room(self, active: Bools) -> int:
        return self.max_support - int(self.sizes[active].sum())

    def _better(self, at: Support, changed: Ints | list[int]) -> Support | None:
        """The support with these groups flipped, if it is allowed and has more mass."""
        active = at.active.copy()
        active[changed] ^= True
        if self._room(active) < 0:
            return None
        new = self.fit(active, at.ridge, at.stretch)
        return new if self.log_mass(new) > self.log_mass(at) + _TIE else None

    def _flip(self, at: Support) -> Support | None:
        """Drop the members that cost most, or else add the best group."""
        k = int(at.active.sum())
        factors = self.bayes_factors(at)
        if k:
            gains = np.where(at.active, self._log_prior(k - 1) - self._log_prior(k) - factors, 0.0)
            worst = _ranked(gains)[: np.count_nonzero(gains > 0)]
            for count in sorted({(worst.size + 2) // 3, min(worst.size, 1)} - {0}, reverse=True):
                if new := self._better(at, worst[:count]):
                    return new
        barred = at.active | (self.sizes > self._room(at.active))
        if barred.all():
            return None
        return self._better(at, _ranked(np.where(barred, -np.inf, factors))[:1])

    def _swap(self, at: Support) -> Support | None:
        """Replace a member by one of the groups that would gain most from its leaving."""
        cross = self.cross(at.active, slice(None))
        loadings = at.inverse @ cross
        score = self.score - at.coef @ cross
        lengths = self.problem.norms - (loadings * cross).sum(axis=0) + at.ridge * self.shares
        starts = self.prior.starts[:-1]
        for g, own in self._members(at):
            freed = np.linalg.solve(at.inverse[own, own], loadings[own])
            left = np.maximum(lengths + (freed * loadings[own]).sum(axis=0), at.ridge * self.shares)
            # Each column's gain as though it came alone, which is near enough for a shortlist.
            gains = (score + at.coef[own] @ freed) ** 2 / (left * self.variance(at.misfit))
            gains = np.add.reduceat(gains - np.log(left / (at.ridge * self.shares)), starts)
            needed = 0.5 * gains[g] - 4.0 if gains[g] > 0 else -np.inf
            for h in _ranked(np.where(at.active, -np.inf, gains))[:_RIVALS]:
                if not at.active[h] and gains[h] > needed and (new := self._better(at, [g, h])):
                    return new
        return None

    def climb(self, active: Bools, ridge: float) -> Support:
        """Add, drop, swap and change the ridge, until none of them raises the mass."""
        at = self._refit_ridge(self.fit(active, min(ridge, self.largest_ridge)))
        for _ in range(_MAX_STEPS):
            new = self._flip(at) or self._swap(at)
            if new is None:
                break
            at = self._refit_ridge(new)
        return at

    def grown(self, at: Support, count: int) -> Bools:
        """The members, and the best groups added in turn whether or not they gain."""
        for _ in range(count):
            barred = at.active | (self.sizes > self._room(at.active))
            if barred.all():
                break
            active = at.active.copy()
            active[_ranked(np.where(barred, -np.inf, self.bayes_factors(at)))[0]] = True
            at = self._refit_ridge(self.fit(active, at.ridge, at.stretch))
        return at.active

    def largest(self, norms: Floats) -> Bools:
        """The groups that are not zero, less the smallest if they are too many."""
        order = _ranked(norms)
        active = norms > 0
        active[order[np.cumsum(self.sizes[order]) > self.max_support]] = False
        return active

    def highest(self, starts: list[Bools], ridge: float) -> Support:
        """The best support that is reached from any start, or by overshooting from the best."""
        best = self.climb(starts[0], ridge)
        for active in starts[1:]:
            at = self.climb(active, ridge)
            if self.log_mass(at) > self.log_mass(best) + 10 * _TIE:
                best = at
        # Missing signals inflate the noise and hide their own gain, so they may only pay together.
        for _ in range(_MAX_STEPS):
            at = self.climb(self.grown(best, 4 + int(best.active.sum()) // 2), best.ridge)
            if self.log_mass(at) <= self.log_mass(best) + 10 * _TIE:
                break
            best = at
        return best

    def typical(self, peak: Support) -> Support:
        """The support of most mass at the θ that the posterior as a whole favours.

        Weak signals spread their mass over many supports, each of which has little. The single
        best one then misses groups that the posterior mostly includes.
        """
        if self.theta is not None or not peak.active.any():
            return peak
        total = self.prior.a + self.prior.b[0] + self.sizes.size
        for _ in range(2):
            factors = self.bayes_factors(peak)
            theta = (self.prior.a + peak.active.sum()) / total
            for _ in range(20):
                theta = (self.prior.a + expit(factors + logit(theta)).sum()) / total
            self.theta = float(theta)
            peak = self.climb(peak.active, peak.ridge)
        self.theta = None
        return peak


def _ranked(values: Floats) -> Ints:
    """From the largest down. Of values that differ only by rounding, the first comes first."""
    return np.argsort(-values.round(6), kind="stable")
