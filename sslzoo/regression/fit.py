"""Fitting any regression: prepare the rows, climb the ladder, and choose among the fits."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Generic, NamedTuple

import numpy as np
from sklearn.utils import Bunch

from sslzoo.core.search.ladder import convex_penalties
from sslzoo.core.search.spike_width import narrowing
from sslzoo.core.search.tuning import Contenders, Search, extended_bic
from sslzoo.incomplete.columns.table import IncompleteTable
from sslzoo.inputs.design import Design, build_design
from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.progress import waiting
from sslzoo.regression.blocks.block import Block, Given
from sslzoo.regression.blocks.search import Engine, fit_of, take_turns
from sslzoo.regression.dependence.autoregression import filters, whitened
from sslzoo.regression.dependence.declared import Declared
from sslzoo.regression.dependence.finder import finder_near, rough_mode
from sslzoo.regression.dependence.search import VECTOR
from sslzoo.regression.dependence.structure import SERIAL
from sslzoo.regression.parts.bases import BasisMaker
from sslzoo.regression.parts.responses import HeldOut
from sslzoo.regression.parts.rows import Observed
from sslzoo.regression.search.results import RegressionMode
from sslzoo.regression.state import AnyRegression, B, R, RegressionState, S

_REWEIGHTINGS = 3  # the most times that the ladder is climbed again, for rows with gaps
_LEAST_CHANGE = 0.05  # in the log of a weight, that is worth it


class Rows(NamedTuple):
    """The data of a fit, and how its columns enter. Rows of weight 0 are still here."""

    table: Table
    observed: Observed
    weights: Floats
    free: list[int]  # the unpenalised columns
    fit_intercept: bool
    standardize: bool
    declared: Declared | None = None
    gaps: IncompleteTable | None = None  # with which the table has typical values in its gaps

    @property
    def values(self) -> Floats:
        """The table's, with NaN in any gaps."""
        return self.table.values if self.gaps is None else self.gaps.values


class Parts(NamedTuple, Generic[B, R, S]):
    """What makes each part of a regression from the training rows. A fold makes its own."""

    basis: BasisMaker[B]
    response: Callable[[Design, Observed], R]
    selection: Callable[[Design, B], tuple[Design, S]]


class ClimbedLadder(NamedTuple, Generic[B, R, S]):
    """A ladder that has been climbed, with what tuning needs to go on from it."""

    state: RegressionState[B, R, S]
    parts: Parts[B, R, S]
    engine: Engine[Any]
    convex: list[RegressionMode]


class Answer(NamedTuple, Generic[B, R, S]):
    """The state of a fit, the mode that was chosen, and ``tuning_`` if there was a choice."""

    state: RegressionState[B, R, S]
    chosen: RegressionMode
    tuning: Bunch | None = None


def fit_regression(rows: Rows, parts: Parts[B, R, S], search: Search) -> Answer[B, R, S]:
    """The mode of the regression that the parts make."""
    with waiting("fitting"):
        return tune_regression(rows, climb_regression(rows, parts, search), search)


def fit_in_turns(
    fit: Callable[[], Answer[B, R, S]], blocks: Sequence[Block], search: Search
) -> Answer[B, R, S]:
    """Make the whole `fit` again after each step of blocks that restart the ladder."""

    def turn(answer: Answer[B, R, S], block: Block, number: int) -> tuple[Answer[B, R, S], bool]:
        mode = answer.chosen
        response = answer.state.response_at(mode)
        now = fit_of(mode, response.parameter_vector(mode))
        given = Given(now, response.regression(), blocks, block, mode.absorbed())
        step = block.maximise(given, search.tol)
        return (answer, True) if step is None else (fit(), step.last)

    return take_turns(fit(), blocks, turn, search.max_iter)[0]


def climb_regression(
    rows: Rows,
    parts: Parts[B, R, S],
    search: Search,
    penalties: Sequence[float] = (),
    fold: bool = False,
    narrow: bool = True,
) -> ClimbedLadder[B, R, S]:
    """Fit the convex estimator at any `penalties`, and then every rung.

    Unless `narrow` is False, the automatic ladder of a learned slab allows for correlated columns.
    """
    kept = np.flatnonzero(rows.weights)
    table = rows.table.take(kept) if kept.size < rows.weights.size else rows.table
    weights = rows.weights[kept]
    dependence = rows.declared.on(table, weights) if rows.declared else None
    basis, table, free = parts.basis(table, weights, rows.free)
    design = build_design(table, weights, free, rows.fit_intercept, rows.standardize, fold)
    design, selection = parts.selection(design, basis)
    gaps = rows.gaps and rows.gaps.take(kept)
    if gaps and gaps.shares.any():
        design = design.moved_to(gaps.expected(gaps.values, basis.features))
    response = parts.response(design, rows.observed.take(kept))
    spread = 1.0 if rows.standardize else design.typical_spread()
    selection = selection.in_units(spread / response.typical_size(), response.least_slab_rate)

    if rows.declared and dependence and not fold:
        rows.declared.check(dependence, response.family, response.observed)
    narrow = narrow and search.ladder is None and selection.prior.slab.learned
    narrower = narrowing(design) if narrow else 1.0
    has_offset = bool(rows.observed.offset.any())

    def climb(shares: Floats | None) -> ClimbedLadder[B, R, S]:
        own = response if shares is None else replace(response, own_shares=shares)
        near = rough_mode(dependence, own, selection, search) if dependence else None
        engine = finder_near(near, dependence, own, selection, selection.theta, search)
        convex = engine.convex(penalties)
        rungs = engine.climb(search.ladder_above(selection.prior.lambda1), narrower)
        selected = selection.selected(rungs[-1].beta)
        state = RegressionState(
            basis, own, selection, rungs, kept, has_offset, selected,
            dependence=dependence, gaps=gaps,
        )  # fmt: skip
        return ClimbedLadder(state, parts, engine, convex)

    climbed = climb(None)
    for _ in range(_REWEIGHTINGS):
        if (shares := _new_shares(climbed.state)) is None:
            break
        climbed = climb(shares)
    return climbed


