"""The search for the support of most posterior mass, from starts that are sparse and dense."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from sslzoo.core.prior.formulas import Prior, group_sizes
from sslzoo.core.prior.slab import NARROWEST
from sslzoo.numerics.collinear_pairs import Pairs, pair_evidence
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.numerics.least_squares import LeastSquares
from sslzoo.numerics.ridge_updates import DEPENDENT, empty_subset
from sslzoo.regression.search import support_score
from sslzoo.regression.search.shortlist import Shortlist

_LOOKAHEAD = 10  # columns that are forced in at once, at the least
_EM_STEPS = 12
_COPIES = 0.99  # the squared correlation of near copies
_REGROWTHS = 12  # the most times that a crowded support is doubled and halved
# Ridges, as shares of a column's squared length: one that shrinks nothing, one for a first look at
# a support, and one that keeps a crowded support from fitting y exactly.
_SLIGHT = 1e-8
_WIDE = 2e-3
_FIRM = 2e-2


class Peak(NamedTuple):
    """A support that no single change improves."""

    log_mass: float
    support: Ints
    coef: Floats
    ridge: float
    sigma: float

    @property
    def lambda1(self) -> float:
        """The slab's rate."""
        return math.sqrt(2.0 * self.ridge) / self.sigma

    def among_all(self, some: Shortlist) -> Floats:
        """β for all the columns, if the search was on `some`."""
        beta = np.zeros(some.p)
        beta[some.positions[self.support]] = self.coef
        return beta


