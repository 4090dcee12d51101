"""Finding and tuning the mode of a regression with several responses."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from sklearn.model_selection import check_cv
from sklearn.utils import Bunch

from sslzoo import options
from sslzoo.core.ladder import PATH_TOL, climb
from sslzoo.core.prior import Prior
from sslzoo.estimators.designed import DesignEstimator
from sslzoo.estimators.network import NetworkEstimator, first_theta
from sslzoo.estimators.tuning import extended_bic
from sslzoo.graphs.multivariate.mode import ConditionalClimber, FullClimber, MultivariateRung
from sslzoo.graphs.multivariate.scaling import scale_responses
from sslzoo.graphs.prior import EdgePrior
from sslzoo.inputs.gaussian import distinct_rows
from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.numerics.least_squares import LeastSquares
from sslzoo.regression.linear.mode import LinearClimber

_LADDERS = {"conditional": ConditionalClimber, "full": FullClimber}


@dataclass(kw_only=True, repr=False, eq=False)
class MultivariateMode(DesignEstimator, NetworkEstimator):
    """The options are documented in `SSLMultivariate`."""

    lambda0: Any = None
    lambda1: float = 2.0
    theta: float | None = None
    a: float | None = None
    b: float | None = None
    edge_lambda0: Any = None
    edge_lambda1: float = 0.25
    edge_theta: float | None = None
    diagonal_rate: float = 0.1
    ladder: str = "conditional"
    standardize: bool = True
    scale_y: bool = True
    fit_intercept: bool = True
    unpenalized: Any = None
    tune: str = "last"
    cv: Any = 5
    max_iter: int = 1000
    tol: float = 1e-6
    random_state: Any = None
    n_jobs: int | None = None

    _sweeps: ClassVar[int] = 3
    _node: ClassVar[str] = "response"
    _edge_prefix: ClassVar[str] = "edge_"

    @property
    def _node_names(self) -> Sequence[Hashable]:
        return self._responses

    def _fit(self, table: Table, Y: Table, weights: Floats) -> None:
        tune, self._responses = options.choice(self.tune, "tune", ("last", "cv", "bic")), Y.names
        ladder = options.ladder(self.lambda0, options.positive(self.lambda1, "lambda1"))
        climber = self._load(table, Y, weights)
        self._rungs = rungs = [rung._replace(cells=()) for rung in climb(climber, ladder)]
        self._graph, chosen = rungs[-1].graph, rungs[-1]
        rates = np.array([rung.lambda0 for rung in rungs])
        if tune != "last":
            sizes = np.array([np.count_nonzero(rung.beta) for rung in rungs])
            about = Bunch(lambda0=rates, lambda1=0 * rates + self.lambda1, n_selected=sizes)
            if tune == "cv":
                loss = partial(self._fold_loss, table, Y, weights, rates.tolist())
                splits, name = check_cv(self.cv).split(table.values), "held-out relative error"
                chosen = rungs[self._tune_by_cv(about, name, loss, splits, weights)]
            else:
                chosen = rungs[self._tune_by_bic(about, self._bic(sizes))]
        self._publish(climber.with_graph(chosen))

    def _noise_of(self, problem: LeastSquares) -> float:
        """σ in the default linear model of one standardised response."""
        design, p = self._design, problem.norms.size
        prior = Prior(1.0, 1.0, np.zeros(p, dtype=np.int64), 1.0, np.array([max(p, 1.0)]), True)
        rank = distinct_rows(design, problem.y / np.sqrt(design.weights)) - len(design.flat)
        climber = LinearClimber(problem, prior, np.array([0.5]), None, rank, PATH_TOL, 1000)
        return climb(climber, None)[-1].sigma

    def _load(self, table: Table, Y: Table, weights: Floats) -> ConditionalClimber:
        """Keep the rows of positive weight, prepared, and return their mode finder."""
        kind = _LADDERS[options.choice(self.ladder, "ladder", _LADDERS)]
        rate, q = options.positive(self.edge_lambda1, "edge_lambda1"), Y.values.shape[1]
        edge_ladder = options.ladder(self.edge_lambda0, rate, "edge_")
        diagonal = options.positive(self.diagonal_rate, "diagonal_rate")
        pairs = float(max(math.comb(q, 2), 1))
        self._edge_prior = EdgePrior(rate, rate, diagonal, 1.0, pairs, self.edge_theta is None)

        self._design = design = self._standardized(
            *self._counted(table, weights), self._free_columns()
        )
        Y, scale_y = Y._replace(values=Y.values[self._rows]), options.flag(self.scale_y, "scale_y")
        self._scaled = scale_responses(Y, design, scale_y, self._noise_of)
        self._node_scale, p = self._scaled.scale, design.penalized.size
        problem, self._flats = self._scaled.problem(design)

        a = 2.0 if self.a is None else options.positive(self.a, "a")
        b = 1 + 0.1 * p * q if self.b is None else options.positive(self.b, "b")
        rate, groups = float(self.lambda1), np.zeros(p, dtype=np.int64)
        self._prior = Prior(rate, rate, groups, a, np.array([b]), self.theta is None)
        theta = min(0.5, 5 / (p or 1))
        theta = theta if self.theta is None else options.positive(self.theta, "theta", below=1)
        return kind(
            problem, self._prior, np.array([theta]), self._scaled.noise, self._edge_prior,
            np.array([first_theta(self.edge_theta, "edge_theta", q)]), edge_ladder,
            options.positive(self.tol, "tol"), options.count(self.max_iter, "max_iter"),
        )  # fmt: skip

    def _flat_at(self, beta: Floats) -> Floats:
        return np.array([flat.mean(row) for flat, row in zip(self._flats, beta, strict=True)])

    def _to_user(self, beta: Floats, flat: Floats) -> tuple[Floats, Floats]:
        """B and the intercepts for the original X and Y. Leading axes are kept."""
        coef, intercept = self._design.to_user(beta, flat)
        coef *= self._node_scale[:, None]
        return coef, self._scaled.center + self._node_scale * intercept

    def _coefficients(self, rungs: Sequence[MultivariateRung]) -> tuple[Floats, Floats]:
        betas = np.array([rung.beta for rung in rungs])
        return self._to_user(betas, np.array([self._flat_at(beta) for beta in betas]))

    def _fold_loss(
        self, table: Table, Y: Table, weights: Floats, rates: list[float], train: Ints, test: Ints
    ) -> Floats:
        """Squared errors in units of the full fit's noise, averaged over the responses."""
        fold, seen = self._fold(), weights * np.bincount(train, minlength=weights.size)
        coef, intercept = fold._coefficients(climb(fold._load(table, Y, seen), rates))
        errors = coef @ table.values[test].T + intercept[..., None] - Y.values[test].T
        errors /= (self._node_scale * self._scaled.noise)[:, None]
        return (errors**2).mean(axis=1) @ weights[test]

    def _bic(self, sizes: Ints) -> Floats:
        """Every rung's B is judged under the top rung's graph, scaled to fit its residuals."""
        problem, omega = self._scaled.problem(self._design)[0], self._graph.omega
        misfit = [np.sum(problem.residual_graph(r.beta).covariance * omega) for r in self._rungs]
        n, (q, p) = problem.shared.n, self._rungs[-1].beta.shape
        deviance = n * q * np.log(np.maximum(misfit, math.ulp(1.0)))
        return extended_bic(deviance, sizes, sizes, n, p * q, q)

    def _publish(self, chosen: MultivariateRung) -> None:
        coef, intercept = self._to_user(chosen.beta, self._flat_at(chosen.beta))
        self.coef_, self.intercept_ = coef, intercept
        self.support_ = self._design.scatter(chosen.beta, 1.0) != 0
        self.edge_support_ = self._publish_graph(chosen.graph)
        self.theta_, self.edge_theta_ = float(chosen.theta[0]), float(chosen.graph.theta[0])
        self.lambda0_, self.lambda1_ = chosen.lambda0, self._prior.lambda1
        self.edge_lambda0_ = chosen.graph.lambda0
        self.log_posterior_ = chosen.log_posterior
        self.n_iter_ = sum(rung.n_iter for rung in self._rungs)
        coefs, intercepts = self._coefficients(self._rungs)
        self.path_ = Bunch(
            lambda0=np.array([rung.lambda0 for rung in self._rungs]),
            coef=coefs,
            intercept=intercepts,
            precision=np.array([self._unscaled(rung.graph.omega[0]) for rung in self._rungs]),
            theta=np.array([rung.theta[0] for rung in self._rungs]),
            log_posterior=np.array([rung.log_posterior for rung in self._rungs]),
        )
        self._end_fit(chosen.converged or chosen is not self._rungs[-1], self.max_iter)
