"""The bicluster model when cells are missing: its fit, and its Gibbs sampler.

Given the scores and loadings a gap is normal about its fitted value, whatever the other cells are.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import Draws
from sslzoo.core.sampling.chains import SweepChain
from sslzoo.incomplete.cells.draws import DrawnRows
from sslzoo.incomplete.cells.em import Turns
from sslzoo.incomplete.hidden import Hidden
from sslzoo.latent.bicluster.em import BiclusterEM, BiclusterRung
from sslzoo.latent.bicluster.gibbs import BiclusterGibbs, BiclusterPrior
from sslzoo.latent.prior import NOISE_SHARE, LatentProblem
from sslzoo.numerics.compiled import Bools

Starts = list[tuple[BiclusterRung, list[BiclusterRung]]]  # each one's best rung, and all its rungs

_STEPS = 3  # on the biclusters, for each on the cells
# The ascent creeps along ridges long after the fit has settled, so changes count for this much.
_LENIENCE = 0.02


def best_of(starts: Starts) -> BiclusterRung:
    """The rung with the best objective."""
    return max((best for best, _ in starts), key=lambda rung: rung.objective)


def search_incomplete(
    first: BiclusterEM, missing: Bools, search: Callable[[BiclusterEM], Starts], max_iter: int
) -> tuple[LatentProblem, Starts]:
    """The table with fitted values in its gaps, and the search on that. They start at 0."""
    problem, counts = first.problem, missing.sum(axis=0)
    rows = np.where(missing, 0.0, problem.rows)
    noise = problem.noise_scale / NOISE_SHARE

    def em() -> BiclusterEM:
        return BiclusterEM(problem._replace(rows=rows), first.a, first.b, counts * noise)

    def polish(starts: Starts) -> Starts:
        return [(em().ascend(best_of(starts)._replace(objective=-math.inf), 0.0, _STEPS), [])]

    def expect(starts: Starts) -> float:
        rung, before = best_of(starts), rows.copy()
        rows[missing], noise[:] = rung.fitted()[missing], rung.noise
        return _LENIENCE * float((np.linalg.norm(rows - before, axis=0) / np.sqrt(noise)).max())

    def support(starts: Starts) -> Bools:
        members, columns = best_of(starts).chosen()
        return members @ columns.T

    turns = Turns(lambda: search(em()), polish, expect, max_iter)
    starts = turns.alternate(support)
    done = [(x._replace(converged=x.converged and turns.converged), own) for x, own in starts]
    return problem._replace(rows=rows), done


class HiddenBiclusterGibbs(SweepChain):
    """One chain, in which the gaps take turns with the rest."""

    def __init__(
        self,
        problem: LatentProblem,
        hidden: Hidden,
        prior: BiclusterPrior,
        start: Draws,
        rng: Generator,
    ) -> None:
        self.engine = BiclusterGibbs(problem, prior, start, rng)
        self.cells = DrawnRows(problem.rows, hidden, rng)

    def sweep(self) -> Draws:
        """Update everything once."""
        engine, state = self.engine, self.engine.state
        fitted = state["intercept"] + state["scores"] @ engine.loadings.T
        self.cells.draw_independent(fitted, state["noise_variance"])
        engine.use(self.cells.rows)
        return engine.sweep()
