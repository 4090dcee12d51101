"""The mode of a regression with several responses: ECM between the linear and graph engines.

Given the rest, response k is a linear model for y_k + Σ_{l≠k} (ω_kl/ω_kk) r_l with the variance
1/ω_kk. Given B, the residuals are a graphical model.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sslzoo.core.prior.formulas import Prior, adaptive_rates, log_prior, slab_probabilities
from sslzoo.core.prior.slab import FIXED_SLAB, NARROWEST, SlabPrior, slab_log_density, slab_mode
from sslzoo.core.search.ladder import Ladder, climb, narrow_spike
from sslzoo.core.search.tuning import Search
from sslzoo.graphs.multivariate.moves import reselect
from sslzoo.graphs.multivariate.problem import MultivariateProblem
from sslzoo.graphs.prior import EdgePrior, GraphProblem
from sslzoo.graphs.search.climber import ROUGH_TOL, GraphClimber, GraphRung
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.linear.mode import LinearClimber

_MAX_ROUNDS = 8  # of moves on B and on Ω in turn
_ROUGH_STEPS = 8  # of ECM, for a fit that is only a start for the next


class MultivariateRung(NamedTuple):
    """The mode at one pair of spike rates, on the standardised scale."""

    lambda0: float
    lambda1: float
    beta: Floats  # (q, p)
    theta: Floats
    graph: GraphRung
    log_posterior: float = -math.inf
    n_iter: int = 0
    converged: bool = True
    grid_fits: tuple["MultivariateRung", ...] = ()  # `FullClimber`'s fits at this λ0
    slab: SlabPrior = FIXED_SLAB  # the prior of λ1, on a rung where it was learned
    shift: Floats | float = 0.0  # what the values in any gaps add to the flat terms


class EdgeSetting(NamedTuple):
    """The options for Ω."""

    prior: EdgePrior
    theta: float  # the value that is held on the way up the ladder
    ladder: Ladder


class ConditionalClimber:
    """Climbs λ0 with Ω held, then Ω's ladder with B held, and ends with a joint search.

    Response k has the slab rate `prior.lambda1 * problem.slabs[k]`, and starts with the noise
    standard deviation `noise[k]`. A learned slab is held until the last rung, whose search starts
    from `alone`, the coefficients of each response when it is fitted by itself.
    """

    def __init__(
        self,
        problem: MultivariateProblem,
        prior: Prior,
        theta: Floats,
        noise: Floats,
        alone: Floats,
        edges: EdgeSetting,
        search: Search,
    ) -> None:
        self.problem = problem
        self.prior = prior
        self.alone = alone
        self.tol = tol = search.tol
        self.max_iter = max_iter = search.max_iter
        self.edge_ladder = edges.ladder
        shared = problem.shared
        self.linear = [
            LinearClimber(shared, prior, theta, 1.0, len(shared.y), tol, max_iter) for _ in noise
        ]
        start = GraphProblem(np.diag(noise**2)[None], np.array([shared.n]), np.array([shared.dof]))
        self.graph = GraphClimber(start, edges.prior, np.array([edges.theta]), tol, max_iter)
        beta = np.zeros((noise.size, shared.norms.size))
        self.empty = MultivariateRung(0.0, prior.lambda1, beta, theta, self.graph.empty())
        self.column_length = math.sqrt(shared.norms.mean()) if shared.norms.size else 0.0

    def bottom(self) -> float:
        """The first spike rate, which zeroes the correlations below a t statistic of about 2."""
        rate = 2.0 * self.column_length * self._inverse_noise(self.empty).min()
        return max(self.prior.lambda1, rate)

    def top(self, rung: MultivariateRung) -> float:
        """The last spike rate, whose spike is narrow even for the least noisy response."""
        unit = narrow_spike(self.problem.shared.norms, self.problem.shared.n)
        return max(self.prior.lambda1, unit * self._inverse_noise(rung).max())

    @staticmethod
    def _inverse_noise(rung: MultivariateRung) -> Floats:
        """1/σ for each response, given the others."""
        return np.sqrt(rung.graph.omega[0].diagonal())

    def solve(self, lambda0: float, start: MultivariateRung | None, last: bool) -> MultivariateRung:
        """The mode at one rate."""
        rung = self._moved_to(lambda0, start or self.empty)
        if not rung.graph.lambda0:
            if last and self.prior.slab.learned:
                return self._search(self._from_separate_fits(rung), last)
            rung = self._update_beta(rung, "jump")[0]
            if not last:
                return self._scored(rung, self.graph.prior.at(self.graph.top()))
            rung = self._climb_graph(rung)
        return self._search(rung, last)

    def _moved_to(self, lambda0: float, rung: MultivariateRung) -> MultivariateRung:
        """A rung as the start for another spike rate, with a λ1 that is allowed there."""
        rung = rung._replace(lambda0=lambda0, n_iter=0)
        if rung.slab.learned:
            return self._with_slab(rung)
        if self.prior.slab.learned:
            return rung._replace(lambda1=min(self.prior.lambda1, lambda0))
        return rung

    def _with_slab(self, rung: MultivariateRung) -> MultivariateRung:
        """Give a rung the prior of a learned slab, which is wider than every standard error."""
        slabs = self.problem.slabs
        limit = NARROWEST * self.column_length * (self._inverse_noise(rung) / slabs).min()
        slab = self.prior.slab.below(rung.lambda0 / slabs.max(), limit or math.inf)
        return rung._replace(lambda1=slab.within(rung.lambda1), slab=slab)

    def _from_separate_fits(self, rung: MultivariateRung) -> MultivariateRung:
        """A start from each response's own fit, with the θ, λ1 and Ω that go with them."""
        rung = self._with_slab(self._climb_graph(rung._replace(beta=self.alone)))
        count = float(np.count_nonzero(self.alone))
        size = self.problem.slabs @ np.abs(self.alone).sum(axis=1)
        theta = rung.theta
        if self.prior.learn_theta:
            theta = (self.prior.a + count) / (self.prior.a + self.prior.b + self.alone.size)
        return rung._replace(theta=theta, lambda1=slab_mode(rung.slab, count, size))

    def _fill_gaps(self, rung: MultivariateRung) -> float:
        """The E step for any missing cells; return how far it moved them, in units of noise."""
        before = self.problem
        if before.gaps is None:
            return 0.0
        self.problem = before.refilled(before.residuals(rung.beta), rung.graph.omega[0])
        moved = np.abs(self.problem.responses - before.responses).max(axis=1)
        return float((moved * self._inverse_noise(rung)).max())

    def _climb_graph(self, rung: MultivariateRung) -> MultivariateRung:
        """Fit Ω to the residuals, up its own ladder."""
        self._fill_gaps(rung)
        self.graph.problem = self.problem.residual_graph(rung.beta)
        return rung._replace(graph=climb(self.graph, self.edge_ladder)[-1])

    def with_graph(self, rung: MultivariateRung) -> MultivariateRung:
        """A rung whose Ω, if it was held diagonal, is fitted to the residuals of its B."""
        if rung.graph.lambda0:
            return rung
        rung = self._climb_graph(rung)
        return self._scored(rung, self.graph.prior.at(rung.graph.lambda0))

    def _priors(self, rung: MultivariateRung) -> list[Prior]:
        return self.problem.priors(self.prior._replace(lambda0=rung.lambda0, lambda1=rung.lambda1))

    def _update_beta(self, rung: MultivariateRung, how: str) -> tuple[MultivariateRung, float]:
        """Update each response, θ and any λ1; return the size of the change in standard errors.

        "em" takes one EM step. "jump" lets coefficients jump between spike and slab, and "moves"
        adds swaps. Those two rank by density, so θ is raised until that follows posterior mass.
        """
        refilled = self._fill_gaps(rung)
        beta = rung.beta.copy()
        lambda0 = rung.lambda0
        residuals = self.problem.residuals(beta)
        theta = rung.theta
        slab = total = 0.0
        for k, (engine, prior) in enumerate(zip(self.linear, self._priors(rung), strict=True)):
            engine.problem, sigma = self.problem.given_rest(k, residuals, rung.graph.omega[0])
            if how == "em":
                rates = sigma**2 * adaptive_rates(beta[k], theta, prior)
                engine.lasso(beta[k], rates, 0.1 * self.tol * sigma)
            else:
                length = self.column_length
                width = max(lambda0 * sigma * math.sqrt(0.5 * math.pi), length) or 1.0
                raised = theta * width / (theta * width + (1.0 - theta) * (length or 1.0))
                engine.prior = prior._replace(learn_theta=False)
                start = engine.empty._replace(beta=beta[k], theta=raised, sigma=sigma)
                beta[k] = engine.solve(lambda0, start, how == "moves").beta
            residuals[k] = self.problem.residuals(beta, k)
            chances = slab_probabilities(beta[k], theta, prior)
            slab += chances.sum()
            total += self.problem.slabs[k] * (chances @ np.abs(beta[k]))
        lambda1 = slab_mode(rung.slab, slab, total) if rung.slab.learned else rung.lambda1
        if self.prior.learn_theta:
            has_spike = any(prior.lambda1 < lambda0 for prior in self._priors(rung))
            a, b = self.prior.a, self.prior.b
            theta = (a + has_spike * slab) / (a + b + has_spike * beta.size)
        steps = np.abs(beta - rung.beta) * np.sqrt(self.problem.shared.norms)
        change = max(abs(rung.theta / theta - 1)[0], abs(lambda1 / rung.lambda1 - 1.0))
        size = (steps * self._inverse_noise(rung)[:, None]).max(initial=max(change, refilled))
        return rung._replace(lambda1=lambda1, beta=beta, theta=theta, n_iter=rung.n_iter + 1), size

    def _ecm(
        self, rung: MultivariateRung, edges: EdgePrior, how: str, tol: float, steps: int
    ) -> MultivariateRung:
        """Update B, as `how` says, and Ω in turn, until both change by less than `tol`."""
        for _ in range(steps):
            rung, size = self._update_beta(rung, how)
            self.graph.problem = self.problem.residual_graph(rung.beta)
            graph, change = self.graph.step(edges, rung.graph, 0.5 * tol)
            rung = rung._replace(graph=graph, converged=max(size, change) <= tol)
            if rung.converged:
                break
        return rung

    def _move_by_response(self, rung: MultivariateRung, edges: EdgePrior) -> MultivariateRung:
        rung = self._ecm(rung, edges, "moves", ROUGH_TOL, 1)
        return self._ecm(rung, edges, "jump", 4 * ROUGH_TOL, _ROUGH_STEPS)

    def _move_jointly(self, rung: MultivariateRung, edges: EdgePrior) -> MultivariateRung:
        omega = rung.graph.omega[0]
        beta = reselect(self.problem, rung.beta, omega, rung.theta[0], rung.lambda1)
        return self._ecm(rung._replace(beta=beta), edges, "em", 4 * ROUGH_TOL, _ROUGH_STEPS)

    def _search(self, rung: MultivariateRung, last: bool) -> MultivariateRung:
        """Take moves on B, by response and then jointly, and on Ω, until the supports settle."""
        edges = self.graph.prior.at(rung.graph.lambda0)
        stages = [self._move_by_response]
        if rung.lambda0 > rung.lambda1 * self.problem.slabs.max():
            stages.append(self._move_jointly)
        for stage in stages if last else []:
            seen = set()
            for _ in range(_MAX_ROUNDS):
                supports = (rung.beta != 0).tobytes() + (rung.graph.omega != 0).tobytes()
                if supports in seen:
                    break
                seen.add(supports)
                rung = stage(rung, edges)
                rung = rung._replace(graph=self.graph.search(edges, rung.graph))
        tol, steps = (self.tol, self.max_iter) if last else (ROUGH_TOL, 1)
        return self._scored(self._ecm(rung, edges, "em", tol, steps), edges)

    def _scored(self, rung: MultivariateRung, edges: EdgePrior) -> MultivariateRung:
        """Add the log posterior."""
        self._fill_gaps(rung)
        self.graph.problem = self.problem.residual_graph(rung.beta)
        graph = self.graph.scored(edges, rung.graph)
        value = graph.log_posterior
        if (imputation := self.problem.imputation) is not None:
            value += imputation.entropy
            rung = rung._replace(shift=self.problem.shift)
        for k, prior in enumerate(self._priors(rung)):  # θ's own prior counts once
            once = prior._replace(learn_theta=prior.learn_theta and k == 0)
            value += log_prior(rung.beta[k], rung.theta, once)
        if rung.slab.learned:
            value += slab_log_density(rung.slab, rung.lambda1)
        converged = rung.converged and graph.converged
        return rung._replace(graph=graph, log_posterior=value, converged=converged)


