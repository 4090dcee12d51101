"""A regression in the form that compiled code takes it."""

from typing import NamedTuple

from sslzoo.numerics.class_columns import ClassColumns
from sslzoo.numerics.columns import Columns, residual_of
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.likelihoods.risk_sets import RiskSets


class Constants(NamedTuple):
    """What some families need to know besides their parameters."""

    quantile: float = 0.5
    power: float = 1.0  # to which the likelihood is raised
    smoothing: float = 0.0  # of any corner
    levels: int = 0  # the number of grades or classes
    reference: int = 0  # the cut point that is held at zero


class Likelihood(NamedTuple):
    """A family and its training rows. For the Cox model `y` is the event indicator.

    Any rows beyond the end of y stand for a normal prior, as that of random effects. Each has the
    term −½ weight · `prior_curvature` · η².
    """

    code: int  # of the family
    quadratic: bool  # whether the log likelihood is exactly quadratic in η
    y: Floats
    weights: Floats  # multiply each row's log likelihood
    n: float  # the rows counted: the sum of the weights, before any block has changed them
    offset: Floats
    trials: Floats
    sets: RiskSets  # empty but for the Cox model
    scale: float  # the root of a learned dispersion is HalfCauchy(scale)
    prior_curvature: float = 1.0
    constants: Constants | None = None
    smooth: bool = True  # whether the log likelihood has no corner

    def smoothed(self, smoothing: float) -> "Likelihood":
        """With any corner rounded off, over this share of the errors' spread."""
        if self.smooth or self.constants is None:
            return self
        return self._replace(constants=self.constants._replace(smoothing=smoothing), smooth=True)


class Regression(NamedTuple):
    """A likelihood with η = offset + βᵀcolumns + αᵀflat."""

    likelihood: Likelihood
    columns: Columns
    flat: Floats

    def shifted(self, part: Floats) -> "Regression":
        """With this added to the offset."""
        rows = self.likelihood
        return self._replace(likelihood=rows._replace(offset=rows.offset + part))

    def on(self, columns: Floats, flat: Floats) -> "Regression":
        """With other values in the design's columns and flat terms."""
        if isinstance(self.columns, ClassColumns):
            by_class = ClassColumns(columns, self.columns.contrasts, flat)
            return Regression(self.likelihood, by_class, by_class.spread(flat))
        return Regression(self.likelihood, columns, flat)


class Expansion(NamedTuple):
    """The log likelihood at one η, less the terms that do not involve η, and its derivatives."""

    value: float
    score: Floats
    curvature: Floats  # the negative Hessian's diagonal, or a family's positive stand-in for it
    risk: Floats  # empty but for the Cox and multinomial models


def predictor(regression: Regression, beta: Floats, flat: Floats) -> Floats:
    """η, with the offset."""
    partial = regression.likelihood.offset + flat @ regression.flat
    return residual_of(regression.columns, partial, -beta)
