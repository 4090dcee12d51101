"""Dynamic posterior exploration: the ladder of spike rates that every mode finder climbs."""

import math
from collections.abc import Iterator, Sequence
from typing import Protocol, TypeVar

import numpy as np

from sslzoo.numerics.compiled import Floats
from sslzoo.progress import counting, finished

# Each rung of an automatic ladder is this many times the one before.
RATIO = 1.3
# The top of an automatic ladder is settled when the fit there asks for a rate within this factor.
_SLACK = 1.05
# Rungs below the last are only starting points, so they are solved to this tolerance at best.
PATH_TOL = 1e-3
_DENSE_FITS = 8

Ladder = float | Sequence[float] | None


class Rung(Protocol):
    """A fit at one spike rate."""

    @property
    def lambda0(self) -> float: ...


class SparseRung(Rung, Protocol):
    """A fit that has a vector of coefficients."""

    @property
    def beta(self) -> Floats: ...


_R = TypeVar("_R", bound=Rung)
_F = TypeVar("_F", bound=SparseRung)


class Climber(Protocol[_R]):
    """What a model supplies to the ladder."""

    def bottom(self) -> float:
        """The first spike rate of an automatic ladder."""

    def top(self, rung: _R) -> float:
        """The spike rate that is narrow enough, judging by this fit."""

    def solve(self, lambda0: float, start: _R | None, last: bool) -> _R:
        """The mode at one rate, from a warm start. The last rung gets a more thorough search."""


class Convex(Protocol[_R]):
    """What fits the convex member of a model's family."""

    def largest_penalty(self) -> float:
        """The penalty, for each row, at which the convex estimator is just empty."""

    def convex(self, penalty: float, start: _R | None) -> _R:
        """The fit with equal spike and slab, at a penalty for each row."""


class ConvexClimber(Climber[_R], Convex[_R], Protocol[_R]):
    """A model that does both, for cross-validation and for dense starts."""


def narrow_spike(information: Floats, n: float) -> float:
    """The spike rate at which a coefficient in the spike is as good as zero.

    `information` holds 1/se² for each coefficient taken alone, which is n/σ² in a standardised
    linear model. The first term keeps the spike narrower than a standard error. The second keeps
    the variance that all the spikes add to the fit, 2p/λ0², under 5% of the noise variance.
    """
    return math.sqrt(max(25.0 * information.max(initial=0.0), 40.0 * information.sum() / n))


def holding_spike(usual: float, sizes: Floats) -> float:
    """The `usual` top rate, raised up to threefold so that the least nonzero size is a mode.

    A coefficient of about one standard error has no mode of its own beside the usual spike.
    """
    return min(max(usual, 12.0 / sizes[sizes > 0].min(initial=np.inf)), 3.0 * usual)


def first_threshold(usual: float, n: float, p: int) -> float:
    """The t statistic that the first rung zeroes.

    A low rung takes in up to min(n, p) columns, at a cost of their cube. When both are large the
    ladder starts instead where noise alone would select none.
    """
    return usual if min(n, p) <= 2000 else math.sqrt(2.0 * math.log(p))


def climb(climber: Climber[_R], lambda0: Ladder, narrower: float = 1.0) -> list[_R]:
    """Fit each rung from the one before.

    `lambda0` is the ladder itself, a rate to climb to, or None to go `narrower` times as high as
    the fit asks.
    """
    with counting("rungs"):
        return _climb(climber, lambda0, narrower)


def _climb(climber: Climber[_R], lambda0: Ladder, narrower: float) -> list[_R]:
    rungs: list[_R] = []

    def wanted() -> float:
        return narrower * climber.top(rungs[-1]) if rungs else math.inf

    def step(rate: float, last: bool) -> None:
        rung = climber.solve(rate, rungs[-1] if rungs else None, last)
        while rungs and rungs[-1].lambda0 >= rate:
            rungs.pop()
        rungs.append(rung)
        finished("rungs")

    if isinstance(lambda0, Sequence):
        for rate in lambda0:
            step(rate, rate == lambda0[-1])
        return rungs

    rate = climber.bottom()
    corrections = 0
    while True:
        goal = lambda0 or wanted()
        if rate * _SLACK < goal:
            step(rate, False)
            rate *= RATIO
            continue
        step(goal, True)
        # The thorough search can change the noise level, and with it the rate that is needed.
        corrections += 1
        if lambda0 or corrections == 8 or 1 / _SLACK < wanted() / goal < _SLACK:
            return rungs
        rate = goal * RATIO


def convex_penalties(climber: ConvexClimber[_R], wide: bool) -> list[float]:
    """Falling penalties, 20 a decade: over two decades if p > n and otherwise over four."""
    largest = climber.largest_penalty()
    return [largest * 10 ** (-i / 20) for i in range(41 if wide else 81) if largest > 0]


def dense_fits(climber: Convex[_F], most: int, rows: int) -> Iterator[_F]:
    """Convex fits at penalties that fall threefold, until one has about `most` nonzeros.

    With many more rows than that, one such fall could take in thousands, so it is made in steps.
    """
    penalty = climber.largest_penalty()
    steps = 6 if rows > max(4 * most, 500) else 1
    fit = None
    for step in range(1, 1 + steps * _DENSE_FITS if penalty > 0 else 0):
        fit = climber.convex(penalty * 3.0 ** (-step / steps), fit)
        full = np.count_nonzero(fit.beta) >= min(most, fit.beta.size)
        if full or step % steps == 0:
            yield fit
        if full:
            return


def convex_path(climber: ConvexClimber[_R], penalties: Sequence[float]) -> list[_R]:
    """The convex estimator at each penalty, from warm starts."""
    fits: list[_R] = []
    for penalty in penalties:
        fits.append(climber.convex(penalty, fits[-1] if fits else None))
    return fits
