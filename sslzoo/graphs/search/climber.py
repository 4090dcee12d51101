"""The mode of one or several precision matrices: EM up the ladder, then moves on single pairs.

θ is held at a high value until the moves at the top rung have ended once. Edges often show only
once others are in, so a θ that is learned sooner falls, and the graph then empties.
"""

import math
from typing import NamedTuple

import numpy as np

from sslzoo.core.search.ladder import narrow_spike
from sslzoo.graphs.prior import ABSENT, EdgePrior, GraphProblem, e_step, log_hyperprior, theta_mode
from sslzoo.graphs.search.bounded_glasso import bounded_lasso
from sslzoo.graphs.search.glasso import GlassoProblem, graphical_lasso
from sslzoo.graphs.search.pair_moves import (
    GaussianFit,
    independent_pairs,
    propose,
    spanning_forests,
)
from sslzoo.numerics.compiled import Floats, Ints

# The first rung, in units of 1/se: it zeroes the entries whose t statistic is below this.
_FIRST_THRESHOLD = 1.0
# Lower rungs, and the fits between moves, are solved to this many standard errors.
ROUGH_TOL = 0.05
# The gains of moves are approximate, so a limit on each pair's changes rules out cycles.
_MAX_CHANGES = 3


class GraphRung(NamedTuple):
    """The mode at one spike rate, on the standardised scale."""

    lambda0: float
    omega: Floats  # (G, p, p)
    inverse: Floats  # to the solver's tolerance
    theta: Floats  # (θ,), or (θ, φ)
    log_posterior: float = -math.inf
    n_iter: int = 0
    converged: bool = True


def log_likelihood(problem: GraphProblem, omega: Floats) -> float:
    """The Gaussian log likelihood; −∞ unless every matrix is positive definite."""
    try:
        roots = np.einsum("gii->gi", np.linalg.cholesky(omega))
    except np.linalg.LinAlgError:
        return -math.inf
    misfit = np.einsum("gij,gij->g", problem.covariance, omega)
    each = np.log(roots / math.sqrt(2.0 * math.pi)).sum(axis=1) - 0.5 * misfit
    return float(problem.n @ each)


