"""Binomial, Poisson, negative binomial and gamma responses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy.special import expit, gammaln, logit, logsumexp, xlogy

from sslzoo.core import misfit
from sslzoo.inputs.design import DESIGN, Design
from sslzoo.numerics.compiled import Floats
from sslzoo.numerics.rounding import distinct
from sslzoo.regression import likelihood
from sslzoo.regression.bases import Basis
from sslzoo.regression.engine import Mode
from sslzoo.regression.likelihood import Likelihood, Regression
from sslzoo.regression.responses import Forecast, HeldOut, NewtonResponse
from sslzoo.regression.risk_sets import no_risk_sets
from sslzoo.regression.rows import Observed, observed_record
from sslzoo.storage.fields import NUMBER, WORD, Maybe, RecordOf

_CODES = {
    "binomial": likelihood.BINOMIAL,
    "poisson": likelihood.POISSON,
    "negative_binomial": likelihood.NEGATIVE_BINOMIAL,
    "gamma": likelihood.GAMMA,
}
_OVERDISPERSED = 1.6  # effects too weak to select can give less
_LARGEST_ETA = 600.0  # leaves room to sum and scale exp η without overflow
_LARGEST_COUNT = 1e18  # NumPy's limit on a Poisson mean


@dataclass(frozen=True, eq=False)
class Exponential(NewtonResponse):
    """One of the four families."""

    family: str

    @classmethod
    def of(
        cls, design: Design, observed: Observed, family: str, dispersion: float | None = None
    ) -> Self:
        """From the options. A `dispersion` of None is learned, where the family has one."""
        y = observed.y
        if family not in ("negative_binomial", "gamma"):
            dispersion = dispersion or 1.0
        if not y.any() or (family == "binomial" and (y == observed.trials).all()):
            kind = "no failure" if y.any() else "zero in every row"
            raise ValueError(f"y is constant ({kind}), so there is nothing to explain.")
        rates = y * np.exp(observed.offset.min() - observed.offset)
        if family == "gamma" and distinct(rates).size == 1:
            raise ValueError(
                f"y is constant ({y[0]:g} in every row), so there is nothing to explain."
            )
        return cls(design, observed, dispersion, family)

    def regression(self) -> Regression:
        rows, design = self.observed, self.design
        code = _CODES[self.family]
        own = Likelihood(
            code, rows.y, design.weights, rows.offset, rows.trials, no_risk_sets(), 1.0
        )
        return Regression(own, design.columns, design.flat)

    def first_intercept(self) -> float:
        rows = self.observed
        weights = self.design.weights
        if self.family == "binomial":
            share = weights @ rows.y / (weights @ rows.trials)
            return float(logit(share) - np.average(rows.offset, weights=weights))
        return float(np.log(weights @ rows.y) - logsumexp(rows.offset, b=weights))

    def parameters_at(self, mode: Mode) -> dict[str, float]:
        return {"dispersion": mode.noise}

    def _errors(self, mode: Mode) -> tuple[Floats, Floats, Floats]:
        """η, y less its mean, and its variance but for any factor φ."""
        rows = self.observed
        eta = self.design.predictor(mode.beta, mode.flat)
        mean = np.clip(self.mean(eta, rows), 1e-100, 1e100)
        variance = mean**2 if self.family == "gamma" else mean
        if self.family == "binomial":
            variance = mean * expit(-eta - rows.offset)
        elif self.family == "negative_binomial":
            variance = mean + mode.noise * mean**2
        return eta, rows.y - mean, variance + 1e-300

    def pearson(self, mode: Mode) -> tuple[float, float]:
        """For the binomial and Poisson, an estimate of φ, and its standard error if φ is 1."""
        used = np.count_nonzero(mode.beta) + mode.flat.size
        return misfit.pearson(*self._errors(mode)[1:], self.design.weights, int(used))

    def misfit(self, mode: Mode, basis: Basis) -> str | None:
        eta, error, variance = self._errors(mode)
        weights = misfit.at_most_once(self.design.weights)
        if self.family == "binomial" and (self.observed.trials == 1).all():
            return misfit.bent_log_odds(error, variance, eta, weights)
        if self.family in ("gamma", "negative_binomial"):
            # The size of an error around a small count says little of its variance.
            counted = weights * ((self.family == "gamma") | (self.observed.y - error > 2))
            fitted = eta + self.observed.offset
            return misfit.uneven_noise(error / np.sqrt(variance), fitted, counted)
        estimate, doubt = self.pearson(mode)
        if estimate < mode.noise * max(_OVERDISPERSED, 1 + 4 * doubt):
            return None
        other = ', or family="negative_binomial"' * (self.family == "poisson")
        return (
            f"y is overdispersed: its variance is {estimate / mode.noise:.3g} times what the "
            f"{self.family} model allows. Noise columns are then selected, and intervals are too "
            f'narrow. Set dispersion="estimate"{other}.'
        )

    def unit_deviance(self, eta: Floats | float, dispersion: float, rows: Observed) -> Floats:
        """Twice each row's log likelihood ratio to a perfect fit; for the gamma, at φ = 1."""
        dispersion = 1.0 if self.family == "gamma" else dispersion
        with np.errstate(divide="ignore"):
            perfect = logit(rows.y / rows.trials) if self.family == "binomial" else np.log(rows.y)
        perfect = np.clip(perfect, -_LARGEST_ETA, _LARGEST_ETA) - rows.offset
        best, ours = (self._log_density(x, dispersion, rows) for x in (perfect, eta))
        return 2.0 * (best - ours)

    def held_out_loss(self, modes: Sequence[Mode], eta: Floats, fold: HeldOut) -> Floats:
        # Deviances are comparable only at one dispersion, so all take that of the top rung.
        test = fold.test > 0
        return (
            self.unit_deviance(eta[:, test], modes[-1].noise, fold.observed.take(test))
            @ fold.test[test]
        )

    def arguments(self) -> dict[str, object]:
        return {
            "y": self.observed.y,
            "offset": self.observed.offset,
            "trials": self.observed.trials,
            "family": self.family,
            "dispersion": None if self.dispersion is None else np.float64(self.dispersion),
            "fit_intercept": self.design.has_intercept,
        }

    def _log_density(
        self, eta: Floats | float, dispersion: Floats | float, rows: Observed
    ) -> Floats:
        y, trials = rows.y, rows.trials
        shape = 1.0 / dispersion
        eta = np.clip(eta + rows.offset, -_LARGEST_ETA, _LARGEST_ETA)
        if self.family == "poisson":
            return shape * (y * eta - np.exp(eta) - gammaln(y + 1))
        if self.family == "gamma":
            ratio = shape * y * np.exp(-eta)
            return xlogy(shape, ratio) - ratio - np.log(y) - gammaln(shape)
        if self.family == "binomial":
            failures: Floats | float = trials - y
            ways = gammaln(trials + 1) - gammaln(trials - y + 1)
        else:
            eta = eta - np.log(shape)
            failures = shape
            ways = gammaln(y + shape) - gammaln(shape)
        terms = ways - gammaln(y + 1) - y * np.logaddexp(0, -eta) - failures * np.logaddexp(0, eta)
        return shape * terms if self.family == "binomial" else terms

    def log_density(self, fitted: Forecast) -> Floats:
        return self._log_density(fitted.eta, fitted.parameters["dispersion"], self.observed)

    def mean(self, eta: Floats, given: Observed) -> Floats:
        if self.family == "binomial":
            return given.trials * expit(eta + given.offset)
        return np.exp(np.minimum(eta + given.offset, _LARGEST_ETA))

    def draw(self, forecast: Forecast, given: Observed, rng: Generator) -> np.ndarray:
        """An overdispersed binomial is a beta-binomial, and a Poisson a gamma mixture."""
        excess = (self.dispersion or 1.0) - 1.0
        if self.family == "binomial":
            chance = expit(forecast.eta + given.offset)
            if excess > 0:
                size = np.maximum((given.trials - 1) / excess - 1, 1e-3)
                chance = rng.beta(size * chance + 1e-12, size * (1 - chance) + 1e-12)
            return rng.binomial(given.trials.astype(np.int64), chance)
        mean = self.mean(forecast.eta, given)
        dispersion = forecast.parameters["dispersion"]
        if self.family == "poisson" and excess > 0:
            mean = rng.gamma(mean / excess, excess)
        elif self.family != "poisson":
            mean = rng.gamma(1.0 / dispersion, mean * dispersion)
        if self.family == "gamma":
            return np.maximum(mean, 1e-300)  # under a huge dispersion a draw can round to zero
        return rng.poisson(np.minimum(mean, _LARGEST_COUNT))


EXPONENTIAL = RecordOf(
    "exponential family",
    Exponential,
    design=DESIGN,
    observed=observed_record("trials"),
    dispersion=Maybe(NUMBER),
    family=WORD,
).such_that(lambda response: response.family in _CODES)
