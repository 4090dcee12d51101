"""The gaps of X as a block of the Gibbs sampler."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import MEAN, Draws
from sslzoo.incomplete.columns.sampling import AMOUNTS
from sslzoo.incomplete.columns.walk import GapTarget, GapWalk, Hint
from sslzoo.incomplete.hidden import Sparse
from sslzoo.numerics.compiled import Bools, Floats, Ints, kernel
from sslzoo.regression.blocks.block import Block, Fit, Given
from sslzoo.regression.likelihoods.dispatch import expand
from sslzoo.regression.likelihoods.family import Family
from sslzoo.regression.likelihoods.problem import Likelihood, Regression

_MOST_PACE = 6
ColumnSlopes = Callable[[Floats], Floats]  # as `Basis.column_slopes`


@kernel
def _accept_in_turn(
    columns: Sparse, white: Floats, precision: Floats, rows: Ints, steps: Floats, needed: Floats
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
        accepted[k] = gain > needed[k]
        for link in own:
            white[columns.columns[link]] -= accepted[k] * steps[k] * columns.values[link]
    return accepted


def pace_for(added: Floats, curvature: Floats, shares: Floats) -> int:
    """How many sweeps may share one draw of the gaps: more, the less information those hold.

    A row's gaps have `added` variance to its η, in which its log likelihood has this curvature.
    `shares` are the columns' shares of gaps, about half of which the other columns make up for.
    """
    lost = max(float(np.mean(1.0 - 1.0 / (1.0 + added * curvature))), 0.5 * float(shares.max()))
    return min(round(1.0 / lost), _MOST_PACE)


class GapGibbs(Block):
    """One chain's. It must be the first block to hand over, since it replaces the columns.

    `slopes` is None if a row has several linear predictors.
    """

    def __init__(
        self, target: GapTarget, family: Family, slopes: ColumnSlopes | None, pace: int
    ) -> None:
        self.walk = GapWalk(target._replace(warmup=target.warmup // pace))
        self.slopes = slopes
        self.sweeps_per_draw = pace
        self.family = family

    def hand_over(self, regression: Regression) -> Regression:
        return regression.on(self.walk.now.columns, self.walk.now.flat)

    def _hint(self, rows: Likelihood, fit: Fit) -> Hint | None:
        """From the likelihood where every gap is at its mean."""
        gaps, _, _, design, _ = self.walk.target
        if self.slopes is None:
            return None
        slopes = np.zeros(gaps.values.shape[1])
        known = self.slopes(design.to_user(fit.beta, fit.flat)[0])
        slopes[: known.size] = np.where(np.isnan(known), 0.0, known)
        at = expand(rows, rows.offset + design.predictor(fit.beta, fit.flat), fit.parameters)
        return Hint(slopes, at.score[gaps.rows], at.curvature[gaps.rows])

    def draw(self, given: Given, rng: Generator) -> Draws:
        fit, gaps = given.fit, self.walk.target.gaps
        regression, whitening = given.original, None
        for block in given.blocks:
            regression, own = block.unwhitened(regression, fit)
            whitening = whitening if own is None else own
        rows = regression.likelihood
        hint = self._hint(rows, fit) if whitening is None else None
        trial, needed = self.walk.propose(rng, hint)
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
            accepted = gains[gaps.rows] > needed
        else:
            white, precision = whitening @ (rows.y - eta), rows.weights / fit.parameters[0]
            columns = Sparse.of(whitening.T.tocsr())
            accepted = _accept_in_turn(columns, white, precision, gaps.rows, steps[0], needed)
        self.walk.settle(trial, accepted)
        return self.last_draw()

    def last_draw(self) -> Draws:
        return {MEAN + AMOUNTS: self.walk.now.amounts.copy()}
