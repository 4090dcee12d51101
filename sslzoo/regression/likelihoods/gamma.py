"""Positive amounts with the variance φμ², and the log link."""

import math

import numpy as np
from numpy.random import Generator
from scipy.special import gammaln, xlogy

from sslzoo.hints import Distribution, JaxArray
from sslzoo.inputs.responses import refuse
from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.numerics.rounding import distinct
from sslzoo.regression.likelihoods.family import LinkedFamily, Named, Sites
from sslzoo.regression.likelihoods.problem import Expansion, Likelihood

CODE = 4


@kernel
def expand(rows: Likelihood, eta: Floats, parameters: Floats) -> Expansion:
    """The terms −(η + y/μ) / φ."""
    y, weights = rows.y, rows.weights
    shape = 1.0 / parameters[0]
    value = 0.0
    score = np.empty(y.size)
    curvature = np.empty(y.size)
    for i in range(y.size):
        ratio = y[i] * math.exp(-eta[i])
        weight = shape * weights[i]
        value += weight * (-eta[i] - ratio)
        score[i] = weight * (ratio - 1.0)
        curvature[i] = weight * ratio
    return Expansion(value, score, curvature, score[:0])


@kernel
def normaliser(rows: Likelihood, parameters: Floats) -> float:
    """The terms log(y/φ) / φ − log y − log Γ(1/φ)."""
    shape = 1.0 / parameters[0]
    log_gamma = math.lgamma(shape)
    total = 0.0
    for i, y in enumerate(rows.y):
        total += rows.weights[i] * (shape * math.log(shape * y) - math.log(y) - log_gamma)
    return total


class GammaFamily(LinkedFamily):
    """The gamma distribution of shape 1/φ."""

    name = "gamma"
    code = CODE
    has_dispersion = dispersion_only_scales = True

    def checked(self, y: Floats, trials: Floats) -> Floats:
        refuse(y <= 0, y, "y must be positive for the gamma family")
        return y

    def constant(self, rows: Likelihood) -> str:
        rates = rows.y * np.exp(rows.offset.min() - rows.offset)
        return f"{rows.y[0]:g} in every row" if distinct(rates).size == 1 else ""

    def variance(self, mean: Floats, eta: Floats, parameters: Named) -> Floats:
        return mean**2

    def log_density(self, y: Floats, eta: Floats, trials: Floats, parameters: Named) -> Floats:
        shape = 1.0 / parameters["dispersion"]
        ratio = shape * y * np.exp(-eta)
        return xlogy(shape, ratio) - ratio - np.log(y) - gammaln(shape)

    def draw(self, eta: Floats, trials: Floats, parameters: Named, rng: Generator) -> np.ndarray:
        dispersion = parameters["dispersion"]
        y = rng.gamma(1.0 / dispersion, self.mean(eta, trials) * dispersion)
        return np.maximum(y, 1e-300)  # under a huge dispersion a draw can round to zero

    def distribution(self, eta: JaxArray, trials: JaxArray, parameters: Sites) -> Distribution:
        import jax.numpy as jnp
        from numpyro.distributions import Gamma

        phi = parameters["dispersion"]
        return Gamma(1 / phi, jnp.exp(-eta) / phi)
