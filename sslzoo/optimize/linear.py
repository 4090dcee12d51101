"""The linear model's mode: coordinate ascent up the ladder, then local moves."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sslzoo.numerics.compiled import Floats
from sslzoo.numerics.least_squares import SIGMA_FLOOR, LeastSquares, log_evidence
from sslzoo.numerics.subset import empty_subset
from sslzoo.optimize.coordinate import ascend
from sslzoo.optimize.ladder import PATH_TOL, narrow_spike
from sslzoo.optimize.moves import Search, best_swaps, best_walk, start_search
from sslzoo.optimize.working_set import empty_working_set, new_screen
from sslzoo.prior import Prior, log_prior

# σ² starts at this share of the variance of y (Moran, Ročková and George, 2019).
_START_VARIANCE = 0.12
# Rungs in units of 1/se, where the spike zeroes a t statistic below that number: the first rung,
# and the one from which σ is learned. On lower rungs the fit would chase σ down to zero.
_BOTTOM, _RELEASE = 1.0, 3.0
_LOOKAHEAD, _KICKS = 10, 6
_NEAR_MISS = -0.5  # the surrogate is approximate, so moves that it scores just below zero are tried


class LinearRung(NamedTuple):
    """The mode at one spike rate, on the standardised scale."""

    lambda0: float
    beta: Floats
    theta: Floats
    sigma: float
    rss: float
    sigma_held: bool  # σ is unknown but was not estimated on this rung
    log_posterior: float = -math.inf
    n_iter: int = 0
    converged: bool = True


class LinearClimber:
    """Solves the rungs of one linear problem.

    `sigma` is None when it is to be learned, and `rank` columns can fit y exactly.
    """

    def __init__(
        self,
        problem: LeastSquares,
        prior: Prior,
        theta: Floats,
        sigma: float | None,
        rank: int,
        tol: float,
        max_iter: int,
    ) -> None:
        self.problem, self.prior, self.tol, self.max_iter = problem, prior, tol, max_iter
        self.learn_sigma, self.least_sigma = sigma is None, SIGMA_FLOOR * problem.sigma_scale
        p, total = problem.norms.size, float(problem.y @ problem.y)
        self.rank = min(problem.dof, rank)
        # Near an exact fit the density rises without bound as σ falls, and means nothing.
        self.max_support = p if p < self.rank or sigma is not None else int(0.75 * self.rank)
        guess = max(math.sqrt(_START_VARIANCE * total / problem.n), self.least_sigma)
        self.empty = LinearRung(0.0, np.zeros(p), theta, sigma or guess, total, sigma is None)
        self.typical_length = math.sqrt(problem.norms.mean()) if p else 0.0
        self.unit_top = narrow_spike(problem.norms, problem.n)
        self.working = empty_working_set()
        self.screen = new_screen(problem.columns, problem.norms)
        self.subset = empty_subset(p, 0)

    def bottom(self) -> float:
        """A spike that zeroes only the faintest correlations."""
        return max(self.prior.lambda1, _BOTTOM * self.typical_length / self.empty.sigma)

    def top(self, rung: LinearRung) -> float:
        """A spike that is narrow beside this fit's σ."""
        return max(self.prior.lambda1, self.unit_top / rung.sigma)

    def solve(self, lambda0: float, start: LinearRung | None, last: bool) -> LinearRung:
        """The mode at one rate."""
        prior = self.prior._replace(lambda0=lambda0)
        tol = self.tol if last else max(self.tol, PATH_TOL)
        if start is None:
            start = self._ascend(prior, self.empty, False, tol)
            if not last:
                return start
        rung = None
        if self.learn_sigma:
            noise = self._noise(start)
            narrow = lambda0 * min(start.sigma, noise) >= _RELEASE * self.typical_length
            if last or narrow or not start.sigma_held:
                rung = self._ascend(prior, start, True, tol)
            elif noise < start.sigma:
                start = self._lower_sigma(start, noise, lambda0)
        if rung is None or self._saturated(rung):
            rung = self._ascend(prior, start, False, tol)
        return self._improve(prior, rung) if last and lambda0 > prior.lambda1 else rung

    def _saturated(self, rung: LinearRung) -> bool:
        return bool(np.count_nonzero(rung.beta) > self.max_support)

    def _noise(self, rung: LinearRung) -> float:
        """The residual standard error, which does not shrink as the fit takes in columns."""
        spare = self.problem.dof - np.count_nonzero(rung.beta)
        return max(math.sqrt(rung.rss / spare), self.least_sigma) if spare > 0 else math.inf

    def _lower_sigma(self, start: LinearRung, noise: float, lambda0: float) -> LinearRung:
        """Move a held σ down towards the noise, so that small signals show beside large ones.

        It falls no faster than the ladder rises, which keeps the t statistic that enters from
        falling, and at half that pace once the support is crowded.
        """
        crowded = np.count_nonzero(start.beta) >= 0.25 * self.rank
        crowded &= start.beta.size >= 0.75 * self.rank
        fall = (start.lambda0 / lambda0) ** (0.5 if crowded else 1.0)
        return start._replace(sigma=max(0.5 * noise, start.sigma * fall, self.least_sigma))

    def _ascend(self, prior: Prior, start: LinearRung, learn_sigma: bool, tol: float) -> LinearRung:
        beta, theta = start.beta.copy(), start.theta.copy()
        sigma, rss, self.working, n_iter, converged = ascend(
            self.problem, prior, beta, theta, start.sigma, learn_sigma, self.working,
            self.screen, self.max_support, tol, self.max_iter,
        )  # fmt: skip
        value = log_evidence(rss, sigma, self.problem, self.learn_sigma)
        value += log_prior(beta, theta, prior)
        held = self.learn_sigma and not learn_sigma
        return LinearRung(prior.lambda0, beta, theta, sigma, rss, held, value, n_iter, converged)

    def _improve(self, prior: Prior, rung: LinearRung) -> LinearRung:
        """Take add, drop and swap moves for as long as one raises the log posterior."""
        sigma = math.nan if self.learn_sigma else rung.sigma
        search = start_search(self.problem, prior, rung.theta, sigma, self.max_support)
        while True:
            for beta in self._proposals(search._replace(theta=rung.theta), rung.beta):
                trial = self._ascend(prior, rung._replace(beta=beta), self.learn_sigma, self.tol)
                # A rung with σ held is no mode at all, so any true one replaces it.
                better = rung.sigma_held or trial.log_posterior > rung.log_posterior + 1e-6
                if better and not self._saturated(trial):
                    rung = trial._replace(n_iter=rung.n_iter + trial.n_iter)
                    break
            else:
                return rung

    def _proposals(self, search: Search, beta: Floats) -> Iterator[Floats]:
        """Promising starting points with another support, cheapest search first."""
        support = np.flatnonzero(beta)
        if self.subset.members.size < min(support.size + _LOOKAHEAD, beta.size):
            self.subset = empty_subset(beta.size, min(support.size + 3 * _LOOKAHEAD, beta.size))
        for move, effort in ((best_walk, 0), (best_swaps, _KICKS), (best_walk, _LOOKAHEAD)):
            gain, proposal = move(search, self.subset, support, effort)
            if gain > _NEAR_MISS:
                yield proposal
