"""The density of one of a likelihood's parameters, on the log scale, given everything else."""

import math

from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.regression.likelihoods import quantile, student
from sslzoo.regression.likelihoods.dispatch import expand, family_normaliser
from sslzoo.regression.likelihoods.problem import Likelihood

LEAST_DISPERSION = 1e-10  # the floor of any parameter, in units of its prior's scale


@kernel
def parameter_prior(likelihood: Likelihood, k: int, value: float) -> float:
    """The log prior density of the k-th parameter's log, or if that is σ² the density of log σ."""
    code = likelihood.code
    if k and code == student.CODE:
        return 2.0 * math.log(student.DF_SCALE / value) - student.DF_SCALE / value
    ratio = value / likelihood.scale**2
    jacobian = 2.0 if likelihood.quadratic or code == student.CODE or code == quantile.CODE else 1.0
    return 0.5 * math.log(ratio) + math.log(jacobian / (math.pi * (1.0 + ratio)))


@kernel
def parameter_density(
    likelihood: Likelihood, eta: Floats, parameters: Floats, k: int, value: float
) -> float:
    """The log likelihood plus `parameter_prior`, with the k-th parameter at this value."""
    trial = parameters.copy()
    trial[k] = value
    prior = parameter_prior(likelihood, k, value)
    rest = family_normaliser(likelihood, likelihood.constants, trial)
    return expand(likelihood, eta, trial).value + rest + prior


def parameter_slopes(
    likelihood: Likelihood, eta: Floats, parameters: Floats, k: int
) -> tuple[float, float, float]:
    """`parameter_density`, its slope in the log, and its curvature, which is kept above 0.1."""
    step = 1e-3
    below, at, above = (
        parameter_density(likelihood, eta, parameters, k, parameters[k] * math.exp(h))
        for h in (-step, 0.0, step)
    )
    return at, (above - below) / (2 * step), max((2 * at - above - below) / step**2, 0.1)
