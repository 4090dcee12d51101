"""The mode finder in which any blocks take turns with a climber."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from typing import Generic, NamedTuple, Protocol, TypeVar

from sslzoo.core.sampling.starts import rival_size
from sslzoo.core.search.ladder import (
    ConvexClimber,
    Ladder,
    SparseRung,
    climb,
    convex_path,
    dense_fits,
)
from sslzoo.core.search.tuning import Search
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.blocks.block import Block, Fit, Given, handed_over
from sslzoo.regression.likelihoods.problem import Regression
from sslzoo.regression.search.results import RegressionMode

# A learned slab's search goes by mass and a block by height. They need not agree, and could undo
# each other for ever, so only this many turns search.
_SEARCHES = 4


class _Rung(SparseRung, Protocol):
    @property
    def parameters(self) -> Floats: ...


_R = TypeVar("_R", bound=_Rung)
_F = TypeVar("_F")


def take_turns(
    fit: _F, blocks: Sequence[Block], turn: Callable[[_F, Block, int], tuple[_F, bool]], most: int
) -> tuple[_F, bool]:
    """Give each block its numbered `turn`, until all say that they are settled; and whether so."""
    for number in range(max(block.most_turns or most for block in blocks)):
        moving = False
        for block in blocks:
            fit, settled = turn(fit, block, number)
            moving |= not settled
        if not moving:
            return fit, True
    return fit, False


class _Solved(NamedTuple, Generic[_R]):
    """A climber's own kind of rung, and the mode that it makes with the blocks as they were."""

    lambda0: float
    beta: Floats
    rung: _R
    mode: RegressionMode


class Engine(ABC, Generic[_R]):
    """Finds a regression's modes. The blocks are held on the lower rungs, and learned on the last.

    A subclass makes the `climber`, for the rows that `handed_over` gives.
    """

    climber: ConvexClimber[_R]

    def __init__(self, regression: Regression, blocks: Sequence[Block], search: Search) -> None:
        self.regression = regression
        self.blocks = blocks
        self.search = search

    @abstractmethod
    def _as_mode(self, rung: _R) -> RegressionMode:
        """A rung in the form that all regressions share."""

    @abstractmethod
    def _use(self, regression: Regression) -> None:
        """Solve this regression from now on."""

    @abstractmethod
    def _resume(self, rung: _R, fit: Fit, search: bool) -> _R:
        """Solve the last rung again, from the θ and the parameters of `fit`."""

    def _needs_narrower_spike(self, mode: RegressionMode) -> bool:
        """Whether more turns at this rate would be wasted, since the ladder must go on first."""
        return False

    def climb(self, ladder: Ladder, narrower: float = 1.0) -> list[RegressionMode]:
        """The mode at each rung."""
        return [solved.mode for solved in climb(self, ladder, narrower)]

    def densest(self, rows: int) -> RegressionMode | None:
        """A convex fit with many nonzeros for so many rows; None if no column has a pull."""
        fits = list(dense_fits(self.climber, rival_size(rows), rows))
        return self._as_mode(fits[-1]) if fits else None

    def convex(self, penalties: Sequence[float]) -> list[RegressionMode]:
        """The fit with equal spike and slab at each penalty."""
        return [self._solved(rung).mode for rung in convex_path(self.climber, penalties)]

    def bottom(self) -> float:
        """The first spike rate of an automatic ladder."""
        return self.climber.bottom()

    def top(self, rung: _Solved[_R]) -> float:
        """The spike rate that is narrow enough, judging by this fit."""
        return self.climber.top(rung.rung)

    def solve(self, lambda0: float, start: _Solved[_R] | None, last: bool) -> _Solved[_R]:
        """The mode at one rate."""
        solved = self._solved(self.climber.solve(lambda0, start.rung if start else None, last))
        learned = [block for block in self.blocks if block.learns and not block.restarts_ladder]
        if not (last and learned):
            return solved
        solved, settled = take_turns(solved, learned, self._turn, self.search.max_iter)
        mode = solved.mode._replace(converged=solved.mode.converged and settled)
        # `SlabClimber.top` goes by a rung's σ only if that is the very rung that it polished.
        # Given a copy it goes by its search's σ, which the blocks' turns do not move.
        return solved._replace(rung=copy(solved.rung), mode=mode)

    def _given(self, rung: _R, mode: RegressionMode, block: Block) -> Given:
        return Given(fit_of(mode, rung.parameters), self.regression, self.blocks, block)

    def _solved(self, rung: _R, earlier_steps: int = 0) -> _Solved[_R]:
        mode = self._as_mode(rung)
        for block in reversed(self.blocks):
            given = self._given(rung, mode, block)
            terms = block.log_terms(given)
            mode = mode._replace(
                extra={**mode.extra, **block.at_mode(given)},
                deviance=mode.deviance - 2.0 * terms,
                trace=tuple(value + terms for value in mode.trace),
            )
        if earlier_steps:
            mode = mode._replace(n_iter=earlier_steps + mode.n_iter)
        return _Solved(rung.lambda0, rung.beta, rung, mode)

    def _turn(self, solved: _Solved[_R], block: Block, number: int) -> tuple[_Solved[_R], bool]:
        _, _, rung, mode = solved
        given = self._given(rung, mode, block)
        if (step := block.maximise(given, self.search.tol)) is None:
            return solved, True
        if not block.changes_rows:  # the ascent on the same rows goes on, so its steps add up
            rung = self._resume(rung, given.fit, step.search)
            return self._solved(rung, mode.n_iter), step.last
        self._use(handed_over(self.regression, self.blocks))
        may_search = step.last or number < _SEARCHES or not mode.slab.learned
        solved = self._solved(self._resume(rung, given.fit, step.search and may_search))
        return solved, step.last or self._needs_narrower_spike(solved.mode)


def fit_of(mode: RegressionMode, parameters: Floats) -> Fit:
    """A mode as a block is shown it, with copies of what the block may write to."""
    return Fit(
        mode.lambda0, mode.lambda1, mode.beta, mode.flat, mode.theta.copy(), parameters.copy()
    )
