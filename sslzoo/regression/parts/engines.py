"""The mode finder and the sampler of any response under any selection, with the blocks of both."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from sslzoo.core.draws import Draws
from sslzoo.core.sampling.chains import ChainMaker
from sslzoo.core.search.tuning import Search
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.blocks.block import Block
from sslzoo.regression.blocks.chain import BlockChain
from sslzoo.regression.blocks.search import Engine
from sslzoo.regression.parts.responses import Response
from sslzoo.regression.parts.selection import Selection
from sslzoo.regression.search.results import RegressionMode


def _blocks(response: Response, selection: Selection, sites: Draws | None) -> Sequence[Block]:
    return [*response.blocks(sites), *selection.blocks()]


def mode_finder(
    response: Response, selection: Selection, theta: Floats, search: Search
) -> Engine[Any]:
    """The engine that climbs the ladder. Any block that learns θ starts from this value."""
    return response.engine(selection.for_engine(theta), _blocks(response, selection, None), search)


def chain_maker(
    response: Response, selection: Selection, top: RegressionMode, warmup: int
) -> ChainMaker:
    """What makes each Gibbs chain, with proposals that suit the mode `top`."""
    blocks_at = partial(_blocks, response, selection)
    at_top = blocks_at(response.start(top, None))
    make = response.gibbs(selection.for_engine(top.theta), at_top, top, warmup)
    return partial(BlockChain, response.regression(), blocks_at, make) if at_top else make
