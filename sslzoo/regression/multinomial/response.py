"""A response that is one of three or more classes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy.special import log_softmax, softmax

from sslzoo.core.draws import Draws, Variable, Variables
from sslzoo.hints import LabelArray, Names
from sslzoo.inputs.design import DESIGN, Design
from sslzoo.memory import require_memory
from sslzoo.numerics.class_columns import ClassColumns
from sslzoo.numerics.columns import dense
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.regression.likelihoods.multinomial import MultinomialFamily, class_contrasts
from sslzoo.regression.likelihoods.problem import Regression
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.parts.responses import Forecast, HeldOut, Parameters, UnscaledResponse
from sslzoo.regression.parts.rows import Observed, observed_record
from sslzoo.regression.search.results import RegressionMode
from sslzoo.storage.fields import NUMBER, Indices, LabelsOf, RecordOf

_LEAST_LOG_CHANCE = -30.0  # of a held-out row, whose class its fold may lack


def _of_own_class(by_class: Floats, y: Floats) -> Floats:
    return by_class[..., y.astype(int), np.arange(y.size)]


@dataclass(frozen=True, eq=False)
class Multinomial(UnscaledResponse):
    """y is a position among the `labels`. A linear predictor has the axes (..., class, row).

    The model is the same in any order of the classes, but rounding and seeded draws are not. So the
    engines take them in an order that the data decide, in which each has its `rank`.
    """

    labels: LabelArray
    rank: Ints

    @classmethod
    def of(cls, design: Design, observed: Observed, labels: LabelArray) -> Self:
        """The order is by size, and then by the mean of a fixed mixture of the columns."""
        codes, (p, n) = observed.y.astype(int), design.columns.shape
        width = (p + len(design.flat)) * (labels.size - 1.0)
        require_memory(
            3.0 * width * min(width, n * labels.size),
            f"The search among {p:,} columns for {labels.size} classes",
            "Merge rare classes, or give fewer columns.",
        )
        mixture = design.predictor(np.cos(np.arange(p)), np.sin(np.arange(len(design.flat))))
        keys = [np.bincount(codes, design.weights * x, labels.size) for x in (mixture, 1.0)]
        return cls(design, observed, 1.0, labels, np.argsort(np.lexsort(np.round(keys, 6))))

    @property
    def family(self) -> MultinomialFamily:
        return MultinomialFamily().given(levels=self.labels.size)

    @property
    def predictors(self) -> tuple[int, ...]:
        return (self.labels.size,)

    @cached_property
    def ranked_y(self) -> Ints:
        """The training rows' classes, as the engines number them."""
        return self.rank[self.observed.y.astype(int)]

    def regression(self) -> Regression:
        design, levels = self.design, self.labels.size
        seen = 1.0 * (self.ranked_y == np.arange(levels)[:, None]).ravel()
        weights = np.tile(design.weights, levels)
        rows = self.family.likelihood(seen, weights, np.zeros(seen.size), weights)
        columns = ClassColumns(dense(design.columns), class_contrasts(levels), design.flat)
        rows = rows._replace(n=float(design.weights.sum() * (levels - 1)))
        return Regression(rows, columns, columns.spread(design.flat))

    def first_flat(self) -> Floats:
        levels = self.labels.size
        flat = np.zeros((len(self.design.flat), levels - 1))
        counts = np.bincount(self.ranked_y, self.design.weights, levels) + 0.5
        flat[: int(self.design.has_intercept)] = 2.0 * class_contrasts(levels) @ np.log(counts)
        return flat.ravel()

    def by_predictor(self, coefficients: Floats) -> Floats:
        levels = self.labels.size
        shape = *coefficients.shape[:-1], coefficients.shape[-1] // (levels - 1), levels - 1
        return (coefficients.reshape(shape) @ class_contrasts(levels)[:, self.rank]).mT

    def parameters_at(self, mode: RegressionMode) -> Parameters:
        return {}

    def reported(self, intercept: Floats, parameters: Draws) -> Variables:
        return {"intercept": Variable(("class",), intercept)} if self.design.has_intercept else {}

    def coords(self) -> dict[str, Names]:
        return {"class": list(self.labels)}

    def misfit(self, mode: RegressionMode, basis: Basis) -> str | None:
        return None

    def held_out_loss(self, modes: Sequence[RegressionMode], eta: Floats, fold: HeldOut) -> Floats:
        test = fold.test > 0
        own = _of_own_class(log_softmax(eta[..., test], axis=-2), fold.observed.y[test])
        return -2.0 * own.clip(min=_LEAST_LOG_CHANCE) @ fold.test[test]

    def arguments(self) -> dict[str, object]:
        own = {"y": self.ranked_y, "classes": self.labels.size}
        return own | {"fit_intercept": self.design.has_intercept}

    def log_density(self, fitted: Forecast) -> Floats:
        return _of_own_class(log_softmax(fitted.eta, axis=-2), self.observed.y)

    def chances(self, forecast: Forecast, given: Observed) -> Floats:
        """With the axes (..., class, row)."""
        return softmax(forecast.eta, axis=-2)

    def draw(self, forecast: Forecast, given: Observed, rng: Generator) -> np.ndarray:
        noise = rng.gumbel(size=forecast.eta.shape)[..., self.rank, :]
        return (forecast.eta + noise).argmax(axis=-2)


MULTINOMIAL = RecordOf(
    "classes",
    Multinomial,
    design=DESIGN,
    observed=observed_record(),
    dispersion=NUMBER,
    labels=LabelsOf("class"),
    rank=Indices("class", "class"),
).such_that(lambda response: np.unique(response.rank).size == response.labels.size > 2)
