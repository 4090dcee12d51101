"""Arrays whose runs of zeros take no memory, for the path of a very wide problem."""

import mmap

import numpy as np

from sslzoo.numerics.compiled import Floats

_SMALL = 100_000


def lazy_zeros(*shape: int) -> Floats:
    """Zeros on fresh pages. NumPy's own may reuse freed ones, which are resident already."""
    if shape[-1] <= _SMALL:
        return np.zeros(shape)
    pages = mmap.mmap(-1, 8 * int(np.prod(shape)), access=mmap.ACCESS_COPY)
    return np.frombuffer(pages).reshape(shape)


def copy_nonzeros(values: Floats, zeros: Floats) -> Floats:
    """Fill `zeros`, touching only the pages that must change."""
    np.copyto(zeros, values, where=values != 0)
    return zeros


def lazy_copy(values: Floats) -> Floats:
    """A copy of a vector that is mostly zeros."""
    if values.size <= _SMALL:
        return values.copy()
    return copy_nonzeros(values, lazy_zeros(values.size))
