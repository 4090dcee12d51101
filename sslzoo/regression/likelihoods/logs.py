"""The sum that takes most of the time in a likelihood with a log in each row."""

import math

from sslzoo.numerics.compiled import Floats, kernel


@kernel
def sum_log1p(values: Floats, weights: Floats) -> float:
    """Σ weight · log(1 + value). Rows of weight 1 share the log of their product."""
    total = 0.0
    product = 1.0
    for i in range(values.size):
        x = values[i]
        if x < 1e-4:
            total += weights[i] * x * (1.0 - x * (0.5 - x * (1.0 / 3.0 - 0.25 * x)))
        elif weights[i] == 1.0 and x < 1e100:
            product *= 1.0 + x
            if product > 1e100:
                total += math.log(product)
                product = 1.0
        else:
            total += weights[i] * math.log1p(x)
    return total + math.log(product)
