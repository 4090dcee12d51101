"""Gaps in X: the residuals' graph beside them, and the Gibbs sampler that draws them."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import MEAN, Draws
from sslzoo.core.sampling.chains import SweepChain
from sslzoo.graphs.multivariate.gaps import ResponseGaps, gap_patterns
from sslzoo.graphs.multivariate.gibbs import MultivariateGibbs
from sslzoo.graphs.multivariate.problem import MultivariateProblem
from sslzoo.graphs.prior import GraphProblem
from sslzoo.graphs.search.climber import GraphRung
from sslzoo.incomplete.columns.sampling import AMOUNTS
from sslzoo.incomplete.columns.walk import GapTarget, GapWalk
from sslzoo.inputs.design import Design
from sslzoo.inputs.gaussian import least_squares
from sslzoo.memory import require_memory
from sslzoo.numerics.compiled import Floats

_ROUNDS = 15
_UNKNOWN = 1e6  # the variance that stands for a missing response, relative to the noise


def graph_beside_gaps(
    residuals: Floats,
    shifts: Floats,
    design: Design,
    first: GraphRung,
    solve: Callable[[GraphProblem], GraphRung],
) -> GraphRung:
    """Ω by EM, where each row's residuals are its noise plus what its gaps leave out.

    Responses that share a column with gaps would otherwise seem to have an edge. `residuals` are
    (row, response), with NaN for a missing one, and `shifts` has those axes after the scenario's.
    """
    weights, q = design.weights, residuals.shape[1]
    require_memory(4.0 * weights.size * q**2, "The model of missing cells", "Use fewer responses.")
    noise = np.diag(1.0 / first.omega[0].diagonal())
    added = shifts.transpose(1, 2, 0) @ shifts.transpose(1, 0, 2) / len(shifts)
    added += _UNKNOWN * noise * np.isnan(residuals)[:, None]
    n = np.array([weights.sum()])
    for _ in range(_ROUNDS):
        gains = np.linalg.solve(noise + added, noise)
        errors = np.einsum("ia,iab->ib", np.nan_to_num(residuals), gains)
        doubt = noise - noise @ np.average(gains, 0, weights)
        covariance = errors.T * weights @ errors / n + 0.5 * (doubt + doubt.T)
        first = solve(GraphProblem(covariance[None], n, n - len(design.flat)))
        noise = np.linalg.inv(first.omega[0])
    return first


class IncompleteGibbs(SweepChain):
    """One chain. It fills X and the responses y, and `make` gives the chain for complete rows."""

    def __init__(
        self,
        target: GapTarget,
        y: Floats,
        slabs: Floats,
        make: Callable[[MultivariateProblem], MultivariateGibbs],
        rng: Generator,
    ) -> None:
        self.walk = GapWalk(target)
        self.y = np.nan_to_num(y)
        self.slabs = slabs
        self.rng = rng
        patterns = [(lacks, rows) for lacks, rows in gap_patterns(np.isnan(y)) if lacks.any()]
        self.unanswered = ResponseGaps(patterns, target.design.weights, np.zeros(0), np.zeros(0))
        self.engine = make(self._problem())

    def _problem(self) -> MultivariateProblem:
        now = self.walk.now
        design = self.walk.target.design._replace(columns=now.columns, flat=now.flat)
        shared, flat = least_squares(design, self.y[0], 1.0, design.weights)
        root = np.sqrt(design.weights)
        basis = (now.flat * root).T @ flat.root
        along = self.y * root @ basis
        flats = [flat._replace(at_zero=x) for x in along @ flat.root.T]
        return MultivariateProblem(shared, self.y * root - along @ basis.T, flats, self.slabs)

    def sweep(self) -> Draws:
        """Update everything once. The rows that have gaps all have the weight 1."""
        walk, rng = self.walk, self.rng
        self.engine.use(self._problem())
        draw = self.engine.sweep()
        beta, flat, omega = draw["beta"], draw["flat"], draw["precision"]
        residuals = self.y - beta @ walk.now.columns - flat @ walk.now.flat
        change = self.unanswered.fill(residuals, omega, rng).change
        self.y += change
        rows, (trial, needed) = walk.target.gaps.rows, walk.propose(rng)
        before = (residuals + change)[:, rows]
        after = self.y[:, rows] - beta @ trial.columns - flat @ trial.flat
        gains = 0.5 * np.sum((before + after) * (omega @ (before - after)), axis=0)
        walk.settle(trial, gains > needed)
        return draw | {MEAN + AMOUNTS: walk.now.amounts.copy()}
