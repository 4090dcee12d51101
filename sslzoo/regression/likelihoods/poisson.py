"""Counts whose variance is their mean, with the log link."""

import math

import numpy as np
from numpy.random import Generator
from scipy.special import gammaln

from sslzoo.hints import Distribution, JaxArray
from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.regression.likelihoods.family import LARGEST_COUNT, LinkedFamily, Named, Sites
from sslzoo.regression.likelihoods.problem import Expansion, Likelihood

CODE = 2


@kernel
def expand(rows: Likelihood, eta: Floats, parameters: Floats) -> Expansion:
    """The terms (yη − exp η) / φ."""
    y, weights = rows.y, rows.weights
    power = 1.0 / parameters[0]
    value = 0.0
    score = np.empty(y.size)
    curvature = np.empty(y.size)
    for i in range(y.size):
        mean = math.exp(eta[i])
        weight = power * weights[i]
        value += weight * (y[i] * eta[i] - mean)
        score[i] = weight * (y[i] - mean)
        curvature[i] = weight * mean
    return Expansion(value, score, curvature, score[:0])


@kernel
def normaliser(rows: Likelihood, parameters: Floats) -> float:
    """The terms −log(y!) / φ."""
    total = 0.0
    for i, y in enumerate(rows.y):
        total -= rows.weights[i] * (math.lgamma(y + 1.0) * (1.0 / parameters[0]))
    return total


class PoissonFamily(LinkedFamily):
    """The Poisson. With φ above 1, new responses come from a gamma mixture."""

    name = "poisson"
    code = CODE
    wider_family = "negative_binomial"

    def variance(self, mean: Floats, eta: Floats, parameters: Named) -> Floats:
        return mean

    def log_density(self, y: Floats, eta: Floats, trials: Floats, parameters: Named) -> Floats:
        return 1.0 / parameters["dispersion"] * (y * eta - np.exp(eta) - gammaln(y + 1))

    def draw(self, eta: Floats, trials: Floats, parameters: Named, rng: Generator) -> np.ndarray:
        mean = self.mean(eta, trials)
        if (excess := np.max(parameters["dispersion"]) - 1.0) > 0:
            mean = rng.gamma(mean / excess, excess)
        return rng.poisson(np.minimum(mean, LARGEST_COUNT))

    def distribution(self, eta: JaxArray, trials: JaxArray, parameters: Sites) -> Distribution:
        import jax.numpy as jnp
        from numpyro.distributions import Poisson

        return Poisson(jnp.exp(eta), validate_args=False)
