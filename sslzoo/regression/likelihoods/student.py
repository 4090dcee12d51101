"""Student's t distribution, with the identity link.

Kernels take σ², and the degrees of freedom ν. Those have the prior InverseGamma(2, 30), nine tenths
of which lie between 6 and 84. A few wild rows among normal ones would otherwise be read as tails so
heavy that the good rows are used badly. Tails that are truly heavy overrule it.

The density is a mixture of normals, in which a row has the expected weight (ν + 1)/(ν + r²/σ²). Its
log bends upwards in the tails, so the engines are given that weight as the curvature, scaled so
that its mean is Fisher's information. That makes Newton's step a lengthened step of EM.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy import stats

from sslzoo.core.draws import Draws
from sslzoo.hints import Distribution, JaxArray
from sslzoo.inputs.robust import weighted_quantiles
from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.regression.likelihoods.family import Named, Sites
from sslzoo.regression.likelihoods.gaussian import LocationFamily
from sslzoo.regression.likelihoods.logs import sum_log1p
from sslzoo.regression.likelihoods.problem import Constants, Expansion, Likelihood
from sslzoo.regression.likelihoods.quantile import QuantileFamily

CODE = 6
DF_SCALE = 30.0
_MEDIAN_POWER = 1.6  # at this σ, it gives a median the information of a mean


@kernel
def expand(rows: Likelihood, eta: Floats, parameters: Floats) -> Expansion:
    """The terms −½ (ν + 1) log(1 + r²/νσ²)."""
    y, weights = rows.y, rows.weights
    df = parameters[1]
    precision = 1.0 / (df * parameters[0])
    efficiency = (df + 1.0) / (df + 3.0)
    squares = np.empty(y.size)
    score = np.empty(y.size)
    curvature = np.empty(y.size)
    for i in range(y.size):
        residual = y[i] - eta[i]
        squares[i] = residual * residual * precision
        weight = weights[i] * (df + 1.0) * precision / (1.0 + squares[i])
        score[i] = weight * residual
        curvature[i] = weight * efficiency
    return Expansion(-0.5 * (df + 1.0) * sum_log1p(squares, weights), score, curvature, score[:0])


@kernel
def normaliser(n: float, parameters: Floats) -> float:
    """The terms log Γ(½ν + ½) − log Γ(½ν) − ½ log πνσ², for n rows."""
    df = parameters[1]
    ratio = math.lgamma(0.5 * (df + 1.0)) - math.lgamma(0.5 * df)
    return n * (ratio - 0.5 * math.log(math.pi * df * parameters[0]))


class StudentFamily(LocationFamily):
    """Results and the NumPyro model have σ, and ν as ``df``."""

    name = "student"
    code = CODE
    parameters = ("sigma", "df")
    constants = Constants()

    def named(self, vectors: Floats) -> Draws:
        return {"sigma": np.sqrt(vectors[..., 0]), "df": vectors[..., 1]}

    def vector(self, named: Named) -> Floats:
        return np.array([named["sigma"] ** 2, named["df"]], dtype=float)

    def first_parameters(self, rows: Likelihood) -> Floats:
        """Heavy tails around the nearer half of the rows, lest σ grow to take in the wild ones."""
        off = rows.y != 0
        nearer = weighted_quantiles(np.abs(rows.y[off]), 0.5, rows.weights[: off.size][off])
        return np.array([nearer**2, 1.5])

    def convex_stand_in(self, rows: Likelihood) -> Likelihood:
        """Median regression, in which a wild row has a bounded pull but is never ignored."""
        median = QuantileFamily().given(power=_MEDIAN_POWER)
        return rows._replace(code=median.code, constants=median.constants, smooth=False)

    def row_weights(self, residual: Floats, parameters: Named) -> Floats:
        """The expected weight of each row in the mixture."""
        df = parameters["df"]
        return (df + 1.0) / (df + np.square(residual / parameters["sigma"]))

    def log_density(self, y: Floats, eta: Floats, trials: Floats, parameters: Named) -> Floats:
        return np.asarray(stats.t.logpdf(y, parameters["df"], eta, parameters["sigma"]))

    def draw(self, eta: Floats, trials: Floats, parameters: Named, rng: Generator) -> np.ndarray:
        return eta + parameters["sigma"] * rng.standard_t(parameters["df"], eta.shape)

    def sites(self, dispersion: JaxArray | None, scale: JaxArray) -> Sites:
        import numpyro
        import numpyro.distributions as dist

        prior = dist.InverseGamma(2.0, DF_SCALE)
        return super().sites(dispersion, scale) | {"df": numpyro.sample("df", prior)}

    def distribution(self, eta: JaxArray, trials: JaxArray, parameters: Sites) -> Distribution:
        from numpyro.distributions import StudentT

        return StudentT(parameters["df"], eta, parameters["sigma"])
