"""What a finished fit is checked for: its likelihood's assumptions, and independent rows."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from sslzoo.core.misfit import LEAST_FREEDOM, at_most_once, is_exact
from sslzoo.inputs.sparse import SparseRows
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.blocks.block import handed_over
from sslzoo.regression.dependence import undeclared
from sslzoo.regression.dependence.autoregression import lags_of
from sslzoo.regression.fit import Rows
from sslzoo.regression.likelihoods.dispatch import expand
from sslzoo.regression.likelihoods.problem import predictor
from sslzoo.regression.search.results import RegressionMode
from sslzoo.regression.state import AnyRegression

_MOST_UNSURE = 0.1  # the share of survival times
_MOST_SEEN = 256  # columns
_MOST_CELLS = 500_000  # of a sparse X, that are made dense to be looked at


def _looked_at(state: AnyRegression, rows: Rows) -> tuple[Floats, slice]:
    """Some of the encoded columns, on the counted rows; and which they are."""
    width, values = state.schema.width, rows.table.values
    most = _MOST_SEEN
    if isinstance(values, SparseRows):
        most = min(most, _MOST_CELLS // len(values) + 1)
    seen = slice(0, width, -(-width // most) or 1)
    values = values[:, seen].toarray() if isinstance(values, SparseRows) else values[:, seen]
    return values if len(values) == state.kept.size else values[state.kept], seen


def residuals_of(state: AnyRegression, mode: RegressionMode) -> undeclared.Residuals | None:
    """Given all the dependence that the fit has; None if it leaves only rounding errors."""
    response = state.response_at(mode)
    regression = handed_over(response.regression(), response.blocks(None))
    rows = regression.likelihood._replace(weights=at_most_once(regression.likelihood.weights))
    eta = predictor(regression, mode.beta, mode.flat)
    if rows.quadratic and is_exact(rows.y - eta, rows.scale):
        return None
    _, score, variance, _ = expand(rows, eta, response.parameter_vector(mode))
    # Of several classes, the one that the fit is least sure of stands for all.
    score, variance = (x.reshape(-1, state.kept.size) for x in (score, variance))
    least_sure = variance.sum(axis=1).argmax()
    return undeclared.Residuals(score[least_sure], variance[least_sure])


def _serial_advice(state: AnyRegression, correlation: float) -> str:
    dependence = state.dependence
    remedy = "If they are in time order, add columns for the trend and for earlier values of y."
    if state.response.family.quadratic:
        order = 0 if dependence is None else dependence.order
        remedy = f"If they are in time order, set autoregressive={order + 1}."
    other = "they are sorted by a cluster, such as a school or a patient, name it in random_effects"
    if state.schema.clusters:
        other = "the clusters drift apart, give them a slope in random_effects"
    return (
        f"The rows are not independent: a residual has the correlation {correlation:.2f} with the "
        f"one before. Noise columns are then selected, and intervals are too narrow. {remedy} If "
        f"{other}."
    )


def undeclared_dependence(state: AnyRegression, rows: Rows, mode: RegressionMode) -> str | None:
    """How the rows plainly depend on each other in a way that the fit lacks, if they do."""
    if state.response.has_own_dependence or (residuals := residuals_of(state, mode)) is None:
        return None
    values, seen = _looked_at(state, rows)
    if candidates := undeclared.candidate_sets(values):
        schema, coef = state.schema, state.to_user(mode.beta, mode.flat).beta
        if state.response.predictors:
            coef = np.where(coef.any(axis=0), np.nan, 0.0)
        slopes = state.basis.column_slopes(coef)[seen] / state.response.scaling()[1]
        names = np.fromiter(schema.names, object)[schema.source[seen]].tolist()
        columns = undeclared.Columns(values, names, slopes)
        if clustered := undeclared.clustered_misfit(residuals, columns, candidates):
            return clustered
    earlier = np.arange(state.kept.size) - 1
    if (dependence := state.dependence) is not None and dependence.factors:
        lags = lags_of(dependence.series, 1)
        earlier = np.where(lags.depth > 0, lags.rows[:, 1], -1)
    if (correlation := undeclared.serial_correlation(residuals, earlier)) is None:
        return None
    observed = state.response.observed
    keys: list[Floats] = [x for x in (observed.y, observed.event) if x.size]
    if state.response.predictors:  # classes have no order, but that in which they come
        _, firsts, codes = np.unique(observed.y, return_index=True, return_inverse=True)
        keys = [1.0 * firsts[codes]]
    if observed.trials.size and np.ptp(observed.trials):
        keys.append(observed.y / observed.trials.clip(min=1.0))
    if observed.stratum.size:
        values = np.column_stack([values, observed.stratum])
    if undeclared.is_from_sorting(residuals, earlier, keys, values):
        return None
    return _serial_advice(state, correlation)


def misfit_of(state: AnyRegression, mode: RegressionMode) -> str | None:
    """How the data contradict the likelihood. Rows whose gaps bear on η are not asked."""
    response = state.response_at(mode)
    if state.has_gaps and (unsure := state.gap_variance(mode) > 0).any():
        sure = np.flatnonzero(~unsure)
        # Many gaps flatten the mode's hazard ratios, which the other rows would take for a trend.
        flattened = response.observed.event.size and unsure.mean() > _MOST_UNSURE
        if flattened or response.has_own_dependence or sure.size - mode.used() < 2 * LEAST_FREEDOM:
            return None
        response = replace(response, own_shares=None).on_rows(sure, state.design.weights[sure])
    return response.misfit(mode, state.basis)


def inestimable(state: AnyRegression, rows: Rows) -> list[Hashable]:
    """The rows of a summary that vary, but only as the unpenalised columns do."""
    design, basis = state.design, state.basis
    lost = np.ones(design.scale.size, bool)
    if not rows.free or design.penalized.size + design.unpenalized.size == lost.size:
        return []
    lost[design.penalized] = lost[design.unpenalized] = False
    functions = basis.features(rows.table.values[state.kept])[:, np.flatnonzero(lost)]
    functions = functions.toarray() if isinstance(functions, SparseRows) else functions
    varying = np.flatnonzero(lost)[np.ptp(functions, axis=0) > 1e-9 * np.abs(functions).max(axis=0)]
    if basis.axes[0] == "feature":
        return [basis.names()[j] for j in varying.tolist()]
    terms = basis.terms()
    return [basis.term_names()[g] for g in np.setdiff1d(terms[varying], terms[~lost]) if g >= 0]
