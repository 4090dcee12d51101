"""The mode finder and the sampler of any response under any selection, with the blocks of both."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from sslzoo.core.draws import Draws
from sslzoo.core.sampling.chains import ChainMaker
from sslzoo.core.search.tuning import Search
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.blocks.block import Block
from sslzoo.regression.blocks.chain import BlockChain, PacedChain
from sslzoo.regression.blocks.search import Engine
from sslzoo.regression.parts.responses import Response
from sslzoo.regression.parts.selection import Selection
from sslzoo.regression.search.results import RegressionMode


class OuterBlocks(NamedTuple):
    """What makes a chain's blocks that belong to no part. The last is made from its start."""

    first: Callable[[], Block] | None = None
    last: Callable[[Draws], Block] | None = None


def _blocks(response: Response, selection: Selection, sites: Draws | None) -> Sequence[Block]:
    return [*response.blocks(sites), *selection.blocks()]


def _chain_blocks(
    response: Response, selection: Selection, outer: OuterBlocks, sites: Draws
) -> Sequence[Block]:
    first, last = outer
    own = _blocks(response, selection, sites)
    return [*([first()] if first else []), *own, *([last(sites)] if last else [])]


def mode_finder(
    response: Response,
    selection: Selection,
    theta: Floats,
    search: Search,
    last: Sequence[Block] = (),
) -> Engine[Any]:
    """The engine that climbs the ladder. Any block that learns θ starts from this value."""
    blocks = [*_blocks(response, selection, None), *last]
    return response.engine(selection.for_engine(theta), blocks, search)


def chain_maker(
    response: Response,
    selection: Selection,
    top: RegressionMode,
    warmup: int,
    outer: OuterBlocks = OuterBlocks(),  # noqa: B008
    sites: Draws | None = None,
) -> ChainMaker:
    """What makes each Gibbs chain, with proposals that suit the mode `top`.

    With a last block among the `outer` ones, `sites` must be the mode's.
    """
    blocks_at = partial(_chain_blocks, response, selection, outer)
    at_top = blocks_at(sites or response.start(top, None))
    make = response.gibbs(selection.for_engine(top.theta), at_top, top, warmup)
    if not at_top:
        return make
    chain = PacedChain if len(at_top) == 1 and at_top[0].sweeps_per_draw > 1 else BlockChain
    return partial(chain, response.regression(), blocks_at, make)
