"""Other supports for a mode, from the zoo's moves on a quadratic approximation of the density."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import expit, logit

from sslzoo.core.jax_models.flat_model import Rates
from sslzoo.core.prior.formulas import Prior
from sslzoo.custom.proximal import ProximalAscent
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.numerics.least_squares import LeastSquares
from sslzoo.regression.group.moves import GroupMoves
from sslzoo.regression.search.fixed_slab_moves import Moves


def _by_column(problem: LeastSquares, beta: Floats, rates: Rates, units: Ints) -> Iterator[Floats]:
    lambda0, lambda1, theta = (np.asarray(x)[units] for x in rates)
    # Unequal rates are folded into each coefficient's θ, at the same spike odds.
    ratio = lambda0 / lambda1
    theta = np.clip(expit(logit(theta) - np.log(ratio / ratio.mean())), 1e-12, 1 - 1e-12)
    slab = float(lambda1.mean())
    prior = Prior(slab * float(ratio.mean()), slab, np.arange(beta.size), 1.0, theta, False)
    # The smaller σ looks ahead to the fall in noise that missing signals would bring.
    for sigma in (1.0, 0.6):
        moves = Moves(problem, prior, sigma, max(1, min(beta.size, problem.y.size)))
        yield from moves.propose(beta, theta, -math.inf)


def _by_group(problem: LeastSquares, beta: Floats, rates: Rates, units: Ints) -> Iterator[Floats]:
    groups, firsts, sizes = np.unique(units, return_index=True, return_counts=True)
    slab = float(np.mean(np.asarray(rates.lambda1)[groups] / np.sqrt(sizes)))
    theta = np.clip(np.mean(np.asarray(rates.theta)[groups]), 1e-12, 1 - 1e-12)
    moves = GroupMoves(problem, np.append(firsts, beta.size), slab, logit(theta), problem.y.size)
    return moves.propose(np.logical_or.reduceat(beta != 0, firsts))


def proposals(ascent: ProximalAscent, x: Floats, information: Floats) -> Iterator[Floats]:
    """Vectors like `x`, in each of which one SSL site has another support."""
    model = ascent.model
    rates = ascent.evaluate(x, ascent.uncapped)[1]
    for block, site in zip(model.blocks, model.coefficients.values(), strict=True):
        if not (information[block] > 0).any():
            continue
        block = block[np.argsort(model.unit[block], kind="stable")]
        problem, index = ascent.local_problem(x, ascent.uncapped, block, information)
        if not index.size:
            continue
        moves = _by_column if site.codes is None else _by_group
        for beta in moves(problem, x[index], rates, model.unit[index]):
            proposal = x.copy()
            proposal[index] = beta
            yield proposal
