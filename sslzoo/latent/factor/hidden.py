"""The factor model when some cells are hidden: its mode, and its Gibbs sampler."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import Draws
from sslzoo.core.sampling.chains import SweepChain
from sslzoo.core.search.ladder import Ladder, climb
from sslzoo.incomplete.cells.draws import DrawnRows
from sslzoo.incomplete.cells.em import ExpectedRows, Turns
from sslzoo.incomplete.cells.levels import Cells
from sslzoo.incomplete.hidden import Hidden
from sslzoo.latent.factor.em import FactorRung
from sslzoo.latent.factor.gibbs import FactorGibbs, FactorPrior
from sslzoo.latent.factor.mode import FactorClimber
from sslzoo.latent.low_rank import low_rank_precision, score_posterior
from sslzoo.latent.prior import NOISE_SHARE, LatentProblem
from sslzoo.latent.scaling import ScaledColumns
from sslzoo.numerics.compiled import Floats

_POLISHES = 3  # steps on the loadings, for each on the cells


def climb_hidden(
    cells: Cells,
    data: ScaledColumns,
    climber_for: Callable[[LatentProblem, Floats], FactorClimber],
    ladder: Ladder,
    max_iter: int,
) -> tuple[ScaledColumns, list[FactorRung]]:
    """The table with the means of its hidden cells, and the rungs. `data` is of a stand-in."""
    ordinal = cells.is_ordinal
    problem = data.problem._replace(
        noise_scale=np.where(ordinal, NOISE_SHARE, data.problem.noise_scale)
    )
    data = ScaledColumns(
        problem, np.where(ordinal, 0.0, data.center), np.where(ordinal, 1.0, data.scale)
    )
    values = (cells.values - data.center) / data.scale
    expected = ExpectedRows(values, data.hidden(cells), ordinal, problem.fit_intercept)

    def climber() -> FactorClimber:
        return climber_for(problem._replace(rows=expected.rows), expected.scatter)

    turns = Turns(
        lambda: climb(climber(), ladder),
        lambda rungs: [climber().em.polish(rungs[-1], 0.0, _POLISHES)],
        lambda rungs: expected.update(low_rank_precision(rungs[-1].loadings, rungs[-1].noise)),
        max_iter,
    )
    rungs = turns.alternate(lambda rungs: rungs[-1].loadings != 0)
    top = rungs[-1]
    rungs[-1] = top._replace(
        n_iter=top.n_iter + turns.steps, converged=top.converged and turns.converged
    )
    center = data.center + data.scale * expected.mean
    return ScaledColumns(problem._replace(rows=expected.rows), center, data.scale), rungs


class HiddenFactorGibbs(SweepChain):
    """One chain. The hidden cells are drawn given scores, and then take a turn with the rest."""

    def __init__(
        self,
        problem: LatentProblem,
        hidden: Hidden,
        prior: FactorPrior,
        start: Draws,
        rng: Generator,
    ) -> None:
        self.engine = FactorGibbs(problem, prior, start, rng)
        self.cells = DrawnRows(problem.rows, hidden, rng)
        self.mean = np.zeros(problem.rows.shape[1])

    def sweep(self) -> Draws:
        """Update everything once."""
        engine, rows = self.engine, self.cells.rows
        scores, precision = score_posterior(rows - self.mean, engine.loadings, engine.noise)
        root = np.linalg.inv(np.linalg.cholesky(precision))
        scores += engine.rng.standard_normal(scores.shape) @ root
        self.cells.draw_independent(self.mean + scores @ engine.loadings.T, engine.noise)
        centre = engine.problem.fit_intercept * (np.full(len(rows), 1 / len(rows)) @ rows)
        engine.use(rows - centre)
        draw = engine.sweep()
        self.mean = draw["intercept"] = centre + draw["intercept"]
        return draw
