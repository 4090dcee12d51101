"""The one rule for numbers that differ only by rounding, such as (40.1 + 2.3) − 40.1 and 2.3."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sslzoo.numerics.compiled import Floats

_CLOSE = 1e-9  # of the values' typical spread
_LAST_DIGITS = 1e-13  # of their size
# 32-bit errors are so large that they are told from real gaps only by standing apart from them all.
_CLOSE_IN_32_BITS = 1e-3
_APART = 300.0


def _tolerance(ordered: Floats) -> float:
    """The largest gap between these distinct values that is an error. It follows their units."""
    size = np.abs(ordered).max()
    spread = np.abs(ordered - ordered[ordered.size // 2])
    spread = spread[spread > _LAST_DIGITS * size]
    if not spread.size:
        return np.inf
    typical = np.median(spread)
    if size < 1e38 and (ordered.astype(np.float32) == ordered).all() and (ordered % 1).any():
        gaps = np.sort(np.diff(ordered))
        jumps = np.flatnonzero(gaps[1:] > _APART * gaps[:-1])
        # The least gap among many can be tiny by chance, but a tenth of them cannot.
        jumps = jumps[jumps >= max(0.1 * gaps.size - 1, 1)]
        jumps = jumps[gaps[jumps] < _CLOSE_IN_32_BITS * typical]
        if jumps.size:
            return float(gaps[jumps[-1]])
    return float(_CLOSE * typical)


def merged(values: Floats) -> Floats:
    """Finite values, with those that differ only by rounding set to the least of them."""
    ordered, position = np.unique(values, return_inverse=True)
    if ordered.size < 2:
        return values
    apart = np.diff(ordered) > _tolerance(ordered) + 4 * np.spacing(np.abs(ordered[1:]))
    first = np.append(True, apart)
    return ordered[first][np.cumsum(first) - 1][position]


def are_measured(labels: NDArray[Any]) -> bool:
    """Whether labels are numbers that may hold rounding errors. Whole ones may be identifiers."""
    return labels.dtype.kind == "f" and bool(np.isfinite(labels).all() and (labels % 1).any())


def distinct(values: Floats) -> Floats:
    """The distinct values, rising."""
    return np.unique(merged(values))


def snapped(values: Floats, known: Floats) -> Floats:
    """The values, with any that is one of the distinct `known` ones but for rounding set to it."""
    finite = np.isfinite(values)
    joint = merged(np.append(known, values[finite]))
    order = np.argsort(joint[: known.size])
    nearest = order[joint[order].searchsorted(joint[known.size :]).clip(max=known.size - 1)]
    out = np.array(values, float)
    same = (joint[nearest] == joint[known.size :]) & ~np.isin(out[finite], known)
    out[finite] = np.where(same, known[nearest], out[finite])
    return out


def whole(values: Floats) -> Floats:
    """Counts, with those that are whole but for rounding, such as 0.07 · 100, made whole."""
    nearest = np.round(values)
    size = np.maximum(np.abs(nearest), nearest.any())  # a zero is judged beside the other counts
    return np.where(np.abs(values - nearest) <= _CLOSE * size, nearest + 0.0, values)
