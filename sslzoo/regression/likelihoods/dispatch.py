"""The one place that lists the families, and finds their kernels.

Kernels are chosen by an integer code. Choosing by type would compile every sampler again for each
family. But the families with `Constants` are a type apart, so that neither set compiles the other.
"""

import numpy as np

from sslzoo import options
from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.regression.likelihoods import (
    binomial,
    cox,
    gamma,
    gaussian,
    multinomial,
    negative_binomial,
    ordinal,
    poisson,
    quantile,
    student,
)
from sslzoo.regression.likelihoods.family import Family, LinkedFamily, RowFamily
from sslzoo.regression.likelihoods.problem import Constants, Expansion, Likelihood

_ROW_FAMILIES = (
    gaussian.GaussianFamily(),
    binomial.BinomialFamily(),
    poisson.PoissonFamily(),
    negative_binomial.NegativeBinomialFamily(),
    gamma.GammaFamily(),
    student.StudentFamily(),
    quantile.QuantileFamily(),
    ordinal.OrdinalFamily(),
)
_ALL = (*_ROW_FAMILIES, cox.CoxFamily(), multinomial.MultinomialFamily())
FAMILIES: dict[str, RowFamily] = {family.name: family for family in _ROW_FAMILIES}
LINKED = {name: x for name, x in FAMILIES.items() if isinstance(x, LinkedFamily)}
BY_CODE: dict[int, Family] = {family.code: family for family in _ALL}


def family_named(name: str) -> RowFamily:
    """The family that the option `family` names."""
    return FAMILIES[options.choice(name, "family", FAMILIES)]


@kernel
def _expand_family(
    rows: Likelihood, constants: Constants | None, eta: Floats, parameters: Floats
) -> Expansion:
    if constants is None:  # Numba drops the other branch, since this is an argument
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
    elif rows.code == student.CODE:
        return student.expand(rows, eta, parameters)
    elif rows.code == quantile.CODE:
        return quantile.expand(rows, constants, eta, parameters[0])
    elif rows.code == ordinal.CODE:
        return ordinal.expand(rows, constants, eta, parameters)
    elif rows.code == multinomial.CODE:
        return multinomial.expand(rows, constants, eta)
    raise ValueError("No family has this code.")


@kernel
def expand(rows: Likelihood, eta: Floats, parameters: Floats) -> Expansion:
    """Expand at η, which includes the offset. An η that overflows has the value −∞ or NaN."""
    n = rows.y.size
    at = _expand_family(rows, rows.constants, eta[:n], parameters)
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
def family_normaliser(rows: Likelihood, constants: Constants | None, parameters: Floats) -> float:
    """`normaliser`, for compiled code, which passes the rows' own constants."""
    if constants is None:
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
    elif rows.code == student.CODE:
        return student.normaliser(rows.n, parameters)
    elif rows.code == quantile.CODE:
        return quantile.normaliser(rows.n, constants, parameters[0])
    elif rows.code == ordinal.CODE:
        return ordinal.normaliser(rows, parameters)
    elif rows.code == multinomial.CODE:
        return 0.0
    raise ValueError("No family has this code.")


def normaliser(rows: Likelihood, parameters: Floats) -> float:
    """The terms of the log likelihood that `expand` leaves out, since they do not involve η."""
    return family_normaliser(rows, rows.constants, parameters)
