"""Working through many draws or rows a few at a time, so that temporary arrays stay small."""

import math
from collections.abc import Callable

import numpy as np

from sslzoo.numerics.compiled import Floats

_CELLS = 60_000  # of a batch, which then fits in the processor's cache
_BLOCK_CELLS = 4_000_000  # of a block, which is small beside the memory and slow beside a call


def in_batches(function: Callable[[Floats], Floats], values: Floats, width: int) -> Floats:
    """Apply a function from rows to rows of this width, along the last axis."""
    lead = values.shape[:-1]
    rows = values.reshape(math.prod(lead), values.shape[-1])
    out = np.empty((len(rows), width))
    size = max(_CELLS // max(rows.shape[1], 1), 16)
    for first in range(0, len(rows), size):
        out[first : first + size] = function(rows[first : first + size])
    return out.reshape(*lead, width)


def blocks(n: int, cells: int) -> list[slice]:
    """Slices of n items, each of which takes this many numbers to work on. There is always one."""
    size = max(_BLOCK_CELLS // max(cells, 1), 1)
    return [slice(first, first + size) for first in range(0, max(n, 1), size)]


def by_blocks(function: Callable[[slice], Floats], n: int, cells: int, axis: int = 0) -> Floats:
    """The function's results for those `blocks`, joined along the items' axis."""
    first, *rest = blocks(n, cells)
    part = function(first)
    if not rest:
        return part
    shape = list(part.shape)
    shape[axis] = n
    out = np.empty(shape)
    by_item = np.moveaxis(out, axis, 0)
    by_item[first] = np.moveaxis(part, axis, 0)
    for block in rest:
        by_item[block] = np.moveaxis(function(block), axis, 0)
    return out
