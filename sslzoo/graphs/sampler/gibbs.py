"""The Gibbs sampler for one or several precision matrices."""

import math

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import Draws
from sslzoo.core.sampling.chains import SweepChain
from sslzoo.core.sampling.scan_weights import ScanWeights, end_sweep, new_scan_weights
from sslzoo.core.sampling.variates import draw_indicator, pick_index, standard_normals
from sslzoo.graphs.prior import (
    ABSENT,
    DIFFERENTIAL,
    SHARED,
    EdgePrior,
    GraphProblem,
    state_log_weights,
    state_probabilities,
)
from sslzoo.graphs.sampler.steps import GraphDraw, GraphTarget, draw_column, draw_edge
from sslzoo.numerics.compiled import Floats, Ints, kernel
from sslzoo.numerics.linalg import assign, cholesky, invert, solve_upper

# No other step moves an entry in the spike, so each of its two columns looks at it this often.
_LEAST_CHANCE = 0.3


@kernel
def _draw_states(rng: Generator, omega: Floats, weights: Floats, prior: EdgePrior) -> GraphDraw:
    """Draw each pair's hidden state given Ω, and invert Ω."""
    n_classes, p, _ = omega.shape
    inverse = np.empty(omega.shape)
    state = np.zeros((p, p), np.int64)
    in_slab = np.zeros(omega.shape, np.bool_)
    w = np.empty(n_classes)
    share = np.zeros(n_classes)
    chances = np.empty(weights.size)
    for g in range(n_classes):
        if not invert(omega[g], inverse[g]):
            raise FloatingPointError("A precision matrix is too nearly singular to sample.")
    # With one class, the log odds of the slab are linear in |w|.
    at_zero = weights[SHARED] - weights[ABSENT] + math.log(prior.lambda1 / prior.lambda0)
    slope = prior.lambda0 - prior.lambda1
    for i in range(p):
        for j in range(i):
            if n_classes == 1:
                slab = draw_indicator(rng, at_zero + slope * abs(omega[0, i, j]))
                in_slab[0, i, j] = in_slab[0, j, i] = slab
                state[i, j] = state[j, i] = SHARED if slab else ABSENT
                continue
            for g in range(n_classes):
                w[g] = omega[g, i, j]
            state_probabilities(w, weights, prior, chances, share)
            s = state[i, j] = state[j, i] = pick_index(rng, chances, 1.0)
            for g in range(n_classes):
                slab = s == SHARED or (s == DIFFERENTIAL and rng.random() < share[g])
                in_slab[g, i, j] = in_slab[g, j, i] = slab
    return GraphDraw(omega, inverse, in_slab, state)


@kernel
def _is_within_bound(omega: Floats, bound: float) -> bool:
    """Whether every eigenvalue is below the bound."""
    margin = -omega
    for i in range(len(margin)):
        margin[i, i] += bound
    return cholesky(margin)


@kernel
def _copy(source: GraphDraw, target: GraphDraw) -> None:
    """Copy a draw of one class. Only a model of one class can have a bound."""
    for i in range(len(source.state)):
        for j in range(len(source.state)):
            target.omega[0, i, j] = source.omega[0, i, j]
            target.inverse[0, i, j] = source.inverse[0, i, j]
            target.in_slab[0, i, j] = source.in_slab[0, i, j]
            target.state[i, j] = source.state[i, j]


@kernel
def _sweep(
    rng: Generator,
    omega: Floats,
    theta: Floats,
    target: GraphTarget,
    edges: Ints,
    scan: ScanWeights,
) -> Ints:
    """Update Ω in place, and count the pairs by state. A step that breaks the bound is undone."""
    prior = target.prior
    weights = state_log_weights(theta, prior)
    p = omega.shape[1]
    bounded = prior.bound < math.inf
    graph = _draw_states(rng, omega, weights, prior)
    kept = GraphDraw(omega.copy(), graph.inverse.copy(), graph.in_slab.copy(), graph.state.copy())
    for step in range(p + len(edges)):
        if step < p:
            chances = scan.chances[step * p : (step + 1) * p]
            draw_column(rng, graph, target, weights, step, chances)
        else:
            draw_edge(rng, graph, target, weights, edges[step - p, 0], edges[step - p, 1])
        if bounded and _is_within_bound(omega[0], prior.bound):
            _copy(graph, kept)
        elif bounded:
            _copy(kept, graph)
    end_sweep(scan, np.flatnonzero(graph.state))
    counts = np.zeros(3, np.int64)
    for i in range(p):
        for j in range(i):
            counts[graph.state[i, j]] += 1
    return counts


@kernel
def _draw_means(rng: Generator, omega: Floats, n: Floats) -> Floats:
    """Draw each class's mean, as a shift from the mean of its n rows."""
    means = np.empty(omega.shape[:2])
    for g in range(n.size):
        factor = omega[g].copy()
        cholesky(factor)
        assign(means[g], solve_upper(factor, standard_normals(rng, len(factor)) / math.sqrt(n[g])))
    return means


def strong_edges(omega: Floats) -> Ints:
    """The pairs that get a step of their own: a mode's edges, up to four for each variable."""
    scale = np.sqrt(np.einsum("gii->gi", omega))
    strength = np.tril(np.abs(omega / scale[:, :, None] / scale[:, None, :]).max(axis=0), -1)
    pairs = np.argwhere(strength)
    return pairs[np.argsort(-strength[strength > 0], kind="stable")[: 4 * len(strength)]]


class GraphGibbs(SweepChain):
    """One chain. `problem` may be replaced between sweeps."""

    def __init__(
        self,
        problem: GraphProblem,
        prior: EdgePrior,
        edges: Ints,
        omega: Floats,
        theta: Floats,
        warmup: int,
        rng: Generator,
    ) -> None:
        self.problem = problem
        self.prior = prior
        self.edges = edges
        self.rng = rng
        self.omega = np.array(omega, order="C", ndmin=3)
        self.theta = np.array(theta)
        self.identity = np.eye(self.omega.shape[1])
        self.scan = new_scan_weights(self.identity.size, warmup, least=_LEAST_CHANCE)

    def update(self) -> None:
        """Draw `omega` and `theta`."""
        covariance, n, dof = self.problem
        prior = self.prior
        rng = self.rng
        T = n[:, None, None] * covariance + 2.0 * prior.diagonal * self.identity
        target = GraphTarget(T, dof, prior)
        counts = _sweep(rng, self.omega, self.theta, target, self.edges, self.scan)
        absent, shared, differential = counts.tolist()
        if prior.learn_theta:
            self.theta[0] = rng.beta(prior.a + shared + differential, prior.b + absent)
        if self.theta.size > 1:
            self.theta[1] = rng.beta(1.0 + differential, 1.0 + shared)
        np.clip(self.theta, 1e-300, 1.0 - 1e-16, out=self.theta)

    def sweep(self) -> Draws:
        """Update everything once. The means are about those of the data."""
        self.update()
        draw = {"precision": self.omega.copy(), "theta": self.theta[0]}
        if (self.problem.dof < self.problem.n).all():
            draw["intercept"] = _draw_means(self.rng, self.omega, self.problem.n)
        if len(self.omega) == 1:
            return {name: x if name == "theta" else x[0] for name, x in draw.items()}
        return draw | {"phi": self.theta[1]}