class FullClimber(ConditionalClimber):
    """Fits every pair of spike rates, each from the best of its three earlier neighbours."""

    def _edge_rates(self) -> Sequence[float]:
        if isinstance(self.edge_ladder, Sequence):
            return self.edge_ladder
        bottom = self.graph.bottom()
        top = self.edge_ladder or self.graph.top()
        return np.geomspace(bottom, top, 5).tolist() if top > bottom else [top]

    def solve(self, lambda0: float, start: MultivariateRung | None, last: bool) -> MultivariateRung:
        """The fits for each of Ω's rates; the one at the top rate is the rung."""
        fits: list[MultivariateRung] = []
        below = start.grid_fits if start else ()
        steps = 0
        for i, rate in enumerate(self._edge_rates()):
            edges = self.graph.prior.at(rate)._replace(learn_theta=False)
            near = [*fits[-1:], *below[max(i - 1, 0) : i + 1]] or [self.empty]
            near = [self._scored(self._moved_to(lambda0, fit), edges) for fit in near]
            best = max(near, key=lambda fit: fit.log_posterior)
            graph = best.graph._replace(lambda0=rate, theta=self.graph.first_theta)
            fit = self._update_beta(best._replace(graph=graph, n_iter=0, grid_fits=()), "jump")[0]
            # Near an exact fit Ω grows without bound, so it stays as it was if B is dense.
            if self._is_sparse(fit):
                joint = self._ecm(fit, edges, "jump", 4 * ROUGH_TOL, _ROUGH_STEPS)
                fit = joint if self._is_sparse(joint) else fit
            fits.append(fit)
            steps += fit.n_iter
        rung = fits[-1]._replace(n_iter=steps)
        if last and self.prior.slab.learned:
            starts = (self._with_slab(rung), self._from_separate_fits(rung))
            rung = max((self._search(one, last) for one in starts), key=self._log_mass)
        else:
            rung = self._search(rung, last)
        return rung._replace(grid_fits=(*fits[:-1], rung))

    def _log_mass(self, rung: MultivariateRung) -> float:
        """The log density, plus each nonzero's log width when the others are held."""
        n = self.problem.shared.n
        omega = rung.graph.omega[0]
        curvatures = np.outer(omega.diagonal(), self.problem.shared.norms)[rung.beta != 0]
        widths = np.log(0.5 * math.pi * rung.lambda0**2 / curvatures).sum()
        products = np.outer(omega.diagonal(), omega.diagonal())[np.triu(omega, 1) != 0]
        widths += np.log(0.5 * math.pi * rung.graph.lambda0**2 * products / n).sum()
        return rung.log_posterior + 0.5 * widths

    def _is_sparse(self, rung: MultivariateRung) -> bool:
        return bool(np.count_nonzero(rung.beta, axis=1).max() <= 0.4 * self.problem.shared.dof)
