"""Working through many draws a few at a time, so that temporary arrays stay small."""

import math
from collections.abc import Callable

import numpy as np

from sslzoo.numerics.compiled import Floats

_CELLS = 60_000  # of a batch, which then fits in the processor's cache


def in_batches(function: Callable[[Floats], Floats], values: Floats, width: int) -> Floats:
    """Apply a function from rows to rows of this width, along the last axis."""
    lead = values.shape[:-1]
    rows = values.reshape(math.prod(lead), values.shape[-1])
    out = np.empty((len(rows), width))
    size = max(_CELLS // max(rows.shape[1], 1), 16)
    for first in range(0, len(rows), size):
        out[first : first + size] = function(rows[first : first + size])
    return out.reshape(*lead, width)
