"""The mode of the outcome model, on the columns [X, treatment, products of the two]."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sslzoo import options
from sslzoo.core.chains import Draws
from sslzoo.core.ladder import Ladder, climb
from sslzoo.estimators.outcomes.base import Outcome
from sslzoo.estimators.outcomes.exponential import Exponential
from sslzoo.estimators.outcomes.gaussian import Gaussian
from sslzoo.estimators.regression import SparseRegression
from sslzoo.inputs.design import Design
from sslzoo.inputs.responses import refuse
from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Bools, Floats
from sslzoo.regression.causal.mode import WeightedClimber
from sslzoo.regression.causal.prior import WeightedPrior, automatic_weight


@dataclass(kw_only=True, repr=False, eq=False)
class CausalMode(SparseRegression):
    """The options are documented in `SSLCausal`."""

    family: str = "auto"
    heterogeneous: bool = False
    contrast: Any = None
    confounders: Any = None
    weight: float | None = None
    sigma: float | None = None
    scale_y: bool = True
    fit_intercept: bool = True

    # The rung that predicts best shrinks confounders and biases the effect, so none is tuned.
    tune: ClassVar[str] = "last"  # type: ignore[misc]
    cv: ClassVar[None] = None  # type: ignore[misc]

    def _choose_family(self, y: Floats) -> None:
        self.family_ = options.choice(self.family, "family", ("auto", "gaussian", "binomial"))
        if self.family_ == "binomial":
            refuse(~np.isin(y, (0, 1)), y, "y must be 0/1 for the binomial family")
        elif self.family_ == "auto":
            self.family_ = "binomial" if np.isin(y, (0, 1)).all() else "gaussian"

    def _columns(self, X: Floats, treatment: Floats | float) -> Floats:
        """What the coefficients multiply."""
        column, centre = treatment + np.zeros((len(X), 1)), self._centre
        products = [(X - centre[:-1]) * (column - centre[-1])] if self._varies else []
        return np.hstack([X, column, *products])

    def _expand(self, table: Table, treatment: Floats, weights: Floats, favoured: Bools) -> Table:
        self._varies = options.flag(self.heterogeneous, "heterogeneous")
        if self._varies and not self.fit_intercept:
            raise ValueError("heterogeneous=True centres its products, so it needs fit_intercept.")
        self._centre = np.average(np.column_stack([table.values, treatment]), 0, weights)
        self._favoured = np.concatenate([favoured, [False], *[favoured] * self._varies])
        products = [f"{name} × treatment" for name in table.names] * self._varies
        self._terms = [*table.names, "treatment", *products]
        return Table(self._columns(table.values, treatment[:, None]), self._terms, None)

    def _make_design(self, table: Table, weights: Floats) -> Design:
        return self._standardized(table, weights, [*self._free_columns(), self._width])

    def _make_outcome(self, design: Design, response: Draws) -> Outcome:
        if self.family_ == "gaussian":
            outcome: Outcome = Gaussian(design, response, self.scale_y, self.sigma)
        elif self.sigma is not None:
            raise ValueError('sigma is for family="gaussian", and y is binary.')
        else:
            outcome = Exponential(design, response, "binomial", None)
        outcome.mild_theta = True
        return outcome

    def _climb(self, table: Table, response: Draws, weights: Floats, ladder: Ladder) -> Any:
        """Climb once without weights, which settles θ and so w, and again with them."""
        super()._climb(table, response, weights, ladder)
        top, groups = self._rungs[-1], 1 * self._favoured[self._design.penalized]
        self.weight_ = automatic_weight(top.theta[0], top.lambda0, top.lambda1)
        if self.weight is not None:
            self.weight_ = options.share(options.positive(self.weight, "weight"), "weight")
        self._prior = self._prior._replace(groups=groups, b=self._prior.b.repeat(2))
        self._weighted = WeightedPrior(self._prior, np.array([1.0, self.weight_]))
        held, theta = self._prior._replace(learn_theta=False), top.theta**self._weighted.powers
        engine = self._outcome.climber(held, theta, self.tol, self.max_iter)
        self._rungs = climb(WeightedClimber(engine, self._weighted, self.tol), ladder)
        return engine
