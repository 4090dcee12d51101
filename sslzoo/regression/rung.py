"""What the Newton climbers find at one spike rate."""

import math
from typing import NamedTuple

from sslzoo.core.slab import FIXED_SLAB, SlabPrior
from sslzoo.numerics.compiled import Floats


class GLMRung(NamedTuple):
    """The mode at one spike rate, on the standardised scale."""

    lambda0: float
    lambda1: float
    beta: Floats
    flat: Floats
    theta: Floats
    dispersion: float
    log_likelihood: float = -math.inf
    trace: tuple[float, ...] = (-math.inf,)  # the log posterior after each EM step
    n_iter: int = 0
    converged: bool = True
    serial: tuple[float, ...] = ()  # ρ and ℓ, where errors are correlated within subjects
    slab: SlabPrior = FIXED_SLAB  # the prior of λ1, on a rung where it was learned

    @property
    def sigma(self) -> float:
        """The standard deviation of a Gaussian response."""
        return math.sqrt(self.dispersion)

    @property
    def log_posterior(self) -> float:
        """The end of the trace."""
        return self.trace[-1]
