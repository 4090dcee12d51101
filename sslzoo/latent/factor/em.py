"""EM for sparse loadings, with the parameter expansion of Ročková and George (2016)."""

import math
from typing import NamedTuple

import numpy as np

from sslzoo.core.prior.formulas import adaptive_rate, coordinate_mode, slab_chances, threshold
from sslzoo.latent.low_rank import low_rank_log_density, low_rank_precision, score_posterior
from sslzoo.latent.prior import LatentProblem, stick_log_prior, stick_mode
from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.numerics.linalg import largest
from sslzoo.numerics.quadratic import soft_threshold


class FactorRung(NamedTuple):
    """The mode at one spike rate, on the standardised scale. The largest factor comes first."""

    lambda0: float
    lambda1: float
    loadings: Floats  # (p, k)
    noise: Floats
    theta: Floats
    log_posterior: float = -math.inf
    n_iter: int = 0
    converged: bool = True

    def keep(self, columns: np.ndarray) -> "FactorRung":
        """The rung with only these factors. The variance of the others goes to the noise."""
        kept = np.ascontiguousarray(self.loadings[:, columns])
        lost = np.square(self.loadings).sum(axis=1) - np.square(kept).sum(axis=1)
        return self._replace(loadings=kept, theta=self.theta[columns], noise=self.noise + lost)

    def chances(self) -> Floats:
        """The probability that each loading is in the slab."""
        return slab_chances(self.loadings, self.theta, self.lambda0, self.lambda1)


class _LoadingPrior(NamedTuple):
    """The prior of the loadings, as the scalar formulas take it."""

    odds: Floats  # each factor's log odds of the spike at zero
    lambda0: float
    lambda1: float


@kernel
def _update_rows(
    gram: Floats, pull: Floats, noise: Floats, prior: _LoadingPrior, jump: bool, loadings: Floats
) -> None:
    """Two sweeps over each row. With `jump`, the first may cross between spike and slab."""
    odds, lambda0, lambda1 = prior
    p, size = loadings.shape
    least = np.empty(size)  # Δ is smallest for the noisiest row
    top = largest(noise)
    for k in range(size):
        least[k] = threshold(gram[k, k] / top, odds[k], lambda0, lambda1)
    for j in range(p):
        for sweep in range(2):
            for k in range(size):
                z = pull[j, k]
                old = loadings[j, k]
                for m in range(size):
                    z -= gram[k, m] * loadings[j, m]
                z = (z + gram[k, k] * old) / noise[j]
                curvature = gram[k, k] / noise[j]
                if old == 0.0 and abs(z) <= least[k]:
                    continue
                # Far inside the slab, the cheap update is already the global maximum.
                strong = abs(z) > 2.0 * least[k] * math.sqrt(top / noise[j])
                safe = strong and lambda0 * abs(old) > odds[k] + 5.0
                if jump and sweep == 0 and not safe:
                    loadings[j, k] = coordinate_mode(z, curvature, odds[k], lambda0, lambda1)
                else:
                    rate = adaptive_rate(old, odds[k], lambda0, lambda1)
                    loadings[j, k] = soft_threshold(z, rate) / curvature


