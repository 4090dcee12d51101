"""The normal distribution, with the identity link. Its dispersion is the variance σ²."""

import math
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import Draws
from sslzoo.hints import Distribution, JaxArray
from sslzoo.numerics.compiled import Floats, kernel, vector_kernel
from sslzoo.regression.likelihoods.family import Named, RowFamily, Sites
from sslzoo.regression.likelihoods.problem import Expansion, Likelihood

CODE = 0


@vector_kernel
def expand(rows: Likelihood, eta: Floats, precision: float) -> Expansion:
    """The terms −(y − η)² / 2σ², where `precision` is 1/σ²."""
    y, weights = rows.y, rows.weights
    value = 0.0
    score = np.empty(y.size)
    curvature = np.empty(y.size)
    for i in range(y.size):
        bend = precision * weights[i]
        slope = bend * (y[i] - eta[i])
        value -= 0.5 * slope * (y[i] - eta[i])
        score[i] = slope
        curvature[i] = bend
    return Expansion(value, score, curvature, score[:0])


@kernel
def normaliser(n: float, variance: float) -> float:
    """The terms −½ log 2πσ², for n rows."""
    return -0.5 * n * math.log(2.0 * math.pi * variance)


class LocationFamily(RowFamily):
    """y is η plus σ times an error. Kernels take σ², but results and the NumPyro model have σ."""

    parameters: ClassVar[tuple[str, ...]] = ("sigma",)
    has_dispersion = True
    nonnegative = False

    def named(self, vectors: Floats) -> Draws:
        return super().named(np.sqrt(vectors))

    def vector(self, named: Named) -> Floats:
        return super().vector(named) ** 2

    def sites(self, dispersion: JaxArray | None, scale: JaxArray) -> Sites:
        import jax.numpy as jnp
        import numpyro
        from numpyro.distributions import HalfCauchy

        if dispersion is None:
            dispersion = numpyro.sample("sigma", HalfCauchy(scale)) ** 2
        return {"sigma": jnp.sqrt(dispersion)}


class GaussianFamily(LocationFamily):
    """The error is standard normal."""

    name = "gaussian"
    code = CODE
    dispersion_only_scales = quadratic = True

    def log_density(self, y: Floats, eta: Floats, trials: Floats, parameters: Named) -> Floats:
        sigma = parameters["sigma"]
        return -0.5 * ((y - eta) / sigma) ** 2 - np.log(np.sqrt(2 * np.pi) * sigma)

    def draw(self, eta: Floats, trials: Floats, parameters: Named, rng: Generator) -> np.ndarray:
        return rng.normal(eta, parameters["sigma"])

    def distribution(self, eta: JaxArray, trials: JaxArray, parameters: Sites) -> Distribution:
        from numpyro.distributions import Normal

        return Normal(eta, parameters["sigma"])
