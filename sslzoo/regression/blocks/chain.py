"""The Gibbs sampler in which any blocks take turns with an engine."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import Draws
from sslzoo.core.prior.formulas import PriorLike
from sslzoo.core.sampling.chains import Chain, SweepChain
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.blocks.block import Block, Fit, Given, handed_over
from sslzoo.regression.likelihoods.problem import Regression


class EngineChain(Chain, Protocol):
    """A sampler of ordinary regressions. It goes on from whatever its two arrays then hold."""

    theta: Floats
    parameters: Floats  # of the likelihood

    @property
    def prior(self) -> PriorLike:
        """With the present λ1."""

    def use(self, regression: Regression, sweeps: int = 1) -> None:
        """Sample this regression from now on, for about so many sweeps."""


EngineMaker = Callable[[Draws, Generator], EngineChain]


class BlockChain(SweepChain):
    """One chain. A sweep is one of the engine, and then a draw of each block in turn."""

    def __init__(
        self,
        regression: Regression,
        blocks_at: Callable[[Draws], Sequence[Block]],
        make: EngineMaker,
        start: Draws,
        rng: Generator,
    ) -> None:
        self.regression = regression
        self.blocks = blocks_at(start)
        self.rows_change = any(block.changes_rows for block in self.blocks)
        self.generators: list[Generator] = []
        for block in reversed(self.blocks):
            own, rng = rng.spawn(2) if block.own_generator else (rng, rng)
            self.generators.insert(0, own)
            start = block.engine_start(start)
        self.engine = make(start, rng)

    def _fit(self, beta: Floats, flat: Floats) -> Fit:
        engine, prior = self.engine, self.engine.prior
        return Fit(prior.lambda0, prior.lambda1, beta, flat, engine.theta, engine.parameters)

    def sweep(self) -> Draws:
        """Update everything once."""
        engine, blocks = self.engine, self.blocks
        if self.rows_change:
            engine.use(handed_over(self.regression, blocks))
        draw = {name: x[0] for name, x in engine.advance(1).items()}
        fit = self._fit(draw["beta"], draw["flat"])
        for block, rng in zip(blocks, self.generators, strict=True):
            draw |= block.draw(Given(fit, self.regression, blocks, block), rng)
        return draw


class PacedChain(BlockChain):
    """One whose only block is dear, and so is drawn only after every few sweeps of the engine."""

    left = 0  # of those sweeps

    def advance(self, n: int) -> Draws:
        """The next n draws. Each has the block's values that it was made with."""
        engine, (block,), (rng,) = self.engine, self.blocks, self.generators
        parts = []
        while n:
            if not self.left:
                self.left = block.sweeps_per_draw
                engine.use(block.hand_over(self.regression), self.left)
            count = min(n, self.left)
            draws = engine.advance(count)
            own = {
                key: np.broadcast_to(x, (count, *x.shape)) for key, x in block.last_draw().items()
            }
            parts.append(draws | own)
            n, self.left = n - count, self.left - count
            if not self.left:
                fit = self._fit(draws["beta"][-1], draws["flat"][-1])
                block.draw(Given(fit, self.regression, self.blocks, block), rng)
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
