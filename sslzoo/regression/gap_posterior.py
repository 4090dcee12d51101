"""The part of a regression's posterior that is about the gaps in its training rows."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Generic

import numpy as np

from sslzoo.incomplete.columns.prior import SCENARIOS
from sslzoo.incomplete.columns.sampling import GapSampling, single_copies
from sslzoo.incomplete.columns.table import IncompleteTable
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.gaps.block import GapGibbs, pace_for
from sslzoo.regression.likelihoods.dispatch import expand
from sslzoo.regression.likelihoods.problem import predictor
from sslzoo.regression.parts.responses import Forecast
from sslzoo.regression.state import B, R, RegressionState, S


class GapPosterior(Generic[B, R, S]):
    """`response` is on the rows that are sampled, where each copy of a row has its own gaps."""

    def __init__(self, state: RegressionState[B, R, S], table: IncompleteTable) -> None:
        self.state, self.table, self.response = state, table, state.response
        rows, weights = single_copies(table.values, state.design.weights)
        if rows.size > state.kept.size:
            if state.dependence or state.response.has_own_dependence:
                raise ValueError(
                    "sample needs the weight 1 on rows that have gaps and depend on other rows. "
                    "Repeat those rows in place of weighting them."
                )
            self.response = state.response.on_rows(rows, weights)
        used = np.zeros(table.shares.size, bool)
        selected = state.selection.selected(state.top.beta)
        used[: state.schema.width] = state.basis.used_columns(selected)
        self.sampling = GapSampling(table, rows, state.basis.features, self.response.design, used)

    def block(self, warmup: int) -> Callable[[], GapGibbs]:
        """What makes a chain's block."""
        state, top, response, pace = self.state, self.state.top, self.state.response, 1
        if not (state.dependence or response.blocks(None) or state.selection.blocks()):
            regression = response.regression()
            eta = predictor(regression, top.beta, top.flat)
            curvature = expand(regression.likelihood, eta, response.parameter_vector(top)).curvature
            by_row = curvature.reshape(-1, state.kept.size).mean(axis=0) / state.design.weights
            pace = pace_for(state.gap_variance(top), by_row, self.table.shares)
        slopes = None if response.predictors else state.basis.column_slopes
        return partial(GapGibbs, self.sampling.target(warmup), response.family, slopes, pace)

    def log_density(
        self, complete: Callable[[Forecast], Floats], fitted: Forecast, beta: Floats
    ) -> Floats:
        """Each row's, with its gaps integrated out: as normal noise, or over scenarios."""
        state, response = self.state, self.state.response
        shifts = self.table.shifts(self.table.values, state.basis.features, beta)
        serial = response.has_own_dependence or (state.dependence and state.dependence.order)
        if response.family.quadratic and not serial:  # so that every parameter is an sd
            added = reduce(np.add, map(np.square, shifts)) / SCENARIOS
            wider = {name: np.sqrt(sd**2 + added) for name, sd in fitted.parameters.items()}
            return complete(fitted._replace(parameters=wider))
        terms = (complete(fitted._replace(eta=fitted.eta + x)) for x in shifts)
        return reduce(np.logaddexp, terms) - np.log(SCENARIOS)
