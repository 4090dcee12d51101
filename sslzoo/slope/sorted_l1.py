"""The sorted-L1 norm Σ_k λ_k |z|_(k), in which the largest size gets the largest rate."""

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtri

from sslzoo.numerics.compiled import Floats, kernel


def bh_rates(p: int, fdr: float) -> Floats:
    """The Benjamini-Hochberg thresholds Φ⁻¹(1 − kq/2p)."""
    return -ndtri(np.arange(1, p + 1) * fdr / (2 * max(p, 1)))


def sorted_norm(z: Floats, rates: Floats) -> float:
    """Σ_k rates_k |z|_(k)."""
    return float(np.sort(np.abs(z))[::-1] @ rates[: z.size])


def proximal_map(z: Floats, rates: Floats) -> Floats:
    """The proximal map: the minimiser of ½‖x − z‖² plus the norm of x."""
    order = np.argsort(-np.abs(z))
    sizes = np.empty(z.size)
    sizes[order] = isotonic_regression(np.abs(z)[order] - rates, increasing=False).x
    return np.where(sizes > 0, np.copysign(sizes, z), 0.0)


@kernel
def replace_size(sizes: Floats, rates: Floats, old: float, new: float, keep: bool) -> float:
    """The norm's change when one of the decreasing `sizes` changes; `keep` records the change."""
    at = 0
    high = sizes.size - 1
    while at < high:
        middle = (at + high) // 2
        at, high = (middle + 1, high) if sizes[middle] > old else (at, middle)
    change = -rates[at] * sizes[at]
    step = -1 if new > old else 1
    while 0 <= at + step < sizes.size and step * (sizes[at + step] - new) > 0.0:
        change += (rates[at] - rates[at + step]) * sizes[at + step]
        if keep:
            sizes[at] = sizes[at + step]
        at += step
    if keep:
        sizes[at] = new
    return change + rates[at] * new
