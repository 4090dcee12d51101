"""Adaptive Bayesian SLOPE (Jiang and others, 2022), by stochastic or deterministic EM."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import gammainc, gammaincinv, xlogy
from sklearn.linear_model import orthogonal_mp

from sslzoo.numerics.compiled import Floats
from sslzoo.numerics.least_squares import SIGMA_FLOOR
from sslzoo.slope.dense_start import DenseStartSearch
from sslzoo.slope.gaps import CovariateModel, find_gaps, shrunk_covariates, sparse_covariates
from sslzoo.slope.prior import SlopePrior, SlopeProblem, slab_given_costs, spike_costs
from sslzoo.slope.solver import SortedLasso, solve_sorted_lasso
from sslzoo.slope.sorted_l1 import sorted_norm

# Stochastic steps are taken whole for this many rounds, and the model of X is refitted in them.
BURN_IN = 20
# A false column in the start stays in the slab and lowers σ, so each costs this much extra.
_EXTRA_COST = 1.0


class SlopeFit(NamedTuple):
    """The estimates after one round."""

    beta: Floats
    intercept: float
    sigma: float
    theta: float
    ratio: float
    gamma: Floats  # the indicators, or their probabilities

    @property
    def weights(self) -> Floats:
        """Each coefficient's weight w in the norm: c in the slab, and 1 in the spike."""
        return 1.0 - (1.0 - self.ratio) * self.gamma


def _gamma_below_one(rng: Generator, shape: float, rate: float) -> float:
    """Draw from Gamma(shape, rate), given that the draw is below 1."""
    if (mass := float(gammainc(shape, rate))) > 1e-200:
        return max(float(gammaincinv(shape, mass * rng.random())) / rate, 1e-300)
    return rng.random() ** (1.0 / (shape - rate))  # the rate is far below the shape


