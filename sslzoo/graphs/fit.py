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
from sslzoo.graphs.prior import EdgePrior
from sslzoo.graphs.scaling import ClassRows, RowSummary, standardize_classes, standardize_covariance
from sslzoo.graphs.search.climber import GraphClimber, GraphRung, log_likelihood
from sslzoo.graphs.search.slab_rate import learn_slab
from sslzoo.graphs.state import NETWORK, GraphMode, Network, first_theta
from sslzoo.hints import LabelArray
from sslzoo.inputs.schema import SCHEMA, Schema
from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.progress import waiting
from sslzoo.storage.fields import FLAG, WHOLE, Added, Array, ByRow, Indices, RecordOf


@dataclass(frozen=True, eq=False)
class GraphState:
    """What a fitted graphical model keeps: its table's schema, its rows and its graphs."""

    schema: Schema
    data: ClassRows
    network: Network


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
GRAPH_STATE = RecordOf("graphs", GraphState, schema=SCHEMA, data=_DATA, network=NETWORK).implying(
    lambda state: {"node": state.schema.p}
)


class GraphSetting(NamedTuple):
    """The checked options, which the full fit and each fold of cross-validation share."""

    prior: EdgePrior
    learn_slab: bool
    theta: float | None
    classes: LabelArray | None
    fit_intercept: bool
    standardize: bool
    summary: RowSummary | None  # if the table is a covariance matrix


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


def _climb(
    table: Table, codes: Ints, setting: GraphSetting, search: Search
) -> tuple[ClassRows, EdgePrior, list[GraphRung]]:
    """Scale the rows and fit each rung; return the rows, the final prior, and the rungs."""
    scaling = setting.fit_intercept, setting.standardize
    if setting.summary is None:
        data = standardize_classes(table, codes, setting.classes, *scaling)
    else:
        data = standardize_covariance(table, setting.summary, *scaling)
    theta = np.array(
        [first_theta(setting.theta, "theta", data.scale.size), 0.5][: len(data.center)]
    )
    climber = GraphClimber(data.problem(), setting.prior, theta, search.tol, search.max_iter)
    rungs = climb(climber, search.ladder)
    if not setting.learn_slab:
        return data, setting.prior, rungs
    tuned = search.tune != "last"
    prior, top = learn_slab(climber, rungs[-1], rungs[0].lambda0 if tuned else math.inf)
    lower = rungs[:-1]
    if tuned:  # any rung may be the answer, so all need the same slab
        climber.prior = prior
        for k, rung in enumerate(lower):
            lower[k] = climber.solve(rung.lambda0, lower[k - 1] if k else None, False)
    return data, setting.prior._replace(lambda0=prior.lambda1, lambda1=prior.lambda1), [*lower, top]


def _fold_loss(
    table: Table, codes: Ints, setting: GraphSetting, search: Search, train: Ints, test: Ints
) -> Floats:
    """Minus the log likelihood of the test rows under each rung fitted to the training rows."""
    part = table._replace(values=table.values[train])
    data, _, rungs = _climb(part, codes[train], setting, search)
    omegas = np.array([rung.omega for rung in rungs]) / np.outer(data.scale, data.scale)
    return -class_log_density(table.values[test], codes[test], data.center, omegas).sum(axis=1)


def _bic(data: ClassRows, rungs: list[GraphRung], sizes: Ints) -> Floats:
    """The extended BIC of each rung, given its number of edges."""
    problem = data.problem()
    p = data.scale.size
    deviance = np.array([-2.0 * log_likelihood(problem, rung.omega) for rung in rungs])
    return extended_bic(
        deviance, sizes, sizes, problem.n.sum(), problem.n.size * math.comb(p, 2), p
    )


def fit_graphs(
    schema: Schema, table: Table, codes: Ints, setting: GraphSetting, search: Search
) -> GraphFit:
    """Climb the ladder, and choose the top rung or the best by cross-validation or BIC."""
    with waiting("fitting"):
        data, prior, rungs = _climb(table, codes, setting, search)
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
                tuning = contenders.by_bic(_bic(data, rungs, sizes))
    chosen = rungs[-1 if tuning is None else tuning.best]
    modes = GraphMode.of(rungs[-1]), GraphMode.of(chosen)
    network = Network(prior, *modes, data.scale, schema.names, setting.classes)
    return GraphFit(GraphState(schema, data, network), rungs, chosen, tuning)
