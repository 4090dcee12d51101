"""Finding and tuning the mode of a regression with several responses."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from sklearn.utils import Bunch

from sslzoo.core.prior.formulas import Prior
from sslzoo.core.prior.slab import FIXED_SLAB, SLAB_SCALE, SlabPrior, theta_shape
from sslzoo.core.search.ladder import PATH_TOL, climb
from sslzoo.core.search.spike_width import narrowing
from sslzoo.core.search.tuning import Contenders, Search, extended_bic
from sslzoo.graphs.multivariate.gaps import seen_log_density
from sslzoo.graphs.multivariate.missing import graph_beside_gaps
from sslzoo.graphs.multivariate.mode import ConditionalClimber, EdgeSetting, MultivariateRung
from sslzoo.graphs.multivariate.scaling import ScaledResponses, scale_responses
from sslzoo.graphs.multivariate.state import to_user
from sslzoo.graphs.prior import GraphProblem
from sslzoo.graphs.search.climber import GraphClimber, GraphRung
from sslzoo.incomplete.columns.table import IncompleteTable, as_given
from sslzoo.inputs.design import Design, build_design
from sslzoo.inputs.gaussian import distinct_rows
from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.numerics.least_squares import LeastSquares
from sslzoo.regression.linear.mode import LinearClimber, LinearRung
from sslzoo.regression.linear.slab import SlabClimber
from sslzoo.regression.state import Coefficients


class FitSetting(NamedTuple):
    """The data and the checked options, which the full fit and each fold share."""

    X: Table
    Y: Table
    free: list[int]
    fit_intercept: bool
    standardize: bool
    scale_y: bool
    climber: type[ConditionalClimber]
    lambda1: float | None
    theta: float | None
    a: float
    b: float | None
    edges: EdgeSetting


class FittedLadder(NamedTuple):
    """The prepared rows of positive weight, and the ladder that has been climbed on them."""

    design: Design
    scaled: ScaledResponses
    climber: ConditionalClimber
    rungs: list[MultivariateRung]

    def flat_at(self, rung: MultivariateRung) -> Floats:
        """The flat terms of each response."""
        pairs = zip(self.climber.problem.flats, rung.beta, strict=True)
        return np.array([flat.mean(row) for flat, row in pairs]) + rung.shift

    def coefficients(self, rungs: Sequence[MultivariateRung]) -> Coefficients:
        """B and the intercepts in the user's units, with a first axis of rungs."""
        betas = np.array([rung.beta for rung in rungs])
        return to_user(
            self.design, self.scaled, betas, np.array([self.flat_at(rung) for rung in rungs])
        )


def _fit_alone(design: Design, slab: SlabPrior, problem: LeastSquares, seen: Bools) -> LinearRung:
    """The linear model of one standardised response, with a learned slab or one of rate 1."""
    p = problem.norms.size
    b = np.array([max(p, 1.0)])
    b = theta_shape(b) if slab.learned else b
    rate = slab.scale / SLAB_SCALE if slab.learned else 1.0
    prior = Prior(rate, rate, np.zeros(p, dtype=np.int64), 1.0, b, True, slab)
    rows = min(distinct_rows(design, problem.y / np.sqrt(design.weights)), int(seen.sum()))
    rank = rows - len(design.flat)
    climber = LinearClimber(problem, prior, np.array([0.5]), None, rank, PATH_TOL, 1000)
    return climb(SlabClimber(climber) if slab.learned else climber, None)[-1]


def climb_responses(
    setting: FitSetting, weights: Floats, search: Search, fold: bool = False
) -> FittedLadder:
    """Prepare the rows and fit every rung."""
    kept = weights > 0
    X, Y = (x if kept.all() else x._replace(values=x.values[kept]) for x in (setting.X, setting.Y))
    design = build_design(
        X, weights[kept], setting.free, setting.fit_intercept, setting.standardize, fold
    )
    unit = 1.0 if setting.standardize else design.typical_spread()
    slab = SlabPrior(SLAB_SCALE * unit) if setting.lambda1 is None else FIXED_SLAB
    scaled, alone = scale_responses(Y, design, setting.scale_y, partial(_fit_alone, design, slab))
    problem = scaled.problem(design)
    q, p = alone.shape
    b = theta_shape(np.array([1.0 * p * q])) if slab.learned else np.array([1 + 0.1 * p * q])
    if setting.b:
        b[0] = setting.b
    if slab.learned and not setting.scale_y:
        unit /= math.sqrt(
            np.average(np.nan_to_num(scaled.y) ** 2, axis=1, weights=design.weights).mean()
        )
        slab = SlabPrior(SLAB_SCALE * unit)
    rate = setting.lambda1 or unit
    groups = np.zeros(p, dtype=np.int64)
    prior = Prior(rate, rate, groups, setting.a, b, setting.theta is None, slab)
    theta = np.array([setting.theta or min(0.5, 5 / (p or 1))])
    climber = setting.climber(problem, prior, theta, scaled.noise, alone, setting.edges, search)
    narrower = narrowing(design) if search.ladder is None and slab.learned else 1.0
    rungs = [
        rung._replace(grid_fits=()) for rung in climb(climber, search.ladder_above(rate), narrower)
    ]
    return FittedLadder(design, scaled, climber, rungs)


