"""The fitted precision matrices that all three graph models keep, and their draws."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo import options
from sslzoo.core.draws import Draws, Variable, Variables
from sslzoo.core.prior.formulas import slab_chances
from sslzoo.core.prior.hyperpriors import Hyperpriors, share_prior
from sslzoo.core.sampling.chains import Schedule, run_chains
from sslzoo.core.sampling.posterior import mean_of
from sslzoo.core.sampling.starts import dispersed_scale, dispersed_share
from sslzoo.graphs.prior import EdgePrior, GraphProblem, e_step
from sslzoo.graphs.sampler.gibbs import GraphGibbs, strong_edges
from sslzoo.graphs.search.climber import GraphRung
from sslzoo.hints import Dataset, LabelArray, Names
from sslzoo.numerics.compiled import Floats
from sslzoo.progress import waiting
from sslzoo.storage.fields import FLAG, NUMBER, WHOLE, WORD, Array, LabelsOf, Maybe, RecordOf

_MOST_MISFIT = 10.0  # times the noise variance
_PRIOR_WARMUP = 200
_PRIOR_THIN = 5


def first_theta(theta: float | None, name: str, p: int) -> float:
    """The θ that is held on the way up the ladder: the option `name`, if it was given.

    The default is high, and lets in about three false edges for each variable, or fewer.
    """
    return min(0.5, 50.0 / (50.0 + p)) if theta is None else options.positive(theta, name, below=1)


class GraphMode(NamedTuple):
    """The part of a `GraphRung` that a fit keeps and saves."""

    lambda0: float
    omega: Floats  # (G, p, p)
    theta: Floats  # (θ,), or (θ, φ)

    @classmethod
    def of(cls, rung: GraphRung) -> "GraphMode":
        """Take the kept fields from a rung."""
        return cls(rung.lambda0, rung.omega, rung.theta)


@dataclass(frozen=True, eq=False)
class Network:
    """A sparse precision matrix, or one for each class, on the standardised scale."""

    prior: EdgePrior
    top: GraphMode  # at the top of the ladder, from which sampling starts
    chosen: GraphMode  # the one that is reported, which tuning may take from a lower rung
    scale: Floats  # of each node
    names: Names
    classes: LabelArray | None = None
    node: str = "feature"  # the name of the nodes' dimension: "feature" or "response"
    prefix: str = ""  # stands before the names of the graph's θ and inclusion

    def by_class(self, values: np.ndarray) -> np.ndarray:
        """Matrices with a class axis, whether or not the model has classes."""
        return values[..., None, :, :] if self.classes is None else values

    def public(self, values: np.ndarray) -> np.ndarray:
        """Drop the class axis if the model has no classes: the reverse of `by_class`."""
        return values[..., 0, :, :] if self.classes is None else values

    def unscaled(self, omega: Floats) -> Floats:
        """Precision matrices in the user's units."""
        return omega / np.outer(self.scale, self.scale)

    def results(self) -> tuple[Floats, Floats]:
        """The estimator's ``precision_`` and ``covariance_``, in the user's units."""
        inverse = np.linalg.inv(self.chosen.omega)
        covariance = 0.5 * (inverse + inverse.swapaxes(1, 2)) * np.outer(self.scale, self.scale)
        return self.public(self.unscaled(self.chosen.omega)), self.public(covariance)

    def coords(self) -> dict[str, Names]:
        """The labels of a posterior's matrices."""
        nodes = dict.fromkeys((self.node, f"other_{self.node}"), self.names)
        return nodes if self.classes is None else nodes | {"class": list(self.classes)}

    def start(self, rng: Generator | None, misfit: Floats | float = 0.0) -> Draws:
        """The sites at which a chain starts: the mode or, given a generator, a point away from it.

        That point blends the mode with its diagonal and with noise, and is positive definite.
        `misfit` is the variance that a start's coefficients add to each variable. Where that is far
        above the noise, Ω is scaled down, or its first draw would be numerically singular.
        """
        _, omega, theta = self.top
        p = self.scale.size
        excess = np.sqrt(np.maximum(misfit * omega[0].diagonal() / _MOST_MISFIT, 1.0))
        omega = omega / np.outer(excess, excess)
        if rng is not None:
            side = rng.random(p) < 0.5  # the edges between the two sides are cut
            noise = np.sqrt(np.einsum("gii->gi", omega)) * rng.standard_normal(p) / math.sqrt(p)
            omega = omega * (side[:, None] == side) + noise[:, :, None] * noise[:, None, :]
            scale = dispersed_scale(np.ones(p), rng, 0.2)
            omega = omega * np.outer(scale, scale)
            moved = dispersed_share(theta, rng)
            theta = np.append(moved[0] if self.prior.learn_theta else theta[0], moved[1:])
        if self.prior.bound < math.inf:
            omega = omega * min(1.0, (1 - 1e-6) * self.prior.bound / np.linalg.norm(omega[0], 2))
        omega = self.public(omega)
        return dict(zip((f"{self.prefix}theta", "phi"), theta, strict=False)) | {
            "precision": omega,
            "edges": omega[..., *np.triu_indices(p, 1)],
            "pivots": np.einsum("...ii->...i", np.linalg.cholesky(omega)) ** 2,
        }

    def _weights(self, draws: Draws) -> Floats:
        """The draws of (θ,) or (θ, φ), along the last axis. A fixed θ is repeated."""
        lead = self.by_class(draws["precision"]).shape[:-3]
        theta = np.broadcast_to(draws.get(f"{self.prefix}theta", self.top.theta[0]), lead)
        return np.stack([theta, *([draws["phi"]] if "phi" in draws else [])], axis=-1)

    def chain(
        self, problem: GraphProblem, lambda0: float, warmup: int, start: Draws, rng: Generator
    ) -> GraphGibbs:
        """A Gibbs chain of the matrices."""
        prior = self.prior.at(lambda0)
        edges = strong_edges(self.top.omega)
        weights = self._weights(start)
        return GraphGibbs(problem, prior, edges, start["precision"], weights, warmup, rng)

    def prior_draws(self, lambda0: float, count: int, rng: Generator) -> Draws:
        """Draw from the prior, which is truncated to positive definite matrices.

        This runs the Gibbs sampler on no rows. Rejection would fail beyond a few dozen nodes.
        """
        if not self.prior.diagonal:
            raise ValueError("With diagonal_rate=0 the prior is improper, so it has no draws.")
        none = np.zeros(self.prior.n_classes)
        problem = GraphProblem(np.zeros(self.top.omega.shape), none, none)
        chain = self.chain(problem, lambda0, 0, self.start(None), rng)
        chain.scan.chances[:] = 1.0  # the prior makes no pair likelier than another
        schedule = Schedule(_PRIOR_WARMUP, count, _PRIOR_THIN)
        with waiting("drawing from the prior"):
            draws = run_chains([chain], schedule, 1, False, "prior").draws
        draws[f"{self.prefix}theta"] = draws.pop("theta")
        return draws

    def variables(self, draws: Draws, lambda0: float) -> Variables:
        """The graph's part of a posterior group."""
        omega = self.by_class(draws["precision"])
        weights = self._weights(draws)
        prior = self.prior.at(lambda0)
        joint = self.classes is not None
        if joint:
            inclusion: Floats = np.empty(omega.shape)
            differential = np.empty(omega[:, :, 0].shape)
            for at in np.ndindex(omega.shape[:2]):
                hidden = e_step(np.array(omega[at], order="C"), weights[at], prior)
                inclusion[at] = hidden.inclusion
                differential[at] = hidden.differential
        else:
            inclusion = slab_chances(omega, weights[..., None, None], lambda0, prior.lambda1)
            np.einsum("...ii->...i", inclusion)[...] = 0.0
        pair = (self.node, f"other_{self.node}")
        dims = ("class", *pair) if joint else pair
        variables = {"precision": Variable(dims, self.unscaled(draws["precision"]))}
        if prior.learn_theta:
            variables[f"{self.prefix}theta"] = Variable((), weights[..., 0])
        variables[f"{self.prefix}inclusion"] = Variable(dims, self.public(inclusion))
        if joint:
            variables["phi"] = Variable((), weights[..., 1])
            variables["differential_inclusion"] = Variable(pair, differential)
        return variables

    def hyperpriors(self) -> Hyperpriors:
        """The priors of θ and φ, before the truncation to positive definite matrices."""
        prior = self.prior
        found = {f"{self.prefix}theta": share_prior(prior.a, prior.b)} if prior.learn_theta else {}
        return found if self.classes is None else found | {"phi": share_prior(1.0, 1.0)}

    def relevance(self, group: Dataset) -> dict[str, Floats]:
        """Each entry's inclusion probability, with each pair counted once and the diagonal as 1."""
        inclusion = mean_of(group, f"{self.prefix}inclusion")
        return {"precision": np.triu(inclusion) + np.eye(self.scale.size)}


