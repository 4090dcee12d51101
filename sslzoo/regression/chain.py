"""What the Gibbs samplers of a `Regression` share: their state, and the ends of a sweep."""

import math
from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator

from sslzoo.core.chains import Draws
from sslzoo.core.focus import REFRESH, Focus, end_sweep, new_focus
from sslzoo.core.prior import PriorLike
from sslzoo.core.variates import draw_sigma
from sslzoo.numerics.columns import residual_of
from sslzoo.numerics.compiled import Floats, Ints, kernel
from sslzoo.numerics.linalg import assign
from sslzoo.regression.likelihood import (
    GAUSSIAN,
    LEAST_DISPERSION,
    Likelihood,
    Regression,
    dispersion_density,
    expand,
    predictor,
)
from sslzoo.regression.spikes import Block, new_block


class Walk(NamedTuple):
    """A chain's state, which its sweeps update in place."""

    beta: Floats
    flat: Floats
    theta: Floats
    eta: Floats
    dispersion: Floats  # (1,)
    dispersion_error: float  # the standard error of log φ, or 0 if φ is fixed
    focus: Focus
    spike_block: Block


class Trace(NamedTuple):
    """Room for draws, along the first axis."""

    beta: Floats
    flat: Floats
    theta: Floats
    dispersion: Floats
    lambda1: Floats


@kernel
def _draw_dispersion(
    rng: Generator,
    likelihood: Likelihood,
    eta: Floats,
    dispersion: float,
    error: float,
    first: bool,
) -> float:
    """A Gibbs step for a Gaussian, or else random-walk steps on log φ, whose error is given.

    The `first` sweep adds long ones. A dispersed start fits badly, and with φ left too small every
    column would enter the slab to soak up the misfit.
    """
    least = LEAST_DISPERSION * likelihood.scale**2
    if likelihood.family == GAUSSIAN:
        rss = -2.0 * expand(likelihood, eta, 1.0).value
        new = draw_sigma(rng, dispersion**0.5, rss, likelihood.weights.sum(), likelihood.scale) ** 2
        return new if new > least else dispersion
    value = dispersion_density(likelihood, eta, dispersion)
    for step in range(44 if first else 4):
        new = dispersion * math.exp((2.4 * error if step < 4 else 1.0) * rng.standard_normal())
        reached = dispersion_density(likelihood, eta, new)
        if reached - value > -rng.standard_exponential() and new > least:
            dispersion = new
            value = reached
    return dispersion


@kernel
def begin_sweep(rng: Generator, regression: Regression, walk: Walk) -> float:
    """Draw the dispersion, and return it."""
    likelihood, columns, flat = regression
    count = walk.focus.sweeps[0]
    if count % REFRESH == REFRESH - 1:
        partial = residual_of(flat, likelihood.offset, -walk.flat)
        assign(walk.eta, residual_of(columns, partial, -walk.beta))
    if walk.dispersion_error > 0.0:
        walk.dispersion[0] = _draw_dispersion(
            rng, likelihood, walk.eta, walk.dispersion[0], walk.dispersion_error, count == 0
        )
    return walk.dispersion[0]


@kernel
def finish_sweep(walk: Walk, signals: Ints, lambda1: float, trace: Trace, t: int) -> None:
    """Count a sweep that left these units in the slab, and keep its draw as the t-th."""
    end_sweep(walk.focus, signals)
    assign(trace.beta[t], walk.beta)
    assign(trace.flat[t], walk.flat)
    assign(trace.theta[t], walk.theta)
    trace.dispersion[t] = walk.dispersion[0]
    trace.lambda1[t] = lambda1


_P = TypeVar("_P", bound=PriorLike)


class RegressionChain(ABC, Generic[_P]):
    """One chain. `dispersion_error` is as in `Walk`."""

    def __init__(
        self,
        regression: Regression,
        prior: _P,
        dispersion_error: float,
        warmup: int,
        start: Draws,
        rng: Generator,
    ) -> None:
        self.regression = regression
        self.prior = prior._replace(lambda1=float(start.get("lambda1", prior.lambda1)))
        self.rng = rng
        beta = np.array(start["beta"])
        flat = np.array(start["flat"])
        self.theta = np.array(start["theta"], ndmin=1)
        dispersion = float(start["sigma"] ** 2 if "sigma" in start else start["dispersion"])
        units = max(prior.groups.size, 1)
        self.walk = Walk(
            beta, flat, self.theta, predictor(regression, beta, flat), np.full(1, dispersion),
            float(dispersion_error), new_focus(prior.groups.size, warmup, beta.size / units),
            new_block(0.6, units),
        )  # fmt: skip

    @abstractmethod
    def _fill(self, trace: Trace) -> None:
        """Make a sweep for each draw that the trace has room for."""

    def use(self, regression: Regression) -> None:
        """Sample this problem from now on."""
        self.regression = regression
        self.walk.eta[:] = predictor(regression, self.walk.beta, self.walk.flat)

    def advance(self, n: int) -> Draws:
        """The next n draws."""
        walk = self.walk
        shapes = walk.beta.shape, walk.flat.shape, walk.theta.shape, (), ()
        trace = Trace(*(np.empty((n, *shape)) for shape in shapes))
        self._fill(trace)
        self.prior = self.prior._replace(lambda1=float(trace.lambda1[-1]))
        draws = trace._asdict()
        if not self.prior.slab.learned:
            del draws["lambda1"]
        return draws
