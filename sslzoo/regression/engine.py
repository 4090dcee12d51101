"""The mode at one rung in the form that all regressions share, whichever climber found it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from sslzoo.core.ladder import ConvexClimber, Ladder, SparseRung, climb, convex_path, dense_fits
from sslzoo.core.slab import FIXED_SLAB, SLAB, SlabPrior
from sslzoo.core.starts import rival_size
from sslzoo.numerics.compiled import Floats
from sslzoo.storage.fields import FLAG, NUMBER, Added, Array, RecordOf

_R = TypeVar("_R", bound=SparseRung)


class Mode(NamedTuple):
    """On the standardised scale."""

    lambda0: float
    lambda1: float
    beta: Floats
    flat: Floats  # the intercept and the unpenalised coefficients
    theta: Floats
    noise: float  # σ for a Gaussian response, and otherwise the dispersion φ
    noise_held: bool = False  # σ is unknown, but was not estimated on this rung
    correlation: float = 0.0  # ρ and ℓ, where errors are correlated within subjects
    correlation_range: float = 0.0
    slab: SlabPrior = FIXED_SLAB  # the prior of λ1, on a rung where it was learned
    growth: Floats = np.zeros(0)  # of such errors, where subjects have random slopes
    # Only `fit` reads the rest, so it is not saved.
    deviance: float = math.nan  # −2 log likelihood, up to a constant
    trace: tuple[float, ...] = ()  # the log posterior after each EM step and each move
    n_iter: int = 0
    converged: bool = True


MODE = RecordOf(
    "mode",
    Mode,
    lambda0=NUMBER,
    lambda1=NUMBER,
    beta=Array("beta"),
    flat=Array("flat"),
    theta=Array("theta"),
    noise=NUMBER,
    noise_held=FLAG,
    correlation=NUMBER,
    correlation_range=NUMBER,
    slab=SLAB,
    growth=Added(Array(None), np.zeros(0)),
).such_that(lambda mode: mode.growth.size in (0, 3))


@dataclass(frozen=True)
class Engine(Generic[_R]):
    """A climber, and what turns its own kind of rung into a `Mode`."""

    climber: ConvexClimber[_R]
    as_mode: Callable[[_R], Mode]

    def climb(self, ladder: Ladder, narrower: float = 1.0) -> list[Mode]:
        """The mode at each rung."""
        return [self.as_mode(rung) for rung in climb(self.climber, ladder, narrower)]

    def densest(self, rows: int) -> Mode | None:
        """A convex fit with many nonzeros for so many rows; None if no column has a pull."""
        fits = list(dense_fits(self.climber, rival_size(rows), rows))
        return self.as_mode(fits[-1]) if fits else None

    def convex(self, penalties: Sequence[float]) -> list[Mode]:
        """The fit with equal spike and slab at each penalty."""
        return [self.as_mode(rung) for rung in convex_path(self.climber, penalties)]
