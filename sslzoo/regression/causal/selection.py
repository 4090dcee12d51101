"""The selection that favours likely confounders, and the second climb that it takes."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sslzoo.core.prior.slab import NARROWEST, SLAB_SCALE, SlabPrior
from sslzoo.core.search.tuning import Search
from sslzoo.inputs.design import Design
from sslzoo.numerics.columns import dense
from sslzoo.numerics.compiled import Bools, Floats
from sslzoo.regression.blocks.block import Block
from sslzoo.regression.causal.basis import TreatmentBasis
from sslzoo.regression.causal.prior import SharedTheta, read_weight, slab_weights
from sslzoo.regression.dependence.finder import finder_near
from sslzoo.regression.parts.responses import Response
from sslzoo.regression.parts.selection import SELECTION_FIELDS, ColumnSelection
from sslzoo.regression.state import RegressionState
from sslzoo.storage.fields import Array, RecordOf

_TOLERATED = 0.1  # the bias that the slab may give the effect, in its standard errors


@dataclass(frozen=True, eq=False)
class FavouredSelection(ColumnSelection):
    """The prior's group 0 has the slab weight θ, and its group 1, the favoured columns, θ^w."""

    powers: Floats  # (1, w)

    def blocks(self) -> list[Block]:
        return [SharedTheta(self.prior, self.powers)]

    def tested(self) -> Bools:
        """The prior all but puts the favoured ones in."""
        tested = super().tested()
        tested[self.units] = self.powers[self.prior.groups] == 1
        return tested

    def for_engine(self, theta: Floats) -> ColumnSelection:
        prior = self.prior._replace(learn_theta=False)
        weights = slab_weights(theta[0], self.powers)
        return ColumnSelection(prior, weights, self.units, self.always, None)

    def slab_probabilities(self, beta: Floats, theta: Floats, lambda1: Floats) -> Floats:
        return super().slab_probabilities(beta, slab_weights(theta, self.powers), lambda1)

    def prior_draws(self, theta: Floats, lambda1: Floats, rng: Generator) -> Floats:
        return super().prior_draws(slab_weights(theta, self.powers), lambda1, rng)

    def arguments(self) -> dict[str, object]:
        return super().arguments() | {"weight": self.powers[self.prior.groups]}


CausalState = RegressionState[TreatmentBasis, Response, FavouredSelection]


def confounding_limit(design: Design, favoured: Bools, slab: SlabPrior) -> float:
    """The largest λ1 whose shrinkage of the confounders hardly moves the treatment's effect.

    With t = Xγ + e, the slab's pull on the coefficients moves τ by up to λ1 ‖γ‖₁ Var(τ). `slab` is
    that of a fit, whose limit gives the standard error of a typical coefficient.
    """
    root = np.sqrt(design.weights)
    others = np.vstack([dense(design.columns)[favoured], design.flat[:-1]]) * root
    treatment = design.flat[-1] * root
    gamma = np.linalg.lstsq(others.T, treatment)[0]
    residual = np.linalg.norm(treatment - gamma @ others) / np.linalg.norm(root)
    pull = np.abs(gamma[: favoured.sum()]).sum() * design.typical_spread() * NARROWEST / slab.limit
    return float(_TOLERATED * residual / pull) if pull > 0 else math.inf


def favour_confounders(
    plain: RegressionState[TreatmentBasis, Response, ColumnSelection],
    weight: float | str | None,
    search: Search,
) -> CausalState:
    """Climb again with weights, after a `plain` climb has settled θ and so the default w."""
    top, first = plain.top, plain.selection
    favoured = plain.basis.favoured_columns()[first.units]
    slab = first.prior.slab
    lambda1 = top.lambda1
    if slab.learned:
        limit = confounding_limit(plain.design, favoured, top.slab)
        # Under heavy confounding the slab may still be as narrow as rate 1, for standardised data.
        slab = slab.below(math.inf, max(limit, slab.scale / SLAB_SCALE))
        lambda1 = min(lambda1, slab.limit)
    elif weight is None:
        weight = "paper"
    powers = np.array([1.0, read_weight(weight, top.theta[0], top.lambda0, lambda1)])
    prior = first.prior._replace(groups=1 * favoured, b=first.prior.b.repeat(2), slab=slab)
    selection = FavouredSelection(prior, first.theta, first.units, first.always, None, powers)
    engine = finder_near(top, plain.dependence, plain.response, selection, top.theta, search)
    rungs = engine.climb(search.ladder)
    selected = selection.selected(rungs[-1].beta)
    return RegressionState(
        plain.basis, plain.response, selection, rungs, plain.kept, False, selected,
        dependence=plain.dependence, gaps=plain.gaps,
    )  # fmt: skip


FAVOURED_SELECTION = RecordOf(
    "favoured columns",
    FavouredSelection,
    **SELECTION_FIELDS | {"theta": Array(1)},
    powers=Array("theta"),
).implying(lambda selection: {"beta": selection.units.size, "theta": 2})
