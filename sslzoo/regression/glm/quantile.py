"""A quantile of the response, with a posterior that is as wide as the estimate's error.

The asymmetric Laplace density is only a device, since its mode is quantile regression. If the
errors have the density f at the quantile τ, that estimate has the covariance τ(1 − τ)/f² (XᵀX)⁻¹.
Under the likelihood raised to a power κ, the posterior has σ/(κf) (XᵀX)⁻¹. So

    κ = σf / τ(1 − τ)

makes them agree. With normal errors it is 0.64 at the median and 0.34 at τ = 0.9. Unlike a
correction of the intervals afterwards, it also sets right the evidence for each column.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import norm

from sslzoo import options
from sslzoo.core.misfit import at_most_once, noisy_extremes
from sslzoo.inputs.design import Design
from sslzoo.inputs.robust import scale_robustly, weighted_quantiles
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.blocks.block import Block, Given, Step
from sslzoo.regression.likelihoods.quantile import QuantileFamily, check_loss
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.parts.effects import leading_effects
from sslzoo.regression.parts.responses import HeldOut
from sslzoo.regression.parts.rows import Observed
from sslzoo.regression.parts.scaled import SCALED_FIELDS, ScaledResponse, known_sigma
from sslzoo.regression.search.results import RegressionMode
from sslzoo.storage.fields import NUMBER, RecordOf

_FARTHEST = 1e10  # in spreads; beyond it, one row's loss would round away that of the others
_SETTLED = 1.1  # a smaller factor on κ is less than its own error
_FEWEST_BEYOND = 5.0
_WINDOW = 1.5  # in normal scores, on each side of the quantile, before it falls as n^(−1/5)


def _exact(sigma: float, power: float, spread: float) -> float:
    """The size of a residual that the fit passes through."""
    return min(1e-3 * sigma / power, 1e-4 * spread)


def error_density(
    residual: Floats, weights: Floats, tau: float, exact: float, absorbed: int
) -> float:
    """f, from the slope of the residuals' quantiles against those of a normal distribution.

    The rows that the fit passes through would pile up at the quantile, so they are left out. So is
    one more near row for each degree of freedom that random effects have `absorbed`.
    """
    sizes = np.abs(residual)
    free = np.argsort(sizes)[max(np.count_nonzero(sizes <= exact), absorbed) :]
    if free.size < 2:
        return np.inf
    score, reach = ndtri(tau), _WINDOW * float(weights.sum()) ** -0.2
    low, high = weighted_quantiles(
        residual[free], ndtr([score - reach, score + reach]), weights[free]
    )
    return float(norm.pdf(score) * 2.0 * reach / (high - low)) if high > low else np.inf


class Calibration(Block):
    """The power κ, which the sampler holds.

    It starts at twice its value for normal errors. One that is too low hides real effects, whose
    part of the residuals then keeps it low, while one that is too high soon falls.
    """

    changes_rows = False
    restarts_ladder = True
    most_turns = 8

    def __init__(self, quantile: float) -> None:
        self.quantile = quantile
        self.power = 2.0 * float(norm.pdf(ndtri(quantile)) ** 2 / (quantile * (1.0 - quantile)))

    def maximise(self, given: Given, tol: float) -> Step | None:
        rows, tau = given.regression.likelihood, self.quantile
        residual = rows.y - rows.offset - given.fitted()
        sigma = float(given.fit.parameters[0]) ** 0.5
        exact = _exact(sigma, self.power, rows.scale)
        density = error_density(residual, rows.weights, tau, exact, round(given.absorbed))
        new = sigma * density / (tau * (1.0 - tau))
        if not np.isfinite(new) or 1.0 / _SETTLED < new / self.power < _SETTLED:
            return None
        self.power = new
        return Step()


@dataclass(frozen=True, eq=False)
class Quantile(ScaledResponse):
    """η is this quantile of y."""

    quantile: float
    power: float

    loss_name = "held-out check loss"

    @classmethod
    def of(
        cls,
        design: Design,
        observed: Observed,
        scale_y: bool,
        sigma: float | None,
        calibration: Calibration,
    ) -> Self:
        """From the options. A known `sigma` gives the plain likelihood, with no power."""
        rest = observed.y - observed.offset
        y = scale_robustly(rest, design, options.flag(scale_y, "scale_y"), _FARTHEST)
        power = calibration.power if sigma is None else 1.0
        return cls(design, observed, *y, known_sigma(sigma, y), calibration.quantile, power)

    @property
    def family(self) -> QuantileFamily:
        return QuantileFamily().given(quantile=self.quantile, power=self.power)

    def first_intercept(self) -> float:
        return float(weighted_quantiles(self.scaled_y, self.quantile, self.design.weights))

    def errors(self, mode: RegressionMode) -> Floats:
        residual = super().errors(mode)
        return np.median(np.abs(residual)) * 2.0 * (self.quantile - (residual < 0))

    def results(self, mode: RegressionMode) -> dict[str, object]:
        return {"likelihood_power_": self.power}

    def layout(self) -> Sequence[float]:
        return [self.quantile]

    def defect(self, mode: RegressionMode) -> str | None:
        if not self.has_collapsed(mode):
            return None
        return (
            "The selected columns fit y exactly, so the errors have no scale. Check that no column "
            "was made from y."
        )

    def misfit(self, mode: RegressionMode, basis: Basis) -> str | None:
        tau, residual = self.quantile, self.residual(mode)
        weights = at_most_once(self.design.weights)
        n = weights.sum()
        if (beyond := n * min(tau, 1.0 - tau)) < _FEWEST_BEYOND * (1.0 - 1e-9):
            return (
                f"Only about {beyond:.2g} row(s) lie beyond the quantile {tau:g}, which is too few "
                "for its selection or intervals to be trusted. Choose one nearer to 0.5."
            )
        exact = np.abs(residual) < _exact(mode.noise, self.power, self.spread)
        tied = weights @ exact - mode.used()
        if tied > max(3.0 * (n * tau * (1.0 - tau)) ** 0.5, 0.05 * n):
            return (
                f"{tied / n:.0%} of the rows are tied exactly at the fitted quantile, which then "
                "cannot move by less than a step of y. Effects are missed, and intervals do not "
                'cover. For a y of few values use family="ordinal", or a family for counts.'
            )
        return noisy_extremes(*leading_effects(self.design, basis, mode), residual, weights)

    def held_out_loss(self, modes: Sequence[RegressionMode], eta: Floats, fold: HeldOut) -> Floats:
        errors = (fold.observed.y - self.mean(eta, fold.observed))[:, fold.test > 0]
        return check_loss(errors, self.quantile) @ fold.test[fold.test > 0]

    def arguments(self) -> dict[str, object]:
        constants = {"quantile": np.float64(self.quantile), "power": np.float64(self.power)}
        return super().arguments() | {"family": self.family.name} | constants


QUANTILE = RecordOf("quantile", Quantile, **SCALED_FIELDS, quantile=NUMBER, power=NUMBER).such_that(
    lambda response: 0.0 < response.quantile < 1.0 and response.power > 0.0
)
