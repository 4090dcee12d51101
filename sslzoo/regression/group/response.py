"""A Gaussian response under the group prior."""

import math
from dataclasses import dataclass

import numpy as np

from sslzoo.core.chains import ChainMaker
from sslzoo.core.tuning import Search
from sslzoo.regression.engine import Engine, Mode
from sslzoo.regression.glm.response import EXPONENTIAL
from sslzoo.regression.likelihood import GAUSSIAN, LEAST_DISPERSION, Likelihood, Regression
from sslzoo.regression.linear.response import GAUSSIAN_FIELDS, Gaussian
from sslzoo.regression.responses import newton_mode
from sslzoo.regression.risk_sets import no_risk_sets
from sslzoo.regression.rung import GLMRung
from sslzoo.regression.selection import Selection
from sslzoo.storage.fields import Either, RecordOf


def gaussian_mode(rung: GLMRung) -> Mode:
    """A rung whose dispersion is σ²."""
    return newton_mode(rung)._replace(noise=math.sqrt(rung.dispersion))


@dataclass(frozen=True, eq=False)
class GroupedGaussian(Gaussian):
    """It runs on the engines for smooth likelihoods, as the least-squares ones have no groups."""

    exact_fit = 2 * LEAST_DISPERSION

    def regression(self) -> Regression:
        """The problem as the engines take it."""
        y = self.scaled_y
        weights = self.design.weights
        likelihood = Likelihood(
            GAUSSIAN, y, weights, np.zeros(y.size), weights, no_risk_sets(), self.spread
        )
        return Regression(likelihood, self.design.columns, self.design.flat)

    def engine(self, selection: Selection, search: Search) -> Engine[GLMRung]:
        flat = np.zeros(len(self.design.flat))
        climber = selection.climber(self.regression(), flat, self.sigma and self.sigma**2, search)
        return Engine(climber, gaussian_mode)

    def gibbs(self, selection: Selection, top: Mode, warmup: int) -> ChainMaker:
        error = math.sqrt(2.0 / self.design.weights.sum()) if self.sigma is None else 0.0
        return selection.gibbs(self.regression(), top, error, warmup)


GROUPED_FAMILY = Either(RecordOf("gaussian", GroupedGaussian, **GAUSSIAN_FIELDS), EXPONENTIAL)