class SupportSearch:
    """The search on one problem. `sigma` is NaN when it is learned."""

    def __init__(
        self, problem: LeastSquares, prior: Prior, theta: Floats, sigma: float, max_support: int
    ) -> None:
        self.typical_norm = float(problem.norms.mean())
        largest_ridge = 0.5 * NARROWEST**2 * self.typical_norm
        score = problem.columns @ problem.y
        self.setup = support_score.SupportProblem(
            problem, prior, theta, sigma, largest_ridge, score, max_support
        )
        self.sizes = group_sizes(prior)
        self.subset = empty_subset(score.size, 0)

    def _load(self, support: Ints, ridge: float, room: int = 0) -> support_score.Sums:
        p = self.setup.response_score.size
        room = max(room, support.size * 4 // 3 + _LOOKAHEAD + 2)
        if self.subset.members.size < min(room, p):
            self.subset = empty_subset(p, min(room + 2 * _LOOKAHEAD, p))
        return support_score.load(self.setup, self.subset, support, ridge)

    def _report(self, at: support_score.Sums) -> Peak:
        subset = self.subset
        order = np.argsort(subset.members[: subset.size[0]])
        value = support_score.log_mass(self.setup, subset, at, self.sizes)
        sigma = math.sqrt(support_score.noise_variance(self.setup, at.misfit))
        return Peak(value, subset.members[order], subset.coef[order], at.ridge, sigma)

    def _settle(self, at: support_score.Sums) -> Peak:
        peak = self._report(support_score.settle(self.setup, self.subset, at))
        most = min(self.setup.max_support, self.subset.score.size)
        if peak.support.size == self.subset.members.size < most:  # it ran out of room
            return self.climb(peak.support, peak.ridge)
        return peak

    def at(self, support: Ints, ridge: float) -> Peak:
        """A support as it is, less any dependent columns."""
        return self._report(self._load(support, ridge))

    def climb(self, support: Ints, ridge: float | None = None) -> Peak:
        """The peak above a support; by default from a wide slab, which shrinks no signal away."""
        ridge = ridge or _WIDE * self.typical_norm
        return self._settle(self._load(support, min(ridge, self.setup.largest_ridge)))

    def crowded(self, support: Ints, size: int) -> Peak:
        """The peak above the best support of this size that halving and doubling reach.

        With nearly as many signals as the rows can tell apart, a start that lacks a few of them has
        less mass than the empty model, and sinks to it. Holding its size gives it time to mend.
        """
        at = self._load(support, _FIRM * self.typical_norm, 2 * size)
        best = self._report(at := support_score.prune(self.setup, self.subset, at, size))
        for _ in range(_REGROWTHS):
            at = support_score.grow(self.setup, self.subset, at, size)
            peak = self._report(at := support_score.prune(self.setup, self.subset, at, size))
            if peak.log_mass < best.log_mass + 0.5:
                break
            best = peak
        return self.climb(best.support)

    def _grown(self, peak: Peak, ridge: float, count: int) -> Peak:
        at = self._load(peak.support, ridge)
        return self._settle(support_score.grow(self.setup, self.subset, at, count))

    def _with_pair(self, peak: Peak, pairs: Pairs) -> Peak:
        ridge = min(peak.ridge, _SLIGHT * self.typical_norm)
        if not pairs.first.size or peak.support.size + 2 > self.setup.max_support:
            return peak
        at = self._load(peak.support, ridge)
        fall, volume = pair_evidence(self.subset, pairs, ridge, ridge)
        best = int(fall.argmax())
        if not volume[best] > 0:
            return peak
        for j in (pairs.first[best], pairs.second[best]):
            at = support_score.enter(self.setup, self.subset, at, j)
        return self._settle(at)

    def improve(self, peak: Peak, pairs: Pairs) -> Peak:
        """Force in a pair or a run of columns that pay only together, for as long as that gains."""
        norms = self.setup.problem.norms
        closeness = pairs.product**2 / (norms[pairs.first] * norms[pairs.second])
        while True:
            start = peak
            peak = highest([peak, self._with_pair(peak, pairs)])
            count = max(_LOOKAHEAD, peak.support.size // 3)
            peak = highest([peak, self._grown(peak, peak.ridge, count)])
            if (closeness > _COPIES).any():  # their differences may matter only to a far wider slab
                peak = highest([peak, self._grown(peak, _SLIGHT * self.typical_norm, count)])
            if peak is start:
                return peak

    def best_of(self, peaks: Sequence[Peak], pairs: Pairs) -> Peak:
        """The best that `improve` makes of the highest peak and of the densest."""
        densest = max(peaks, key=lambda peak: peak.support.size)
        return highest(self.improve(peak, pairs) for peak in distinct([highest(peaks), densest]))

    def share_of(self, peak: Peak) -> Floats:
        """Each θ's mean, given a support."""
        prior = self.setup.prior
        counts = np.bincount(prior.groups[peak.support], minlength=self.sizes.size)
        return (prior.a + counts) / (prior.a + prior.b + self.sizes)

    def _averaged(self, peak: Peak) -> tuple[Floats, float]:
        """θ and the ridge by EM, with each column's evidence taken given the peak's members."""
        self._load(peak.support, peak.ridge)
        subset, prior = self.subset, self.setup.prior
        k = subset.size[0]
        pivots = 1.0 / subset.inverse.diagonal()[:k]
        score = subset.score.copy()
        leftover = subset.leftover.copy()
        score[subset.members[:k]] = subset.coef[:k] * pivots
        leftover[subset.members[:k]] = pivots - peak.ridge
        dependent = leftover <= DEPENDENT * self.setup.problem.norms
        score[dependent] = leftover[dependent] = 0.0
        theta = self.share_of(peak)
        ridge = peak.ridge
        for _ in range(_EM_STEPS):
            coef = score / (leftover + ridge)
            evidence = 0.5 * (coef * score / peak.sigma**2 - np.log1p(leftover / ridge))
            chance = expit(logit(theta)[prior.groups] + evidence)
            expected = np.bincount(prior.groups, chance, self.sizes.size)
            theta = (prior.a + expected) / (prior.a + prior.b + self.sizes)
            used = chance @ (leftover / (leftover + ridge))
            ridge = support_score.ridge_for(self.setup, chance @ coef**2, used, peak.sigma**2)
        return theta, ridge

    def typical(self, peak: Peak) -> Peak:
        """The support of most mass at the θ that the posterior as a whole favours.

        Weak signals spread their mass over many supports, each of which has little. The single best
        support then has too few members, and so misses columns that the posterior mostly includes.
        """
        setup = self.setup
        if not (setup.prior.learn_theta and peak.support.size):
            return peak
        for _ in range(2):
            before = peak.support
            theta, ridge = self._averaged(peak)
            self.setup = setup._replace(prior=setup.prior._replace(learn_theta=False), theta=theta)
            peak = self.climb(peak.support, ridge)
            self.setup = setup
            if np.array_equal(peak.support, before):
                break
        return peak


def largest(beta: Floats, most: int) -> Ints:
    """The support of a start, cut down to its largest members if it has too many."""
    support = np.flatnonzero(beta)
    return np.sort(support[np.argsort(-np.abs(beta[support]), kind="stable")[:most]])


def distinct(peaks: Iterable[Peak]) -> list[Peak]:
    """The first peak on each support."""
    first: dict[bytes, Peak] = {}
    for peak in peaks:
        first.setdefault(peak.support.tobytes(), peak)
    return list(first.values())


def highest(peaks: Iterable[Peak]) -> Peak:
    """The peak of most mass, or the first of those that tie."""
    best, *others = peaks
    for peak in others:
        if peak.log_mass > best.log_mass + 1e-3 and not np.array_equal(peak.support, best.support):
            best = peak
    return best
