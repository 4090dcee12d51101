"""Finding and tuning the mode of a regression with one vector of coefficients."""

import warnings
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import check_cv
from sklearn.utils import Bunch

from sslzoo import options
from sslzoo.core.chains import Draws
from sslzoo.core.ladder import ConvexClimber, Ladder, climb, convex_path, convex_penalties
from sslzoo.core.prior import Prior
from sslzoo.estimators.designed import DesignEstimator
from sslzoo.estimators.outcomes.base import Outcome
from sslzoo.estimators.tuning import extended_bic
from sslzoo.inputs.design import Design
from sslzoo.inputs.responses import factorize
from sslzoo.inputs.sparse import product
from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.regression.lazy_zeros import copy_nonzeros, lazy_zeros


@dataclass(kw_only=True, repr=False, eq=False)
class RegressionMode(DesignEstimator):
    """The options that regressions share, documented in `SSLRegressor`, and their mode."""

    lambda0: Any = None
    lambda1: float = 1.0
    theta: float | None = None
    a: float | None = None
    b: float | None = None
    standardize: bool = True
    unpenalized: Any = None
    tune: str = "last"
    cv: Any = 5
    max_iter: int = 1000
    tol: float = 1e-6
    random_state: Any = None
    n_jobs: int | None = None

    _model_name: ClassVar[str]  # of the NumPyro function

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self._model_name in ("linear", "glm", "cox")
        return tags

    @abstractmethod
    def _make_outcome(self, design: Design, response: Draws) -> Outcome:
        """The kind of response."""

    def _fit(self, table: Table, response: Draws, weights: Floats) -> None:
        ladder = options.ladder(self.lambda0, options.positive(self.lambda1, "lambda1"))
        tune = options.choice(self.tune, "tune", ("last", "cv", "bic"))
        options.count(self.max_iter, "max_iter")
        options.positive(self.tol, "tol")
        climber = self._climb(table, response, weights, ladder)
        fits = self._rungs
        if tune == "last":
            self._publish(fits[-1])
            return
        # Dense truths are predicted best by the LASSO, which the family holds as λ0 = λ1.
        wide = self._design.penalized.size > self._rows.size
        penalties = convex_penalties(climber, wide) if tune == "cv" and ladder is None else []
        fits = convex_path(climber, penalties) + fits
        about = Bunch(
            lambda0=np.array([fit.lambda0 for fit in fits]),
            lambda1=np.array([fit.lambda1 for fit in fits]),
            n_selected=np.array([self._selected(fit.beta).sum() for fit in fits]),
        )
        if tune == "cv":
            loss = partial(self._fold_loss, table, response, weights, penalties)
            name, splits = self._outcome.loss_name, self._splits(table, response)
            best = self._tune_by_cv(about, name, loss, splits, weights, len(penalties))
        else:
            best = self._tune_by_bic(about, self._bic(fits))
        self._publish(fits[best])

    def _climb(
        self, table: Table, response: Draws, weights: Floats, ladder: Ladder
    ) -> ConvexClimber[Any]:
        climber = self._load(table, response, weights)
        self._rungs: list[Any] = climb(climber, ladder)
        return climber

    def _load(self, table: Table, response: Draws, weights: Floats) -> ConvexClimber[Any]:
        """Keep the rows of positive weight, prepared, and return their mode finder."""
        design = self._make_design(*self._counted(table, weights))
        counted = {key: x[self._rows] for key, x in response.items()}
        self._outcome = self._make_outcome(design, counted)
        self._prior, self._first_theta = self._make_prior()
        return self._outcome.climber(self._prior, self._first_theta, self.tol, self.max_iter)

    @property
    def _design(self) -> Design:
        return self._outcome.design

    def _make_design(self, table: Table, weights: Floats) -> Design:
        return self._standardized(table, weights, self._free_columns())

    def _make_prior(self) -> tuple[Any, Floats]:
        """The prior with no spike yet, and the θ to start from."""
        groups, n_groups = np.zeros(self._design.penalized.size, dtype=np.int64), 1
        if (labels := getattr(self, "theta_groups", None)) is not None:
            if self.theta is not None:
                raise ValueError("theta_groups learns a θ for each group, so theta must be None.")
            labels = self._schema.spread(labels, "theta_groups")
            codes, self.theta_groups_ = factorize(labels, "theta_groups")
            groups, n_groups = codes[self._design.penalized], self.theta_groups_.size
        return self._mixing_prior(groups, n_groups)

    def _mixing_prior(self, groups: Ints, n_groups: int) -> tuple[Prior, Floats]:
        # Each group expects an equal share of the signals that the whole prior expects.
        sizes = np.maximum(np.bincount(groups, minlength=n_groups), 1.0)
        a, b = (
            (2.0, 1 + 0.1 * n_groups * sizes)
            if self._outcome.mild_theta
            else (1.0, n_groups * sizes)
        )
        if self.a is not None:
            a = options.positive(self.a, "a")
        if self.b is not None:
            b[:] = options.positive(self.b, "b")
        theta = 0.5 if self.theta is None else options.positive(self.theta, "theta", below=1)
        rate = float(self.lambda1)
        return Prior(rate, rate, groups, a, b, self.theta is None), np.full(n_groups, theta)

    def _splits(self, table: Table, response: Draws) -> Any:
        return check_cv(self.cv).split(table.values, response["y"])

    def _fold_loss(
        self,
        table: Table,
        response: Draws,
        weights: Floats,
        penalties: list[float],
        train: Ints,
        test: Ints,
    ) -> Floats:
        """Each candidate's loss on the test rows. The fold sees only the rates of the full fit."""
        fold = self._fold()
        seen, unseen = (
            weights * np.bincount(rows, minlength=weights.size) for rows in (train, test)
        )
        climber = fold._load(table, response, seen)
        fits = convex_path(climber, penalties) + climb(climber, [r.lambda0 for r in self._rungs])
        eta = fold._predictor(table.values, *fold._coefficients(fits))
        return fold._outcome.held_out_loss(fits, eta, response, seen, unseen)

    def _bic(self, fits: Sequence[Any]) -> Floats:
        terms = np.array([np.count_nonzero(fit.beta) for fit in fits])
        units = np.array([self._selected(fit.beta) for fit in fits])
        deviance = np.array([self._outcome.deviance(fit) for fit in fits])
        n = float(self._design.weights.sum())
        return extended_bic(deviance, terms, units.sum(axis=1), n, units.shape[1])

    def _selected(self, beta: Floats) -> Bools:
        """Which of the things that the prior selects are in the model."""
        return beta != 0

    def _support(self, beta: Floats) -> Bools:
        """Which columns of X are in the model."""
        return self._design.scatter(beta, 1.0) != 0

    def _features(self, values: Floats) -> Floats:
        """What the coefficients multiply, for some rows of X."""
        return values

    def _predictor(self, values: Floats, coef: Floats, intercept: Floats | float) -> Floats:
        """The linear predictor of some rows of X. Leading axes of the coefficients are kept."""
        return product(coef, self._features(values)) + np.asarray(intercept)[..., None]

    def _to_user(self, beta: Floats, flat: Floats) -> tuple[Floats, Floats]:
        coef, intercept = self._design.to_user(beta, flat)
        coef *= self._outcome.unit
        return coef, self._outcome.shift + self._outcome.unit * intercept

    def _coefficients(self, fits: Sequence[Any]) -> tuple[Floats, Floats]:
        """One fit at a time, since a wide problem's path is large."""
        coefs, intercepts = lazy_zeros(len(fits), self._design.scale.size), np.empty(len(fits))
        for i, fit in enumerate(fits):
            coef, intercepts[i] = self._to_user(fit.beta, self._outcome.flat_at(fit))
            copy_nonzeros(coef, coefs[i])
        return coefs, intercepts

    def _publish(self, chosen: Any) -> None:
        """Set the public results from the ladder and the fit that is the answer."""
        rungs, outcome, grouped = self._rungs, self._outcome, hasattr(self, "theta_groups_")
        coef, intercept = self._to_user(chosen.beta, outcome.flat_at(chosen))
        self.coef_: Floats = coef
        self.intercept_: Any = float(intercept)
        self.support_ = self._support(chosen.beta)
        self.theta_ = chosen.theta.copy() if grouped else float(chosen.theta[0])
        self.lambda0_, self.lambda1_ = chosen.lambda0, chosen.lambda1
        self.log_posterior_ = chosen.log_posterior
        self.n_iter_ = max(1, sum(rung.n_iter for rung in rungs))

        coefs, intercepts = self._coefficients(rungs)
        self.path_ = Bunch(
            lambda0=np.array([rung.lambda0 for rung in rungs]),
            coef=coefs,
            intercept=intercepts,
            theta=np.array([rung.theta if grouped else rung.theta[0] for rung in rungs]),
            log_posterior=np.array([rung.log_posterior for rung in rungs]),
            trace=[np.array(rung.trace) for rung in rungs],
        )
        for name, value in outcome.extras_at(chosen).items():
            setattr(self, f"{name}_", float(value))
            self.path_[name] = np.array([outcome.extras_at(rung)[name] for rung in rungs])

        problem = outcome.defect(rungs[-1])
        self.converged_ = bool(chosen.converged) and not (problem and chosen is rungs[-1])
        if not (problem or chosen.converged):
            problem = (
                f"The mode did not converge within max_iter={self.max_iter} steps. Raise max_iter, "
                "or lambda0 if the fit uses nearly as many columns as there are rows."
            )
        if problem:
            warnings.warn(problem, ConvergenceWarning, stacklevel=4)