_PRIOR = RecordOf(
    "edge prior",
    EdgePrior,
    lambda1=NUMBER,
    diagonal=NUMBER,
    a=NUMBER,
    b=NUMBER,
    learn_theta=FLAG,
    bound=NUMBER,
    n_classes=WHOLE,
    fused=FLAG,
    coupling=NUMBER,
).built_by(lambda **saved: EdgePrior(lambda0=saved["lambda1"], **saved))

_MODE = RecordOf(
    "graph",
    GraphMode,
    lambda0=NUMBER,
    precision=Array("class", "node", "node"),
    theta=Array("weight"),
).held_as(precision="omega")

NETWORK = (
    RecordOf(
        "network",
        Network,
        prior=_PRIOR,
        top=_MODE,
        chosen=_MODE,
        scale=Array("node"),
        names=LabelsOf("node"),
        classes=Maybe(LabelsOf("class")),
        node=WORD,
        prefix=WORD,
    )
    .such_that(lambda network: (network.classes is None) == (network.prior.n_classes == 1))
    .implying(
        lambda network: {
            "class": network.prior.n_classes,
            "weight": min(network.prior.n_classes, 2),
        }
    )
)


class EdgeEstimates(NamedTuple):
    """What tables and plots show of a mode or draws. The last axes are (class, node, node)."""

    precision: Floats
    inclusion: Floats  # already averaged over the draws
    differential: Floats | None  # (node, node): the probability that the classes differ
