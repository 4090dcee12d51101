"""Fitting adaptive Bayesian SLOPE."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.utils import Bunch

from sslzoo import options
from sslzoo.estimators.base import SSLEstimator
from sslzoo.inputs.design import build_design
from sslzoo.inputs.gaussian import scale_response
from sslzoo.inputs.responses import refuse
from sslzoo.inputs.tables import Table, read_vector, require_y
from sslzoo.numerics.compiled import Floats
from sslzoo.slope.gaps import shrunk_covariates
from sslzoo.slope.mode import SlopeEM, SlopeFit
from sslzoo.slope.prior import SlopePrior, SlopeProblem
from sslzoo.slope.scaling import scale_incomplete
from sslzoo.slope.sorted_l1 import bh_rates

_EAGER = 500  # up to this many complete columns, the model of X is fitted before any NaN needs it


@dataclass(kw_only=True, repr=False, eq=False)
class SlopeMode(SSLEstimator):
    """The options are documented in `SSLSlope`."""

    fdr: float = 0.1
    solver: str = "slobe"
    ratio: float | None = None
    theta: float | None = None
    a: float | None = None
    b: float | None = None
    sigma: float | None = None
    fit_intercept: bool = True
    max_iter: int = 1000
    tol: float | None = None
    random_state: Any = None
    n_jobs: int | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Select columns, and estimate their coefficients and the distribution of X.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            The predictors, with NaN in missing cells.
        y : array of shape (n_samples,)
            The response, which must be complete.
        sample_weight : array of shape (n_samples,), optional
            How many copies of each row there are. Each copy has its own gaps, so they are whole.
        """
        table, copies = self._begin_fit(X, sample_weight)
        values = read_vector(require_y(y), "y", table)
        refuse(copies % 1 != 0, copies, "sample_weight must hold whole numbers for SSLSlope")
        rows = np.repeat(np.arange(values.size), copies.astype(np.int64))
        self._load(table._replace(values=table.values[rows]), values[rows])

        stochastic = options.choice(self.solver, "solver", ("slobe", "saem")) == "saem"
        tol = (
            (0.01 if stochastic else 1e-6)
            if self.tol is None
            else options.positive(self.tol, "tol")
        )
        em = SlopeEM(self._problem, self._prior, tol, options.count(self.max_iter, "max_iter"))
        start = em.first()
        if stochastic:
            rounds, converged = em.stochastic(start, np.random.default_rng(self._seed(None)))
            last = rounds[-1]
            beta = last.beta * (last.gamma > 0.5 if self.ratio != 1 else 1)
            dropped = em.gaps.filled.mean(axis=0) @ (last.beta - beta) * self.fit_intercept
            rounds[-1] = last._replace(beta=beta, intercept=last.intercept + dropped)
        else:
            rounds, converged = em.deterministic(start)
        self._gaps, self._covariates = em.gaps, em.covariates
        if em.covariates is None and start.beta.size <= _EAGER:
            self._covariates = shrunk_covariates(self._problem.X)
        self.log_posterior_ = em.log_posterior(rounds[-1])
        self._publish(rounds)
        self._end_fit(converged, self.max_iter)
        return self

    def _load(self, table: Table, y: Floats) -> None:
        centre = options.flag(self.fit_intercept, "fit_intercept")
        no_columns = build_design(
            Table(np.empty((y.size, 0)), None, None), np.ones(y.size), [], centre, True
        )
        y, self._shift, self._unit, _ = scale_response(y, no_columns, True)
        self._scale = scale_incomplete(table, centre)
        self._problem, p = (
            SlopeProblem(self._scale.standardize(table.values), y, centre),
            self._scale.kept.size,
        )
        self._fdr = options.positive(self.fdr, "fdr", below=1)
        self._prior = SlopePrior(
            math.sqrt(y.size) * bh_rates(p, self._fdr),
            1.0 if self.a is None else options.positive(self.a, "a"),
            max(p, 1.0) if self.b is None else options.positive(self.b, "b"),
            None if self.theta is None else options.positive(self.theta, "theta", below=1),
            None
            if self.ratio is None
            else options.share(options.positive(self.ratio, "ratio"), "ratio"),
            None if self.sigma is None else options.positive(self.sigma, "sigma") / self._unit,
        )

    def _to_user(self, beta: Floats, intercept: Any) -> tuple[Floats, Any]:
        coef = self._scale.scatter(beta) * (self._unit / self._scale.scale)
        return coef, self._shift + self._unit * intercept - coef @ self._scale.center

    def _publish(self, rounds: list[SlopeFit]) -> None:
        self._mode = mode = rounds[-1]
        self.coef_, intercept = self._to_user(mode.beta, mode.intercept)
        self.intercept_, self.support_ = float(intercept), self.coef_ != 0
        self.sigma_, self.theta_, self.ratio_ = map(
            float, (self._unit * mode.sigma, mode.theta, mode.ratio)
        )
        self.slab_probability_, self.n_iter_ = self._scale.scatter(mode.gamma), len(rounds) - 1
        self.lambda0_ = float(self._prior.rates.mean() / mode.sigma) if mode.beta.size else 1.0
        self.lambda1_ = self.ratio_ * self.lambda0_
        path = SlopeFit(*map(np.array, zip(*rounds, strict=True)))  # type: ignore[arg-type]
        self.path_ = Bunch(
            coef=self._to_user(path.beta, 0.0)[0],
            sigma=self._unit * path.sigma,
            theta=path.theta,
            ratio=path.ratio,
        )