class GraphClimber:
    """Solves the rungs of one problem. `problem` may be replaced between calls."""

    def __init__(
        self, problem: GraphProblem, prior: EdgePrior, theta: Floats, tol: float, max_iter: int
    ) -> None:
        self.problem = problem
        self.prior = prior
        self.tol = tol
        self.max_iter = max_iter
        self.first_theta = theta
        self.identity = np.eye(problem.covariance.shape[1])
        variances = problem.n @ np.einsum("gii->gi", problem.covariance) / problem.n.sum()
        self.information = problem.n.sum() * variances**2

    def bottom(self) -> float:
        """The first spike rate, which zeroes only the faintest correlations."""
        each = self.information.mean() / self.problem.n.size
        return max(self.prior.lambda1, _FIRST_THRESHOLD * math.sqrt(each))

    def top(self, rung: GraphRung | None = None) -> float:
        """The last spike rate, whose spike is narrow beside every standard error."""
        return max(self.prior.lambda1, narrow_spike(self.information, self.problem.n.sum()))

    def empty(self) -> GraphRung:
        """The graph with no edges."""
        variances = self._ridged_covariance() * self.identity
        return GraphRung(0.0, np.linalg.inv(variances), variances, self.first_theta)

    def solve(self, lambda0: float, start: GraphRung | None, last: bool) -> GraphRung:
        """The mode at one rate."""
        prior = self.prior.at(lambda0)
        rung = start or self.empty()
        held = prior._replace(learn_theta=False)
        rung = self.ascend(held, rung._replace(theta=self.first_theta, n_iter=0), ROUGH_TOL)
        if not last:
            return self.scored(prior, rung)
        found = [self.search(prior, self.search(held, rung))]
        if lambda0 > prior.lambda1:
            found.append(self.search(prior, self._start_from_forest(prior, found[0])))
        best = max(found, key=lambda x: self.scored(prior, x).log_posterior + self.log_width(x))
        best = best._replace(n_iter=found[-1].n_iter)
        return self.scored(prior, self.ascend(prior, best, self.tol))

    def _start_from_forest(self, prior: EdgePrior, other: GraphRung) -> GraphRung:
        """A second start, from the strongest correlations, as low rungs can lose a hub's edges."""
        forest = spanning_forests(self._ridged_covariance(), self.problem.n)
        start = self.empty()._replace(theta=other.theta, n_iter=other.n_iter)
        ties = np.full(self.identity.shape, prior.ties[ABSENT])
        return self._maximize(prior, start, forest.astype(float), ties, 0.5 * ROUGH_TOL)

    def log_width(self, rung: GraphRung) -> float:
        """The term that turns a mode's log density into roughly its log mass, up to a constant.

        Each distinct nonzero entry spreads over its standard error, not over the spike's width.
        """
        omega = rung.omega
        total = 0.0
        S = self._ridged_covariance()
        for g, n in enumerate(self.problem.n):
            i, j = np.nonzero(np.triu(omega[g], 1) * (omega[:g] != omega[g]).all(axis=0))
            scale = (omega[g].diagonal() / S[g].diagonal()) ** 0.25
            widths = rung.lambda0 * math.sqrt(0.5 * math.pi / n) * scale[i] * scale[j]
            total += np.log(np.maximum(widths, 1.0)).sum() + np.log(omega[g].diagonal()).sum()
        return total

    def search(self, prior: EdgePrior, rung: GraphRung) -> GraphRung:
        """Alternate EM and moves until no pair has a better state."""
        changes = np.zeros(self.identity.shape, dtype=np.int64)
        rung = self.ascend(prior, rung, ROUGH_TOL)
        while moved := self.move(prior, rung, changes):
            rung = self.ascend(prior, moved, ROUGH_TOL)
        return rung

    def _ridged_covariance(self) -> Floats:
        """The covariance matrices, plus the ridge that the prior on Ω's diagonal amounts to."""
        ridge = 2.0 * self.prior.diagonal / self.problem.n
        return self.problem.covariance + ridge[:, None, None] * self.identity

    def _maximize(
        self, prior: EdgePrior, rung: GraphRung, inclusion: Floats, ties: Floats, tol: float
    ) -> GraphRung:
        """The M step for Ω, to `tol` standard errors."""
        S = self._ridged_covariance()
        n = self.problem.n
        rates = prior.lambda0 - (prior.lambda0 - prior.lambda1) * inclusion
        tol = max(tol / math.sqrt(n.max()), 1e-12)
        lasso = GlassoProblem(S, n, rates, ties, prior.fused)
        omega, inverse, solved = graphical_lasso(
            lasso, rung.omega, rung.inverse, tol, self.max_iter
        )
        if prior.bound < math.inf and np.linalg.norm(omega[0], 2) > prior.bound:
            omega[0], solved = bounded_lasso(
                S[0], rates[0] / n[0], prior.bound, rung.omega[0], tol, 10 * self.max_iter
            )
            inverse = np.linalg.inv(omega)
        return rung._replace(lambda0=prior.lambda0, omega=omega, inverse=inverse, converged=solved)

    def step(self, prior: EdgePrior, rung: GraphRung, tol: float) -> tuple[GraphRung, float]:
        """One EM step, and its size in standard errors."""
        hidden = e_step(rung.omega, rung.theta, prior)
        new = self._maximize(prior, rung, hidden.inclusion, hidden.ties, tol)
        theta = theta_mode(hidden.counts, rung.theta, prior)
        if prior.lambda0 == prior.lambda1 and prior.learn_theta:
            # The data say nothing of θ, and EM would creep.
            theta = theta_mode(0.0 * hidden.counts, rung.theta, prior)
        scale = np.sqrt(np.einsum("gii->gi", new.omega) / np.sqrt(self.problem.n)[:, None])
        size = np.abs(new.omega - rung.omega) / scale[:, :, None] / scale[:, None, :]
        return new._replace(theta=theta), max(size.max(), np.abs(rung.theta / theta - 1.0).max())

    def ascend(self, prior: EdgePrior, rung: GraphRung, tol: float) -> GraphRung:
        """EM to convergence. Early M steps are solved no more finely than the last step's size."""
        size = max(tol, ROUGH_TOL)
        for count in range(1, self.max_iter + 1):
            finest = size <= 10.0 * tol
            rung, size = self.step(prior, rung, 0.5 * tol if finest else 0.05 * min(size, 1.0))
            if finest and size <= tol:
                return rung._replace(n_iter=rung.n_iter + count)
        return rung._replace(n_iter=rung.n_iter + self.max_iter, converged=False)

    def at_bound(self, rung: GraphRung) -> bool:
        """Whether Ω has reached the bound on its norm."""
        bound = self.prior.bound
        return bound < math.inf and bool(np.linalg.norm(rung.omega[0], 2) > 0.999999 * bound)

    def gaussian_fit(self, rung: GraphRung) -> GaussianFit:
        """The data and a mode, from which the likelihoods of single pairs are found."""
        return GaussianFit(self._ridged_covariance(), self.problem.n, rung.omega, rung.inverse)

    def move(self, prior: EdgePrior, rung: GraphRung, changes: Ints) -> GraphRung | None:
        """Refit with some pairs in better states, counting their `changes`; None if none is."""
        if prior.lambda0 == prior.lambda1:
            return None
        inclusion, _, ties, _, _ = e_step(rung.omega, rung.theta, prior)
        if self.at_bound(rung):
            return None  # the gains assume that the entries are free to adjust
        best = propose(self.gaussian_fit(rung), rung.theta, prior, inclusion > 0.5, ties)
        i, j = independent_pairs(best.gain * (changes < _MAX_CHANGES))
        if not i.size:
            return None
        changes[i, j] += 1
        inclusion[:, i, j] = inclusion[:, j, i] = best.in_slab[:, i, j]
        ties[i, j] = ties[j, i] = np.take(prior.ties, best.state[i, j])
        return self._maximize(prior, rung, inclusion, ties, 0.5 * ROUGH_TOL)

    def scored(self, prior: EdgePrior, rung: GraphRung) -> GraphRung:
        """Add the log posterior. Ω is sure to be positive definite only once it is well solved."""
        tol = ROUGH_TOL
        while (value := log_likelihood(self.problem, rung.omega)) == -math.inf:
            if (tol := 0.01 * tol) < 1e-10:
                omega = np.linalg.inv(rung.inverse)
                rung = rung._replace(omega=0.5 * (omega + omega.swapaxes(1, 2)), converged=False)
                value = log_likelihood(self.problem, rung.omega)
                break
            rung = self.step(prior, rung, tol)[0]
        value += e_step(rung.omega, rung.theta, prior).log_density
        return rung._replace(log_posterior=value + log_hyperprior(rung.omega, rung.theta, prior))
