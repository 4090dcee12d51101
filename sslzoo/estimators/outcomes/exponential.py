"""Binomial, Poisson, negative binomial and gamma responses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import expit, gammaln, logit, logsumexp, xlogy

from sslzoo import options
from sslzoo.core.chains import Draws
from sslzoo.estimators.outcomes.smooth import Smooth
from sslzoo.inputs.design import Design
from sslzoo.numerics.compiled import Floats
from sslzoo.regression import likelihood
from sslzoo.regression.mode import GLMRung
from sslzoo.regression.risk_sets import no_risk_sets

_CODES = {
    "binomial": likelihood.BINOMIAL,
    "poisson": likelihood.POISSON,
    "negative_binomial": likelihood.NEGATIVE_BINOMIAL,
    "gamma": likelihood.GAMMA,
}
_LARGEST_ETA = 600.0  # leaves room to sum and scale exp η without overflow
_LARGEST_COUNT = 1e18  # NumPy's limit on a Poisson mean


class Exponential(Smooth):
    """One of the four families. `dispersion` is None to learn it, where the family has one."""

    def __init__(
        self, design: Design, response: Draws, family: str, dispersion: float | None
    ) -> None:
        super().__init__(design, response)
        self.family, weights = family, design.weights
        y, offset, trials = response["y"], response["offset"], response["trials"]
        self.likelihood = likelihood.Likelihood(
            _CODES[family], y, weights, offset, trials, no_risk_sets(), 1.0
        )
        if family in ("negative_binomial", "gamma"):
            self.dispersion = dispersion and options.positive(dispersion, "dispersion")
        if dispersion is not None and dispersion != self.dispersion:
            raise ValueError(f"dispersion is 1 in the {family} family; got {dispersion!r}.")

        if not y.any() or (family == "binomial" and (y == trials).all()):
            kind = "no failure" if y.any() else "zero in every row"
            raise ValueError(f"y is constant ({kind}), so there is nothing to explain.")
        if family == "gamma" and np.ptp(np.log(y) - offset) == 0:
            raise ValueError(
                f"y is constant ({y[0]:g} in every row), so there is nothing to explain."
            )
        if family == "binomial":
            share = weights @ y / (weights @ trials)
            self.first_intercept = logit(share) - np.average(offset, weights=weights)
        else:
            self.first_intercept = np.log(weights @ y) - logsumexp(offset, b=weights)

    def extras_at(self, rung: GLMRung) -> dict[str, float]:
        return {"dispersion": rung.dispersion}

    def unit_deviance(self, eta: Floats, dispersion: Any, response: Draws) -> Floats:
        """Twice each row's log likelihood ratio to a perfect fit; for the gamma, at φ = 1."""
        y, extras = response["y"], {"dispersion": 1.0 if self.family == "gamma" else dispersion}
        with np.errstate(divide="ignore"):
            perfect = logit(y / response["trials"]) if self.family == "binomial" else np.log(y)
        perfect = np.clip(perfect, -_LARGEST_ETA, _LARGEST_ETA) - response["offset"]
        best, ours = (self.log_density(x, extras, response) for x in (perfect, eta))
        return 2.0 * (best - ours)

    def held_out_loss(
        self, fits: Sequence[Any], eta: Floats, response: Draws, train: Floats, test: Floats
    ) -> Floats:
        # Deviances are comparable only at one dispersion, so all take that of the top rung.
        rows = {name: values[test > 0] for name, values in response.items()}
        return self.unit_deviance(eta[:, test > 0], fits[-1].dispersion, rows) @ test[test > 0]

    def arguments(self) -> dict[str, Any]:
        fixed = None if self.dispersion is None else np.float64(self.dispersion)
        fit_intercept = self.design.has_intercept
        return self.response | {
            "family": self.family,
            "dispersion": fixed,
            "fit_intercept": fit_intercept,
        }

    def log_density(self, eta: Floats, extras: dict[str, Any], response: Draws) -> Floats:
        y, trials, shape = response["y"], response["trials"], 1.0 / extras["dispersion"]
        eta = np.clip(eta + response["offset"], -_LARGEST_ETA, _LARGEST_ETA)
        if self.family == "poisson":
            return y * eta - np.exp(eta) - gammaln(y + 1)
        if self.family == "gamma":
            ratio = shape * y * np.exp(-eta)
            return xlogy(shape, ratio) - ratio - np.log(y) - gammaln(shape)
        if self.family == "binomial":
            failures, ways = trials - y, gammaln(trials + 1) - gammaln(trials - y + 1)
        else:
            eta, failures, ways = eta - np.log(shape), shape, gammaln(y + shape) - gammaln(shape)
        return ways - gammaln(y + 1) - y * np.logaddexp(0, -eta) - failures * np.logaddexp(0, eta)

    def mean(self, eta: Floats, given: Draws) -> Floats:
        if self.family == "binomial":
            return given["trials"] * expit(eta + given["offset"])
        return np.exp(np.minimum(eta + given["offset"], _LARGEST_ETA))

    def draw(self, eta: Floats, extras: Draws, given: Draws, rng: Generator) -> Any:
        if self.family == "binomial":
            return rng.binomial(given["trials"].astype(np.int64), expit(eta + given["offset"]))
        mean, dispersion = self.mean(eta, given), extras["dispersion"]
        if self.family != "poisson":
            mean = rng.gamma(1.0 / dispersion, mean * dispersion)
        return mean if self.family == "gamma" else rng.poisson(np.minimum(mean, _LARGEST_COUNT))
