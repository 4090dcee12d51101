"""A response of ordered grades, under proportional odds."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy import stats
from scipy.special import logit

from sslzoo.callers import sklearn_callers, users_level
from sslzoo.core.draws import Draws, Variable, Variables
from sslzoo.core.misfit import at_most_once
from sslzoo.core.prior.hyperpriors import Hyperprior, Hyperpriors
from sslzoo.hints import LabelArray, Names
from sslzoo.inputs.design import DESIGN, Design
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.glm.odds import unequal_odds
from sslzoo.regression.likelihoods.ordinal import OrdinalFamily, log_chances
from sslzoo.regression.likelihoods.problem import Regression
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.parts.effects import leading_effects
from sslzoo.regression.parts.responses import (
    Forecast,
    HeldOut,
    Parameters,
    Response,
    UnscaledResponse,
)
from sslzoo.regression.parts.rows import Observed, observed_record
from sslzoo.regression.search.results import RegressionMode
from sslzoo.storage.fields import NUMBER, WHOLE, LabelsOf, RecordOf


@dataclass(frozen=True, eq=False)
class Grades(UnscaledResponse):
    """y is a position among the `labels`.

    The engines have an intercept, and hold the cut point nearest to the median at 0. Results have
    the cut points less that intercept, and none of their own.
    """

    labels: LabelArray
    reference: int

    @classmethod
    def of(cls, design: Design, observed: Observed, labels: LabelArray) -> Self:
        """A fold may lack some of the grades."""
        if not design.has_intercept:
            raise ValueError("Ordered grades need fit_intercept=True, for their cut points.")
        counts = np.bincount(observed.y.astype(int), design.weights, labels.size)
        if np.count_nonzero(counts) < 2:
            raise ValueError("y is constant in a fold, so there is nothing to explain.")
        reference = np.abs(counts.cumsum() / counts.sum() - 0.5).round(9).argmin()
        return cls(design, observed, 1.0, labels, int(reference))

    @property
    def family(self) -> OrdinalFamily:
        return OrdinalFamily().given(levels=self.labels.size, reference=self.reference)

    def regression(self) -> Regression:
        rows, design = self.observed, self.design
        likelihood = self.family.likelihood(rows.y, design.weights, rows.offset, design.weights)
        return Regression(likelihood, design.columns, design.flat)

    def first_intercept(self) -> float:
        rows, weights = self.observed, self.design.weights
        above = np.average(rows.y > self.reference, weights=weights)
        return float(logit(above) - np.average(rows.offset, weights=weights))

    def learned(self) -> tuple[str, ...]:
        return ("gaps",) if self.labels.size > 2 else ()

    def hyperpriors(self) -> Hyperpriors:
        return {name: Hyperprior(stats.f(1, 1), (self.labels.size - 2,)) for name in self.learned()}

    def parameters_at(self, mode: RegressionMode) -> Parameters:
        return {"cutpoints": self.family.cutpoints(mode.extra["gaps"])}

    def parameters(self, draws: Draws) -> Draws:
        return {"cutpoints": self.family.cutpoints(draws.get("gaps", draws["beta"][..., :0]))}

    def reported(self, intercept: Floats, parameters: Draws) -> Variables:
        return {"cutpoints": Variable(("cut",), parameters["cutpoints"] - intercept[..., None])}

    def coords(self) -> dict[str, Names]:
        return {"cut": [f"{low}|{high}" for low, high in pairwise(self.labels)]}

    def results(self, mode: RegressionMode) -> dict[str, object]:
        return {"classes_": self.labels.copy()}

    def misfit(self, mode: RegressionMode, basis: Basis) -> str | None:
        eta = self.design.predictor(mode.beta, mode.flat) + self.observed.offset
        logits = eta - self.family.cutpoints(mode.extra["gaps"])[:, None]
        above = self.observed.y > np.arange(len(logits))[:, None]
        effects = leading_effects(self.design, basis, mode)
        return unequal_odds(*effects, logits, above, at_most_once(self.design.weights))

    def held_out_loss(self, modes: Sequence[RegressionMode], eta: Floats, fold: HeldOut) -> Floats:
        test = fold.test > 0
        rows = fold.observed.take(test)
        cuts = {"cutpoints": self.family.cutpoints(np.array([x.extra["gaps"] for x in modes]))}
        forecast = Forecast(eta[:, test], {name: x[..., None] for name, x in cuts.items()})
        return -2.0 * self.log_chance(forecast, rows) @ fold.test[test]

    def arguments(self) -> dict[str, object]:
        return {
            "y": self.observed.y.astype(np.int64),
            "offset": self.observed.offset,
            "family": self.family.name,
            "grades": self.labels.size,
            "reference": self.reference,
            "fit_intercept": self.design.has_intercept,
        }

    def log_chance(self, forecast: Forecast, rows: Observed) -> Floats:
        """That of each row's own grade."""
        eta = forecast.eta + rows.offset
        return self.family.log_density(rows.y, eta, rows.trials, forecast.parameters)

    def log_density(self, fitted: Forecast) -> Floats:
        return self.log_chance(fitted, self.observed)

    def chances(self, forecast: Forecast, given: Observed) -> Floats:
        """With the axes (..., grade, row)."""
        return np.exp(log_chances(forecast.eta + given.offset, forecast.parameters["cutpoints"]))

    def draw(self, forecast: Forecast, given: Observed, rng: Generator) -> np.ndarray:
        return self.family.draw(forecast.eta + given.offset, given.trials, forecast.parameters, rng)


def warn_if_scored_out_of_order(response: Response) -> None:
    """For `predict_proba`. A scorer calls it through ``_cached_call``."""
    labels = list(response.labels) if isinstance(response, Grades) else []
    if labels and "_cached_call" in sklearn_callers() and labels != sorted(labels):
        warnings.warn(
            "scikit-learn's scorers take the probabilities to be in alphabetical order, and these "
            "are in that of the grades. Give y as numbers, such as y.cat.codes.",
            stacklevel=users_level(),
        )


GRADES = (
    RecordOf(
        "grades",
        Grades,
        design=DESIGN,
        observed=observed_record(),
        dispersion=NUMBER,
        labels=LabelsOf("class"),
        reference=WHOLE,
    )
    .such_that(lambda grades: 0 <= grades.reference < grades.labels.size - 1)
    .implying(lambda grades: {"gap": grades.labels.size - 2})
)
