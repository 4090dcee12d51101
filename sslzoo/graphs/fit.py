"""Finding and tuning the graphs of a table, in one class or several."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from sklearn.utils import Bunch

from sslzoo.core.search.ladder import climb
from sslzoo.core.search.tuning import Contenders, Search, extended_bic
from sslzoo.graphs.gaussian_rows import row_log_density
from sslzoo.graphs.hidden import ExpectedClasses
from sslzoo.graphs.prior import EdgePrior, GraphProblem
from sslzoo.graphs.scaling import ClassRows, RowSummary, standardize_classes, standardize_covariance
from sslzoo.graphs.search.climber import GraphClimber, GraphRung, log_likelihood
from sslzoo.graphs.search.slab_rate import learn_slab
from sslzoo.graphs.state import NETWORK, GraphMode, Network, first_theta
from sslzoo.hints import LabelArray
from sslzoo.incomplete.cells.em import Turns
from sslzoo.incomplete.cells.levels import CELLS, Cells
from sslzoo.inputs.schema import SCHEMA, Schema
from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.progress import waiting
from sslzoo.storage.fields import FLAG, WHOLE, Added, Array, ByRow, Indices, Maybe, RecordOf

_POLISH_TOL = 1e-3  # in standard errors, between the steps on any hidden cells
_Ladder = tuple[EdgePrior, list[GraphRung]]  # the final prior, and the rungs


@dataclass(frozen=True, eq=False)
class GraphState:
    """What a fitted graphical model keeps: its table's schema, its rows and its graphs."""

    schema: Schema
    data: ClassRows
    network: Network
    cells: Cells | None = None  # if any are hidden, and then `data` has their means

    @property
    def reader(self) -> Cells:
        """For new rows, which may have gaps in any case."""
        return self.cells or Cells.measured(self.schema.p, len(self.data.center))


_DATA = RecordOf(
    "rows by class",
    ClassRows,
    rows=ByRow(Array("row", "node")),
    codes=ByRow(Indices("row", "class")),
    center=Array("class", "node"),
    scale=Array("node"),
    centred=FLAG,
    n_rows=Added(WHOLE, 0),
)
GRAPH_STATE = RecordOf(
    "graphs",
    GraphState,
    schema=SCHEMA,
    data=_DATA,
    network=NETWORK,
    cells=Added(Maybe(CELLS), None),
).implying(lambda state: {"node": state.schema.p})


class GraphSetting(NamedTuple):
    """The checked options, which the full fit and each fold of cross-validation share."""

    prior: EdgePrior
    learn_slab: bool
    theta: float | None
    classes: LabelArray | None
    fit_intercept: bool
    standardize: bool
    summary: RowSummary | None  # if the table is a covariance matrix
    ordinal: list[int]


class GraphFit(NamedTuple):
    """The state of a fit, its ladder, the rung that was chosen, and any ``tuning_``."""

    state: GraphState
    rungs: list[GraphRung]
    chosen: GraphRung
    tuning: Bunch | None


def class_log_density(values: Floats, codes: Ints, mean: Floats, omega: Floats) -> Floats:
    """Each row's log density, under means (..., G, p) and precision matrices (..., G, p, p)."""
    out = np.empty((*omega.shape[:-3], len(values)))
    for g in np.unique(codes):
        residuals = values[codes == g] - mean[..., g, None, :]
        out[..., codes == g] = row_log_density(residuals, omega[..., g, :, :])
    return out


def seen_log_density(
    cells: Cells | None, values: Floats, codes: Ints, mean: Floats, omega: Floats
) -> Floats:
    """`class_log_density`, of whatever is known of the rows. The means have all of Ω's axes."""
    if cells is None or not (cells.ordinal.size or np.isnan(values).any()):
        return class_log_density(values, codes, mean, omega)
    lead = omega.shape[:-3]
    mean = np.broadcast_to(mean, omega.shape[:-1])
    terms = [cells.given(values, codes, mean[at], omega[at])[1] for at in np.ndindex(lead)]
    return np.reshape(terms, (*lead, -1))


class _Climbed(NamedTuple):
    """The scaled rows, the final prior and the rungs."""

    data: ClassRows
    cells: Cells | None
    prior: EdgePrior
    rungs: list[GraphRung]

    def log_likelihoods(self, values: Floats, codes: Ints) -> Floats:
        """Of some rows in the user's units, under each rung."""
        _, _, center, scale, *_ = self.data
        omegas = np.array([rung.omega for rung in self.rungs]) / np.outer(scale, scale)
        cells = self.cells or Cells.measured(scale.size, len(center))
        return seen_log_density(cells, values, codes, center, omegas).sum(axis=1)


