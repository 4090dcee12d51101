"""The selection that favours likely confounders, and the second climb that it takes."""

from dataclasses import dataclass

import numpy as np

from sslzoo import options
from sslzoo.core.ladder import climb
from sslzoo.core.tuning import Search
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.causal.basis import TreatmentBasis
from sslzoo.regression.causal.mode import WeightedClimber
from sslzoo.regression.causal.prior import WeightedPrior, automatic_weight
from sslzoo.regression.glm.families import Family
from sslzoo.regression.selection import SELECTION_FIELDS, ColumnSelection
from sslzoo.regression.state import RegressionState
from sslzoo.storage.fields import Array, RecordOf


@dataclass(frozen=True, eq=False)
class FavouredSelection(ColumnSelection):
    """The prior's group 0 has the slab weight θ, and its group 1, the favoured columns, θ^w."""

    powers: Floats  # (1, w)

    def weighted_prior(self) -> WeightedPrior:
        """The prior as the causal engines take it."""
        return WeightedPrior(self.prior, self.powers)

    def held(self, theta: float) -> ColumnSelection:
        """What an ordinary engine is given: two slab weights that it must not change."""
        prior = self.prior._replace(learn_theta=False)
        return ColumnSelection(prior, theta**self.powers, self.units, self.always, None)

    def slab_probabilities(self, beta: Floats, theta: Floats, lambda1: Floats) -> Floats:
        return super().slab_probabilities(beta, theta**self.powers, lambda1)

    def arguments(self) -> dict[str, object]:
        return super().arguments() | {"weight": self.powers[self.prior.groups]}


CausalState = RegressionState[TreatmentBasis, Family, FavouredSelection]


def favour_confounders(
    plain: RegressionState[TreatmentBasis, Family, ColumnSelection],
    weight: float | None,
    search: Search,
) -> CausalState:
    """Climb again with weights, after a `plain` climb has settled θ and so the default w."""
    top, first = plain.top, plain.selection
    if weight is None:
        weight = automatic_weight(top.theta[0], top.lambda0, top.lambda1)
    powers = np.array([1.0, options.share(options.positive(weight, "weight"), "weight")])
    groups = 1 * plain.basis.favoured_columns()[first.units]
    prior = first.prior._replace(groups=groups, b=first.prior.b.repeat(2))
    selection = FavouredSelection(prior, first.theta, first.units, first.always, None, powers)
    engine = plain.response.engine(selection.held(top.theta[0]), search)
    climber = WeightedClimber(engine.climber, selection.weighted_prior(), search.tol)
    rungs = [engine.as_mode(rung) for rung in climb(climber, search.ladder)]
    selected = selection.selected(rungs[-1].beta)
    return RegressionState(
        plain.basis, plain.response, selection, rungs, plain.kept, False, selected
    )


FAVOURED_SELECTION = RecordOf(
    "favoured columns",
    FavouredSelection,
    **SELECTION_FIELDS | {"theta": Array(1)},
    powers=Array("theta"),
).implying(lambda selection: {"beta": selection.units.size, "theta": 2})