def _new_shares(state: AnyRegression) -> Floats | None:
    """The weights that the gaps call for at the top rung, unless they are close to the present."""
    if not state.has_gaps or (state.dependence and state.dependence.order):
        return None
    added, present = state.gap_variance(state.top), state.response.own_shares
    shares = state.response_at(state.top).shares_beside(state.top, added) if added.any() else None
    if shares is None:
        return None
    change = np.abs(np.log(shares / (1.0 if present is None else present))).max()
    return shares if change > _LEAST_CHANGE else None


def tune_regression(rows: Rows, climbed: ClimbedLadder[B, R, S], search: Search) -> Answer[B, R, S]:
    """Choose the top rung, or the best fit by cross-validation or BIC."""
    state, parts, engine, _ = climbed
    if search.tune == "last":
        return Answer(state, state.top)
    penalties = []
    if search.tune == "cv" and search.ladder is None:
        # Dense truths are predicted best by the LASSO, which the family holds as λ0 = λ1.
        penalties = convex_penalties(engine.climber, state.design.penalized.size > state.kept.size)
    modes = engine.convex(penalties) + state.rungs
    contenders = Contenders(
        np.array([mode.lambda0 for mode in modes]),
        np.array([mode.lambda1 for mode in modes]),
        _units_in(state, modes),
    )
    if search.tune == "cv":
        same_rates = search._replace(ladder=[rung.lambda0 for rung in state.rungs])
        loss = partial(_fold_loss, rows, parts, same_rates, penalties)
        name = state.response.loss_name
        tuning = contenders.by_cv(
            name, loss, rows.table.values, rows.weights, search, len(penalties)
        )
    else:
        tuning = contenders.by_bic(regression_bic(state, modes))
    chosen = modes[tuning.best]
    return Answer(replace(state, selected=state.selection.selected(chosen.beta)), chosen, tuning)


def _fold_loss(
    rows: Rows,
    parts: Parts[B, R, S],
    search: Search,
    penalties: list[float],
    train: Ints,
    test: Ints,
) -> Floats:
    """Each fit's loss on the test rows. The fold sees only the rates of the full fit."""
    seen, unseen = (
        rows.weights * np.bincount(x, minlength=rows.weights.size) for x in (train, test)
    )
    state, _, _, convex = climb_regression(
        rows._replace(weights=seen), parts, search, penalties, fold=True
    )
    modes = convex + state.rungs
    eta = state.predictor(rows.values, state.coefficients_of(modes))
    if state.dependence is not None:
        for mode, own in zip(modes, eta, strict=True):
            _add_dependence(own, state, mode, rows, seen + unseen > 0)
    return state.response.held_out_loss(modes, eta, HeldOut(rows.observed, seen, unseen))


def _add_dependence(
    eta: Floats, state: AnyRegression, mode: RegressionMode, rows: Rows, present: Bools
) -> None:
    """Add a mode's random effects, and its forecast of each error from the earlier ones."""
    if (effects := state.effects_at(mode)) is not None:
        eta += effects.part(rows.table)
    if (dependence := state.dependence) is not None and dependence.order:
        errors = (rows.observed.y - rows.observed.offset - eta)[present]
        table = filters(dependence.sites(mode.extra[VECTOR])[SERIAL])
        lags = dependence.lags_for(rows.table.take(present))
        eta[present] += errors - whitened(errors, lags, table / table[:, :1])


def _units_in(state: AnyRegression, modes: Sequence[RegressionMode]) -> Ints:
    return np.array([np.count_nonzero(state.selection.sizes(mode.beta)) for mode in modes])


def regression_bic(state: AnyRegression, modes: Sequence[RegressionMode]) -> Floats:
    """The extended BIC of each mode."""
    deviance = np.array([mode.deviance for mode in modes])
    nonzeros = np.array([np.count_nonzero(mode.beta) for mode in modes])
    n = float(state.design.weights.sum())
    return extended_bic(deviance, nonzeros, _units_in(state, modes), n, state.selection.units.size)
