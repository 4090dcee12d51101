"""The Gibbs sampler for several responses: the linear and the graph samplers in turn."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from sslzoo.core.chains import Draws, SweepChain
from sslzoo.core.focus import Focus, end_sweep, new_focus
from sslzoo.core.prior import Prior, with_slab_rate
from sslzoo.core.slab import draw_slab_rate
from sslzoo.graphs.gaussian_rows import gaussian_noise
from sslzoo.graphs.gibbs import GraphGibbs
from sslzoo.graphs.multivariate.problem import ManyResponses
from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.numerics.least_squares import FlatTerms, LeastSquares
from sslzoo.numerics.linalg import add_scaled
from sslzoo.regression.collapsed import subset_capacity
from sslzoo.regression.in_view import Products
from sslzoo.regression.linear.gibbs import draw_coordinates, move_signals
from sslzoo.regression.subset import Subset, empty_subset

# Gaps start at zero, which puts the flat terms out. So many rounds of filling bring them back.
_SETTLING = 30


@kernel
def _draw_responses(
    rng: Generator,
    shared: LeastSquares,
    products: Products,
    common: Prior,
    slabs: Floats,
    beta: Floats,
    theta: Floats,
    omega: Floats,
    residuals: Floats,
    focus: Focus,
    subset: Subset,
) -> tuple[float, float]:
    """Update B and the residuals in place; return the count and size of the entries in the slab.

    Given the other responses' residuals, each response is a linear model with a known σ.
    """
    count = size = 0.0
    p = beta.shape[1]
    for k in range(len(beta)):
        prior = with_slab_rate(common, common.lambda1 * slabs[k])
        others = np.zeros(residuals.shape[1])
        for m in range(len(beta)):
            add_scaled(others, (m != k) * omega[k, m] / omega[k, k], residuals[m])
        own = Focus(
            focus.chances[k * p : (k + 1) * p], focus.shares[k * p : (k + 1) * p], focus.least,
            focus.warmup, focus.sweeps.copy(),
        )  # fmt: skip
        sigma = 1.0 / math.sqrt(omega[k, k])
        residual = residuals[k]
        add_scaled(residual, 1.0, others)
        signals = move_signals(
            rng, shared, products, prior, beta[k], theta, sigma, residual, own.chances, subset
        )
        in_slab, total = draw_coordinates(rng, shared, prior, beta[k], theta, sigma, residual, own)
        end_sweep(own, signals)
        add_scaled(residual, -1.0, others)
        count += in_slab[0]
        size += slabs[k] * total
    focus.sweeps[0] += 1
    return count, size


class MultivariateGibbs(SweepChain):
    """One chain. `start` holds ``beta``, ``theta`` and any ``lambda1``. `graph` samples Ω."""

    def __init__(
        self,
        problem: ManyResponses,
        flats: Sequence[FlatTerms],
        products: Products,
        prior: Prior,
        graph: GraphGibbs,
        warmup: int,
        start: Draws,
        rng: Generator,
    ) -> None:
        self.problem = problem
        self.products = products
        self.prior = prior._replace(lambda1=float(start.get("lambda1", prior.lambda1)))
        self.graph = graph
        self.rng = rng
        self.flat = flats[0]._replace(at_zero=np.array([flat.at_zero for flat in flats]))
        self.beta = np.array(start["beta"], order="C")
        self.theta = np.array(start["theta"], ndmin=1)
        p, rows = problem.shared.columns.shape
        one = new_focus(p, warmup)
        self.focus = one._replace(
            chances=np.full(self.beta.size, one.least), shares=np.zeros(self.beta.size)
        )
        self.subset = empty_subset(p, subset_capacity(p, rows))
        if problem.gaps is not None:
            for _ in range(_SETTLING):
                problem = problem.refilled(problem.residuals(self.beta), graph.omega[0])
            self.problem = problem.refilled(problem.residuals(self.beta), graph.omega[0], rng)

    def sweep(self) -> Draws:
        """Update everything once."""
        problem, prior, beta, rng = self.problem, self.prior, self.beta, self.rng
        omega = self.graph.omega[0]
        in_slab, size = _draw_responses(
            rng, problem.shared, self.products, prior, problem.slabs, beta, self.theta, omega,
            np.ascontiguousarray(problem.residuals(beta)), self.focus, self.subset,
        )  # fmt: skip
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
