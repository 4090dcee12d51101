"""From checked rows to the mode, with the confounders favoured."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sslzoo.core.search.tuning import Search
from sslzoo.inputs.design import Design
from sslzoo.regression.causal.arms import ArmGaussian, NoiseRatio
from sslzoo.regression.causal.basis import TreatmentBasis
from sslzoo.regression.causal.selection import FavouredSelection, favour_confounders
from sslzoo.regression.fit import Answer, Parts, Rows, climb_regression, fit_in_turns
from sslzoo.regression.glm.response import Exponential
from sslzoo.regression.glm.student import Student
from sslzoo.regression.likelihoods.dispatch import family_named
from sslzoo.regression.linear.response import Gaussian
from sslzoo.regression.parts.responses import Response
from sslzoo.regression.parts.rows import Observed
from sslzoo.regression.parts.selection import PriorOptions, select_columns


class Outcome(NamedTuple):
    """The options that settle the likelihood."""

    family: str
    scale_y: bool
    sigma: float | None

    def response(self, arms: NoiseRatio | None, design: Design, observed: Observed) -> Response:
        """With a noise level for each arm, if their ratio is given."""
        if arms is not None:
            response = ArmGaussian.of(design, observed, self.scale_y, None)
            return replace(response, share=arms.share, ratio=arms.ratio)
        if family_named(self.family).quadratic:
            return Gaussian.of(design, observed, self.scale_y, self.sigma)
        if family_named(self.family).has_dispersion:
            return Student.of(design, observed, self.scale_y, self.sigma)
        if self.sigma is not None:
            raise ValueError('sigma is for family="gaussian", and y is binary.')
        return Exponential.of(design, observed, self.family)


def fit_causal(
    rows: Rows,
    basis: TreatmentBasis,
    outcome: Outcome,
    prior: PriorOptions,
    weight: float | str | None,
    search: Search,
) -> Answer[TreatmentBasis, Response, FavouredSelection]:
    """Rows with a stratum are in arms, and the ratio of their noise takes turns with the fit."""
    arms = None
    if rows.observed.stratum.size:
        kept = rows.weights > 0
        arm = rows.observed.stratum[kept]
        arms = NoiseRatio(arm, float(np.average(arm, weights=rows.weights[kept])), 1.0)
    parts = Parts(
        basis.expand, partial(outcome.response, arms), partial(select_columns, prior, None)
    )

    def fit() -> Answer[TreatmentBasis, Response, FavouredSelection]:
        plain = climb_regression(rows, parts, search, narrow=False).state
        state = favour_confounders(plain, weight, search)
        return Answer(state, state.top)

    return fit() if arms is None else fit_in_turns(fit, [arms], search)
