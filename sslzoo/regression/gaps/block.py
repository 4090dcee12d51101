"""The gaps of X as a block of the Gibbs sampler."""

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import MEAN, Draws
from sslzoo.incomplete.columns.sampling import AMOUNTS
from sslzoo.incomplete.columns.walk import GapTarget, GapWalk
from sslzoo.incomplete.hidden import Sparse
from sslzoo.numerics.compiled import Bools, Floats, Ints, kernel
from sslzoo.regression.blocks.block import Block, Given
from sslzoo.regression.likelihoods.family import Family
from sslzoo.regression.likelihoods.problem import Regression


@kernel
def _accept_in_turn(
    rng: Generator, columns: Sparse, white: Floats, precision: Floats, rows: Ints, steps: Floats
) -> Bools:
    """Test steps in the η of rows whose errors are correlated, one after another.

    The whitened errors are updated in place. `columns` are those of the whitening matrix.
    """
    accepted = np.empty(rows.size, np.bool_)
    for k, i in enumerate(rows):
        own = range(columns.starts[i], columns.starts[i + 1])
        gain = 0.0
        for link in own:
            t, change = columns.columns[link], steps[k] * columns.values[link]
            gain += precision[t] * change * (white[t] - 0.5 * change)
        accepted[k] = gain > -rng.standard_exponential()
        for link in own:
            white[columns.columns[link]] -= accepted[k] * steps[k] * columns.values[link]
    return accepted


class GapGibbs(Block):
    """One chain's. It must be the first block to hand over, since it replaces the columns."""

    def __init__(self, target: GapTarget, family: Family) -> None:
        self.walk = GapWalk(target)
        self.family = family

    def hand_over(self, regression: Regression) -> Regression:
        return regression.on(self.walk.now.columns, self.walk.now.flat)

    def draw(self, given: Given, rng: Generator) -> Draws:
        fit, gaps = given.fit, self.walk.target.gaps
        regression, whitening = given.original, None
        for block in given.blocks:
            regression, own = block.unwhitened(regression, fit)
            whitening = whitening if own is None else own
        rows = regression.likelihood
        trial = self.walk.propose(rng)
        # With many classes a row has several predictors, and otherwise the first axis has one.
        before, after = (
            (fit.beta @ x.columns + fit.flat @ x.flat).reshape(-1, count)
            for x, count in (
                (regression, len(gaps.values)),
                (regression.on(trial.columns, trial.flat), gaps.rows.size),
            )
        )
        steps = after - before[:, gaps.rows]
        eta = rows.offset + before.ravel()
        if whitening is None:
            moved = eta.reshape(before.shape).copy()
            moved[:, gaps.rows] += steps
            gains = self.family.row_gains(rows, eta, moved.ravel(), fit.parameters, rng)
            accepted = gains[gaps.rows] > -rng.standard_exponential(gaps.rows.size)
        else:
            white, precision = whitening @ (rows.y - eta), rows.weights / fit.parameters[0]
            columns = Sparse.of(whitening.T.tocsr())
            accepted = _accept_in_turn(rng, columns, white, precision, gaps.rows, steps[0])
        self.walk.settle(trial, accepted)
        return {MEAN + AMOUNTS: self.walk.now.amounts.copy()}
