"""A Metropolis move that passes a term from one of its groups to another.

The forms of an additive function overlap, so one of them holds the signal and no other can gain by
entering beside it. Here the one in the slab takes a draw from the spike, and another takes its
place, with coefficients from a Laplace approximation given the rest of the model.
"""

import math

import numpy as np
from numpy.random import Generator

from sslzoo.core.variates import standard_normals
from sslzoo.numerics.columns import dense, residual_of
from sslzoo.numerics.compiled import Bools, Floats, Ints, kernel
from sslzoo.numerics.linalg import dot
from sslzoo.regression.group.prior import GroupPrior
from sslzoo.regression.laplace import Conditional, Proposal, approximate, draw_proposal, log_weight
from sslzoo.regression.likelihood import Likelihood, Regression
from sslzoo.regression.spikes import prior_scale


@kernel
def _in_slab(
    likelihood: Likelihood, dispersion: float, base: Floats, rows: Floats, rate: float
) -> tuple[Conditional, Proposal]:
    """A group's conditional, with its slab replaced by a normal as wide as the data ask for."""
    m = len(rows)
    usual = rate**2 / (m + 1)
    target = Conditional(likelihood, dispersion, base, rows, np.full(m, usual))
    first = approximate(target, np.zeros(m))
    if not first.valid:
        return target, first
    # EM on the normal's precision. A group's columns are uncorrelated, so the diagonal serves.
    precision = usual
    for _ in range(8):
        square = 0.0
        for i in range(m):
            before = first.factor[i, i] ** 2
            now = max(before - usual, 0.0) + precision
            square += (first.centre[i] * before / now) ** 2 + 1.0 / now
        precision = rate / math.sqrt(square)
    target = Conditional(likelihood, dispersion, base, rows, np.full(m, precision))
    return target, approximate(target, first.centre)


@kernel
def _slab_weight(target: Conditional, proposal: Proposal, beta: Floats, rate: float) -> float:
    """`log_weight`, with the true slab in place of the normal."""
    m = beta.size
    square = dot(beta, beta)
    precision = target.precision[0]
    normal = 0.5 * (m * math.log(precision / (2.0 * math.pi)) - precision * square)
    peak = m * math.log(0.5 * rate) - 0.5 * (m - 1) * math.log(math.pi) - math.lgamma(0.5 * (m + 1))
    return log_weight(target, proposal, beta) - normal + peak - rate * math.sqrt(square)


@kernel
def _pass_on(
    rng: Generator,
    regression: Regression,
    prior: GroupPrior,
    beta: Floats,
    eta: Floats,
    dispersion: float,
    leaving: int,
    entering: int,
) -> bool:
    """Try one exchange, which updates β and η in place. The spike's densities cancel."""
    columns = dense(regression.columns)
    starts = prior.starts
    old = beta[starts[leaving] : starts[leaving + 1]]
    old_rows = columns[starts[leaving] : starts[leaving + 1]]
    old_rate = old.size**0.5 * prior.lambda1
    new = beta[starts[entering] : starts[entering + 1]]
    new_rows = columns[starts[entering] : starts[entering + 1]]
    new_rate = new.size**0.5 * prior.lambda1

    resting = prior_scale(rng, old.size, prior.lambda0) ** 0.5 * standard_normals(rng, old.size)
    old_base = residual_of(old_rows, eta, old)
    new_base = residual_of(new_rows, residual_of(old_rows, old_base, -resting), new)
    here, back = _in_slab(regression.likelihood, dispersion, old_base, old_rows, old_rate)
    there, forth = _in_slab(regression.likelihood, dispersion, new_base, new_rows, new_rate)
    if not (back.valid and forth.valid):
        return False
    drawn = draw_proposal(rng, forth)
    ratio = _slab_weight(there, forth, drawn, new_rate) - _slab_weight(here, back, old, old_rate)
    if not ratio > -rng.standard_exponential():
        return False
    for target, values in ((old, resting), (new, drawn)):
        for i in range(values.size):
            target[i] = values[i]
    for i, value in enumerate(residual_of(new_rows, new_base, -drawn)):
        eta[i] = value
    return True


@kernel
def exchange_forms(
    rng: Generator,
    regression: Regression,
    prior: GroupPrior,
    terms: Ints,
    beta: Floats,
    in_slab: Bools,
    eta: Floats,
    dispersion: float,
) -> None:
    """Visit each pair of groups of one term; update β, the indicators and η in place."""
    for g in range(terms.size):
        for h in range(g + 1, terms.size):
            if terms[h] != terms[g]:
                break
            if in_slab[g] == in_slab[h]:
                continue
            leaving, entering = (g, h) if in_slab[g] else (h, g)
            if _pass_on(rng, regression, prior, beta, eta, dispersion, leaving, entering):
                in_slab[leaving] = False
                in_slab[entering] = True
