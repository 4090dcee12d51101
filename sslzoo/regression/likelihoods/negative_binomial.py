"""Counts with the variance μ + φμ², and the log link. The expansion is that of `binomial.py`."""

import math

import numpy as np
from numpy.random import Generator
from scipy.special import gammaln

from sslzoo.hints import Distribution, JaxArray
from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.regression.likelihoods.family import LARGEST_COUNT, LinkedFamily, Named, Sites
from sslzoo.regression.likelihoods.problem import Likelihood

CODE = 3


@kernel
def _log_rising(x: float, step: float) -> float:
    """log Γ(x + step) − log Γ(x) for step > −1; by Stirling's series where the two would cancel."""
    if x < 1e3:
        return math.lgamma(x + step) - math.lgamma(x)
    leading = (x - 0.5) * math.log1p(step / x) + step * (math.log(x + step) - 1.0)
    return leading - step / (12.0 * x * (x + step))


@kernel
def normaliser(rows: Likelihood, parameters: Floats) -> float:
    """The terms log Γ(y + 1/φ) − log Γ(1/φ) − log y!."""
    shape = 1.0 / parameters[0]
    log_gamma = math.lgamma(shape)
    total = 0.0
    for i, y in enumerate(rows.y):
        if y + 1.0 > shape:
            total += rows.weights[i] * (_log_rising(y + 1.0, shape - 1.0) - log_gamma)
        else:
            total += rows.weights[i] * (_log_rising(shape, y) - math.lgamma(y + 1.0))
    return total


class NegativeBinomialFamily(LinkedFamily):
    """A Poisson whose mean is a gamma variable of shape 1/φ."""

    name = "negative_binomial"
    code = CODE
    has_dispersion = True
    least_checked_mean = 2.0

    def variance(self, mean: Floats, eta: Floats, parameters: Named) -> Floats:
        return mean + parameters["dispersion"] * mean**2

    def log_density(self, y: Floats, eta: Floats, trials: Floats, parameters: Named) -> Floats:
        shape = 1.0 / parameters["dispersion"]
        log_odds = eta - np.log(shape)
        ways = gammaln(y + shape) - gammaln(shape) - gammaln(y + 1)
        return ways - y * np.logaddexp(0, -log_odds) - shape * np.logaddexp(0, log_odds)

    def draw(self, eta: Floats, trials: Floats, parameters: Named, rng: Generator) -> np.ndarray:
        dispersion = parameters["dispersion"]
        mean = rng.gamma(1.0 / dispersion, self.mean(eta, trials) * dispersion)
        return rng.poisson(np.minimum(mean, LARGEST_COUNT))

    def distribution(self, eta: JaxArray, trials: JaxArray, parameters: Sites) -> Distribution:
        import jax.numpy as jnp
        from numpyro.distributions import NegativeBinomialLogits

        phi = parameters["dispersion"]
        return NegativeBinomialLogits(1 / phi, eta + jnp.log(phi), validate_args=False)
