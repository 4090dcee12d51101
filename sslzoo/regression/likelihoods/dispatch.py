"""The one place that lists the families, and finds their kernels.

Kernels are chosen by an integer code. Choosing by type would compile every sampler again for each
family.
"""

import numpy as np

from sslzoo import options
from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.regression.likelihoods import binomial, cox, gamma, gaussian, negative_binomial, poisson
from sslzoo.regression.likelihoods.family import Family, RowFamily
from sslzoo.regression.likelihoods.problem import Expansion, Likelihood

_ROW_FAMILIES = (
    gaussian.GaussianFamily(),
    binomial.BinomialFamily(),
    poisson.PoissonFamily(),
    negative_binomial.NegativeBinomialFamily(),
    gamma.GammaFamily(),
)
FAMILIES: dict[str, RowFamily] = {family.name: family for family in _ROW_FAMILIES}
BY_CODE: dict[int, Family] = {family.code: family for family in (*_ROW_FAMILIES, cox.CoxFamily())}


def family_named(name: str) -> RowFamily:
    """The family that the option `family` names."""
    return FAMILIES[options.choice(name, "family", FAMILIES)]


@kernel
def _expand_family(rows: Likelihood, eta: Floats, parameters: Floats) -> Expansion:
    if rows.code == gaussian.CODE:
        return gaussian.expand(rows, eta, 1.0 / parameters[0])
    if rows.code in (binomial.CODE, negative_binomial.CODE):
        return binomial.expand_logit(rows, eta, parameters[0], rows.code == binomial.CODE)
    if rows.code == poisson.CODE:
        return poisson.expand(rows, eta, parameters)
    if rows.code == gamma.CODE:
        return gamma.expand(rows, eta, parameters)
    if rows.code == cox.CODE:
        return cox.expand(rows, eta)
    raise ValueError("No family has this code.")


@kernel
def expand(rows: Likelihood, eta: Floats, parameters: Floats) -> Expansion:
    """Expand at η, which includes the offset. An η that overflows has the value −∞ or NaN."""
    n = rows.y.size
    at = _expand_family(rows, eta[:n], parameters)
    if eta.size == n:
        return at
    value, score, curvature = at.value, np.empty(eta.size), np.empty(eta.size)
    for i in range(n):
        score[i], curvature[i] = at.score[i], at.curvature[i]
    for i in range(n, eta.size):
        curvature[i] = rows.weights[i] * rows.prior_curvature
        score[i] = -curvature[i] * eta[i]
        value += 0.5 * score[i] * eta[i]
    return Expansion(value, score, curvature, at.risk)


@kernel
def normaliser(rows: Likelihood, parameters: Floats) -> float:
    """The terms of the log likelihood that `expand` leaves out, since they do not involve η."""
    if rows.code == gaussian.CODE:
        return gaussian.normaliser(rows.n, parameters[0])
    if rows.code == binomial.CODE:
        return binomial.normaliser(rows, parameters)
    if rows.code == poisson.CODE:
        return poisson.normaliser(rows, parameters)
    if rows.code == negative_binomial.CODE:
        return negative_binomial.normaliser(rows, parameters)
    if rows.code == gamma.CODE:
        return gamma.normaliser(rows, parameters)
    if rows.code == cox.CODE:
        return 0.0
    raise ValueError("No family has this code.")
