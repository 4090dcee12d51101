"""The asymmetric Laplace distribution, whose mode is quantile regression.

Its density is τ(1 − τ)/σ · exp(−ρ(r)/σ), where the *check loss* ρ(r) is τr above the fit and
(τ − 1)r below it. Kernels take σ². The likelihood is raised to a power κ, which `glm/quantile.py`
chooses so that the posterior is as wide as the estimate's error. The errors' density at the
quantile is then τ(1 − τ)κ/σ, and a row's information is τ(1 − τ)κ²/σ². That is the curvature which
the engines are given, since ρ has none.

Newton's method cannot stop at a corner. So the search replaces |r| by √(r² + s²), with the true
curvature, and lets s fall towards zero. `smoothing` is s in units of σ/κ.
"""

import math

import numpy as np
from numpy.random import Generator

from sslzoo.hints import Distribution, JaxArray
from sslzoo.numerics.compiled import Floats, kernel, vector_kernel
from sslzoo.regression.likelihoods.family import Named, Sites
from sslzoo.regression.likelihoods.gaussian import LocationFamily
from sslzoo.regression.likelihoods.problem import Constants, Expansion, Likelihood

CODE = 7
# Far from the corner, this share of EM's curvature keeps a step from overshooting without bound.
_DAMPING = 0.05


@vector_kernel
def expand(rows: Likelihood, constants: Constants, eta: Floats, variance: float) -> Expansion:
    """The terms −κρ(r)/σ, where ρ(r) = ½|r| + (τ − ½) r."""
    y, weights, tau = rows.y, rows.weights, constants.quantile
    rate = constants.power / math.sqrt(variance)
    value = 0.0
    score = np.empty(y.size)
    curvature = np.empty(y.size)
    if constants.smoothing == 0.0:
        for i in range(y.size):
            residual = y[i] - eta[i]
            score[i] = weights[i] * rate * (tau if residual > 0.0 else tau - 1.0)
            curvature[i] = weights[i] * rate * rate * tau * (1.0 - tau)
            value -= score[i] * residual
        return Expansion(value, score, curvature, score[:0])
    floor = (constants.smoothing / rate) ** 2
    for i in range(y.size):
        residual = y[i] - eta[i]
        size = math.sqrt(residual * residual + floor)
        weight = weights[i] * rate
        value -= weight * (0.5 * size + (tau - 0.5) * residual)
        score[i] = weight * (0.5 * residual / size + tau - 0.5)
        curvature[i] = weight * 0.5 / size * (_DAMPING + (1.0 - _DAMPING) * floor / (size * size))
    return Expansion(value, score, curvature, score[:0])


@kernel
def normaliser(n: float, constants: Constants, variance: float) -> float:
    """The terms κ log(τ(1 − τ)/σ), for n rows."""
    tau = constants.quantile
    return n * constants.power * (math.log(tau * (1.0 - tau)) - 0.5 * math.log(variance))


def check_loss(residual: Floats, quantile: float) -> Floats:
    """ρ of each residual."""
    return residual * (quantile - (residual < 0))


class QuantileFamily(LocationFamily):
    """Its constants are the `quantile` τ and the `power` κ. The methods here leave κ out."""

    name = "quantile"
    code = CODE
    smooth = False
    constants: Constants = Constants()

    def log_density(self, y: Floats, eta: Floats, trials: Floats, parameters: Named) -> Floats:
        tau, sigma = self.constants.quantile, parameters["sigma"]
        return np.log(tau * (1.0 - tau) / sigma) - check_loss(y - eta, tau) / sigma

    def draw(self, eta: Floats, trials: Floats, parameters: Named, rng: Generator) -> np.ndarray:
        tau = self.constants.quantile
        above, below = rng.standard_exponential((2, *eta.shape))
        return eta + parameters["sigma"] * (above / tau - below / (1.0 - tau))

    def distribution(self, eta: JaxArray, trials: JaxArray, parameters: Sites) -> Distribution:
        from numpyro.distributions import AsymmetricLaplaceQuantile

        return AsymmetricLaplaceQuantile(eta, parameters["sigma"], self.constants.quantile)
