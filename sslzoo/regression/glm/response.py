"""The response of a generalized linear model, with a log or logit link."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from sslzoo.core.misfit import pearson
from sslzoo.inputs.design import DESIGN, Design
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.blocks.block import Block, Given, Step
from sslzoo.regression.likelihoods.dispatch import LINKED
from sslzoo.regression.likelihoods.family import LARGEST_ETA, LinkedFamily, Named
from sslzoo.regression.likelihoods.problem import Regression
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.parts.responses import Forecast, HeldOut, UnscaledResponse
from sslzoo.regression.parts.rows import Observed, observed_record
from sslzoo.regression.search.results import RegressionMode
from sslzoo.storage.fields import NUMBER, WORD, Maybe, RecordOf


@dataclass(frozen=True, eq=False)
class Exponential(UnscaledResponse):
    """Its mean is a function of η, and y is not rescaled."""

    family_name: str

    linear_mean = False

    @classmethod
    def of(
        cls, design: Design, observed: Observed, family: str, dispersion: float | None = None
    ) -> Self:
        """From the options. A `dispersion` of None is learned, where the family has one."""
        if not LINKED[family].has_dispersion:
            dispersion = dispersion or 1.0
        response = cls(design, observed, dispersion, family)
        if how := response.family.constant(response.regression().likelihood):
            raise ValueError(f"y is constant ({how}), so there is nothing to explain.")
        return response

    @property
    def family(self) -> LinkedFamily:
        return LINKED[self.family_name]

    def regression(self) -> Regression:
        rows, design = self.observed, self.design
        likelihood = self.family.likelihood(rows.y, design.weights, rows.offset, rows.trials)
        return Regression(self.weighted(likelihood), design.columns, design.flat)

    def shares_beside(self, mode: RegressionMode, added: Floats) -> Floats | None:
        """With a canonical link, y's variance V grows by V² for each unit of variance in η."""
        if self.family.has_dispersion:  # which takes up the added noise
            return None
        eta = self.design.predictor(mode.beta, mode.flat)
        variance = self.family.errors(self.regression().likelihood, eta, {"dispersion": 1.0})[1]
        return 1.0 / (1.0 + variance * added / mode.noise)

    def first_intercept(self) -> float:
        return self.family.first_intercept(self.regression().likelihood)

    def parameters_at(self, mode: RegressionMode) -> dict[str, float]:
        return {name: float(value) for name, value in self.likelihood_sites(mode).items()}

    def misfit(self, mode: RegressionMode, basis: Basis) -> str | None:
        eta = self.design.predictor(mode.beta, mode.flat)
        rows = self.regression().likelihood
        return self.family.misfit(rows, eta, self.parameters_at(mode), round(mode.used()))

    def unit_deviance(self, eta: Floats | float, parameters: Named, rows: Observed) -> Floats:
        """Twice each row's log likelihood ratio to a perfect fit; at φ = 1, if that only scales."""
        if self.family.dispersion_only_scales:
            parameters = {**parameters, "dispersion": 1.0}
        with np.errstate(divide="ignore"):
            perfect = self.family.link(rows.y, rows.trials)
        perfect = np.clip(perfect, -LARGEST_ETA, LARGEST_ETA) - rows.offset
        best, ours = (self._log_density(x, parameters, rows) for x in (perfect, eta))
        return 2.0 * (best - ours)

    def held_out_loss(self, modes: Sequence[RegressionMode], eta: Floats, fold: HeldOut) -> Floats:
        # Deviances are comparable only at one dispersion, so all take that of the top rung.
        test = fold.test > 0
        at_top = self.parameters_at(modes[-1])
        return self.unit_deviance(eta[:, test], at_top, fold.observed.take(test)) @ fold.test[test]

    def arguments(self) -> dict[str, object]:
        return {
            "y": self.observed.y,
            "offset": self.observed.offset,
            "trials": self.observed.trials,
            "family": self.family_name,
            "dispersion": None if self.dispersion is None else np.float64(self.dispersion),
            "fit_intercept": self.design.has_intercept,
        }

    def _log_density(self, eta: Floats | float, parameters: Named, rows: Observed) -> Floats:
        bounded = np.clip(eta + rows.offset, -LARGEST_ETA, LARGEST_ETA)
        return self.family.log_density(rows.y, bounded, rows.trials, parameters)

    def log_density(self, fitted: Forecast) -> Floats:
        return self._log_density(fitted.eta, fitted.parameters, self.observed)

    def mean(self, eta: Floats, given: Observed) -> Floats:
        return self.family.mean(eta + given.offset, given.trials)

    def draw(self, forecast: Forecast, given: Observed, rng: Generator) -> np.ndarray:
        return self.family.draw(forecast.eta + given.offset, given.trials, forecast.parameters, rng)


class Overdispersion(Block):
    """Pearson's estimate of φ, for a family that has none of its own. The sampler holds it."""

    changes_rows = False
    restarts_ladder = True
    most_turns = 11

    def __init__(self, family: LinkedFamily) -> None:
        self.family = family
        self.dispersion = 1.0

    def maximise(self, given: Given, tol: float) -> Step | None:
        fit, rows = given.fit, given.regression.likelihood
        errors = self.family.errors(rows, given.fitted(), self.family.named(fit.parameters))
        used = int(np.count_nonzero(fit.beta)) + fit.flat.size + round(given.absorbed)
        new = pearson(*errors, rows.weights, used)[0]
        if new < 1.01 * self.dispersion:  # it rises from 1, as noise columns drop out
            return None
        self.dispersion = new
        return Step()


EXPONENTIAL = (
    RecordOf(
        "exponential family",
        Exponential,
        design=DESIGN,
        observed=observed_record("trials"),
        dispersion=Maybe(NUMBER),
        family=WORD,
    )
    .held_as(family="family_name")
    .such_that(lambda response: response.family_name in LINKED)
)
