"""The fitted precision matrices that all three graph models keep, and their draws."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo import options
from sslzoo.core.chains import Draws, Variable, Variables
from sslzoo.core.hyperpriors import Hyperpriors, share_prior
from sslzoo.core.posterior import mean_of
from sslzoo.core.prior import slab_chances
from sslzoo.core.starts import dispersed_scale, dispersed_share
from sslzoo.graphs.gibbs import GraphGibbs, strong_edges
from sslzoo.graphs.mode import GraphRung, generous_theta
from sslzoo.graphs.prior import EdgePrior, GraphProblem, expect
from sslzoo.hints import Dataset, LabelArray, Names
from sslzoo.numerics.compiled import Floats
from sslzoo.storage.fields import FLAG, NUMBER, WHOLE, WORD, Array, LabelsOf, Maybe, RecordOf


def first_theta(theta: float | None, name: str, p: int) -> float:
    """The θ that the ladder holds."""
    return generous_theta(p) if theta is None else options.positive(theta, name, below=1)


_MOST_MISFIT = 10.0  # times the noise variance


class GraphMode(NamedTuple):
    """What is kept of a rung."""

    lambda0: float
    omega: Floats  # (G, p, p)
    theta: Floats  # (θ,), or (θ, φ)

    @classmethod
    def of(cls, rung: GraphRung) -> "GraphMode":
        """From the climber's rung."""
        return cls(rung.lambda0, rung.omega, rung.theta)


@dataclass(frozen=True, eq=False)
class Network:
    """A sparse precision matrix, or one for each class, on the standardised scale."""

    prior: EdgePrior
    top: GraphMode  # of the ladder, from which sampling starts
    chosen: GraphMode
    scale: Floats  # of each node
    names: Names
    classes: LabelArray | None = None
    node: str = "feature"  # what a node is
    prefix: str = ""  # stands before the names of the graph's θ and inclusion

    def by_class(self, values: np.ndarray) -> np.ndarray:
        """Matrices with a class axis, whether or not the model has classes."""
        return values[..., None, :, :] if self.classes is None else values

    def public(self, values: np.ndarray) -> np.ndarray:
        """The reverse of `by_class`."""
        return values[..., 0, :, :] if self.classes is None else values

    def unscaled(self, omega: Floats) -> Floats:
        """Precision matrices in the user's units."""
        return omega / np.outer(self.scale, self.scale)

    def results(self) -> tuple[Floats, Floats]:
        """``precision_`` and ``covariance_``."""
        inverse = np.linalg.inv(self.chosen.omega)
        covariance = 0.5 * (inverse + inverse.swapaxes(1, 2)) * np.outer(self.scale, self.scale)
        return self.public(self.unscaled(self.chosen.omega)), self.public(covariance)

    def coords(self) -> dict[str, Names]:
        """The labels of a posterior's matrices."""
        nodes = dict.fromkeys((self.node, f"other_{self.node}"), self.names)
        return nodes if self.classes is None else nodes | {"class": list(self.classes)}

    def start(self, rng: Generator | None, misfit: Floats | float = 0.0) -> Draws:
        """Dispersal blends the mode with its diagonal and with noise, and keeps it definite.

        `misfit` is the variance that a start's coefficients add to each variable. Where that dwarfs
        the noise, Ω gives way, or its first draw would be numerically singular.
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
        """(θ,) or (θ, φ) along the last axis."""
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
                hidden = expect(np.array(omega[at], order="C"), weights[at], prior)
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
        """Those of the mixing weights, before the prior is truncated."""
        prior = self.prior
        found = {f"{self.prefix}theta": share_prior(prior.a, prior.b)} if prior.learn_theta else {}
        return found if self.classes is None else found | {"phi": share_prior(1.0, 1.0)}

    def relevance(self, group: Dataset) -> dict[str, Floats]:
        """Each pair counts once, and the diagonal always."""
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
