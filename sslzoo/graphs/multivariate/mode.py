"""The mode of a regression with several responses: ECM between the linear and graph engines.

Given the rest, response k is a linear model for y_k + Σ_{l≠k} (ω_kl/ω_kk) r_l with the variance
1/ω_kk. Given B, the residuals are a graphical model.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sslzoo.core.ladder import Ladder, climb, narrow_spike
from sslzoo.core.prior import Prior, adaptive_rates, log_prior, slab_probabilities
from sslzoo.graphs.mode import ROUGH, GraphClimber, GraphRung
from sslzoo.graphs.multivariate.moves import reselect
from sslzoo.graphs.multivariate.problem import ManyResponses
from sslzoo.graphs.prior import EdgePrior, GraphProblem
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.linear.mode import LinearClimber

_MAX_ROUNDS = 8  # of moves on B and on Ω in turn
_CELL_STEPS = 8  # for one cell of the two-way ladder, which is only a start for the next


class MultivariateRung(NamedTuple):
    """The mode at one pair of spike rates, on the standardised scale."""

    lambda0: float
    beta: Floats  # (q, p)
    theta: Floats
    graph: GraphRung
    log_posterior: float = -math.inf
    n_iter: int = 0
    converged: bool = True
    cells: tuple["MultivariateRung", ...] = ()  # the two-way ladder's fits at this λ0


class ConditionalClimber:
    """Climbs λ0 with Ω held, then Ω's ladder with B held, and ends with a joint search.

    Response k has the slab rate `prior.lambda1 * problem.slabs[k]`, and starts with the noise
    standard deviation `noise[k]`.
    """

    def __init__(
        self,
        problem: ManyResponses,
        prior: Prior,
        theta: Floats,
        noise: Floats,
        edge_prior: EdgePrior,
        edge_theta: Floats,
        edge_ladder: Ladder,
        tol: float,
        max_iter: int,
    ) -> None:
        self.problem = problem
        self.prior = prior
        self.tol = tol
        self.max_iter = max_iter
        self.edge_ladder = edge_ladder
        shared = problem.shared
        self.linear = [
            LinearClimber(shared, prior, theta, 1.0, len(shared.y), tol, max_iter) for _ in noise
        ]
        start = GraphProblem(np.diag(noise**2)[None], np.array([shared.n]), np.array([shared.dof]))
        self.graph = GraphClimber(start, edge_prior, edge_theta, tol, max_iter)
        beta = np.zeros((noise.size, shared.norms.size))
        self.empty = MultivariateRung(0.0, beta, theta, self.graph.empty())
        self.length = math.sqrt(shared.norms.mean()) if shared.norms.size else 0.0

    def bottom(self) -> float:
        """A spike that zeroes the correlations below a t statistic of about 2."""
        return max(self.prior.lambda1, 2.0 * self.length * self._precision(self.empty).min())

    def top(self, rung: MultivariateRung) -> float:
        """A spike that is narrow for the least noisy response."""
        unit = narrow_spike(self.problem.shared.norms, self.problem.shared.n)
        return max(self.prior.lambda1, unit * self._precision(rung).max())

    @staticmethod
    def _precision(rung: MultivariateRung) -> Floats:
        """1/σ for each response, given the others."""
        return np.sqrt(rung.graph.omega[0].diagonal())

    def solve(self, lambda0: float, start: MultivariateRung | None, last: bool) -> MultivariateRung:
        """The mode at one rate."""
        rung = (start or self.empty)._replace(lambda0=lambda0, n_iter=0)
        if not rung.graph.lambda0:
            rung = self._regress(rung, "jump")[0]
            if not last:
                return self._scored(rung, self.graph.prior.at(self.graph.top()))
            rung = self._climb_graph(rung)
        return self._search(rung, last)

    def _climb_graph(self, rung: MultivariateRung) -> MultivariateRung:
        self.graph.problem = self.problem.residual_graph(rung.beta)
        return rung._replace(graph=climb(self.graph, self.edge_ladder)[-1])

    def with_graph(self, rung: MultivariateRung) -> MultivariateRung:
        """A rung whose Ω, if it was held diagonal, is fitted to the residuals of its B."""
        if rung.graph.lambda0:
            return rung
        rung = self._climb_graph(rung)
        return self._scored(rung, self.graph.prior.at(rung.graph.lambda0))

    def _priors(self, lambda0: float) -> list[Prior]:
        return self.problem.priors(self.prior._replace(lambda0=lambda0))

    def _regress(self, rung: MultivariateRung, how: str) -> tuple[MultivariateRung, float]:
        """Update each response and then θ; return the size of the change in standard errors.

        "em" takes one EM step. "jump" lets coefficients jump between spike and slab, and "moves"
        adds swaps. Those two rank by height, so θ is raised to make height follow posterior mass.
        """
        beta = rung.beta.copy()
        lambda0 = rung.lambda0
        residuals = self.problem.residuals(beta)
        theta = rung.theta
        slab = 0.0
        for k, (engine, prior) in enumerate(zip(self.linear, self._priors(lambda0), strict=True)):
            engine.problem, sigma = self.problem.given_rest(k, residuals, rung.graph.omega[0])
            if how == "em":
                rates = sigma**2 * adaptive_rates(beta[k], theta, prior)
                engine.lasso(beta[k], rates, 0.1 * self.tol * sigma)
            else:
                width = max(lambda0 * sigma * math.sqrt(0.5 * math.pi), self.length) or 1.0
                raised = theta * width / (theta * width + (1.0 - theta) * (self.length or 1.0))
                engine.prior = prior._replace(learn_theta=False)
                start = engine.empty._replace(beta=beta[k], theta=raised, sigma=sigma)
                beta[k] = engine.solve(lambda0, start, how == "moves").beta
            residuals[k] = self.problem.residuals(beta, k)
            slab += slab_probabilities(beta[k], theta, prior).sum()
        if self.prior.learn_theta:
            has_spike = any(prior.lambda1 < lambda0 for prior in self._priors(lambda0))
            a, b = self.prior.a, self.prior.b
            theta = (a + has_spike * slab) / (a + b + has_spike * beta.size)
        size = np.abs(beta - rung.beta) * np.sqrt(self.problem.shared.norms)
        size = (size * self._precision(rung)[:, None]).max(initial=abs(rung.theta / theta - 1)[0])
        return rung._replace(beta=beta, theta=theta, n_iter=rung.n_iter + 1), size

    def _ecm(
        self, rung: MultivariateRung, edges: EdgePrior, how: str, tol: float, steps: int
    ) -> MultivariateRung:
        for _ in range(steps):
            rung, size = self._regress(rung, how)
            self.graph.problem = self.problem.residual_graph(rung.beta)
            graph, change = self.graph.step(edges, rung.graph, 0.5 * tol)
            rung = rung._replace(graph=graph, converged=max(size, change) <= tol)
            if rung.converged:
                break
        return rung

    def _move_each(self, rung: MultivariateRung, edges: EdgePrior) -> MultivariateRung:
        rung = self._ecm(rung, edges, "moves", ROUGH, 1)
        return self._ecm(rung, edges, "jump", 4 * ROUGH, _CELL_STEPS)

    def _move_all(self, rung: MultivariateRung, edges: EdgePrior) -> MultivariateRung:
        omega = rung.graph.omega[0]
        beta = reselect(self.problem, rung.beta, omega, rung.theta[0], self.prior.lambda1)
        return self._ecm(rung._replace(beta=beta), edges, "em", 4 * ROUGH, _CELL_STEPS)

    def _search(self, rung: MultivariateRung, last: bool) -> MultivariateRung:
        """Take moves on B, by response and then jointly, and on Ω, until the supports settle."""
        edges = self.graph.prior.at(rung.graph.lambda0)
        spiked = rung.lambda0 > self.prior.lambda1 * self.problem.slabs.max()
        stages = [self._move_each, self._move_all] if spiked else [self._move_each]
        for stage in stages if last else []:
            seen = set()
            for _ in range(_MAX_ROUNDS):
                supports = (rung.beta != 0).tobytes() + (rung.graph.omega != 0).tobytes()
                if supports in seen:
                    break
                seen.add(supports)
                rung = stage(rung, edges)
                rung = rung._replace(graph=self.graph.search(edges, rung.graph))
        tol, steps = (self.tol, self.max_iter) if last else (ROUGH, 1)
        return self._scored(self._ecm(rung, edges, "em", tol, steps), edges)

    def _scored(self, rung: MultivariateRung, edges: EdgePrior) -> MultivariateRung:
        self.graph.problem = self.problem.residual_graph(rung.beta)
        graph = self.graph.finish(edges, rung.graph)
        value = graph.log_posterior
        for k, prior in enumerate(self._priors(rung.lambda0)):  # θ's own prior counts once
            once = prior._replace(learn_theta=prior.learn_theta and k == 0)
            value += log_prior(rung.beta[k], rung.theta, once)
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
        cells: list[MultivariateRung] = []
        below = start.cells if start else ()
        steps = 0
        for i, rate in enumerate(self._edge_rates()):
            edges = self.graph.prior.at(rate)._replace(learn_theta=False)
            near = [*cells[-1:], *below[max(i - 1, 0) : i + 1]] or [self.empty]
            near = [self._scored(cell._replace(lambda0=lambda0), edges) for cell in near]
            best = max(near, key=lambda cell: cell.log_posterior)
            graph = best.graph._replace(lambda0=rate, theta=self.graph.first_theta)
            cell = self._regress(best._replace(graph=graph, n_iter=0, cells=()), "jump")[0]
            # Near an exact fit Ω runs away, so in a crowded cell it stays as it was.
            if self._is_sparse(cell):
                joint = self._ecm(cell, edges, "jump", 4 * ROUGH, _CELL_STEPS)
                cell = joint if self._is_sparse(joint) else cell
            cells.append(cell)
            steps += cell.n_iter
        rung = self._search(cells[-1]._replace(n_iter=steps), last)
        return rung._replace(cells=(*cells[:-1], rung))

    def _is_sparse(self, rung: MultivariateRung) -> bool:
        return bool(np.count_nonzero(rung.beta, axis=1).max() <= 0.4 * self.problem.shared.dof)
