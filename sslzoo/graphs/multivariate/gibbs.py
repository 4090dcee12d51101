"""The Gibbs sampler for several responses: the linear and the graph samplers in turn."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import Draws
from sslzoo.core.prior.formulas import Prior, with_slab_rate
from sslzoo.core.prior.slab import draw_slab_rate
from sslzoo.core.sampling.chains import SweepChain
from sslzoo.core.sampling.scan_weights import ScanWeights, end_sweep, new_scan_weights
from sslzoo.graphs.gaussian_rows import gaussian_noise
from sslzoo.graphs.multivariate.problem import MultivariateProblem
from sslzoo.graphs.sampler.gibbs import GraphGibbs
from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.numerics.least_squares import LeastSquares
from sslzoo.numerics.linalg import add_scaled
from sslzoo.numerics.ridge_updates import Subset, empty_subset
from sslzoo.numerics.views import NO_GRAM
from sslzoo.regression.linear.gibbs import LinearState, draw_coordinates, move_signals
from sslzoo.regression.sampler.collapsed_moves import subset_capacity
from sslzoo.regression.sampler.scanned_columns import Products

# Gaps start at zero, which biases the flat terms. This many rounds of filling remove the bias.
_FIRST_FILLS = 30


class _CoefficientDraw(NamedTuple):
    """The part of a chain's state that the step on B reads or updates."""

    beta: Floats  # (q, p)
    theta: Floats
    omega: Floats  # (q, q)
    residuals: Floats  # (q, rows)
    scan: ScanWeights  # over all of B, row by row
    subset: Subset  # working memory


@kernel
def _draw_responses(
    rng: Generator,
    shared: LeastSquares,
    products: Products,
    common: Prior,
    slabs: Floats,
    draw: _CoefficientDraw,
) -> tuple[float, float]:
    """Update B and the residuals in place; return the count and size of the entries in the slab.

    Given the other responses' residuals, each response is a linear model with a known σ.
    """
    beta, theta, omega, residuals, scan, subset = draw
    count = size = 0.0
    p = beta.shape[1]
    for k in range(len(beta)):
        prior = with_slab_rate(common, common.lambda1 * slabs[k])
        others = np.zeros(residuals.shape[1])
        for m in range(len(beta)):
            add_scaled(others, (m != k) * omega[k, m] / omega[k, k], residuals[m])
        own = ScanWeights(
            scan.chances[k * p : (k + 1) * p], scan.shares[k * p : (k + 1) * p], scan.least,
            scan.warmup, scan.sweeps.copy(),
        )  # fmt: skip
        sigma = 1.0 / math.sqrt(omega[k, k])
        residual = residuals[k]
        add_scaled(residual, 1.0, others)
        state = LinearState(beta[k], theta, residual, own, subset)
        signals = move_signals(rng, shared, products, prior, state, sigma)
        in_slab, total = draw_coordinates(rng, shared, prior, state, sigma)
        end_sweep(own, signals)
        add_scaled(residual, -1.0, others)
        count += in_slab[0]
        size += slabs[k] * total
    scan.sweeps[0] += 1
    return count, size


class MultivariateGibbs(SweepChain):
    """One chain. `start` holds ``beta``, ``theta`` and any ``lambda1``. `graph` samples Ω."""

    def __init__(
        self,
        problem: MultivariateProblem,
        products: Products,
        prior: Prior,
        graph: GraphGibbs,
        warmup: int,
        start: Draws,
        rng: Generator,
    ) -> None:
        self.products = products
        self.prior = prior._replace(lambda1=float(start.get("lambda1", prior.lambda1)))
        self.graph = graph
        self.rng = rng
        self._take(problem)
        self.beta = np.array(start["beta"], order="C")
        self.theta = np.array(start["theta"], ndmin=1)
        p, rows = problem.shared.columns.shape
        one = new_scan_weights(p, warmup)
        self.scan = one._replace(
            chances=np.full(self.beta.size, one.least), shares=np.zeros(self.beta.size)
        )
        self.subset = empty_subset(p, subset_capacity(p, rows))
        if problem.gaps is not None:
            for _ in range(_FIRST_FILLS):
                problem = problem.refilled(problem.residuals(self.beta), graph.omega[0])
            self.problem = problem.refilled(problem.residuals(self.beta), graph.omega[0], rng)

    def _take(self, problem: MultivariateProblem) -> None:
        self.problem = problem
        self.flat = problem.flats[0]._replace(at_zero=np.array([x.at_zero for x in problem.flats]))

    def use(self, problem: MultivariateProblem) -> None:
        """Sample this problem, which has other columns, from now on."""
        self._take(problem)
        self.products = Products(NO_GRAM, self.products.pairs.of(problem.shared.columns))

    def sweep(self) -> Draws:
        """Update everything once."""
        problem, prior, beta, rng = self.problem, self.prior, self.beta, self.rng
        omega = self.graph.omega[0]
        residuals = np.ascontiguousarray(problem.residuals(beta))
        draw = _CoefficientDraw(beta, self.theta, omega, residuals, self.scan, self.subset)
        in_slab, size = _draw_responses(
            rng, problem.shared, self.products, prior, problem.slabs, draw
        )
        slab = {}
        if prior.slab.learned:
            slab["lambda1"] = np.array(draw_slab_rate(rng, prior.slab, in_slab, size))
            self.prior = prior._replace(lambda1=float(slab["lambda1"]))
        if prior.learn_theta:
            value = rng.beta(prior.a + in_slab, prior.b[0] + beta.size - in_slab)
            self.theta[0] = min(max(value, 1e-300), 1.0 - 1e-16)
        self.graph.problem = problem.residual_graph(beta)
        self.graph.update()
        noise = gaussian_noise(rng, omega, len(self.flat.root))
        flat = self.flat.mean(beta) + problem.shift + (self.flat.root @ noise).T
        if problem.gaps is not None:
            residuals = problem.residuals(beta) - (problem.gaps.basis @ noise).T
            self.problem = problem.refilled(residuals, omega, rng)
        return slab | {
            "beta": beta.copy(),
            "theta": self.theta[0],
            "flat": flat,
            "precision": omega.copy(),
            "edge_theta": self.graph.theta[0],
        }
