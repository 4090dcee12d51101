"""The exact update of one pair of variables in all classes at once.

Both functions minimise Σ_g [c_g w_g²/2 − z_g w_g + λ_g |w_g|] + κ D(w) into `out`.
"""

import math

import numpy as np

from sslzoo.numerics.compiled import Floats, Ints, kernel
from sslzoo.numerics.linalg import largest
from sslzoo.numerics.quadratic import soft_threshold


@kernel
def group_pair(z: Floats, curvature: Floats, rates: Floats, tie: float, out: Floats) -> None:
    """The update under the group penalty, D = ‖w‖₂.

    The solution is w_g = s_g r / (c_g r + κ), with s the soft threshold of z and r = ‖w‖.
    """
    square = 0.0
    for g in range(z.size):
        out[g] = soft_threshold(z[g], rates[g])
        square += out[g] ** 2
    # Σ s²/(c r + κ)² − 1 is convex and falling in r, so Newton's method rises to its root.
    r = max(math.sqrt(square) - tie, 0.0) / largest(curvature)
    for _ in range(100 if r > 0.0 else 0):
        value = -1.0
        slope = 0.0
        for g in range(z.size):
            term = (out[g] / (curvature[g] * r + tie)) ** 2
            value += term
            slope += 2.0 * term * curvature[g] / (curvature[g] * r + tie)
        r += value / slope
        if value < 1e-14:
            break
    for g in range(z.size):
        out[g] = out[g] * r / (curvature[g] * r + tie) if r > 0.0 else 0.0


@kernel
def _best_split(members: Ints, slopes: Floats, tie: float) -> int:
    """Sort the members by slope; return how many of the first gain most by moving off together."""
    for a in range(1, members.size):
        while a > 0 and slopes[members[a]] < slopes[members[a - 1]]:
            members[a], members[a - 1] = members[a - 1], members[a]
            a -= 1
    best = 0.0
    count = 0
    total = 0.0
    for k in range(1, members.size):
        total += slopes[members[k - 1]]
        change = total + tie * k * (members.size - k)
        if change < best:
            best = change
            count = k
    return count


@kernel
def fused_pair(z: Floats, curvature: Floats, rates: Floats, tie: float, out: Floats) -> None:
    """The update under the fused penalty, D = Σ_{g<h} |w_g − w_h|.

    All classes start at their best common value. A subset that gains by moving up or down does
    lie on that side in the solution, so the penalty across the split is linear and the two parts
    are solved in the same way.
    """
    order = np.arange(z.size)
    pull = z.copy()
    slopes = np.empty(z.size)
    ends = np.full(z.size, z.size)  # for the first member of each cluster, where the cluster ends
    first = 0
    while first < z.size:
        members = order[first : ends[first]]
        total = 0.0
        rate = 0.0
        weight = 0.0
        for g in members:
            total += pull[g]
            rate += rates[g]
            weight += curvature[g]
        level = soft_threshold(total, rate) / weight
        count = 0
        side = 1.0
        for side in (1.0, -1.0):
            for g in members:
                kink = rates[g] if side * level >= 0.0 else -rates[g]
                slopes[g] = side * (curvature[g] * level - pull[g]) + kink
            count = _best_split(members, slopes, tie)
            if count:
                break
        for k, g in enumerate(members):
            out[g] = level
            pull[g] += side * tie * (count - members.size * (k < count))
        if count:
            ends[first + count] = ends[first]
            ends[first] = first + count
        else:
            first = ends[first]
