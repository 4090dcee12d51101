"""The linear model's mode: coordinate ascent or EM up the ladder, then local moves."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sslzoo.core.prior.formulas import (
    Prior,
    adaptive_rates,
    group_sizes,
    log_prior,
    slab_totals,
    theta_without_spike,
    update_theta,
)
from sslzoo.core.prior.slab import FIXED_SLAB, SlabPrior, slab_log_density, slab_mode
from sslzoo.core.search.ladder import PATH_TOL, first_threshold, narrow_spike
from sslzoo.numerics.columns import residual_of
from sslzoo.numerics.compiled import Floats
from sslzoo.numerics.lazy_zeros import lazy_copy
from sslzoo.numerics.least_squares import SIGMA_FLOOR, LeastSquares, log_evidence, sigma_mode
from sslzoo.regression.linear.coordinate import Stopping, ascend
from sslzoo.regression.linear.lasso import weighted_lasso
from sslzoo.regression.search.fixed_slab_moves import Moves
from sslzoo.regression.search.shortlist import candidates, is_wide
from sslzoo.regression.search.working_set import empty_working_set, new_screen

# σ² starts at this share of the variance of y (Moran, Ročková and George, 2019).
_START_VARIANCE = 0.12
# Rungs in units of 1/se, where the spike zeroes a t statistic below that number: the first rung,
# and the one from which σ is learned. On lower rungs the fit would chase σ down to zero.
_BOTTOM = 1.0
RELEASE = 3.0


class LinearRung(NamedTuple):
    """The mode at one spike rate, on the standardised scale."""

    lambda0: float
    lambda1: float
    beta: Floats
    theta: Floats
    sigma: float
    rss: float
    sigma_held: bool  # σ is unknown but was not estimated on this rung
    trace: tuple[float, ...] = (-math.inf,)  # the log posterior after each EM step and each move
    n_iter: int = 0
    converged: bool = True
    slab: SlabPrior = FIXED_SLAB  # the prior of λ1, on a rung where it was learned

    @property
    def parameters(self) -> Floats:
        """The likelihood's vector of them: σ² alone."""
        return np.array([self.sigma * self.sigma])

    @property
    def log_posterior(self) -> float:
        """The end of the trace."""
        return self.trace[-1]