class SlopeEM:
    """The rounds on one problem. `covariates` ends as the fitted model of X, if it has gaps.

    A `shrunk` one is estimated again in the first rounds, and the other only once.
    """

    def __init__(
        self, problem: SlopeProblem, prior: SlopePrior, tol: float, max_iter: int, shrunk: bool
    ) -> None:
        self.problem = problem
        self.prior = prior
        self.tol = tol
        self.max_iter = max_iter
        self.covariates: CovariateModel | None = None
        missing = np.isnan(problem.X)
        self.refits = shrunk and bool(missing.any())
        if missing.any() and not shrunk:
            self.covariates = sparse_covariates(problem.X, problem.y)
        elif missing.any():
            rows = np.where(missing, np.nanmean(problem.X, axis=0), problem.X)
            extra = np.diag(missing.sum(axis=0) * np.nanvar(problem.X, axis=0))
            self.covariates = shrunk_covariates(rows, extra)
        self.gaps = find_gaps(problem.X, self.covariates)

    def _indicators(self, fit: SlopeFit, rng: Generator | None) -> SlopeFit:
        """Update γ and c, as draws or without a generator as means, and then θ."""
        prior = self.prior
        costs = spike_costs(fit.beta, fit.weights, fit.ratio, prior.rates / fit.sigma)
        gamma = slab_given_costs(costs, fit.theta, fit.ratio)
        if rng is not None:
            gamma = 1.0 * (rng.random(gamma.size) < gamma)
        shape = 1.0 + gamma.sum()
        rate = float(gamma @ costs)
        ratio = shape / max(rate, shape) if rng is None else _gamma_below_one(rng, shape, rate)
        theta = (prior.a + gamma.sum()) / (prior.a + prior.b + gamma.size)
        return fit._replace(gamma=gamma, ratio=prior.ratio or ratio, theta=prior.theta or theta)

    def _round(self, fit: SlopeFit, refit: bool, tol: float, rng: Generator | None) -> SlopeFit:
        """One round of EM. With `refit`, the model of X is estimated again too."""
        X, y, centre = self.problem
        fit = self._indicators(fit, rng)
        rows = self.gaps.given_response(y - fit.intercept, fit.beta, fit.sigma, rng)
        # Conditional means alone would fit y too well, so their covariance joins the Gram matrix.
        extra = self.gaps.covariance_sum(fit.beta, fit.sigma) if rng is None else None
        if refit and self.refits:
            self.covariates = shrunk_covariates(rows, extra)
            self.gaps = find_gaps(X, self.covariates)
        means = centre * rows.mean(axis=0)
        level = centre * y.mean()
        columns = np.ascontiguousarray((rows - means).T)
        lasso = SortedLasso(columns, y - level, extra, fit.weights, fit.sigma * self.prior.rates)
        beta, _ = solve_sorted_lasso(lasso, fit.beta, tol * fit.sigma * math.sqrt(y.size), 200)

        rss = np.square(lasso.y - beta @ columns).sum()
        if extra is not None:
            rss += beta @ extra @ beta
        cost = sorted_norm(fit.weights * beta, self.prior.rates)
        dof = y.size - centre
        sigma = max((cost + math.sqrt(cost**2 + 4.0 * dof * rss)) / (2.0 * dof), SIGMA_FLOOR)
        intercept = level - means @ beta
        return fit._replace(beta=beta, intercept=intercept, sigma=self.prior.sigma or sigma)

    def _largest_change(self, old: SlopeFit, new: SlopeFit) -> float:
        """The largest change, in standard errors or as a share."""
        step = np.abs(new.beta - old.beta).max(initial=0.0) * math.sqrt(self.problem.y.size)
        ratios = (new.sigma / old.sigma, new.theta / old.theta, new.ratio / old.ratio)
        return max(step / new.sigma, *(abs(ratio - 1.0) for ratio in ratios))

    def _forward_selection(self) -> tuple[Floats, float, float]:
        """β, the intercept and σ from forward selection, where the k-th column costs λ_k².

        A support that is pruned from a LASSO fit takes its place if it has more mass.
        """
        _, y, centre = self.problem
        n, p = self.gaps.filled.shape
        means = centre * self.gaps.filled.mean(axis=0)
        X = self.gaps.filled - means
        y = y - centre * y.mean()
        path = np.zeros((p, 1))
        if most := min(p, (n - centre) // 3, 300):
            lengths = np.linalg.norm(X, axis=0)
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # an exact fit
                steps = orthogonal_mp(X / lengths, y, n_nonzero_coefs=most, return_path=True)
            path = np.hstack([path, steps.reshape(p, -1) / lengths[:, None]])
        dof = n - centre - np.arange(path.shape[1])
        variances = np.maximum(np.square(y - (X @ path).T).sum(axis=1) / dof, SIGMA_FLOOR**2)
        gains = -dof[1:] * np.diff(np.log(dof * variances))
        net_gains = gains - self.prior.rates[: gains.size] ** 2 / n - _EXTRA_COST
        k = np.append(0, np.cumsum(net_gains)).argmax()
        beta: Floats = path[:, k]
        variance = variances[k]
        if most:
            search = DenseStartSearch(X / lengths, y, n - centre, self.prior)
            if (columns := search.better_than(int(k), variance * dof[k])) is not None:
                beta, residuals = search.least_squares(columns)
                beta /= lengths
                variance = max(residuals @ residuals / (n - centre - columns.size), SIGMA_FLOOR**2)
        intercept = centre * self.problem.y.mean() - means @ beta
        return beta, intercept, self.prior.sigma or math.sqrt(variance)

    def _start(self) -> SlopeFit:
        """A least-squares start, whose nonzeros are taken to be in the slab."""
        beta, intercept, sigma = self._forward_selection()
        prior = self.prior
        k = np.count_nonzero(beta)
        cost = sorted_norm(beta, prior.rates) / sigma
        theta = prior.theta or (prior.a + k) / (prior.a + prior.b + beta.size)
        ratio = prior.ratio or (1.0 + k) / max(cost, 1.0 + k)
        return SlopeFit(beta, intercept, sigma, float(theta), float(ratio), 1.0 * (beta != 0))

    def deterministic(self) -> tuple[list[SlopeFit], bool]:
        """SLOBE, where each draw is replaced by its mean. Returns the rounds, and convergence."""
        fit = self._start()
        rounds = [fit]
        for count in range(self.max_iter):
            refit = count < BURN_IN and self.refits
            new = self._round(fit, refit, 0.1 * self.tol, None)
            rounds.append(new)
            if self._largest_change(fit, new) <= self.tol and not refit:
                return rounds, True
            fit = new
        return rounds, False

    def stochastic(self, rng: Generator) -> tuple[list[SlopeFit], bool]:
        """SAEM: after the burn-in, the estimates are running means of the rounds' maximisers."""
        fit = self._start()
        rounds = [fit]
        total = np.zeros(fit.beta.size)
        for count in range(self.max_iter):
            new = self._round(fit, count < BURN_IN, 1e-3, rng)
            weight = 1 / max(count - BURN_IN + 1, 1)
            fit = new._replace(
                beta=(1.0 - weight) * fit.beta + weight * new.beta,
                intercept=(1.0 - weight) * fit.intercept + weight * new.intercept,
                sigma=(1.0 - weight) * fit.sigma + weight * new.sigma,
                theta=(1.0 - weight) * fit.theta + weight * new.theta,
            )
            total = total + weight * (new.gamma - total)
            ratio = rounds[-1].ratio + weight * (new.ratio - rounds[-1].ratio)
            rounds.append(fit._replace(gamma=total, ratio=ratio))
            converged = count >= 5 * BURN_IN and self._largest_change(*rounds[-2:]) <= self.tol
            if converged:
                break
        return [*rounds[:-1], self._without_spike(rounds[-1])], converged

    def _without_spike(self, fit: SlopeFit) -> SlopeFit:
        """Drop the columns that were mostly in the spike, unless the slab is the same as it."""
        beta = fit.beta * (fit.gamma > 0.5 if self.prior.ratio != 1 else 1)
        dropped = self.gaps.filled.mean(axis=0) @ (fit.beta - beta) * self.problem.fit_intercept
        return fit._replace(beta=beta, intercept=fit.intercept + dropped)

    def log_posterior(self, fit: SlopeFit) -> float:
        """The log density of y, β and γ given the observed X, up to a constant."""
        k = fit.gamma.sum()
        p = fit.gamma.size
        variance = fit.sigma**2 + self.gaps.variance(fit.beta)
        misfit = np.square(self.problem.y - fit.intercept - self.gaps.filled @ fit.beta) / variance
        value = -0.5 * (misfit + np.log(2.0 * math.pi * variance)).sum() - p * math.log(fit.sigma)
        value += xlogy(k, fit.theta * fit.ratio) + xlogy(p - k, 1.0 - fit.theta)
        return float(value - sorted_norm(fit.weights * fit.beta, self.prior.rates) / fit.sigma)
