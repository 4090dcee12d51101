"""The posterior of the multinomial model."""

from dataclasses import dataclass

import numpy as np

from sslzoo.core.draws import Draws
from sslzoo.core.sampling.posterior import Model, mean_of
from sslzoo.hints import Dataset
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.group.selection import GroupSelection
from sslzoo.regression.multinomial.response import Multinomial
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.posterior import RegressionPosterior
from sslzoo.regression.search.results import RegressionMode


@dataclass(frozen=True, eq=False)
class MultinomialPosterior(RegressionPosterior[Basis, Multinomial, GroupSelection]):
    """Its sites are contrasts, and a result has the coefficients of each class."""

    def _sites(self, point: RegressionMode) -> Draws:
        first = self.state.design.has_intercept * (self.state.response.labels.size - 1)
        intercept = {"intercept": point.flat[:first]} if first else {}
        return super()._sites(point) | intercept | {"alpha": point.flat[first:]}

    def model(self) -> Model:
        function, arguments, _ = super().model()
        return Model(function, {name: x for name, x in arguments.items() if name != "groups"})

    def relevance(self, group: Dataset) -> dict[str, Floats]:
        return {"beta": np.broadcast_to(mean_of(group, "inclusion"), group["beta"].shape[2:])}
