"""The Gibbs sampler for several responses: the linear and the graph samplers in turn."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from sslzoo.core.chains import Draws, SweepChain
from sslzoo.core.prior import Prior, slab_probabilities
from sslzoo.core.slab import draw_slab_rate
from sslzoo.graphs.gaussian_rows import gaussian_noise
from sslzoo.graphs.gibbs import GraphGibbs
from sslzoo.graphs.multivariate.problem import ManyResponses
from sslzoo.numerics.least_squares import FlatTerms
from sslzoo.regression.collapsed import subset_capacity
from sslzoo.regression.linear.gibbs import sweeps
from sslzoo.regression.pairs import close_pairs
from sslzoo.regression.subset import empty_subset


class MultivariateGibbs(SweepChain):
    """One chain. `start` holds ``beta``, ``theta`` and any ``lambda1``. `graph` samples Ω."""

    def __init__(
        self,
        problem: ManyResponses,
        flats: Sequence[FlatTerms],
        prior: Prior,
        graph: GraphGibbs,
        start: Draws,
        rng: Generator,
    ) -> None:
        self.problem = problem
        self.prior = prior._replace(lambda1=float(start.get("lambda1", prior.lambda1)))
        self.graph = graph
        self.rng = rng
        self.flat = flats[0]._replace(at_zero=np.array([flat.at_zero for flat in flats]))
        self.beta = np.array(start["beta"])
        self.theta = np.array(start["theta"], ndmin=1)
        p, rows = problem.shared.columns.shape
        self.pairs = close_pairs(problem.shared.columns, problem.shared.norms)
        self.subset = empty_subset(p, subset_capacity(p, rows))
        if problem.gaps is not None:
            self.problem = problem.refilled(problem.residuals(self.beta), graph.omega[0], rng)

    def sweep(self) -> Draws:
        """Update everything once."""
        problem, prior, beta, rng = self.problem, self.prior, self.beta, self.rng
        residuals = problem.residuals(beta)
        omega = self.graph.omega[0]
        in_slab = 0
        size = 0.0
        for k, own in enumerate(problem.priors(prior._replace(learn_theta=False))):
            single, sigma = problem.given_rest(k, residuals, omega)
            sweeps(rng, single, self.pairs, own, beta[k], self.theta, sigma, False, self.subset, 1)
            residuals[k] = problem.residuals(beta, k)
            chances = slab_probabilities(beta[k], self.theta, own)
            members = beta[k, rng.random(chances.size) < chances]
            in_slab += members.size
            size += problem.slabs[k] * np.abs(members).sum()
        slab = {}
        if prior.slab.learned:
            slab["lambda1"] = np.array(draw_slab_rate(rng, prior.slab, float(in_slab), size))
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
