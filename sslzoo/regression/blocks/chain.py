"""The Gibbs sampler in which any blocks take turns with an engine."""

from collections.abc import Callable, Sequence
from typing import Protocol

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

    def use(self, regression: Regression) -> None:
        """Sample this regression from now on."""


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

    def sweep(self) -> Draws:
        """Update everything once."""
        engine, blocks = self.engine, self.blocks
        if self.rows_change:
            engine.use(handed_over(self.regression, blocks))
        draw = {name: x[0] for name, x in engine.advance(1).items()}
        rates = engine.prior.lambda0, engine.prior.lambda1
        fit = Fit(*rates, draw["beta"], draw["flat"], engine.theta, engine.parameters)
        for block, rng in zip(blocks, self.generators, strict=True):
            draw |= block.draw(Given(fit, self.regression, blocks, block), rng)
        return draw