def _climb(table: Table, codes: Ints, setting: GraphSetting, search: Search) -> _Climbed:
    """Scale the rows and fit each rung."""
    scaling = setting.fit_intercept, setting.standardize
    if setting.summary is not None:
        data = standardize_covariance(table, setting.summary, *scaling)
        return _Climbed(data, None, *_rungs(data.problem(), setting, search))
    if (cells := Cells.of(table, codes, setting.ordinal)) is not None:
        table = table._replace(values=cells.stand_in(codes))
    data = standardize_classes(table, codes, setting.classes, *scaling)
    if cells is None:
        return _Climbed(data, None, *_rungs(data.problem(), setting, search))
    expected = ExpectedClasses(cells, data)

    def polish(fit: _Ladder) -> _Ladder:
        prior, (*lower, top) = fit
        climber = GraphClimber(expected.problem(), prior, top.theta, search.tol, search.max_iter)
        prior_at = prior.at(top.lambda0)
        return prior, [*lower, climber.scored(prior_at, climber.ascend(prior_at, top, _POLISH_TOL))]

    turns = Turns(
        lambda: _rungs(expected.discounted(), setting, search),
        polish,
        lambda fit: expected.update(fit[1][-1].omega),
        search.max_iter,
    )
    prior, (*lower, top) = turns.settle(turns.alternate(lambda fit: fit[1][-1].omega != 0))
    top = top._replace(converged=top.converged and turns.converged)
    return _Climbed(expected.rows(), cells, prior, [*lower, top])


def _rungs(problem: GraphProblem, setting: GraphSetting, search: Search) -> _Ladder:
    size, p, _ = problem.covariance.shape
    theta = np.array([first_theta(setting.theta, "theta", p), 0.5][:size])
    climber = GraphClimber(problem, setting.prior, theta, search.tol, search.max_iter)
    rungs = climb(climber, search.ladder)
    if not setting.learn_slab:
        return setting.prior, rungs
    tuned = search.tune != "last"
    prior, top = learn_slab(climber, rungs[-1], rungs[0].lambda0 if tuned else math.inf)
    lower = rungs[:-1]
    if tuned:  # any rung may be the answer, so all need the same slab
        climber.prior = prior
        for k, rung in enumerate(lower):
            lower[k] = climber.solve(rung.lambda0, lower[k - 1] if k else None, False)
    return setting.prior._replace(lambda0=prior.lambda1, lambda1=prior.lambda1), [*lower, top]


def _fold_loss(
    table: Table, codes: Ints, setting: GraphSetting, search: Search, train: Ints, test: Ints
) -> Floats:
    """Minus the log likelihood of the test rows under each rung fitted to the training rows."""
    part = table._replace(values=table.values[train])
    climbed = _climb(part, codes[train], setting, search)
    return -climbed.log_likelihoods(table.values[test], codes[test])


def _bic(climbed: _Climbed, sizes: Ints) -> Floats:
    """The extended BIC of each rung, given its number of edges."""
    data, cells, _, rungs = climbed
    problem = data.problem()
    p = data.scale.size
    if cells is None:
        deviance = np.array([-2.0 * log_likelihood(problem, rung.omega) for rung in rungs])
    else:
        deviance = -2.0 * climbed.log_likelihoods(cells.values, data.codes)
    return extended_bic(
        deviance, sizes, sizes, problem.n.sum(), problem.n.size * math.comb(p, 2), p
    )


def fit_graphs(
    schema: Schema, table: Table, codes: Ints, setting: GraphSetting, search: Search
) -> GraphFit:
    """Climb the ladder, and choose the top rung or the best by cross-validation or BIC."""
    with waiting("fitting"):
        data, cells, prior, rungs = climbed = _climb(table, codes, setting, search)
        tuning = None
        if search.tune != "last":
            rates = np.array([rung.lambda0 for rung in rungs])
            sizes = np.array([np.count_nonzero(np.triu(rung.omega, 1)) for rung in rungs])
            contenders = Contenders(rates, np.full(rates.size, prior.lambda1), sizes)
            if search.tune == "cv":
                loss = partial(
                    _fold_loss, table, codes, setting, search._replace(ladder=rates.tolist())
                )
                name = "held-out −log likelihood"
                tuning = contenders.by_cv(name, loss, table.values, np.ones(codes.size), search)
            else:
                tuning = contenders.by_bic(_bic(climbed, sizes))
    chosen = rungs[-1 if tuning is None else tuning.best]
    modes = GraphMode.of(rungs[-1]), GraphMode.of(chosen)
    network = Network(prior, *modes, data.scale, schema.names, setting.classes)
    return GraphFit(GraphState(schema, data, network, cells), rungs, chosen, tuning)
