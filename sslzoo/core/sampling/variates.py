"""Exact draws from the non-standard conditionals of the Gibbs samplers."""

import math
from collections.abc import Callable

import numpy as np
from numba.extending import register_jitable
from numpy.random import Generator

from sslzoo.core.prior.formulas import Prior, PriorLike, group_sizes, with_slab_rate
from sslzoo.core.prior.slab import draw_slab_rate
from sslzoo.numerics.compiled import Floats, Ints, inline_kernel, kernel
from sslzoo.numerics.evidence import piece_masses

_STEEP = 0.5  # about where the two envelopes have equal mass; either accepts a third or more


@kernel
def positive_normal(rng: Generator, mean: float) -> float:
    """N(mean, 1) given that it is positive; in the tail by Robert's (1995) exponential envelope."""
    if mean > 0.25:
        while True:
            t = mean + rng.standard_normal()
            if t > 0.0:
                return t
    rate = 0.5 * (math.sqrt(mean * mean + 4.0) - mean)
    while True:
        t = rng.standard_exponential() / rate
        # The envelope touches at t = rate + mean = 1/rate. A NaN ends the loop too.
        if not 2.0 * rng.standard_exponential() < (t - 1.0 / rate) ** 2:
            return t


@kernel
def _envelope(pull: float, rate: float) -> tuple[float, float]:
    """The mass of a bound on (rate/2) exp(pull t − t²/2 − rate |t|), as a factor and an exponent.

    Where the rate is well above the pull, the bound drops t²/2 and is Laplace on each side.
    Elsewhere it puts min(pull, rate) t for rate |t|, and is normal.
    """
    if rate - pull > _STEEP:
        return rate * rate / ((rate - pull) * (rate + pull)), 0.0
    return rate * math.sqrt(0.5 * math.pi), 0.5 * max(pull - rate, 0.0) ** 2


@inline_kernel
def coordinate_draw(
    rng: Generator, z: float, curvature: float, theta: float, lambda0: float, lambda1: float
) -> tuple[float, bool]:
    """Draw (β, γ) jointly from exp(zβ − cβ²/2) · prior, by rejection under each `_envelope`."""
    sd = 1.0 / math.sqrt(curvature)
    pull = abs(z) * sd
    spike, spike_exponent = _envelope(pull, lambda0 * sd)
    slab, slab_exponent = _envelope(pull, lambda1 * sd)
    slab *= theta
    total = slab + (1.0 - theta) * spike * math.exp(spike_exponent - slab_exponent)
    while True:
        in_slab = rng.random() * total < slab
        rate = sd * (lambda1 if in_slab else lambda0)
        if rate - pull > _STEEP:
            side = math.copysign(1.0, rate + pull - 2.0 * rate * rng.random())
            t = rng.standard_exponential() / (side * rate - pull)
            dropped = 0.5 * t * t
        else:
            t = max(pull - rate, 0.0) + rng.standard_normal()
            dropped = rate * abs(t) - min(pull, rate) * t
        if not dropped > rng.standard_exponential():  # a NaN ends the loop too
            return math.copysign(sd, z) * t, in_slab


@kernel
def weighed_draw(
    rng: Generator, z: float, curvature: float, theta: float, lambda0: float, lambda1: float
) -> tuple[float, bool, float]:
    """`coordinate_draw` and `coordinate_log_evidence` at once, from four truncated normals."""
    sd = 1.0 / math.sqrt(curvature)
    first, second, third, total, shift = piece_masses(z, sd, theta, lambda0, lambda1)
    pick = rng.random() * total
    in_slab = pick >= second
    sign = 1.0 if pick < (third if in_slab else first) else -1.0
    rate = lambda1 if in_slab else lambda0
    beta = sign * sd * positive_normal(rng, (sign * z - rate) * sd)
    return beta, in_slab, math.log(total) + shift


@inline_kernel
def draw_indicator(rng: Generator, log_odds: float) -> bool:
    """True with these log odds. At low odds a bound nearly always spares the exp."""
    log_uniform = -rng.standard_exponential()
    return log_uniform < log_odds and math.exp(log_uniform) * (1.0 + math.exp(-log_odds)) < 1.0


@kernel
def draw_theta(rng: Generator, theta: Floats, in_slab: Floats, prior: PriorLike) -> None:
    """Redraw each θ in place, given how many of its coefficients are in the slab."""
    if prior.learn_theta:
        sizes = group_sizes(prior)
        for g in range(theta.size):
            value = rng.beta(prior.a + in_slab[g], prior.b[g] + sizes[g] - in_slab[g])
            theta[g] = min(max(value, 1e-300), 1.0 - 1e-16)


@kernel
def draw_mixing(rng: Generator, prior: Prior, theta: Floats, counts: Floats, size: float) -> Prior:
    """Given the slab's counts and Σ|β|, draw θ in place; return the prior with any λ1 drawn."""
    draw_theta(rng, theta, counts, prior)
    if prior.slab.scale > 0.0:
        return with_slab_rate(prior, draw_slab_rate(rng, prior.slab, counts.sum(), size))
    return prior


@kernel
def draw_sigma(rng: Generator, sigma: float, rss: float, dof: float, scale: float) -> float:
    """One Gibbs step for σ ~ HalfCauchy(scale), as σ² | ξ ~ InverseGamma(½, ξ) with a Gamma ξ."""
    xi = rng.standard_exponential() / (1.0 / sigma**2 + 1.0 / scale**2)
    return math.sqrt((0.5 * rss + xi) / rng.standard_gamma(0.5 * (dof + 1.0)))


@kernel
def laplace_variance(rng: Generator, size: float, rate: float) -> float:
    """The variance τ behind a Laplace variable of this size: 1/τ is inverse Gaussian.

    This is the method of Michael, Schucany and Haas (1976), arranged to be stable at size 0.
    """
    centre = size / rate
    spread = 0.5 * (rng.standard_normal() / rate) ** 2
    larger = centre + spread + math.sqrt(spread * (spread + 2.0 * centre))
    return larger if rng.random() * (larger + centre) <= larger else centre * centre / larger


@kernel
def pick_index(rng: Generator, weights: Floats, total: float) -> int:
    """An index drawn in proportion to `weights`, which sum to `total`."""
    remaining = rng.random() * total
    last = 0
    for j in range(weights.size):
        if weights[j] > 0.0:
            remaining = remaining - weights[j]
            last = j
            if remaining < 0.0:
                break
    return last


@kernel
def standard_normals(rng: Generator, size: int) -> Floats:
    """A vector of N(0, 1) draws."""
    out = np.empty(size)
    for i in range(size):
        out[i] = rng.standard_normal()
    return out


@kernel
def shuffled(rng: Generator, values: Ints) -> Ints:
    """A copy in random order."""
    out = values.copy()
    for i in range(out.size):
        pick = i + int(rng.random() * (out.size - i))
        out[i], out[pick] = out[pick], out[i]
    return out


@register_jitable(inline="always")  # passing a kernel in a real call would keep it out of the cache
def slice_step(
    rng: Generator,
    height: Callable[..., float],
    x: float,
    width: float,
    given: tuple[object, ...] = (),
) -> float:
    """Neal's (2003) slice step on the log density height(x, *given), by shrinking an interval.

    Python may call it with any function, and a kernel with another kernel.
    """
    level = height(x, *given) - rng.standard_exponential()
    low = x - width * rng.random()
    high = low + width
    for _ in range(200):
        new = low + (high - low) * rng.random()
        if height(new, *given) > level:
            return new
        low, high = (new, high) if new < x else (low, new)
    return x