def _fold_loss(
    setting: FitSetting, weights: Floats, search: Search, noise: Floats, train: Ints, test: Ints
) -> Floats:
    """Squared errors in units of the full fit's noise, averaged over the responses.

    With gaps it is the deviance of the cells that are seen, under the top rung's Ω. Squared errors
    would reward a fit for following whatever decides which cells those are.
    """
    seen = weights * np.bincount(train, minlength=weights.size)
    fitted = climb_responses(setting, seen, search, fold=True)
    coef, intercept, _ = fitted.coefficients(fitted.rungs)
    errors = coef @ setting.X.values[test].T + intercept[..., None] - setting.Y.values[test].T
    if np.isnan(setting.Y.values[weights > 0]).any():
        errors = (errors / fitted.scaled.scale[:, None]).swapaxes(1, 2)
        missing = np.isnan(setting.Y.values[test].T)
        terms = seen_log_density(errors, fitted.rungs[-1].graph.omega[0], missing)
        return -2 * terms @ weights[test] / noise.size
    errors = np.nan_to_num(errors) / noise[:, None]  # a row with no response has the weight 0
    return (errors**2).mean(axis=1) @ weights[test]


def _bic(fitted: FittedLadder, sizes: Ints) -> Floats:
    """Each rung's extended BIC, under the top rung's Ω rescaled to fit that rung's residuals."""
    problem = fitted.climber.problem
    top = fitted.rungs[-1]
    misfit = []
    for rung in fitted.rungs:
        filled = problem.refilled(problem.residuals(rung.beta), top.graph.omega[0])
        misfit.append(np.sum(filled.residual_graph(rung.beta).covariance * top.graph.omega))
    n = problem.shared.n
    q, p = top.beta.shape
    deviance = n * q * np.log(np.maximum(misfit, math.ulp(1.0)))
    return extended_bic(deviance, sizes, sizes, n, p * q, q)


def tune_responses(
    setting: FitSetting, weights: Floats, fitted: FittedLadder, search: Search
) -> Bunch:
    """Choose a rung by cross-validation or BIC, and return the estimator's ``tuning_``."""
    rates = np.array([rung.lambda0 for rung in fitted.rungs])
    sizes = np.array([np.count_nonzero(rung.beta) for rung in fitted.rungs])
    contenders = Contenders(rates, np.array([rung.lambda1 for rung in fitted.rungs]), sizes)
    if search.tune == "bic":
        return contenders.by_bic(_bic(fitted, sizes))
    noise = fitted.scaled.scale * fitted.scaled.noise
    loss = partial(_fold_loss, setting, weights, search._replace(ladder=rates.tolist()), noise)
    name = "held-out deviance" if np.isnan(fitted.scaled.y).any() else "held-out relative error"
    return contenders.by_cv(name, loss, setting.X.values, weights, search)


def beside_gaps(
    rung: MultivariateRung,
    fitted: FittedLadder,
    gaps: IncompleteTable,
    edges: EdgeSetting,
    search: Search,
) -> MultivariateRung:
    """The rung, with Ω fitted to the part of its residuals that is not due to the gaps in X."""
    design, scaled = fitted.design, fitted.scaled
    flat = fitted.flat_at(rung)
    beta = design.to_user(rung.beta, flat)[0]
    shifts = np.array(list(gaps.shifts(gaps.values, as_given, beta))).swapaxes(1, 2)
    if not shifts.any():
        return rung

    def solve(problem: GraphProblem) -> GraphRung:
        theta = np.array([edges.theta])
        climber = GraphClimber(problem, edges.prior, theta, search.tol, search.max_iter)
        return climb(climber, edges.ladder)[-1]

    residuals = (scaled.y - design.predictor(rung.beta, flat)).T
    return rung._replace(graph=graph_beside_gaps(residuals, shifts, design, rung.graph, solve))
