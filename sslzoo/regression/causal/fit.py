"""From checked rows to the mode, with the confounders favoured."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sslzoo.core.tuning import Search
from sslzoo.inputs.design import Design
from sslzoo.regression.causal.arms import ArmGaussian
from sslzoo.regression.causal.basis import TreatmentBasis
from sslzoo.regression.causal.selection import CausalState, favour_confounders
from sslzoo.regression.fit import Parts, climb_regression
from sslzoo.regression.glm.families import Family
from sslzoo.regression.glm.response import Exponential
from sslzoo.regression.linear.response import Gaussian
from sslzoo.regression.rows import Observed, Rows
from sslzoo.regression.selection import PriorOptions, select_columns

_ROUNDS = 20  # of fitting the outcome and the arms' noise in turn


class Outcome(NamedTuple):
    """The options that settle the likelihood."""

    family: str
    scale_y: bool
    sigma: float | None

    def response(self, ratio: float, design: Design, observed: Observed) -> Family:
        """Rows with a stratum are in arms, whose noise levels have this ratio."""
        if observed.stratum.size:
            share = float(np.average(observed.stratum, weights=design.weights))
            response = ArmGaussian.of(design, observed, self.scale_y, None)
            return replace(response, share=share, ratio=ratio)
        if self.family == "gaussian":
            return Gaussian.of(design, observed, self.scale_y, self.sigma)
        if self.sigma is not None:
            raise ValueError('sigma is for family="gaussian", and y is binary.')
        return Exponential.of(design, observed, "binomial")


def fit_causal(
    rows: Rows,
    basis: TreatmentBasis,
    outcome: Outcome,
    prior: PriorOptions,
    weight: float | str | None,
    search: Search,
) -> CausalState:
    """The fit, in turn with any ratio of the arms' noise."""
    selection = partial(select_columns, prior, None)
    ratio = 1.0
    for _ in range(_ROUNDS):
        parts = Parts(basis.expand, partial(outcome.response, ratio), selection)
        plain = climb_regression(rows, parts, search, narrow=False).state
        state = favour_confounders(plain, weight, search)
        if not isinstance(state.response, ArmGaussian):
            break
        before = ratio
        ratio = state.response.best_ratio(state.top)
        if abs(ratio / before - 1) < max(search.tol, 1e-4):
            break
    return state