class FactorEM:
    """The EM steps on one problem. With `rotate`, they use the parameter expansion.

    Where the rows hold the means of hidden cells, `scatter` is what their products lack.
    """

    def __init__(
        self,
        problem: LatentProblem,
        alpha: float,
        theta: float | None,
        rotate: bool,
        scatter: Floats | None = None,
    ) -> None:
        self.scatter = scatter
        self.problem = problem
        self.alpha = alpha
        self.theta = theta
        self.rotate = rotate
        self.n, self.p = problem.rows.shape
        self.squares = np.square(problem.rows).sum(axis=0)
        if scatter is not None:
            self.squares += scatter.diagonal()

    def weights(self, counts: Floats) -> Floats:
        """θ, given how many loadings of each factor are in the slab."""
        if self.theta is not None:
            return np.full(counts.size, self.theta)
        return stick_mode(counts, self.p, self.alpha)

    def log_likelihood(self, rung: FactorRung) -> float:
        """The log likelihood with the scores integrated out, plus the log prior of log σ²."""
        density = low_rank_log_density(self.problem.rows, rung.loadings, rung.noise)
        if self.scatter is not None:
            density = density.sum() - 0.5 * np.vdot(
                self.scatter, low_rank_precision(rung.loadings, rung.noise)
            )
        return float(density.sum()) + self.problem.noise_log_prior(rung.noise)

    def scored(self, rung: FactorRung) -> FactorRung:
        """Add the log posterior."""
        size = np.abs(rung.loadings)
        theta = rung.theta
        spike = np.log(0.5 * (1.0 - theta) * rung.lambda0) - rung.lambda0 * size
        slab = np.log(0.5 * theta * rung.lambda1) - rung.lambda1 * size
        value = self.log_likelihood(rung) + float(np.logaddexp(spike, slab).sum())
        value += stick_log_prior(theta, self.alpha) if self.theta is None else 0.0
        return rung._replace(log_posterior=value)

    def score_moments(self, loadings: Floats, noise: Floats) -> tuple[Floats, Floats, Floats]:
        """The E step: the expectations of F, FᵀF and YᵀF."""
        scores, precision = score_posterior(self.problem.rows, loadings, noise)
        gram = scores.T @ scores + self.n * np.linalg.inv(precision)
        pull = self.problem.rows.T @ scores
        if self.scatter is not None:
            reading = np.linalg.solve(precision, loadings.T / noise)  # from a row to its scores
            added = self.scatter @ reading.T
            gram, pull = gram + reading @ added, pull + added
        return scores, gram, pull

    def _maximize(self, rung: FactorRung, at: Floats, jump: bool) -> tuple[FactorRung, Floats]:
        """An E step at the loadings `at`, and the M step for B and σ²; also E FᵀF/n."""
        _, gram, pull = self.score_moments(at, rung.noise)
        loadings = np.array(rung.loadings, order="C")
        odds = np.log1p(-rung.theta) - np.log(rung.theta * rung.lambda1 / rung.lambda0)
        prior = _LoadingPrior(odds, rung.lambda0, rung.lambda1)
        _update_rows(gram, pull, rung.noise, prior, jump, loadings)
        rss = self.squares + ((loadings @ gram - 2.0 * pull) * loadings).sum(axis=1)
        noise = self.problem.noise_mode(np.maximum(rss, 0.0))
        return rung._replace(loadings=loadings, noise=noise, n_iter=rung.n_iter + 1), gram / self.n

    def _largest_change(self, old: FactorRung, new: FactorRung) -> float:
        """The largest change, in standard errors."""
        moved = np.abs(new.loadings - old.loadings).max(axis=1, initial=0.0) / np.sqrt(new.noise)
        return math.sqrt(self.n) * max(moved.max(), np.abs(new.noise / old.noise - 1.0).max())

    def explore(self, rung: FactorRung, tol: float, steps: int) -> FactorRung:
        """Steps that may change the support. Factors are sorted, and dropped once they are empty.

        The expansion lets the scores have a covariance LLᵀ, and takes the next E step at BL. That
        slides along the rotations towards a sparse one, but is no ascent.
        """
        expanded = rung.loadings
        for _ in range(steps):
            new, spread = self._maximize(rung, expanded, True)
            size = self._largest_change(rung, new)
            counts = new.chances().sum(axis=0)
            order = np.argsort(-counts, kind="stable")
            order = order[np.count_nonzero(new.loadings, axis=0)[order] > 1]
            rung = new.keep(order)._replace(theta=self.weights(counts[order]))
            expanded = rung.loadings
            if self.rotate:
                values, vectors = np.linalg.eigh(spread[np.ix_(order, order)])
                expanded = expanded @ (vectors * np.sqrt(values)) @ vectors.T
            if size <= tol:
                break
        return rung

    def _ascend(self, rung: FactorRung) -> FactorRung:
        """An EM step, and then the best rescaling of each factor. Neither lowers the posterior."""
        new, spread = self._maximize(rung, rung.loadings, False)
        chances = new.chances()
        rates = rung.lambda0 - (rung.lambda0 - rung.lambda1) * chances
        # c maximises −log c − spread/2c² − cost·c, so cost·c³ + c² = spread.
        cost = (rates * np.abs(new.loadings)).sum(axis=0) / self.n
        scale = np.sqrt(spread.diagonal())
        for _ in range(20):
            excess = (cost * scale + 1.0) * scale**2 - spread.diagonal()
            scale = scale - excess / (scale * (3.0 * cost * scale + 2.0))
        return new._replace(loadings=new.loadings * scale, theta=self.weights(chances.sum(axis=0)))

    def polish(self, rung: FactorRung, tol: float, max_iter: int) -> FactorRung:
        """Climb to the exact mode, with the squared extrapolation of Varadhan and Roland (2008)."""
        reach = 4.0
        for _ in range(max_iter):
            first = self._ascend(rung)
            if self._largest_change(rung, first) <= tol:
                return self.scored(first._replace(converged=True))
            second = self.scored(self._ascend(first))
            rungs = (rung, first, second)
            x, y, z = (np.column_stack([r.loadings, np.log(r.noise)]) for r in rungs)
            step = y - x
            bend = z - 2.0 * y + x
            length = min(max(np.linalg.norm(step) / (np.linalg.norm(bend) + 1e-300), 1.0), reach)
            far = x + 2.0 * length * step + length**2 * bend
            loadings = far[:, :-1] * (far[:, :-1] * second.loadings > 0)
            noise = np.exp(far[:, -1].clip(z[:, -1] - 2.0, z[:, -1] + 2.0))
            trial = self.scored(self._ascend(second._replace(loadings=loadings, noise=noise)))
            better = trial.log_posterior >= second.log_posterior - 1e-9
            rung = trial if better else second
            reach = reach * (4.0 if length == reach else 1.0) if better else max(0.25 * length, 2.0)
        return rung._replace(converged=False)