def with_slab(rung: LinearRung, slab: SlabPrior) -> LinearRung:
    """The rung with any prior of λ1 counted in its log posterior."""
    if not slab.learned:
        return rung
    extra = slab_log_density(slab, rung.lambda1)
    return rung._replace(slab=slab, trace=tuple(value + extra for value in rung.trace))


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
        self.problem = problem
        self.prior = prior
        self.tol = tol
        self.max_iter = max_iter
        self.learn_sigma = sigma is None
        self.least_sigma = SIGMA_FLOOR * problem.sigma_scale
        p = problem.norms.size
        total = float(problem.y @ problem.y)
        self.rank = min(problem.dof, rank)
        # Near an exact fit the density rises without bound as σ falls, and means nothing.
        self.max_support = p if p < self.rank or sigma is not None else int(0.75 * self.rank)
        self.first_t = first_threshold(_BOTTOM, self.rank, p)
        share = _START_VARIANCE if self.first_t == _BOTTOM else 1.0
        guess = max(math.sqrt(share * total / problem.n), self.least_sigma)
        self.empty = LinearRung(0.0, 0.0, np.zeros(p), theta, sigma or guess, total, sigma is None)
        self.typical_length = math.sqrt(problem.norms.mean()) if p else 0.0
        self.unit_top = narrow_spike(problem.norms, problem.n)
        self.working = empty_working_set()
        self.screen = new_screen(problem.columns, problem.norms)

    def bottom(self) -> float:
        """A spike that zeroes only the faintest correlations."""
        return max(self.prior.lambda1, self.first_t * self.typical_length / self.empty.sigma)

    def top(self, rung: LinearRung) -> float:
        """A spike that is narrow beside this fit's σ."""
        return max(self.prior.lambda1, self.unit_top / rung.sigma)

    def solve(self, lambda0: float, start: LinearRung | None, last: bool) -> LinearRung:
        """The mode at one rate."""
        prior = self.prior._replace(lambda0=lambda0, lambda1=min(self.prior.lambda1, lambda0))
        tol = self.tol if last else max(self.tol, PATH_TOL)
        if start is None:
            start = self._ascend(prior, self.empty, False, tol)
            if not last:
                return start
        rung = None
        if self.learn_sigma:
            noise = self._noise(start)
            narrow = lambda0 * min(start.sigma, noise) >= RELEASE * self.typical_length
            if last or narrow or not start.sigma_held:
                rung = self._ascend(prior, start, True, tol)
            elif noise < start.sigma:
                start = self._lower_sigma(start, noise, lambda0)
        if rung is None or self.saturated(rung):
            rung = self._ascend(prior, start, False, tol)
        return self._improve(prior, rung) if last and lambda0 > prior.lambda1 else rung

    def polish(self, start: LinearRung) -> LinearRung:
        """The nearest mode at the same rates, with no search among supports."""
        prior = self.prior._replace(lambda0=start.lambda0, lambda1=start.lambda1)
        return self._ascend(prior, start, self.learn_sigma and not start.sigma_held, self.tol)

    def saturated(self, rung: LinearRung) -> bool:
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
        beta = lazy_copy(start.beta)
        theta = start.theta.copy()
        point, stopping = (beta, theta, start.sigma), Stopping(tol, self.max_iter, self.max_support)
        sigma, rss, self.working, n_iter, converged = ascend(
            self.problem, prior, point, learn_sigma, self.working, self.screen, stopping
        )
        rung = self._rung(prior, beta, theta, sigma, rss, learn_sigma)
        return rung._replace(n_iter=n_iter, converged=converged)

    def _rung(
        self, prior: Prior, beta: Floats, theta: Floats, sigma: float, rss: float, learned: bool
    ) -> LinearRung:
        value = log_evidence(rss, sigma, self.problem, self.learn_sigma)
        value += log_prior(beta, theta, prior)
        held = self.learn_sigma and not learned
        return LinearRung(prior.lambda0, prior.lambda1, beta, theta, sigma, rss, held, (value,))

    def lasso(self, beta: Floats, rates: Floats, tol: float) -> tuple[float, int, bool]:
        """Solve a weighted LASSO in place; return its RSS, its sweeps and whether it converged."""
        residual, self.working, n_iter, converged = weighted_lasso(
            self.problem.columns, self.problem.y, beta, rates, self.working, self.screen, tol,
            self.max_iter,
        )  # fmt: skip
        return float(residual @ residual), n_iter, converged

    def em(self, prior: Prior, start: LinearRung, learn_sigma: bool, tol: float) -> LinearRung:
        """Climb to the nearest mode. No step lowers the log posterior.

        The E step turns the prior into the rates λ*(β_j). The M step solves that weighted LASSO and
        updates θ, σ and any learned λ1.
        """
        beta = lazy_copy(start.beta)
        theta = start.theta.copy()
        sigma = start.sigma
        sizes = group_sizes(prior)
        trace = []
        for _ in range(self.max_iter):
            before = beta.copy()
            old_sigma = sigma
            rates = sigma**2 * adaptive_rates(beta, theta, prior)
            rss, _, solved = self.lasso(beta, rates, 0.1 * tol * sigma)
            change = update_theta(beta, prior.groups, sizes, theta, prior)
            if prior.slab.learned:
                rate = slab_mode(prior.slab, *slab_totals(beta, theta, prior))
                change = max(change, abs(rate / prior.lambda1 - 1.0))
                prior = prior._replace(lambda1=rate)
            if learn_sigma:
                sigma = sigma_mode(rss, self.problem)
            rung = self._rung(prior, beta, theta, sigma, rss, learn_sigma)
            rung = with_slab(rung, prior.slab)
            trace.append(rung.log_posterior)
            step = (np.abs(beta - before) * self.screen.lengths).max(initial=0.0) / sigma
            converged = solved and max(step, change, abs(sigma / old_sigma - 1.0)) <= tol
            if converged or (learn_sigma and self.saturated(rung)):
                break
        return rung._replace(trace=tuple(trace), n_iter=len(trace), converged=converged)

    def _wide_moves(self, prior: Prior, rung: LinearRung, sigma: float) -> Iterator[Floats]:
        columns, y, norms = self.problem[:3]
        beta = rung.beta
        shortlist = candidates(columns, norms, lambda: residual_of(columns, y, beta), beta, prior)
        problem = self.problem._replace(columns=shortlist.columns, norms=norms[shortlist.positions])
        return shortlist.propose(problem, beta, rung.theta, sigma, self.max_support)

    def _improve(self, prior: Prior, rung: LinearRung) -> LinearRung:
        """Take add, drop and swap moves for as long as one raises the log posterior."""
        sigma = math.nan if self.learn_sigma else rung.sigma
        moves = None if is_wide(rung.beta) else Moves(self.problem, prior, sigma, self.max_support)
        while True:
            if moves:
                proposals = moves.propose(rung.beta, rung.theta)
            else:
                proposals = self._wide_moves(prior, rung, sigma)
            for beta in proposals:
                trial = self._ascend(prior, rung._replace(beta=beta), self.learn_sigma, self.tol)
                # A rung with σ held is no mode at all, so any true one replaces it.
                better = rung.sigma_held or trial.log_posterior > rung.log_posterior + 1e-6
                if better and not self.saturated(trial):
                    trace = (*(() if rung.sigma_held else rung.trace), trial.log_posterior)
                    rung = trial._replace(n_iter=rung.n_iter + trial.n_iter, trace=trace)
                    break
            else:
                return rung

    def largest_penalty(self) -> float:
        """The LASSO penalty, for each row, that just empties the model."""
        scores = np.abs(self.problem.columns @ self.problem.y)
        return float(scores.max(initial=0.0)) / self.problem.n

    def convex(self, penalty: float, start: LinearRung | None) -> LinearRung:
        """The LASSO, as the member of the family with λ0 = λ1 = n · penalty / σ²."""
        start = start or self.empty
        weight = penalty * self.problem.n
        beta = start.beta.copy()
        sigma = start.sigma
        rss, n_iter, converged = self.lasso(beta, np.full(beta.size, weight), self.tol * sigma)
        if self.learn_sigma:
            noise = self._noise(start._replace(beta=beta, rss=rss))
            sigma = noise if math.isfinite(noise) else sigma
        prior = self.prior._replace(lambda0=weight / sigma**2, lambda1=weight / sigma**2)
        rung = self._rung(prior, beta, theta_without_spike(start.theta, prior), sigma, rss, False)
        return rung._replace(n_iter=n_iter, converged=converged)


class LinearEM(LinearClimber):
    """The same ladder and moves, with each ascent made by EM."""

    def _ascend(self, prior: Prior, start: LinearRung, learn_sigma: bool, tol: float) -> LinearRung:
        return self.em(prior._replace(slab=FIXED_SLAB), start, learn_sigma, tol)
