"""The exponential of a whole array. The C library's takes one number at a time, and no SIMD."""

import math

import numpy as np
from numba.extending import overload

from sslzoo.numerics.compiled import Floats, kernel

# log 2 in two parts, of which the first can be multiplied by a small integer exactly.
_LOG_2 = 0.6931471803691238
_LOG_2_REST = 1.9082149292705877e-10
_TAYLOR = tuple(1.0 / math.factorial(k) for k in range(14))
_LEAST = -708.0  # below it the result is subnormal


@kernel
def _series(x: Floats) -> None:
    """eˣ = 2ᵏ eʳ, with |r| ≤ log(2)/2. The power of two is written straight into an exponent."""
    bits = np.empty(x.size, np.int64)
    c = _TAYLOR
    for i in range(x.size):
        t = x[i] if x[i] > _LEAST else _LEAST
        k = np.rint(t * (1.0 / math.log(2.0)))
        r = t - k * _LOG_2 - k * _LOG_2_REST
        s = r * r
        even = c[2] + s * (c[4] + s * (c[6] + s * (c[8] + s * (c[10] + s * c[12]))))
        odd = c[3] + s * (c[5] + s * (c[7] + s * (c[9] + s * (c[11] + s * c[13]))))
        value = 1.0 + (r + s * (even + r * odd))
        x[i] = value if x[i] > _LEAST else (0.0 if x[i] <= _LEAST else math.nan)
        bits[i] = (np.int32(k) + 1023) << 52
    powers = bits.view(np.float64)
    for i in range(x.size):
        x[i] *= powers[i]


def exponentiate(x: Floats) -> None:
    """Replace each x ≤ 0 by eˣ. Compiled, it is good to two last places, and 0 below 10⁻³⁰⁷."""
    np.exp(x, out=x)


@overload(exponentiate)
def _compiled(x):  # type: ignore[no-untyped-def]  # Numba compares the signatures
    return lambda x: _series(x)
